"""Values that differ by too little for the difference to mean anything."""

import numpy as np
from numpy.typing import DTypeLike

ROUNDINGS = 16  # that a computed value may be off by


def rounding_of(values: np.ndarray | float, dtype: DTypeLike) -> np.ndarray:
    return ROUNDINGS * float(np.finfo(np.dtype(dtype).name).eps) * np.abs(values)  # type: ignore[no-any-return]


def tied(values: np.ndarray, floor: float, dtype: DTypeLike) -> np.ndarray:
    """With each group of near values replaced by its middle one.

    A group reaches from its lowest value up by the floor, or by rounding if that is more. So a
    chain of near values cannot tie two that are far apart.
    """
    is_finite = np.isfinite(values)
    distinct, places = np.unique(values[is_finite], return_inverse=True)
    reach = distinct + np.maximum(floor, rounding_of(distinct, dtype))
    ends = np.searchsorted(distinct, reach, side="right")
    middles, grouped_until = distinct.copy(), 0
    for start in np.flatnonzero(ends > np.arange(len(ends)) + 1).tolist():
        if start >= grouped_until:
            grouped_until = int(ends[start])
            middles[start:grouped_until] = distinct[(start + grouped_until - 1) // 2]
    result = np.array(values, float)
    result[is_finite] = middles[places]
    return result
