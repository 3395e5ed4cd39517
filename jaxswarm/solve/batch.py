"""Runs of one structure, advanced together in chunks."""

import dataclasses
import itertools
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.solve.flight import NOT_STARTED, Flight
from jaxswarm.solve.history import trimmed
from jaxswarm.solve.limits import Status
from jaxswarm.solve.program import program_for
from jaxswarm.solve.runs import Runs

CHUNK_SECONDS = 0.25


@dataclasses.dataclass
class _Lane:
    """The runs that one thread drives."""

    shared: Any
    varying: Any
    marks: jax.Array
    flight: Flight
    summary: Any = None
    seconds: float = 0.0


class Batch:
    """Runs in flight. Between the chunks of `fly` they can be read."""

    def __init__(
        self, runs: Runs, capacity: int | None = None, resume: tuple[Flight, int] | None = None
    ) -> None:
        """Batches of one `capacity` share a program. `resume` is a `snapshot` with its `clock`."""
        flight, self.clock = resume or (None, NOT_STARTED)
        self.runs, self.done = runs, False
        layout = runs.layout(capacity or len(runs))
        self.program = program = program_for(runs.structure, layout)
        self._lanes = []
        # Spare places repeat the last run, so that they end no later than the real ones.
        lanes = -(-len(runs) // layout.lane_runs)
        places = np.minimum(np.arange(lanes * layout.lane_runs), len(runs) - 1)
        for rows in places.reshape(lanes, -1):
            shared, varying = runs.split(rows)
            shared, marks = jax.device_put((shared, runs.marks), program.shared)
            own = (
                runs.blank(len(rows)) if flight is None else jax.tree.map(itemgetter(rows), flight)
            )
            varying, own = jax.device_put((varying, own), program.by_run, may_alias=False)
            self._lanes.append(_Lane(shared, varying, marks, own))

    def fly(self, at_marks: bool = False, chunk_seconds: float = CHUNK_SECONDS) -> Iterator[None]:
        """Advance until all runs have ended, yielding after each chunk.

        A chunk lasts about `chunk_seconds`. With `at_marks` it ends at the next record or sooner.
        """
        self.program.compiled()
        with ThreadPoolExecutor(len(self._lanes)) as pool:
            while not self.done:
                until = self._next_stop(at_marks, chunk_seconds)
                list(pool.map(self._fly_lane, self._lanes, itertools.repeat(until)))
                self._arrive(until)
                yield

    def snapshot(self) -> Flight:
        return self._gather([lane.flight for lane in self._lanes])

    def summary(self) -> Info:
        """Each run's status, best point and measurements."""
        return self._gather([lane.summary for lane in self._lanes])

    @property
    def share_done(self) -> float:
        """How far the runs are; one without a budget counts as nearly done at its horizon."""
        limits = self.runs.task.limits
        expected = max(min(int(np.max(limits.horizon)), int(self.runs.marks[-1])), 1)
        if not self.runs.task.ends_unevenly:
            expected = max(int(self.runs.marks[-1]), 1)
        return 1.0 if self.done else min(max(self.clock, 0) / expected, 0.99)

    def history(self) -> Info:
        """The records so far, as arrays of shape (runs, records, ...)."""
        records = self._gather([lane.flight.records for lane in self._lanes])
        return trimmed(records, self.runs.marks, self.summary().step)

    def _gather(self, trees: list[Any]) -> Any:
        count = len(self.runs)
        return jax.tree.map(lambda *rows: np.concatenate(rows)[:count], *jax.device_get(trees))

    def _next_stop(self, at_marks: bool, chunk_seconds: float) -> int:
        marks = self.runs.marks
        last = marks[np.searchsorted(marks, self.clock, side="right")] if at_marks else marks[-1]
        stride = max(1, int(self.program.steps_per_second * chunk_seconds))
        return min(max(self.clock, 0) + stride, int(last))

    def _fly_lane(self, lane: _Lane, until: int) -> None:
        started = time.perf_counter()
        span = jax.device_put((np.int32(self.clock), np.int32(until)), self.program.shared)
        lane.flight, summary = self.program.compiled()(
            lane.shared, lane.varying, lane.flight, lane.marks, *span
        )
        lane.summary = jax.device_get(summary)
        lane.seconds = time.perf_counter() - started

    def _arrive(self, until: int) -> None:
        steps = max(until - max(self.clock, 0), 1)
        self.clock = until
        self.done = all((lane.summary.status != Status.RUNNING).all() for lane in self._lanes)
        if not (self.done and self.runs.task.ends_unevenly):  # or else it took fewer steps
            self.program.steps_per_second = steps / max(lane.seconds for lane in self._lanes)
