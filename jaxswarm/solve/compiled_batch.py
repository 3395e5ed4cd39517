"""A batch whose whole loop is compiled, objective included."""

import dataclasses
import itertools
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.solve.batch import CHUNK_SECONDS, Batch, Resume
from jaxswarm.solve.flight import Flight
from jaxswarm.solve.limits import Status
from jaxswarm.solve.program import Program, program_for
from jaxswarm.solve.runs import Runs

# Each chunk allocates its work space and measures the swarm, so larger swarms get longer chunks.
CHUNK_COORDINATES = 2_000_000


@dataclasses.dataclass
class _Lane:
    """The runs that one thread drives."""

    shared: Any
    varying: Any
    marks: Any
    flight: Flight
    summary: Any = None
    seconds: float = 0.0

    def advanced(self, program: Program, span: Any) -> tuple[Flight, Info]:
        return program.compiled()(self.shared, self.varying, self.flight, self.marks, *span)

    def upload(self, program: Program) -> None:
        """Keep on the device what every chunk reads."""
        if isinstance(self.marks, np.ndarray):
            self.shared, self.marks = jax.device_put((self.shared, self.marks), program.shared)
            self.varying = jax.device_put(self.varying, program.by_run)


class CompiledBatch(Batch):
    def __init__(self, runs: Runs, capacity: int | None = None, resume: Resume = None) -> None:
        """Batches of one `capacity` share a program."""
        super().__init__(runs, resume)
        layout = runs.layout(capacity or len(runs))
        self.program = program = program_for(runs.structure, layout)
        self._lanes = []
        # Spare places repeat the last run, so that they end no later than the real ones.
        for first in range(0, len(runs), layout.lane_runs):
            rows = np.minimum(first + np.arange(layout.lane_runs), len(runs) - 1)
            shared, varying = runs.split(rows)
            shared = [jax.device_put(a, program.shared) if _is_bulky(a) else a for a in shared]
            own = jax.tree.map(itemgetter(rows), resume[0]) if resume else runs.blank(len(rows))
            self._lanes.append(_Lane(shared, varying, runs.marks, own))

    def fly(
        self, at_marks: bool = False, chunk_seconds: float = CHUNK_SECONDS
    ) -> Generator[None, None, None]:
        self.program.compiled()
        # Ctrl-C reaches this thread only, and leaving the pool waits for the chunks under way.
        with ThreadPoolExecutor(len(self._lanes)) as pool:
            while not self.done:
                until = self._next_stop(at_marks, chunk_seconds)
                list(pool.map(self._fly_lane, self._lanes, itertools.repeat(until)))
                self._arrive(until)
                yield

    @property
    def has_begun(self) -> bool:
        return all(lane.summary is not None for lane in self._lanes)

    def snapshot(self) -> Flight:
        return self._gather([lane.flight for lane in self._lanes])

    def summary(self) -> Info:
        return self._gather([lane.summary for lane in self._lanes])

    def _records(self) -> Info:
        return self._gather([lane.flight.records for lane in self._lanes])

    def _gather(self, trees: list[Any]) -> Any:
        count = len(self.runs)
        return jax.tree.map(lambda *rows: np.concatenate(rows)[:count], *jax.device_get(trees))

    def _next_stop(self, at_marks: bool, chunk_seconds: float) -> int:
        marks = self.runs.marks
        last = marks[np.searchsorted(marks, self.clock, side="right")] if at_marks else marks[-1]
        coordinates = self.runs.task.algorithm.particles * self.runs.task.problem.dim
        chunk_seconds *= max(1, coordinates / CHUNK_COORDINATES)
        stride = max(1, int(self.program.steps_per_second * chunk_seconds))
        return min(max(self.clock, 0) + stride, int(last))

    def _fly_lane(self, lane: _Lane, until: int) -> None:
        started = time.perf_counter()
        span = np.int32(self.clock), np.int32(until)
        with jax.enable_x64(self.runs.x64):  # each thread has its own setting
            if lane.summary is None:
                # The call uploads the start in a quarter of the time that device_put takes.
                with jax.transfer_guard_host_to_device("allow"):
                    lane.flight, summary = lane.advanced(self.program, span)
            else:
                lane.upload(self.program)
                span = jax.device_put(span, self.program.shared)
                lane.flight, summary = lane.advanced(self.program, span)
        lane.summary = jax.device_get(summary)
        lane.seconds = time.perf_counter() - started

    def _arrive(self, until: int) -> None:
        steps = max(until - max(self.clock, 0), 1)
        self.clock = until
        self.done = all((lane.summary.status != Status.RUNNING).all() for lane in self._lanes)
        if not (self.done and self.runs.task.ends_unevenly):  # or else it took fewer steps
            self.program.steps_per_second = steps / max(lane.seconds for lane in self._lanes)


def _is_bulky(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) or leaf.size > 10_000
