"""The calls of a batch's plain Python objective: which were needless, and which failed."""

from typing import Any

import numpy as np

from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.problem.objective.host import Measurements

MOST_BYTES = 2**28  # of the points that are remembered


class Ledger:
    """If there are discrete variables and no noise, no point is paid for twice."""

    def __init__(self, spec: BatchSpec) -> None:
        assert spec.host is not None
        self._objective, scales, tree = spec.host, spec.problem.scales, spec.host.tree
        is_discrete = (scales is not None and np.any(scales.integer)) or (tree and tree.choices)
        self._remembers = bool(is_discrete) and not spec.problem.noisy
        self._known: dict[bytes, np.ndarray] = {}
        self.free = np.zeros(len(spec), np.int32)  # for each run, the points that cost no call
        self.failures = np.zeros(len(spec), np.int32)
        self.first_error: Exception | None = None

    def fill(self, found: Measurements) -> None:
        """Whatever stops it, what was measured is counted."""
        rows, names = np.arange(len(found.points)), self._names(found)
        if names:
            new = {name: row for row, name in enumerate(names) if name not in self._known}
            rows = np.sort(np.fromiter(new.values(), int))
        try:
            self._objective.fill(found, rows)
        finally:
            for row, error in found.errors.items():
                self.failures[found.runs[row]] += 1
                self.first_error = self.first_error or error
            if names:
                self._share(found, names)

    def mark(self) -> Any:
        return self.free.copy(), self.failures.copy(), len(self._known)

    def rewind(self, mark: Any) -> None:
        self.free, self.failures, count = mark
        while len(self._known) > count:
            self._known.popitem()

    def record(self) -> dict[str, Any]:
        """As arrays, for a checkpoint."""
        points = np.frombuffer(b"".join(self._known), np.float64)
        error = self.first_error
        return {
            "free": self.free.copy(),
            "failures": self.failures.copy(),
            "first_error": np.array("" if error is None else f"{type(error).__name__}: {error}"),
            "points": points.reshape(len(self._known), -1) if self._known else points,
            "measured": np.array(list(self._known.values())),
        }

    def restore(self, record: dict[str, Any]) -> None:
        self.free, self.failures = record["free"], record["failures"]
        self.first_error = RuntimeError(text) if (text := str(record["first_error"])) else None
        self._known = dict(zip(map(bytes, record["points"]), record["measured"], strict=True))

    def _names(self, found: Measurements) -> list[bytes]:
        if not self._remembers:
            return []
        tree, runs = self._objective.tree, found.runs * self._objective.differs_by_run
        points = found.points if tree is None else tree.with_indices(found.points)
        return list(map(bytes, np.column_stack([points, runs]).astype(np.float64, order="C")))

    def _share(self, found: Measurements, names: list[bytes]) -> None:
        fresh = {names[row]: found.measured[row].copy() for row in np.flatnonzero(found.done)}
        for row in np.flatnonzero(~found.done):
            if (known := fresh.get(names[row], self._known.get(names[row]))) is not None:
                found.measured[row], found.done[row] = known, True
                self.free[found.runs[row]] += 1
        if len(self._known) * len(names[0]) < MOST_BYTES:
            self._known |= fresh
