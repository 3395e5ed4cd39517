"""A problem as the user describes it, before its precision and its way of evaluation are chosen."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

from jaxswarm.base.pytree import hide_non_numbers, is_traced
from jaxswarm.problem.arguments import Args, Noisy, PerRun, as_args, of_run
from jaxswarm.problem.box import Array
from jaxswarm.problem.choices import choices_in
from jaxswarm.problem.constraints import (
    Constraint,
    all_args,
    as_constraints,
    is_declared_noisy,
    is_noisy,
    read_constraints,
    with_args,
)
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.open_ranges import with_fitting_scales
from jaxswarm.problem.problem import SPACE_FIELDS, Problem, float_dtype
from jaxswarm.problem.several import Objectives


@dataclasses.dataclass(frozen=True, eq=False)
class Definition:
    """The arguments of `Problem`, unchanged."""

    fun: Any  # not yet checked: `minimize` even takes a `Problem` here
    bounds: object
    dim: int | None = None
    args: object = ()
    x0: object = None
    init_bounds: object = None
    init_velocity: object = None
    maximize: bool | Sequence[bool] = False
    constraints: object = ()
    equality_tol: float | None = None
    integrality: object = None
    log_scale: object = None
    vectorized: bool = False
    objectives: int | Objectives | None = None
    fits_scales: bool = True  # see open_ranges.py; false for stored work that began without it

    @property
    def per_run(self) -> list[PerRun]:
        """The arguments that differ from run to run, those of the constraints included."""
        args = (*all_args(self._args, self._constraints), self.x0)
        return [arg for arg in args if isinstance(arg, PerRun)]

    @property
    def needs_host(self) -> bool:
        """Whether JAX is sure to be unable to trace it."""
        has_objects = not all(choice.is_numeric for choice in choices_in(self.bounds).values())
        return has_objects or self._has_masks or is_declared_noisy(self.fun, self._constraints)

    def problem(self, dtype: DTypeLike | None, run: int | slice = 0) -> Problem:
        """That of one run. For a slice, its data have a row for each of those runs."""
        args, constraints = with_args(lambda args: of_run(args, run), self._args, self._constraints)
        (x0,) = of_run((self.x0,), run if isinstance(run, int) else 0)
        problem = Problem(
            self.fun,
            self.bounds,
            self.dim,
            args,
            x0=x0,
            init_bounds=self.init_bounds,
            init_velocity=self.init_velocity,
            maximize=self.maximize,
            constraints=constraints or self.constraints,  # which may be True
            equality_tol=self.equality_tol,
            integrality=self.integrality,
            log_scale=self.log_scale,
            vectorized=self.vectorized,
            dtype=dtype,
            objectives=self.objectives,
        )
        return self._fitted(problem)

    def spaces(self, dtype: DTypeLike) -> list[Problem]:
        """If `x0` is `per_run`: each run's problem, without the functions."""
        runs = self.x0.runs if isinstance(self.x0, PerRun) else 0
        blank = dataclasses.replace(self, fun=None, args=(), constraints=())
        return [blank.problem(dtype, run) for run in range(runs)]

    @property
    def runs_to_check(self) -> list[int]:
        """The first, and those whose data float32 is likeliest to spoil."""
        data = [arg.data for arg in self.per_run if arg is not self.x0]
        return sorted({0}.union(*map(_extreme_rows, jax.tree.leaves(data))))

    def on_host(self, dtype: DTypeLike, run: int = 0) -> tuple[Problem, HostObjective]:
        """The problem as the swarm sees it, with no functions, and those functions."""
        constraints = as_constraints(self.constraints, self.equality_tol, float_dtype(dtype))
        told = True if constraints else ()  # the host tells their violations
        blank = dataclasses.replace(self, fun=None, args=(), constraints=told)
        return _apart(blank.problem(dtype, run), self.fun, self._args, constraints)

    def _fitted(self, problem: Problem) -> Problem:
        if self.fits_scales and not is_traced(problem):
            return with_fitting_scales(problem)
        return problem

    @property
    def _args(self) -> Args:
        return as_args(self.args, self.fun)

    @property
    def _has_masks(self) -> bool:
        """JAX would drop them, and take the fill values for data."""
        arrays = jax.tree.leaves([arg.data for arg in self.per_run])
        return any(map(np.ma.isMaskedArray, arrays))

    @property
    def _constraints(self) -> tuple[Constraint, ...]:
        return () if self.constraints is True else read_constraints(self.constraints)


@dataclasses.dataclass(frozen=True, eq=False)
class ReadyDefinition(Definition):
    """A `Problem` that the user has made, as `bounds`."""

    bounds: Problem

    @property
    def needs_host(self) -> bool:
        choices = self.bounds.tree.choices if self.bounds.tree else ()
        return isinstance(self.fun, Noisy) or not all(choice.is_numeric for _, choice in choices)

    def problem(self, dtype: DTypeLike | None, run: int | slice = 0) -> Problem:
        given, dtype = self.bounds, float_dtype(dtype)

        def cast(leaf: Array) -> Array:
            return leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf

        constraints = tuple(
            constraint._replace(lower=cast(constraint.lower), upper=cast(constraint.upper))
            for constraint in given.constraints
        )
        space = jax.tree.map(cast, {name: getattr(given, name) for name in SPACE_FIELDS})
        problem = given.replace(**space, hidden_constraints=hide_non_numbers(constraints))
        return self._fitted(problem)

    def on_host(self, dtype: DTypeLike, run: int = 0) -> tuple[Problem, HostObjective]:
        problem = self.problem(dtype)
        blank = problem.replace(hidden_fun=None, hidden_args=(), hidden_constraints=())
        return _apart(blank, problem.fun, problem.args, problem.constraints)


def _extreme_rows(data: np.ndarray) -> set[int]:
    """The rows with the largest numbers, with the smallest, and with the least spread for size."""
    rows = np.ma.filled(data, 0).reshape(len(data), -1)
    sizes = np.abs(np.nan_to_num(rows, posinf=0, neginf=0)).astype(float)
    largest = sizes.max(axis=1, initial=0)
    spread = sizes.std(axis=1) if rows.size else 0
    size_per_spread = largest / np.where(spread > 0, spread, np.inf)
    nonzero_largest = np.where(largest > 0, largest, np.inf)
    return {int(largest.argmax()), int(nonzero_largest.argmin()), int(size_per_spread.argmax())}


def _apart(
    blank: Problem, fun: Callable[..., object], args: Args, constraints: tuple[Constraint, ...]
) -> tuple[Problem, HostObjective]:
    """`blank` has no functions. It learns their kinds here, and leaves the tree to the host."""
    problem = blank.replace(
        tree=None,
        vectorized=False,
        has_equality=any(constraint.has_equality for constraint in constraints),
        noisy=is_noisy(fun, args, constraints),
    )
    return problem, HostObjective.of(blank, fun, args, constraints)
