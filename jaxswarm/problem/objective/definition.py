"""A problem as the user describes it, before its precision and its way of evaluation are chosen."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax

from jaxswarm.base.pytree import hide_non_numbers
from jaxswarm.problem.arguments import Noisy, PerRun
from jaxswarm.problem.constraints import as_constraints
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.problem import Problem, as_args, float_dtype, is_noisy
from jaxswarm.problem.trees import has_choices


@dataclasses.dataclass(frozen=True, eq=False)
class Definition:
    """The arguments of `Problem`, unchanged."""

    fun: Any
    bounds: Any
    dim: int | None = None
    args: Any = ()
    x0: Any = None
    init_bounds: Any = None
    init_velocity: Any = None
    maximize: bool = False
    constraints: Any = ()
    equality_tol: float | None = None
    integrality: Any = None
    log_scale: Any = None
    vectorized: bool = False

    @property
    def per_run(self) -> dict[int, PerRun]:
        return {at: arg for at, arg in enumerate(as_args(self.args)) if isinstance(arg, PerRun)}

    @property
    def needs_host(self) -> bool:
        """Whether JAX is sure to be unable to trace it."""
        items = self.bounds.values() if isinstance(self.bounds, Mapping) else self.bounds
        is_worded = has_choices(self.bounds) and not all(getattr(i, "is_numeric", 1) for i in items)
        return is_worded or isinstance(self.fun, Noisy)

    def problem(self, dtype: Any) -> Problem:
        """That of the first run, if they differ."""
        args = (a.of_run(0) if isinstance(a, PerRun) else a for a in as_args(self.args))
        return Problem(**vars(dataclasses.replace(self, args=tuple(args))), dtype=dtype)

    def on_host(self, dtype: Any) -> tuple[Problem, HostObjective]:
        """The problem as the swarm sees it, with no functions, and those functions."""
        constraints = as_constraints(self.constraints, self.equality_tol, float_dtype(dtype))
        blank = dataclasses.replace(self, fun=None, args=(), constraints=bool(constraints) or ())
        return _apart(blank.problem(dtype), self.fun, as_args(self.args), constraints)


@dataclasses.dataclass(frozen=True, eq=False)
class ReadyDefinition(Definition):
    """A `Problem` that the user has made, as `bounds`."""

    @property
    def needs_host(self) -> bool:
        choices = self.bounds.tree.choices if self.bounds.tree else ()
        return isinstance(self.fun, Noisy) or not all(choice.is_numeric for _, choice in choices)

    def problem(self, dtype: Any) -> Problem:
        given, dtype = self.bounds, float_dtype(dtype)

        def cast(leaf: Any) -> Any:
            return leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf

        space = ("scales", "box", "init_box", "velocity_box", "x0")
        constraints = tuple(
            c._replace(lower=cast(c.lower), upper=cast(c.upper)) for c in given.constraints
        )
        fields = jax.tree.map(cast, {name: getattr(given, name) for name in space})
        return given.replace(**fields, hidden_constraints=hide_non_numbers(constraints))

    def on_host(self, dtype: Any) -> tuple[Problem, HostObjective]:
        problem = self.problem(dtype)
        blank = problem.replace(hidden_fun=None, hidden_args=(), hidden_constraints=())
        return _apart(blank, problem.fun, problem.args, problem.constraints)


def _apart(blank: Problem, fun: Any, args: Any, constraints: Any) -> tuple[Problem, HostObjective]:
    functions = HostObjective(fun, args, constraints, blank.vectorized, blank.tree)
    kinds = {"has_equality": any(c.has_equality for c in constraints), "noisy": is_noisy(fun, args)}
    return blank.replace(tree=None, vectorized=False, **kinds), functions
