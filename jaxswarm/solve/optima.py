"""The distinct optima among the results of many runs."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.problem.problem import Problem
from jaxswarm.problem.trees import TreeLayout


class Found(NamedTuple):
    x: Any
    fun: float
    runs: int


@dataclasses.dataclass(frozen=True)
class Optima:
    """Best first. `x`, `fun` and `runs` have a row for each, and indexing gives one of them."""

    x: Any
    fun: np.ndarray
    runs: np.ndarray  # how many ended there
    _each: list[Found] = dataclasses.field(repr=False)

    def __len__(self) -> int:
        return len(self._each)

    def __getitem__(self, at: Any) -> Any:
        return self._each[at]

    def __iter__(self) -> Iterator[Found]:
        return iter(self._each)


@dataclasses.dataclass(frozen=True)
class Ends:
    """The runs' flat points, with what it takes to compare them."""

    x: np.ndarray
    scales: Any
    widths: np.ndarray
    tree: TreeLayout | None
    maximize: bool

    @classmethod
    def of(cls, x: np.ndarray, problem: Problem, tree: TreeLayout | None) -> "Ends":
        start, box = (np.asarray(own.upper - own.lower) for own in (problem.init_box, problem.box))
        return cls(x, problem.scales, np.where(start > 0, start, box), tree, problem.maximize)

    def optima(self, fun: np.ndarray, violation: np.ndarray, distance: float) -> Optima:
        places, reach = self.x, distance * self.widths
        if self.scales is not None:
            places, reach = self.scales.coordinates(self.x), np.where(self.scales.integer, 0, reach)
        if self.tree is not None:
            places, reach = self.tree.with_indices(places), np.where(self.tree.is_chosen, 0, reach)
        order = np.argsort(-fun if self.maximize else fun, kind="stable")
        left, leaders, counts = order[(np.isfinite(fun) & (violation == 0))[order]], [], []
        while len(left):
            is_near = (np.abs(places[left] - places[left[0]]) <= reach).all(axis=1)
            leaders.append(left[0])
            counts.append(int(is_near.sum()))
            left = left[~is_near]
        x, tree = self.x[leaders], self.tree
        points = (row if tree is None else tree.unflatten(row, plain=True) for row in x)
        each = list(map(Found, points, fun[leaders].tolist(), counts))
        return Optima(
            x if tree is None else tree.unflatten(x), fun[leaders], np.array(counts), each
        )
