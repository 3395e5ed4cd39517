"""The rows of a front as the starting points of another."""

import functools
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import PyTree
from jaxswarm.fronts.front import Front
from jaxswarm.fronts.results import is_of_a_front
from jaxswarm.problem.trees import shapes_of_ranges

if TYPE_CHECKING:
    import pandas as pd


def as_starts(x0: PyTree, bounds: PyTree) -> PyTree:
    """With named variables, rows become a list of dicts. Anything else stays as it is."""
    if isinstance(x0, Front):
        x0 = x0.x
    if hasattr(x0, "columns") and hasattr(x0, "to_dict"):
        return _of_table(x0, bounds)
    if not (isinstance(bounds, Mapping) and isinstance(x0, Mapping) and _has_rows(x0, bounds)):
        return x0
    rows = range(len(jax.tree.leaves(x0)[0]))
    return [jax.tree.map(lambda leaf, row=row: leaf[row], x0) for row in rows]


def _has_rows(x0: Mapping[str, PyTree], bounds: Mapping[str, PyTree]) -> bool:
    """A single pair of bounds may serve a whole vector, so a further axis alone does not tell."""
    leaves = jax.tree.leaves(x0)
    if len({np.shape(leaf)[:1] for leaf in leaves} | {()}) != 2 or not all(map(np.ndim, leaves)):
        return False
    if all(map(is_of_a_front, leaves)):
        return True
    shapes = shapes_of_ranges(bounds)
    shaped = [(shapes.get(path), np.shape(leaf)) for path, leaf in jax.tree.leaves_with_path(x0)]
    return any(ranged and given[1:] == ranged for ranged, given in shaped)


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
        for key, own in ranges.items():
            if isinstance(own, Mapping):
                point[key] = named(own, f"{prefix}{key}.", row)
            elif (rows := columns(f"{prefix}{key}")) is None:
                raise InputError(f"The table of x0 has no column {prefix}{key}.")
            else:
                point[key] = rows[row]
        return point

    columns = functools.cache(rows_of)
    if isinstance(bounds, Mapping):
        return [named(bounds, "", row) for row in range(len(table))]
    return table.to_numpy() if (rows := columns("x")) is None else rows
