"""An objective that returns a vector."""

import dataclasses
from collections.abc import Sequence
from types import ModuleType
from typing import Self, cast

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.problem.box import Array, EitherArray
from jaxswarm.problem.returned import as_array, single_values

UNKNOWN = 0  # their number, until the function has been traced or called


@dataclasses.dataclass(frozen=True)
class Objectives:
    """How many objectives there are, and which of them are maximised.

    Where one number must stand for a point, as in our checks, it is the sum of its costs.
    """

    count: int = UNKNOWN
    maximize: bool | tuple[bool, ...] = False

    @classmethod
    def of(cls, count: "int | Objectives", maximize: bool | Sequence[bool]) -> Self:
        """`count` is a user's number, or `Objectives()` to leave it to the function."""
        if isinstance(count, Objectives):
            number = count.count
        else:
            number = checks.count("objectives", count, 2)
        if np.ndim(maximize) == 0:
            return cls(number, checks.flag("maximize", maximize))
        flags = tuple(checks.flag("maximize", flag) for flag in np.ravel(maximize).tolist())
        if len(flags) < 2 or number not in (UNKNOWN, len(flags)):
            raise InputError(f"maximize needs one flag, or one for each objective, not {maximize}.")
        return cls(len(flags), flags)

    def signs(self, count: int) -> np.ndarray:
        """They turn values into costs, and back."""
        return np.where(np.broadcast_to(self.maximize, count), -1, 1)

    def costs(self, values: EitherArray) -> EitherArray:
        """For an array of NumPy or JAX, with the objectives along its last axis."""
        signs = self.signs(values.shape[-1]).astype(values.dtype)
        signs = signs.reshape((1,) * (values.ndim - 1) + (-1,))
        return cast(EitherArray, values * signs)

    def checked(self, returned: object, x_shape: tuple[int, ...], xp: ModuleType) -> Array:
        """What the function returned for a point or for rows of points, as a vector for each."""
        rows = x_shape[:-1]
        expected = f"{self.count or 'at least 2'} numbers"
        if rows:
            expected += f" for each of its {rows[0]} rows, as an array or a tuple of columns"
        try:
            values = as_array(_single_numbers(returned, rows, xp), xp)
        except (TypeError, ValueError):
            values = None
        if values is None or values.dtype.kind in "OSUc":
            raise InputError(
                f"The objective must return {expected}, not {type(returned).__name__}."
            )
        if xp is np and not rows and values.size == 1 and not np.isfinite(values).any():
            return np.full(self.count, np.nan)  # one NaN stands for a point that has failed
        if not rows:
            values = xp.squeeze(values)
        elif isinstance(returned, tuple):  # of columns
            values = values.T
        count = values.shape[-1] if values.ndim == len(x_shape) else 1
        if values.shape[:-1] != rows or count < 2 or self.count not in (UNKNOWN, count):
            remedy = " For a single objective, use js.minimize." if count == 1 else ""
            raise InputError(
                f"The objective must return {expected}, but returned shape {values.shape}.{remedy}"
            )
        return values


def checked_values(
    returned: object, x_shape: tuple[int, ...], xp: ModuleType, objectives: Objectives | None
) -> Array:
    """What a function returned, as a number for each point or, with `objectives`, a vector."""
    if objectives is None:
        return single_values(returned, x_shape, xp)
    return objectives.checked(returned, x_shape, xp)


def _single_numbers(returned: object, rows: tuple[int, ...], xp: ModuleType) -> object:
    """In a list or tuple, a value may be an array of one number, as a fitted model gives it."""
    if not isinstance(returned, list | tuple) or (rows and isinstance(returned, list)):
        return returned
    arrays = [as_array(item, xp) for item in returned]
    if len({array.shape for array in arrays}) < 2:
        return returned
    return tuple(array.reshape(rows) for array in arrays)
