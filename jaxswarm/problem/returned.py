"""Reading what a user's function returns."""

import numbers
from typing import Any

import numpy as np


def as_array(returned: Any, xp: Any) -> Any:
    """An array of `xp`, in which a missing value is NaN. What is no number stays an object."""
    if returned is None:
        return np.array(None)
    if isinstance(returned, np.ma.MaskedArray) and returned.dtype.kind in "biuf":
        returned = np.ma.filled(returned.astype(float), np.nan)
    elif isinstance(returned, list | tuple) or not hasattr(returned, "dtype"):
        returned = _as_floats(returned)
    values = xp.array(returned) if xp is np else xp.asarray(returned)  # it may be used again
    return np.asarray(_as_floats(values.tolist())) if values.dtype.kind == "O" else values


def _as_floats(value: Any) -> Any:
    """Python's integers, fractions and decimals can be too large or too exact for an array."""
    if isinstance(value, list | tuple):
        return [_as_floats(item) for item in value]
    if value is np.ma.masked or type(value).__name__ == "NAType":  # the latter is pandas.NA
        return np.nan
    is_real = isinstance(value, numbers.Number) and not isinstance(value, complex | np.generic)
    return float(value) if is_real and not isinstance(value, bool) else value
