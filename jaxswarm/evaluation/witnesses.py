"""A few evaluations of a plain Python objective, by which later work can tell if it has changed."""

import dataclasses
from typing import Self

import numpy as np

from jaxswarm.base.pytree import Arrays
from jaxswarm.evaluation.evaluator import Answers

FIRST = 4  # so many of the first evaluations are kept
WITNESSES = FIRST + 1  # with the best one


@dataclasses.dataclass(frozen=True)
class Witnesses:
    """Each array has a row for each evaluation."""

    runs: np.ndarray
    points: np.ndarray
    keys: np.ndarray
    values: np.ndarray  # the objective, the violation, and any single objectives or constraints

    @classmethod
    def of_results(cls, points: np.ndarray, values: np.ndarray) -> Self:
        count = len(points)
        return cls(np.zeros(count, int), points, np.zeros((count, 2), np.uint32), values)

    @classmethod
    def of_front(cls, points: np.ndarray, objectives: np.ndarray) -> Self:
        """For work of jaxswarm 0.3, whose witnesses had only the sum of the objectives."""
        unknown = np.full((len(points), 2), np.nan)
        return cls.of_results(points, np.hstack([unknown, objectives])).rows(slice(FIRST))

    @classmethod
    def at(cls, answers: Answers, place: int) -> Self:
        """The one evaluation at this place in the flattened answers."""
        index = np.unravel_index([place], answers.wanted.shape)
        keys = np.zeros((1, 2), np.uint32) if answers.keys is None else answers.keys[index]
        return cls(index[0], answers.points[index], keys, answers.row(place)[None])

    def has_point_of(self, one: Self) -> bool:
        return bool((self.points == one.points).all(axis=1).any())

    def joined(self, other: Self) -> Self:
        width = min(self.values.shape[1], other.values.shape[1])
        return type(self)(
            runs=np.concatenate([self.runs, other.runs]),
            points=np.concatenate([self.points, other.points]),
            keys=np.concatenate([self.keys, other.keys]),
            values=np.concatenate([self.values[:, :width], other.values[:, :width]]),
        )

    def rows(self, rows: slice) -> Self:
        return type(self)(**{name: array[rows] for name, array in vars(self).items()})


class Recorder:
    """Keeps the first evaluations, which lie all over the box, and the best one so far."""

    def __init__(self, maximize: bool) -> None:
        self._sign = -1 if maximize else 1
        self._first: Witnesses | None = None
        self._best: Witnesses | None = None
        self._lowest = np.inf

    def see(self, answers: Answers) -> None:
        if self._first is None or len(self._first.runs) < FIRST:
            self._see_first(answers)
        costs = self._costs(answers.objective, answers.violation)
        if np.fmin.reduce(costs, axis=None) < self._lowest:
            place = int(np.nanargmin(costs))
            self._best = Witnesses.at(answers, place)
            self._lowest = costs.flat[place]

    def saved(self) -> Arrays:
        """Each point is there once."""
        if self._first is None:
            return {}
        if self._best is None or self._first.has_point_of(self._best):
            return vars(self._first)
        return vars(self._first.joined(self._best))

    def restore(self, arrays: Arrays) -> None:
        if arrays:
            stored = Witnesses(**arrays)
            self._first = stored.rows(slice(FIRST))
            costs = self._costs(stored.values[:, 0], stored.values[:, 1])
            best = int(np.argmin(np.nan_to_num(costs, nan=np.inf)))
            self._best = stored.rows(slice(best, best + 1))
            self._lowest = np.fmin(costs[best], np.inf)

    def _costs(self, objective: np.ndarray, violation: np.ndarray) -> np.ndarray:
        return np.where(violation == 0, self._sign * objective, np.inf)

    def _see_first(self, answers: Answers) -> None:
        """Evenly spaced ones, so that they are from several runs."""
        places = np.flatnonzero(answers.wanted & ~answers.missing & ~np.isnan(answers.objective))
        if not len(places):
            return
        spaced = np.linspace(0, len(places) - 1, FIRST).astype(int)
        for place in np.unique(places[spaced]):
            new = Witnesses.at(answers, int(place))
            if self._first is None:
                self._first = new
            elif not self._first.has_point_of(new):
                self._first = self._first.joined(new).rows(slice(FIRST))
