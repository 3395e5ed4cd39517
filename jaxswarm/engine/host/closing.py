"""The evaluations after a batch's last step, which polish its results or measure them afresh."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxswarm.engine.host.ledger import Ledger
from jaxswarm.problem.objective.host import Measurements


class Closing:
    """That work has no state to save. So its values are kept, and a resumed call replays it."""

    def __init__(self, ledger: Ledger, portion: int) -> None:
        self._ledger, self._portion = ledger, portion
        self._known: dict[str, np.ndarray] = {}
        self.on_progress: Callable[[], None] | None = None

    def measure(self, found: Measurements) -> tuple[np.ndarray, np.ndarray]:
        """Each point's value and violation, and for each run how many points cost no call."""
        if self.on_progress is None:
            return self._measured(found)
        measured, free = [], np.zeros_like(self._ledger.free)
        for first in range(0, max(len(found.points), 1), self._portion):
            rows = slice(first, first + self._portion)
            asked = found.points[rows], found.runs[rows], found.keys[rows]
            name = hashlib.sha256(b"".join(own.tobytes() for own in asked)).hexdigest()[:32]
            if name not in self._known:
                self._known[name] = np.concatenate(self._measured(Measurements(*asked)), axis=None)
                self.on_progress()
            values, spared = np.split(self._known[name], [-len(free)])
            measured.append(values.reshape(-1, 2))
            free += spared.astype(free.dtype)
        return np.concatenate(measured), free

    def record(self) -> dict[str, Any]:
        return {
            "closing.names": np.array([*self._known], str),
            "closing.ends": np.cumsum([*map(len, self._known.values())], dtype=int),
            "closing.values": np.concatenate([[], *self._known.values()]),
        }

    def restore(self, record: dict[str, Any]) -> None:
        parts = np.split(record["closing.values"], record["closing.ends"])
        self._known = dict(zip(record["closing.names"].tolist(), parts, strict=False))

    def _measured(self, found: Measurements) -> tuple[np.ndarray, np.ndarray]:
        ledger, mark = self._ledger, self._ledger.mark()
        try:
            ledger.fill(found)
        except BaseException:
            ledger.rewind(mark)
            raise
        ledger.free, spared = mark[0], ledger.free - mark[0]
        return found.measured, spared
