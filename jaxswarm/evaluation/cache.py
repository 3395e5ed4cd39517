"""The values of points that a plain Python objective has been called at before."""

import collections

import numpy as np

from jaxswarm.base.pytree import Arrays
from jaxswarm.evaluation.evaluator import Answers
from jaxswarm.problem.objective.host import HostObjective

MOST_BYTES = 2**28  # of the points that are remembered
ATTEMPTS = 3  # after so many failures at one point, it is taken to fail for ever


class Cache:
    """A point is named by its bytes. A *place* is its index in a flattened `Answers`."""

    def __init__(self, objective: HostObjective) -> None:
        self._objective = objective
        self._known: dict[bytes, np.ndarray] = {}  # by `Answers.row`
        self._failures: collections.Counter[bytes] = collections.Counter()

    def names(self, answers: Answers) -> dict[int, bytes]:
        """By place, the names of the wanted points."""
        points, tree = answers.points[answers.wanted], self._objective.tree
        if tree is not None:
            points = tree.with_indices(points)
        data_set = answers.wanted.nonzero()[0] * self._objective.differs_by_run
        rows = np.column_stack([points, data_set]).astype(np.float64, order="C")
        return dict(zip(np.flatnonzero(answers.wanted).tolist(), map(bytes, rows), strict=True))

    def new_places(self, answers: Answers, names: dict[int, bytes]) -> list[int]:
        """One place for each point that still has to be evaluated."""
        last_places = {name: place for place, name in names.items() if name not in self._known}
        return sorted(place for place in last_places.values() if answers.missing.flat[place])

    def complete(self, answers: Answers, names: dict[int, bytes], objectives: int) -> None:
        """Once the new points are evaluated, remember them and answer the repeated ones."""
        evaluated = np.flatnonzero(answers.wanted & ~answers.missing & ~answers.is_repeat).tolist()
        fresh = {names[place]: answers.row(place) for place in evaluated}
        for place in np.flatnonzero(answers.missing).tolist():
            name = names[place]
            answers.is_repeat.flat[place] = True
            answers.set_row(place, fresh[name] if name in fresh else self._known[name], objectives)
        for place in evaluated:
            name = names[place]
            if answers.has_failed.flat[place]:
                self._failures[name] += 1
                if self._failures[name] < ATTEMPTS:
                    continue
            if len(self._known) * len(name) < MOST_BYTES:
                self._known[name] = fresh[name]

    def saved(self) -> Arrays:
        # Rows of failures from before the constraints' number was known are shorter.
        width = max(map(len, self._known.values()), default=0)
        values = np.full((len(self._known), width), np.nan)
        for row, known in zip(values, self._known.values(), strict=True):
            row[: len(known)] = known
        return {
            "points": _as_rows(list(self._known)),
            "values": values,
            "failed_points": _as_rows(list(self._failures.elements())),
        }

    def restore(self, arrays: Arrays) -> None:
        self._known = dict(zip(map(bytes, arrays["points"]), arrays["values"], strict=True))
        self._failures = collections.Counter(map(bytes, arrays.get("failed_points", ())))


def _as_rows(names: list[bytes]) -> np.ndarray:
    numbers = np.frombuffer(b"".join(names), np.float64)
    return numbers.reshape(len(names), -1) if names else numbers
