"""Runs of one structure, advanced together in chunks."""

from collections.abc import Generator
from typing import TypeAlias

import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.solve.flight import NOT_STARTED, Flight
from jaxswarm.solve.history import trimmed
from jaxswarm.solve.runs import Runs

CHUNK_SECONDS = 0.25

Resume: TypeAlias = tuple[Flight, int] | None  # a `snapshot` with its `clock`


class Batch:
    """Runs in flight. Between the chunks of `fly` they can be read."""

    def __init__(self, runs: Runs, resume: Resume) -> None:
        self.runs, self.done = runs, False
        self.clock = NOT_STARTED if resume is None else resume[1]

    def fly(
        self, at_marks: bool = False, chunk_seconds: float = CHUNK_SECONDS
    ) -> Generator[None, None, None]:
        """Advance until all runs have ended, yielding after each chunk.

        A chunk lasts about `chunk_seconds`. With `at_marks` it ends at the next record or sooner.
        """
        raise NotImplementedError

    @property
    def has_begun(self) -> bool:
        """Whether there is anything to read."""
        raise NotImplementedError

    def snapshot(self) -> Flight:
        raise NotImplementedError

    def summary(self) -> Info:
        """Each run's status, best point and measurements."""
        raise NotImplementedError

    def history(self, last_steps: np.ndarray) -> Info:
        """The records so far, as arrays of shape (runs, records, ...)."""
        return trimmed(self._records(), self.runs.marks, last_steps)

    @property
    def share_done(self) -> float:
        """How far the runs are; one without a budget counts as nearly done at its horizon."""
        expected = int(self.runs.marks[-1])
        if self.runs.task.ends_unevenly:
            expected = min(int(np.max(self.runs.task.limits.horizon)), expected)
        return 1.0 if self.done else min(max(self.clock, 0) / max(expected, 1), 0.99)

    def _records(self) -> Info:
        raise NotImplementedError
