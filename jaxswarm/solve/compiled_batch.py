"""A batch whose whole loop is compiled, objective included."""

import dataclasses
import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.core.jax_settings import reaching_callbacks
from jaxswarm.solve.batch import Batch, Resume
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
    flight: Flight
    summary: Any = None
    seconds: float = 0.0
    is_uploaded: bool = False

    def upload(self, program: Program) -> None:
        """Keep on the device what every chunk reads."""
        if not self.is_uploaded:
            self.shared = jax.device_put(self.shared, program.shared)
            self.varying, self.is_uploaded = jax.device_put(self.varying, program.by_run), True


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
            self._lanes.append(_Lane(shared, varying, own))

    def first_particles(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the first run's first particles, and their costs and violations."""
        state = self._lanes[0].flight.run.state
        known = state.feasibility
        rows = state.x, (known or state).cost, known.violation if known else state.cost
        # Of the first shard alone, and copied: a view would keep the buffer from being reused.
        x, cost, violation = (np.array(a.addressable_data(0))[0, :count] for a in rows)
        return x, np.column_stack([cost, violation if known else np.zeros_like(cost)])

    def _advance(self, seconds: float, until: int) -> None:
        self.program.compiled()
        problem = self.runs.task.problem
        coordinates = self.runs.task.algorithm.particles * problem.dim
        seconds *= max(1, coordinates / CHUNK_COORDINATES)
        stride = max(1, int(self.program.steps_per_second * seconds))
        until = min(max(self.clock, 0) + stride, until)
        # Ctrl-C reaches this thread only, and leaving the pool waits for the chunks under way.
        with (
            reaching_callbacks(problem.calls_back),
            ThreadPoolExecutor(len(self._lanes)) as pool,
        ):
            list(pool.map(self._fly_lane, self._lanes, itertools.repeat(until)))
        self._arrive(until)

    @property
    def has_begun(self) -> bool:
        return all(lane.summary is not None for lane in self._lanes)

    def snapshot(self) -> Flight:
        return self._gather([lane.flight for lane in self._lanes])

    def summary(self) -> Info:
        return self._joined([lane.summary for lane in self._lanes])

    def _records(self) -> Info:
        return self._gather([lane.flight.records for lane in self._lanes])

    def _gather(self, trees: list[Any]) -> Any:
        return self._joined(jax.tree.map(np.asarray, trees))

    def _joined(self, trees: list[Any]) -> Any:
        return jax.tree.map(lambda *rows: np.concatenate(rows)[: len(self.runs)], *trees)

    def _fly_lane(self, lane: _Lane, until: int) -> None:
        started = time.perf_counter()
        span = np.int32(self.clock), np.int32(until)
        with self.runs.settings.applied():
            if self.clock > 0 and lane.summary is not None:
                lane.upload(self.program)
            # The call uploads what is small in a quarter of the time that device_put takes.
            with jax.transfer_guard_host_to_device("allow"):
                lane.flight, summary = self.program.compiled()(
                    lane.shared, lane.varying, lane.flight, self.marks, *span
                )
        lane.summary = jax.device_get(summary)
        lane.seconds = time.perf_counter() - started

    def _arrive(self, until: int) -> None:
        steps = until - max(self.clock, 0)
        self.clock = until
        self.done = all((lane.summary.status != Status.RUNNING).all() for lane in self._lanes)
        if steps and not (self.done and self.runs.task.ends_unevenly):  # or else it took fewer
            self.program.steps_per_second = steps / max(lane.seconds for lane in self._lanes)


def _is_bulky(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) or leaf.size > 10_000
