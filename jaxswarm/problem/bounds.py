"""Reading bounds in the forms that other optimisers use."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import PyTree, is_traced
from jaxswarm.problem.box import Array, Box

BYTES_PER_COORDINATE = 64  # that the boxes and the least of searches take
FORMS = "(min, max) pairs, one pair with dim=, scipy.optimize.Bounds or js.Box(lower, upper)"


def as_box(
    name: str, bounds: object, dim: int | None, dtype: np.dtype, may_be_open: bool = False
) -> Box:
    """A checked box with one limit per coordinate, in `dtype`. If open, limits may be infinite."""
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
    machine.require_room(f"A problem with dim={shape[0]:,}", BYTES_PER_COORDINATE * shape[0])
    if is_traced((lower, upper)):
        return Box(*(jnp.broadcast_to(limit, shape).astype(dtype) for limit in (lower, upper)))
    lower, upper = np.broadcast_to(lower, shape), np.broadcast_to(upper, shape)
    return _checked(name, lower, upper, dtype, may_be_open)


def as_numbers(name: str, values: object, expected: str) -> Array:
    """A float array: NumPy's unless traced."""
    try:
        return jnp.asarray(values) if is_traced(values) else np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"Cannot read {name}={values!r}: give {expected}.") from None


def _limits(name: str, bounds: object) -> tuple[Array, Array]:
    """The lower ones and the upper ones."""
    if isinstance(bounds, Box):
        return _read_ends(name, bounds.lower, bounds.upper)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's `Bounds`
        return _read_ends(name, bounds.lb, bounds.ub)
    if bounds is None or isinstance(bounds, list | tuple):
        bounds = _without_none(bounds)
    table = as_numbers(name, bounds, FORMS)
    if table.shape == (2, 2) and _rows_are_limits(name, bounds, table):
        return table[0], table[1]
    if table.ndim in (1, 2) and table.shape[-1] == 2:
        return table[..., 0], table[..., 1]
    if table.ndim == 2 and len(table) == 2:
        return table[0], table[1]
    raise InputError(f"Cannot read {name} of shape {table.shape}: give {FORMS}.")


def _read_ends(name: str, lower: object, upper: object) -> tuple[Array, Array]:
    lower, upper = with_infinities((lower, upper))
    return as_numbers(name, lower, FORMS), as_numbers(name, upper, FORMS)


def _without_none(bounds: Sequence[object] | None) -> object:
    """One pair or several, with infinities where `None` stands for a limit or for a whole pair."""

    def filled(row: object) -> object:
        if row is None:
            return -np.inf, np.inf
        return with_infinities(row) if _is_pair(row) else row

    if bounds is None or (len(bounds) == 2 and not any(map(_is_pair, bounds))):
        return filled(bounds)  # it is one pair
    rows = [filled(row) for row in bounds]
    return tuple(rows) if isinstance(bounds, tuple) else rows  # only a tuple may be (lower, upper)


def with_infinities(ends: PyTree) -> PyTree:
    """Lower and upper limits, in which `None` stands for none."""

    def filled(end: object, infinity: float) -> object:
        if isinstance(end, list | tuple):
            return [filled(limit, infinity) for limit in end]
        return infinity if end is None else end

    return ends if hasattr(ends, "shape") else tuple(map(filled, ends, (-np.inf, np.inf)))


def _is_pair(row: object) -> bool:
    return len(row) == 2 if isinstance(row, list | tuple) else getattr(row, "shape", ()) == (2,)


def _rows_are_limits(name: str, bounds: object, table: Array) -> bool:
    """Whether a 2x2 table is pyswarms' (lower, upper) rather than two (min, max) pairs."""
    if not isinstance(bounds, tuple):
        return False
    has_arrays = all(isinstance(row, np.ndarray | jax.Array) for row in bounds)
    if is_traced(table):
        is_ambiguous, can_be_limits = has_arrays, False
    else:
        can_be_pairs = bool((table[:, 0] <= table[:, 1]).all())
        can_be_limits = bool((table[0] <= table[1]).all())
        # Two pairs that leave a single point are hardly meant as pairs.
        suggests_limits = has_arrays or bool((table[:, 0] == table[:, 1]).all())
        readings_differ = bool(table[0, 1] != table[1, 0])
        is_ambiguous = suggests_limits and can_be_pairs and can_be_limits and readings_differ
    if is_ambiguous:
        raise InputError(
            f"{name} could be two (min, max) pairs or (lower, upper). "
            "Write js.Box(lower, upper), or a list of pairs."
        )
    return has_arrays and can_be_limits


def _checked(
    name: str, lower: np.ndarray, upper: np.ndarray, dtype: np.dtype, may_be_open: bool
) -> Box:
    def refuse(wrong: np.ndarray, reason: str) -> None:
        if wrong.any():
            at = int(np.argmax(wrong))
            raise InputError(f"{name}: coordinate {at} is ({lower[at]}, {upper[at]}); {reason}.")

    # An open end needs no check, so 0 stands in for it.
    low = np.where(may_be_open & (lower == -np.inf), 0, lower)
    high = np.where(may_be_open & (upper == np.inf), 0, upper)
    refuse(~(np.isfinite(low) & np.isfinite(high)), "these limits must be finite")
    refuse(lower > upper, "the lower limit is above the upper one, so swap them")
    largest = float(np.finfo(dtype).max) / 16
    refuse(np.maximum(-low, high) > largest, f"{dtype} needs limits within ±{largest:.0e}")

    # Round inwards, so that a point inside the rounded box is inside the user's box.
    low, high = lower.astype(dtype), upper.astype(dtype)
    free = lower < upper
    low = np.where(free & (low < lower), np.nextafter(low, dtype.type(np.inf)), low)
    high = np.where(free & (high > upper), np.nextafter(high, dtype.type(-np.inf)), high)
    refuse(free & (low >= high), f"{dtype} cannot tell them apart, so use dtype='float64'")
    return Box(low, high)
