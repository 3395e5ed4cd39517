"""Where a swarm may go and where it starts, checked and in the swarm's coordinates."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import is_traced
from jaxswarm.problem.bounds import as_box, as_numbers
from jaxswarm.problem.box import Array, Box
from jaxswarm.problem.choices import choices_in, flatten_with_choices
from jaxswarm.problem.flatten import Points, SpaceArguments, flatten_space, is_tree
from jaxswarm.problem.scales import REACH, Scales, Warp, make_scales
from jaxswarm.problem.trees import TreeLayout


class Space(NamedTuple):
    """These fields of a `Problem`. All but `scales` are in the swarm's coordinates."""

    scales: Scales | None
    box: Box
    init_box: Box
    velocity_box: Box | None
    x0: Array | None


def read_space(
    given: SpaceArguments, dim: int | None, dtype: np.dtype
) -> tuple[Space, TreeLayout | None]:
    """With the layout of a point, unless that is a plain vector."""
    x0, has_names = given.x0, isinstance(given.bounds, Mapping)
    has_several_trees = isinstance(x0, list if has_names else Points) and len(x0) > 0
    if has_several_trees:
        tree, flat = _flattened_at_each_start(given)
    elif has_names or choices_in(given.bounds) or is_tree(x0):
        tree, flat = _flattened(given)
    else:
        tree, flat = None, given
    return _flat_space(flat, dim, dtype), tree


def _flattened(given: SpaceArguments) -> tuple[TreeLayout, SpaceArguments]:
    return flatten_with_choices(given) if choices_in(given.bounds) else flatten_space(given)


def _flattened_at_each_start(given: SpaceArguments) -> tuple[TreeLayout, SpaceArguments]:
    each = [_flattened(given._replace(x0=point)) for point in given.x0]
    if len({(tree.structure, tree.shapes) for tree, _ in each}) > 1:
        raise InputError("The points of x0 must all have the same keys and shapes.")
    tree, first = each[0]
    return tree, first._replace(x0=np.stack([flat.x0 for _, flat in each]))


def _flat_space(given: SpaceArguments, dim: int | None, dtype: np.dtype) -> Space:
    dim = None if dim is None else checks.count("dim", dim)
    x0 = None
    if given.x0 is not None:
        x0 = _starting_points(given.x0, dim).astype(dtype)
        dim = x0.shape[1]
    box = as_box("bounds", given.bounds, dim, dtype, may_be_open=True)
    dim = len(box.lower)
    init_box = velocity_box = warp = None
    if given.init_bounds is not None:
        init_box = as_box("init_bounds", given.init_bounds, dim, dtype)
        _require_inside("init_bounds", box, init_box.lower, init_box.upper)
    if x0 is not None:
        _require_inside("x0", box, x0)
    if given.init_velocity is not None:
        velocity_box = as_box("init_velocity", given.init_velocity, dim, dtype)
    if not is_traced(box) and (is_open := np.isinf(box.upper - box.lower)).any():
        box, init_box, warp = _closed(box, init_box, x0, is_open)
    init_box = init_box or box
    if scales := make_scales(box, given.integrality, given.log_scale, warp):
        box = scales.box("bounds", box)
        init_box = scales.box("init_bounds", init_box)
        x0 = None if x0 is None else scales.coordinates(x0)
    return Space(scales, box, init_box, velocity_box, x0)


def _closed(
    box: Box, start: Box | None, x0: Array | None, is_open: np.ndarray
) -> tuple[Box, Box, Warp]:
    """Limits far out in place of infinite ones, where to start, and the map that draws them in."""
    if is_traced((start, x0)):
        raise InputError("With infinite bounds, x0 and init_bounds cannot be traced.")
    if x0 is not None:
        centre = x0[0]
    elif start is not None:
        centre = (start.lower + start.upper) / 2
    else:
        at = int(np.argmax(is_open))
        raise InputError(
            f"bounds: coordinate {at} is ({box.lower[at]}, {box.upper[at]}). Give finite limits, "
            "or else x0 or init_bounds to say where to start."
        )
    unit = np.maximum(np.abs(centre), 1)
    if start is not None:
        unit = np.where(start.lower < start.upper, (start.upper - start.lower) / 2, unit)

    def around(units: float) -> Box:
        with np.errstate(over="ignore"):
            reach = np.minimum(units * unit, np.finfo(unit.dtype).max / 64)
        lower, upper = np.maximum(centre - reach, box.lower), np.minimum(centre + reach, box.upper)
        return Box(np.where(is_open, lower, box.lower), np.where(is_open, upper, box.upper))

    is_guessed = np.full(len(unit), start is None)
    warp = Warp(is_open, centre, unit, is_guessed, bounds=box)
    return around(REACH), start or around(1), warp


def _starting_points(x0: object, dim: int | None) -> Array:
    points = as_numbers("x0", x0, "a point, or one point per row")
    if points.ndim > 2 or points.size == 0:
        raise InputError(f"x0 must be a point, or one point per row, not shape {points.shape}.")
    points = points if points.ndim == 2 else points.reshape(1, -1)
    if dim is not None and points.shape[1] != dim:
        raise InputError(f"x0 has {points.shape[1]} coordinates, but dim is {dim}.")
    return points


def _require_inside(name: str, box: Box, *points: Array) -> None:
    if is_traced((box, points)):
        return
    rows = np.vstack(points)
    # A point on a wall may lie one rounding step beyond the box, which is rounded inwards.
    lower, upper = np.nextafter(box.lower, -np.inf), np.nextafter(box.upper, np.inf)
    is_inside = (rows >= lower) & (rows <= upper) & np.isfinite(rows)
    if not is_inside.all():
        row, at = np.argwhere(~is_inside)[0]
        raise InputError(
            f"{name} must lie inside bounds: coordinate {at} is {rows[row, at]:g}, "
            f"outside ({box.lower[at]:g}, {box.upper[at]:g})."
        )
