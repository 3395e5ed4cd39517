"""Reading constraints in the forms that users have them, as lower <= fun(x) <= upper."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import PyTree, is_traced
from jaxswarm.problem.arguments import Args, FreshKey, Noisy
from jaxswarm.problem.box import Array, EitherArray
from jaxswarm.problem.returned import as_array

FORMS = "a function with g(x) <= 0, or one of SciPy's constraint objects or dicts"
EQUALITY_TOL = {"float32": 1e-5, "float64": 1e-6}


class Constraint(NamedTuple):
    """Limits on `fun(x, *args)`, which may be an array. No `args` stands for the objective's."""

    fun: Callable[..., object]
    lower: Any  # as the user gave them, until `as_constraints` has made vectors of them
    upper: Any
    args: Args | None = ()
    has_equality: bool = False

    def args_beside(self, objective_args: Args) -> Args:
        return objective_args if self.args is None else self.args

    def values(self, x: PyTree, args: Args, xp: ModuleType, dtype: np.dtype) -> Array:
        """At one point."""
        returned = self.fun(x, *args)
        values = as_array(returned, xp)
        if values.dtype.kind not in "fiu":
            raise InputError(f"A constraint must return real numbers, not {returned!r}.")
        values = values.ravel().astype(dtype)
        if len(self.lower) not in (1, len(values)):
            raise InputError(f"A constraint has {len(self.lower)} limits for {len(values)} values.")
        return values

    def violation(self, values: Array, xp: ModuleType) -> Array:
        """How far the values at one point are outside the limits, in total."""
        return xp.sum(excess(values, self.lower, self.upper, xp))


def excess(values: EitherArray, lower: Array, upper: Array, xp: ModuleType) -> EitherArray:
    """How far each value is outside its limits. NaN is worst."""
    inside = (lower <= values) & (values <= upper)
    nearest = xp.where(values < lower, lower, upper)
    beyond = xp.abs(xp.where(inside, 0, values) - xp.where(inside, 0, nearest))
    return xp.where(xp.isnan(beyond), np.inf, beyond)


def limits_of(constraints: Sequence[Constraint], sizes: Sequence[int], xp: ModuleType) -> Any:
    """A row of lower limits and one of upper limits, for constraints with so many values each."""
    pairs = [xp.stack([constraint.lower, constraint.upper]) for constraint in constraints]
    blocks = [xp.broadcast_to(pair, (2, size)) for pair, size in zip(pairs, sizes, strict=True)]
    return xp.hstack(blocks)


def all_args(args: Args, constraints: Sequence[Constraint]) -> Args:
    """Those of the objective, followed by those that were given with a constraint."""
    return args + tuple(arg for constraint in constraints for arg in constraint.args or ())


def with_args(
    change: Callable[[Args], Args], args: Args, constraints: Sequence[Constraint]
) -> tuple[Args, tuple[Constraint, ...]]:
    """The objective's args and the constraints, with this change in the args of each."""

    def changed(constraint: Constraint) -> Constraint:
        return constraint._replace(args=change(constraint.args)) if constraint.args else constraint

    return change(args), tuple(map(changed, constraints))


def takes_key(args: Args, constraints: Sequence[Constraint]) -> bool:
    """Whether the objective or a constraint has `fresh_key` among its args."""
    return any(isinstance(arg, FreshKey) for arg in all_args(args, constraints))


def is_declared_noisy(fun: object, constraints: Sequence[Constraint]) -> bool:
    """Whether the objective or a constraint went through `js.noisy`."""
    functions = [fun, *(constraint.fun for constraint in constraints)]
    return any(isinstance(function, Noisy) for function in functions)


def is_noisy(fun: object, args: Args, constraints: Sequence[Constraint]) -> bool:
    return takes_key(args, constraints) or is_declared_noisy(fun, constraints)


def as_constraints(
    given: object, equality_tol: float | None, dtype: np.dtype
) -> tuple[Constraint, ...]:
    """Checked constraints, with each equality widened to a band."""
    tol = EQUALITY_TOL[dtype.name] if equality_tol is None else equality_tol
    tol = checks.number("equality_tol", tol, low=0)
    return tuple(_with_limits(constraint, tol, dtype) for constraint in read_constraints(given))


def read_constraints(given: object) -> tuple[Constraint, ...]:
    """In our form, with their limits as the user gave them."""
    if given is None:
        return ()
    listed = given if isinstance(given, list | tuple) else [given]
    return tuple(item if isinstance(item, Constraint) else _read(item) for item in listed)


def keeps_feasible(given: object) -> bool:
    """Whether any of these constraints asks, in SciPy's way, never to be violated."""
    listed = given if isinstance(given, list | tuple) else [given]
    return any(np.any(getattr(item, "keep_feasible", False)) for item in listed)


def _read(given: object) -> Constraint:
    if isinstance(given, Mapping):
        if not callable(given.get("fun")):
            raise InputError('A constraint dict needs a function under "fun".')
        kind = checks.choice("constraint type", given.get("type"), ["eq", "ineq"])
        upper = 0.0 if kind == "eq" else np.inf  # SciPy's inequality is fun(x) >= 0
        return Constraint(given["fun"], 0.0, upper, tuple(given.get("args", ())))
    if hasattr(given, "lb") and hasattr(given, "ub"):
        if hasattr(given, "A"):
            matrix = given.A.toarray() if hasattr(given.A, "toarray") else given.A
            return Constraint(_product, given.lb, given.ub, (np.array(matrix, float, ndmin=2),))
        return Constraint(getattr(given, "fun", _itself), given.lb, given.ub)
    if not callable(given):
        raise InputError(f"Cannot read the constraint {given!r}: give {FORMS}.")
    return Constraint(given, -np.inf, 0.0, None if _wants_args(given) else ())


def _with_limits(constraint: Constraint, tol: float, dtype: np.dtype) -> Constraint:
    if is_traced((constraint.lower, constraint.upper, tol)):
        raise InputError("A constraint's limits cannot be traced: subtract them in its function.")
    try:
        limits = np.array(np.broadcast_arrays(constraint.lower, constraint.upper), float)
    except (TypeError, ValueError):
        raise InputError("A constraint's lb and ub must be numbers, equally many.") from None
    lower, upper = limits.reshape(2, -1)
    if not (lower <= upper).all():
        raise InputError(f"A constraint has lb={lower} and ub={upper}, which nothing satisfies.")
    band = np.where(lower == upper, tol, 0)
    return constraint._replace(
        lower=(lower - band).astype(dtype),
        upper=(upper + band).astype(dtype),
        has_equality=bool((lower == upper).any()),
    )


def _wants_args(fun: Callable[..., object]) -> bool:
    """Whether the function cannot be called with x alone, or takes *args."""
    try:
        after_x = list(inspect.signature(fun).parameters.values())[1:]
    except (TypeError, ValueError):
        return False
    positional = [each for each in after_x if each.kind <= inspect.Parameter.VAR_POSITIONAL]
    return any(parameter.default is parameter.empty for parameter in positional)


def _product(x: Array, matrix: Array) -> Array:
    if np.shape(x) != matrix.shape[1:]:
        raise InputError(f"A LinearConstraint of shape {matrix.shape} cannot take x={x!r}.")
    return (x[None] * matrix.astype(x.dtype)).sum(axis=1)


def _itself(x: PyTree) -> PyTree:
    return x
