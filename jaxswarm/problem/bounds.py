"""Reading bounds in the forms that other optimisers use."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import is_traced
from jaxswarm.problem.box import Box

FORMS = "(min, max) pairs, one pair with dim=, scipy.optimize.Bounds or js.Box(lower, upper)"


def as_box(name: str, bounds: Any, dim: int | None, dtype: np.dtype) -> Box:
    """A checked box with one limit per coordinate, in `dtype`."""
    lower, upper = _limits(name, bounds)
    if lower.ndim > 1 or upper.ndim > 1:
        raise InputError(f"{name} must have one limit per coordinate, not shape {lower.shape}.")
    sizes = {limit.size for limit in (lower, upper) if limit.ndim}
    if len(sizes) > 1:
        raise InputError(f"{name} has {lower.size} lower limits but {upper.size} upper ones.")
    size = sizes.pop() if sizes else dim
    if size is None:
        raise InputError(f"{name} is a single pair: give dim= or x0= to set the dimension.")
    if size == 0:
        raise InputError(f"{name} is empty: give {FORMS}.")
    if dim is not None and size not in (1, dim):
        raise InputError(f"{name} has {size} coordinates, but dim or x0 has {dim}.")
    shape = (dim or size,)
    if is_traced((lower, upper)):
        return Box(*(jnp.broadcast_to(limit, shape).astype(dtype) for limit in (lower, upper)))
    return _checked(name, np.broadcast_to(lower, shape), np.broadcast_to(upper, shape), dtype)


def as_numbers(name: str, values: Any, expected: str) -> Any:
    """A float array: NumPy's unless traced."""
    try:
        return jnp.asarray(values) if is_traced(values) else np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Cannot read {name}={values!r}: give {expected}.") from None


def _limits(name: str, bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, Box):
        return as_numbers(name, bounds.lower, FORMS), as_numbers(name, bounds.upper, FORMS)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return as_numbers(name, bounds.lb, FORMS), as_numbers(name, bounds.ub, FORMS)
    table = as_numbers(name, bounds, FORMS)
    if table.shape == (2, 2) and _rows_are_limits(name, bounds, table):
        return table[0], table[1]
    if table.ndim in (1, 2) and table.shape[-1] == 2:
        return table[..., 0], table[..., 1]
    if table.ndim == 2 and len(table) == 2:
        return table[0], table[1]
    raise InputError(f"Cannot read {name} of shape {table.shape}: give {FORMS}.")


def _rows_are_limits(name: str, bounds: Any, table: Any) -> bool:
    """Whether a 2x2 table is pyswarms' (lower, upper) rather than two (min, max) pairs."""
    if not isinstance(bounds, tuple):
        return False
    arrays = all(isinstance(row, np.ndarray | jax.Array) for row in bounds)
    if is_traced(table):
        ambiguous, as_limits = arrays, False
    else:
        as_pairs, as_limits = (table[:, 0] <= table[:, 1]).all(), (table[0] <= table[1]).all()
        single_point = (table[:, 0] == table[:, 1]).all()  # never what two pairs are meant to be
        ambiguous = (arrays or single_point) and as_pairs and as_limits
        ambiguous = ambiguous and table[0, 1] != table[1, 0]
    if ambiguous:
        raise InputError(
            f"{name} could be two (min, max) pairs or (lower, upper). "
            "Write js.Box(lower, upper), or a list of pairs."
        )
    return bool(arrays and as_limits)


def _checked(name: str, lower: np.ndarray, upper: np.ndarray, dtype: np.dtype) -> Box:
    def refuse(wrong: np.ndarray, reason: str) -> None:
        if wrong.any():
            at = int(np.argmax(wrong))
            raise InputError(f"{name}: coordinate {at} is ({lower[at]}, {upper[at]}); {reason}.")

    refuse(~(np.isfinite(lower) & np.isfinite(upper)), "a swarm needs finite limits")
    refuse(lower > upper, "the lower limit is above the upper one, so swap them")
    largest = float(np.finfo(dtype).max) / 16
    refuse(np.maximum(-lower, upper) > largest, f"{dtype} needs limits within ±{largest:.0e}")

    # Round inwards, so that a point inside the rounded box is inside the user's box.
    low, high = lower.astype(dtype), upper.astype(dtype)
    free = lower < upper
    low = np.where(free & (low < lower), np.nextafter(low, dtype.type(np.inf)), low)
    high = np.where(free & (high > upper), np.nextafter(high, dtype.type(-np.inf)), high)
    refuse(free & (low >= high), f"{dtype} cannot tell them apart, so use dtype='float64'")
    return Box(low, high)
