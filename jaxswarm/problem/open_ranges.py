"""Variables without a limit, at any scale.

`Problem` gives such a variable a unit of at least 1, and a wall 1e10 units away. Saved states hold
coordinates in those units, so they stay. `minimize` and studies then fit them to the start.
"""

import numpy as np

from jaxswarm.problem.box import Array, Box
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.scales import REACH, STEEP, Scales

ORDINARY = 1e3  # a start within this factor of 1 keeps its unit and its centre
FARTHEST = {"float32": 1e30, "float64": 1e100}
NEAR_THE_WALL = 0.5  # of the way to it


def with_fitting_scales(problem: Problem) -> Problem:
    """A start that is tiny or huge becomes the unit, and the walls move far out."""
    old = problem.scales
    if old is None or old.warp is None or old.warp.reach is not None:
        return problem
    warp, dtype = old.warp, problem.dtype
    size = np.abs(warp.centre)
    is_extreme = (size > ORDINARY) | ((size > 0) & (size < 1 / ORDINARY))
    is_free = warp.flags & ~old.integer  # integers end where floats stop holding them all
    is_fitted = is_free & warp.is_guessed & is_extreme
    # Around 0, floats are dense enough to resolve an optimum that is far smaller than the start.
    unit = np.where(is_fitted, size, warp.unit)
    centre = np.where(is_fitted, 0, warp.centre).astype(dtype)
    with np.errstate(over="ignore"):
        usual_reach = np.minimum(REACH * np.asarray(unit), np.finfo(dtype).max / 64)
    farthest = np.maximum(dtype.type(FARTHEST[dtype.name]), usual_reach)
    reach = np.where(old.integer, usual_reach, farthest)
    wall = Box(
        np.where(is_free, np.maximum(centre - reach, warp.bounds.lower), old.limits.lower),
        np.where(is_free, np.minimum(centre + reach, warp.bounds.upper), old.limits.upper),
    )
    scales = old.replace(limits=wall, warp=warp.replace(centre=centre, unit=unit, reach=reach))

    def fitted(values: Array, usual: np.ndarray) -> np.ndarray:
        """Coordinates that the new map leaves alone stay the same to the last bit."""
        coordinates = scales.coordinates(values)
        is_moved = is_free & (np.abs(usual) > STEEP) & (np.abs(values - centre) < reach / 2)
        return np.where(is_fitted | is_moved, coordinates, usual).astype(dtype)

    def fitted_box(values: Box, usual: Box) -> Box:
        return Box(fitted(values.lower, usual.lower), fitted(values.upper, usual.upper))

    start = Box(
        np.maximum(warp.centre - unit, wall.lower), np.minimum(warp.centre + unit, wall.upper)
    )
    return problem.replace(
        scales=scales,
        box=fitted_box(wall, problem.box),
        init_box=fitted_box(start, problem.init_box),
        x0=None if problem.x0 is None else fitted(_values(old, problem.x0), problem.x0),
    )


def _values(scales: Scales, x: np.ndarray) -> Array:
    """Of the open variables, in NumPy. The first start is exact, being the centre."""
    assert scales.warp is not None
    return scales.warp.centre + scales.warp.unit * np.sinh(np.where(scales.warp.flags, x, 0))


def is_at_our_wall(scales: Scales | None, variables: np.ndarray) -> np.ndarray:
    """For each row, whether it lies at a limit that the user did not set."""
    if scales is None or scales.warp is None:
        return np.zeros(len(variables), bool)
    centre, bounds, wall = scales.warp.centre, scales.warp.bounds, scales.limits
    offsets = variables - centre
    is_low = offsets <= NEAR_THE_WALL * (wall.lower - centre)
    is_high = offsets >= NEAR_THE_WALL * (wall.upper - centre)
    lower_is_ours = wall.lower > bounds.lower + 1
    upper_is_ours = wall.upper < bounds.upper - 1
    is_at_wall = (is_low & lower_is_ours) | (is_high & upper_is_ours)
    return np.any(is_at_wall & scales.warp.flags, axis=1)
