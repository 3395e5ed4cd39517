"""Reading what a user's function returns."""

import numbers
from types import ModuleType

import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.problem.box import Array


def single_values(returned: object, x_shape: tuple[int, ...], xp: ModuleType) -> Array:
    """What an objective returned for a point or for rows of points, as one number for each."""
    shape = x_shape[:-1]
    expected = f"one value for each of its {shape[0]} rows" if shape else "one number"
    try:
        values = as_array(returned, xp)
    except (TypeError, ValueError):
        values = None
    if values is None or values.dtype.kind in "OSU":
        raise InputError(f"The objective must return {expected}, not {type(returned).__name__}.")
    if _squeezed(values.shape) != _squeezed(shape):
        raise InputError(
            f"The objective must return {expected}, but returned shape {values.shape} "
            f"for x of shape {x_shape}. For several objectives, use js.pareto, or in a study give "
            "the problem a reference point."
        )
    if values.dtype.kind == "c":
        raise InputError("The objective must return real values, not complex ones.")
    return values.reshape(shape)


def as_array(returned: object, xp: ModuleType) -> Array:
    """An array of `xp`, in which a missing value is NaN. What is no number stays an object."""
    if returned is None:
        return np.array(None)
    if isinstance(returned, np.ma.MaskedArray) and returned.dtype.kind in "biuf":
        returned = np.ma.filled(returned.astype(float), np.nan)
    elif isinstance(returned, list | tuple) or not hasattr(returned, "dtype"):
        returned = _as_floats(returned)
    # NumPy's is a copy, since the function may fill the same array again at its next call.
    values = xp.array(returned) if xp is np else xp.asarray(returned)
    return np.asarray(_as_floats(values.tolist())) if values.dtype.kind == "O" else values


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size != 1]


def _as_floats(value: object) -> object:
    """Python's integers, fractions and decimals can be too large or too exact for an array."""
    if isinstance(value, list | tuple):
        return [_as_floats(item) for item in value]
    if value is np.ma.masked or type(value).__name__ == "NAType":  # the latter is pandas.NA
        return np.nan
    is_real = isinstance(value, numbers.Number) and not isinstance(value, complex | np.generic)
    if is_real and not isinstance(value, bool):
        return float(value)  # type: ignore[arg-type]
    return value
