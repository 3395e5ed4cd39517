"""The rows of a front as the starting points of another."""

import functools
import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import PyTree
from jaxswarm.fronts.front import Front, point_at
from jaxswarm.fronts.results import is_of_a_front
from jaxswarm.problem.flatten import Points, shapes_of_ranges

if TYPE_CHECKING:
    import pandas as pd

AMBIGUOUS = (
    "x0 is taken as one point, in which each variable is {} numbers. For so many points, give a "
    "list of dicts or rows of a front's table. To say that it is one, give arrays as its bounds."
)


def as_starts(x0: PyTree, bounds: PyTree) -> PyTree:
    """With named variables, rows become `Points`. Anything else stays as it is."""
    if isinstance(x0, Front):
        if not len(x0):
            raise InputError("x0 is a front without any point.")
        return x0.x if isinstance(x0.x, np.ndarray) else _split(x0.x, len(x0))
    if hasattr(x0, "columns") and hasattr(x0, "to_dict"):
        return _of_table(x0, bounds)
    if isinstance(x0, Mapping) and _has_rows(x0, bounds):
        return _split(x0, len(jax.tree.leaves(x0)[0]))
    return x0


def _split(x: PyTree, count: int) -> Points:
    return Points(point_at(x, row) for row in range(count))


def _has_rows(x0: Mapping[str, PyTree], bounds: PyTree) -> bool:
    """A single pair of bounds may serve a whole vector, so a further axis alone does not tell."""
    leaves = jax.tree.leaves(x0)
    if len({np.shape(leaf)[:1] for leaf in leaves}) != 1 or not np.ndim(leaves[0]):
        return False
    if all(map(is_of_a_front, leaves)):
        return True
    if len(leaves) == 1 or not isinstance(bounds, Mapping):
        return False
    shapes = shapes_of_ranges(bounds)
    pairs = [(shapes.get(path), np.shape(leaf)) for path, leaf in jax.tree.leaves_with_path(x0)]
    if all(ranged == () for ranged, _ in pairs):
        warnings.warn(AMBIGUOUS.format(len(leaves[0])), UserWarning, stacklevel=4)
    return any(ranged and given[1:] == ranged for ranged, given in pairs)


def _of_table(table: "pd.DataFrame", bounds: PyTree) -> PyTree:
    """By the names that `Front.table` gives its columns. Any others are left out."""

    def rows_of(name: str) -> np.ndarray | None:
        if name in table:
            return table[name].to_numpy()
        matches = (re.fullmatch(rf"{re.escape(name)}\[([\d, ]+)\]", str(c)) for c in table)
        places = {match[0]: tuple(map(int, match[1].split(","))) for match in matches if match}
        if not places:
            return None
        shape = np.max(list(places.values()), axis=0) + 1
        if len(places) != shape.prod():
            raise InputError(f"The table of x0 lacks some columns of {name}.")
        return table[sorted(places, key=places.__getitem__)].to_numpy().reshape(-1, *shape)

    def named(ranges: Mapping[str, PyTree], prefix: str, row: int) -> dict[str, PyTree]:
        point = {}
        for key, bound in ranges.items():
            if isinstance(bound, Mapping):
                point[key] = named(bound, f"{prefix}{key}.", row)
            elif (rows := columns(f"{prefix}{key}")) is None:
                raise InputError(f"The table of x0 has no column {prefix}{key}.")
            else:
                point[key] = rows[row]
        return point

    columns = functools.cache(rows_of)
    if isinstance(bounds, Mapping):
        return [named(bounds, "", row) for row in range(len(table))]
    return columns("x") if "x[0]" in table else table
