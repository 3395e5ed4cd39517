"""A batch whose whole loop is compiled, objective included."""

import dataclasses
import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxswarm.base.jax_settings import reaching_callbacks
from jaxswarm.core.info import Info
from jaxswarm.engine.batch import Batch, Resume
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.limits import Status
from jaxswarm.engine.loop import BatchState
from jaxswarm.engine.program import Program, program_for

# Each chunk allocates its work space and measures the swarm, so larger swarms get longer chunks.
CHUNK_COORDINATES = 2_000_000


@dataclasses.dataclass
class _ThreadRuns:
    """The runs that one thread drives."""

    shared: Any  # the leaves of their `RunSpec` that are the same for all
    varying: Any
    batch_state: BatchState
    summary: Any = None
    seconds: float = 0.0
    is_uploaded: bool = False

    def upload(self, program: Program) -> None:
        """Keep on the device what every chunk reads."""
        if not self.is_uploaded:
            self.shared = jax.device_put(self.shared, program.shared)
            self.varying, self.is_uploaded = jax.device_put(self.varying, program.by_run), True


class CompiledBatch(Batch):
    def __init__(self, spec: BatchSpec, capacity: int | None = None, resume: Resume = None) -> None:
        """Batches of one `capacity` share a program."""
        super().__init__(spec, resume)
        layout = spec.layout(capacity or len(spec))
        self.program = program = program_for(spec.program_key, layout)
        self._by_thread = []
        # Spare places repeat the last run, so that they end no later than the real ones.
        for first in range(0, len(spec), layout.runs_per_thread):
            rows = np.minimum(first + np.arange(layout.runs_per_thread), len(spec) - 1)
            shared, varying = spec.split(rows)
            shared = [jax.device_put(a, program.shared) if _is_bulky(a) else a for a in shared]
            state = jax.tree.map(itemgetter(rows), resume[0]) if resume else spec.blank(len(rows))
            self._by_thread.append(_ThreadRuns(shared, varying, state))

    def first_particles(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the first run's first particles, and their costs and violations."""
        state = self._by_thread[0].batch_state.run.state
        known = state.feasibility
        rows = state.x, (known or state).cost, known.violation if known else state.cost
        # Of the first shard alone, and copied: a view would keep the buffer from being reused.
        x, cost, violation = (np.array(a.addressable_data(0))[0, :count] for a in rows)
        return x, np.column_stack([cost, violation if known else np.zeros_like(cost)])

    def _advance(self, seconds: float, until: int) -> None:
        self.program.compiled()
        problem = self.spec.problem
        coordinates = self.spec.algorithm.particles * problem.dim
        seconds *= max(1, coordinates / CHUNK_COORDINATES)
        stride = max(1, int(self.program.steps_per_second * seconds))
        until = min(max(self.step, 0) + stride, until)
        # Ctrl-C reaches this thread only, and leaving the pool waits for the chunks under way.
        with (
            reaching_callbacks(problem.calls_back),
            ThreadPoolExecutor(len(self._by_thread)) as pool,
        ):
            list(pool.map(self._advance_thread, self._by_thread, itertools.repeat(until)))
        self._finish_chunk(until)

    @property
    def has_begun(self) -> bool:
        return all(own.summary is not None for own in self._by_thread)

    def snapshot(self) -> BatchState:
        return self._gather([own.batch_state for own in self._by_thread])

    def summary(self) -> Info:
        return self._joined([own.summary for own in self._by_thread])

    def _records(self) -> Info:
        return self._gather([own.batch_state.records for own in self._by_thread])

    def _gather(self, trees: list[Any]) -> Any:
        return self._joined(jax.tree.map(np.asarray, trees))

    def _joined(self, trees: list[Any]) -> Any:
        return jax.tree.map(lambda *rows: np.concatenate(rows)[: len(self.spec)], *trees)

    def _advance_thread(self, own: _ThreadRuns, until: int) -> None:
        started = time.perf_counter()
        span = np.int32(self.step), np.int32(until)
        with self.spec.settings.applied():
            if self.step > 0 and own.summary is not None:
                own.upload(self.program)
            # The call uploads what is small in a quarter of the time that device_put takes.
            with jax.transfer_guard_host_to_device("allow"):
                own.batch_state, summary = self.program.compiled()(
                    own.shared, own.varying, own.batch_state, self.record_steps, *span
                )
        own.summary = jax.device_get(summary)
        own.seconds = time.perf_counter() - started

    def _finish_chunk(self, until: int) -> None:
        steps = until - max(self.step, 0)
        self.step = until
        self.done = all((own.summary.status != Status.RUNNING).all() for own in self._by_thread)
        if steps and not (self.done and self.spec.run_spec.ends_unevenly):  # or else it took fewer
            self.program.steps_per_second = steps / max(own.seconds for own in self._by_thread)


def _is_bulky(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array) or leaf.size > 10_000
