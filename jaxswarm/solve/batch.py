"""Runs of one structure, advanced together in chunks."""

from typing import TypeAlias

import jax
import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.solve.flight import NOT_STARTED, Flight
from jaxswarm.solve.history import next_page, trimmed
from jaxswarm.solve.runs import Runs

CHUNK_SECONDS = 0.25

Resume: TypeAlias = tuple[Flight, int] | None  # a `snapshot` with its `clock`


class Batch:
    """Runs in flight. Between the chunks of `advance` they can be read."""

    def __init__(self, runs: Runs, resume: Resume) -> None:
        self.runs, self.done, self.marks = runs, False, runs.marks
        self.clock = NOT_STARTED if resume is None else resume[1]
        self._pages: list[tuple[np.ndarray, Info]] = []  # earlier marks, with their records

    def advance(self, seconds: float = CHUNK_SECONDS, until: int | None = None) -> None:
        """Take one chunk: about `seconds` long, and not past the step `until`."""
        if self.clock == self.marks[-1]:
            self._pages.append((self.marks, jax.tree.map(np.array, self._records())))
            self.marks = next_page(self.marks, self.runs.task.limits)
        last = int(self.marks[-1]) if until is None else min(until, int(self.marks[-1]))
        self._advance(seconds, last)

    @property
    def next_mark(self) -> int:
        """The next step at which a record is taken."""
        marks = self.marks
        if self.clock == marks[-1]:
            marks = next_page(marks, self.runs.task.limits)
        return int(marks[np.searchsorted(marks, self.clock, side="right")])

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
        marks, records = zip(*self._pages, (self.marks, self._records()), strict=True)
        joined = jax.tree.map(lambda *pages: _joined(pages, axis=1), *records)
        return trimmed(joined, _joined(marks, axis=0), last_steps)

    @property
    def share_done(self) -> float:
        """How far the runs are; one without a budget counts as nearly done at its horizon."""
        limits = self.runs.task.limits
        expected = int(np.max(limits.steps))
        if self.runs.task.ends_unevenly:
            expected = min(int(np.max(limits.horizon)), expected)
        return 1.0 if self.done else min(max(self.clock, 0) / max(expected, 1), 0.99)

    def _advance(self, seconds: float, until: int) -> None:
        raise NotImplementedError

    def _records(self) -> Info:
        raise NotImplementedError


def _joined(pages: tuple[np.ndarray, ...], axis: int) -> np.ndarray:
    """A page begins where the one before it ends."""
    later = [np.delete(page, 0, axis) for page in pages[1:]]
    return np.concatenate([pages[0], *later], axis) if later else pages[0]
