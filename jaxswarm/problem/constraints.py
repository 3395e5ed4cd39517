"""Reading constraints in the forms that users have them, as lower <= fun(x) <= upper."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import is_traced
from jaxswarm.problem.returned import as_array

FORMS = "a function with g(x) <= 0, or one of SciPy's constraint objects or dicts"
EQUALITY_TOL = {"float32": 1e-5, "float64": 1e-6}


class Constraint(NamedTuple):
    """Limits on `fun(x, *args)`, which may be an array. No `args` stands for the objective's."""

    fun: Callable[..., Any]
    lower: Any
    upper: Any
    args: tuple[Any, ...] | None = ()
    has_equality: bool = False

    def values(self, x: Any, shared_args: tuple[Any, ...], xp: Any, dtype: np.dtype) -> Any:
        returned = self.fun(x, *(shared_args if self.args is None else self.args))
        values = as_array(returned, xp)
        if values.dtype.kind not in "fiu":
            raise InputError(f"A constraint must return real numbers, not {returned!r}.")
        values = values.ravel().astype(dtype)
        if len(self.lower) not in (1, len(values)):
            raise InputError(f"A constraint has {len(self.lower)} limits for {len(values)} values.")
        return values

    def violation(self, x: Any, shared_args: tuple[Any, ...], xp: Any, dtype: np.dtype) -> Any:
        """How far the values at one point are outside the limits, in total. NaN is worst."""
        values = self.values(x, shared_args, xp, dtype)
        inside = (self.lower <= values) & (values <= self.upper)
        nearest = xp.where(values < self.lower, self.lower, self.upper)
        beyond = xp.abs(xp.where(inside, 0, values) - xp.where(inside, 0, nearest))
        return xp.sum(xp.where(xp.isnan(beyond), np.inf, beyond))


def as_constraints(given: Any, equality_tol: Any, dtype: np.dtype) -> tuple[Constraint, ...]:
    """Checked constraints, with each equality widened to a band."""
    tol = EQUALITY_TOL[dtype.name] if equality_tol is None else equality_tol
    tol = checks.number("equality_tol", tol, low=0)
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    return tuple(_with_limits(_read(item), tol, dtype) for item in listed)


def keeps_feasible(given: Any) -> bool:
    """Whether any of these constraints asks, in SciPy's way, never to be violated."""
    listed = given if isinstance(given, list | tuple) else [given]
    return any(np.any(getattr(item, "keep_feasible", False)) for item in listed)


def _read(given: Any) -> Constraint:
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


def _wants_args(fun: Callable[..., Any]) -> bool:
    """Whether the function cannot be called with x alone, or takes *args."""
    try:
        others = list(inspect.signature(fun).parameters.values())[1:]
    except (TypeError, ValueError):
        return False
    return any(p.kind <= p.VAR_POSITIONAL and p.default is p.empty for p in others)


def _product(x: Any, matrix: Any) -> Any:
    if np.shape(x) != matrix.shape[1:]:
        raise InputError(f"A LinearConstraint of shape {matrix.shape} cannot take x={x!r}.")
    return (x[None] * matrix.astype(x.dtype)).sum(axis=1)


def _itself(x: Any) -> Any:
    return x
