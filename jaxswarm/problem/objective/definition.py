"""A problem as the user describes it, before its precision and its way of evaluation are chosen."""

import dataclasses
from typing import Any

from jaxswarm.problem.constraints import as_constraints
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.problem import Problem, as_args, float_dtype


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

    def problem(self, dtype: Any) -> Problem:
        return Problem(**vars(self), dtype=dtype)

    def on_host(self, dtype: Any) -> tuple[Problem, HostObjective]:
        """The problem as the swarm sees it, with no functions, and those functions."""
        constraints = as_constraints(self.constraints, self.equality_tol, float_dtype(dtype))
        blank = dataclasses.replace(self, fun=None, args=(), constraints=bool(constraints) or ())
        problem = blank.problem(dtype)
        functions = HostObjective(
            self.fun, as_args(self.args), constraints, problem.vectorized, problem.tree
        )
        has_equality = any(constraint.has_equality for constraint in constraints)
        return problem.replace(tree=None, vectorized=False, has_equality=has_equality), functions
