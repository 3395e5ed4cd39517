"""Runs of one structure, advanced together in chunks."""

from typing import TypeAlias

import jax
import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.history import next_page, trimmed
from jaxswarm.engine.loop import NOT_STARTED, BatchState

CHUNK_SECONDS = 0.25

Resume: TypeAlias = tuple[BatchState, int] | None  # a `snapshot` with its `step`


class Batch:
    """Computes what a `BatchSpec` describes. Between the chunks of `advance` it can be read."""

    def __init__(self, spec: BatchSpec, resume: Resume) -> None:
        self.spec, self.done, self.record_steps = spec, False, spec.record_steps
        self.step = NOT_STARTED if resume is None else resume[1]
        self.pages: list[tuple[np.ndarray, Info]] = []  # earlier records, with their steps

    def advance(self, seconds: float = CHUNK_SECONDS, until: int | None = None) -> None:
        """Take one chunk: about `seconds` long, and not past the step `until`."""
        self.turn_full_page()
        self._advance(seconds, until)

    def rewind(self) -> None:
        """After an error, go back to the last whole step."""

    def turn_full_page(self) -> None:
        if self.step == self.record_steps[-1] and not self.done:
            self.pages.append((self.record_steps, jax.tree.map(np.array, self._records())))
            self.record_steps = next_page(self.record_steps, self.spec.limits)

    def last_step(self, until: int | None) -> int:
        """The step at which a chunk must end: `until`, or that of the last record."""
        last = int(self.record_steps[-1])
        return last if until is None else min(until, last)

    @property
    def next_record_step(self) -> int:
        """The next step at which a record is taken."""
        record_steps = self.record_steps
        if self.step == record_steps[-1]:
            record_steps = next_page(record_steps, self.spec.limits)
        return int(record_steps[np.searchsorted(record_steps, self.step, side="right")])

    @property
    def has_begun(self) -> bool:
        """Whether there is anything to read."""
        raise NotImplementedError

    def snapshot(self) -> BatchState:
        raise NotImplementedError

    def summary(self) -> Info:
        """Each run's status, best point and measurements."""
        raise NotImplementedError

    def history(self, last_steps: np.ndarray) -> Info:
        """The records so far, as arrays of shape (runs, records, ...)."""
        record_steps, records = zip(*self.pages, (self.record_steps, self._records()), strict=True)
        joined = jax.tree.map(lambda *pages: _joined(pages, axis=1), *records)
        return trimmed(joined, _joined(record_steps, axis=0), last_steps)

    @property
    def share_done(self) -> float:
        """How far the runs are; one without a budget counts as nearly done at its horizon."""
        limits = self.spec.limits
        expected = int(np.max(limits.steps))
        if self.spec.run_spec.ends_unevenly:
            expected = min(int(np.max(limits.horizon)), expected)
        return 1.0 if self.done else min(max(self.step, 0) / max(expected, 1), 0.99)

    def _advance(self, seconds: float, until: int | None) -> None:
        raise NotImplementedError

    def _records(self) -> Info:
        raise NotImplementedError


def _joined(pages: tuple[np.ndarray, ...], axis: int) -> np.ndarray:
    """A page begins where the one before it ends."""
    later = [np.delete(page, 0, axis) for page in pages[1:]]
    return np.concatenate([pages[0], *later], axis) if later else pages[0]
