"""Batches whose whole loop is compiled, objective included."""

import dataclasses
import time
from collections.abc import Sequence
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
from jaxswarm.engine.program import Arguments, Program, program_for
from jaxswarm.engine.stretches import filling_stretches

# Each chunk allocates its work space and measures the swarm, so larger swarms get longer chunks.
CHUNK_COORDINATES = 2_000_000


@dataclasses.dataclass
class _ThreadRuns:
    """The runs that one thread drives."""

    shared: Any  # the leaves of their `RunSpec` that are the same for all
    varying: Any
    state: BatchState
    summary: Any = None

    def upload(self, program: Program) -> None:
        """Keep large data on the device. The call itself uploads what is small, and faster."""
        self.shared = [_placed(leaf, program.shared) for leaf in self.shared]
        self.varying = [_placed(leaf, program.by_run) for leaf in self.varying]


class CompiledBatch(Batch):
    def __init__(self, spec: BatchSpec, capacity: int | None = None, resume: Resume = None) -> None:
        """Batches of one `capacity` share a program."""
        super().__init__(spec, resume)
        self._key, self._layout = spec.program_key, spec.layout(capacity or len(spec))
        self._by_thread, count = [], self._layout.runs_per_thread
        self.companions: Sequence[CompiledBatch] = ()  # that advance with it, in one program
        # Spare places repeat the last run, so that they end no later than the real ones.
        for first in range(0, len(spec), count):
            rows = np.minimum(first + np.arange(count), len(spec) - 1)
            state = jax.tree.map(itemgetter(rows), resume[0]) if resume else self._key.blank(count)
            self._by_thread.append(_ThreadRuns(*spec.split(rows), state))

    @property
    def program(self) -> Program:
        batches = [self, *self.companions]
        return program_for(tuple(b._key for b in batches), tuple(b._layout for b in batches))

    @property
    def has_begun(self) -> bool:
        return all(own.summary is not None for own in self._by_thread)

    def snapshot(self) -> BatchState:
        return self._joined([own.state for own in self._by_thread])

    def summary(self) -> Info:
        return self._joined([own.summary for own in self._by_thread])

    def first_particles(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the first run's first particles, and their costs and violations."""
        state = self._by_thread[0].state.run.state
        known = state.feasibility
        rows = state.x, (known or state).cost, known.violation if known else state.cost
        # Of the first shard alone, and copied: a view would keep the buffer from being reused.
        x, cost, violation = (np.array(a.addressable_data(0))[0, :count] for a in rows)
        return x, np.column_stack([cost, violation if known else np.zeros_like(cost)])

    def _records(self) -> Info:
        return self._joined([own.state.records for own in self._by_thread])

    def _joined(self, trees: list[Any]) -> Any:
        return jax.tree.map(lambda *rows: np.concatenate(rows)[: len(self.spec)], *trees)

    def _advance(self, seconds: float, until: int | None) -> None:
        batches, program = [self, *self.companions], self.program
        program.compiled()
        coordinates = self.spec.algorithm.particles * self.spec.problem.dim
        seconds *= max(1, coordinates / CHUNK_COORDINATES)
        stride = max(1, int(program.steps_per_second * seconds))
        if self._layout.in_stretches:
            stride = filling_stretches(stride)
        for batch in self.companions:
            batch.turn_full_page()
        starts = [max(batch.step, 0) for batch in batches]
        # One that was resumed may be past `until` already.
        stops = [
            max(start, min(start + stride, batch.last_step(until)))
            for batch, start in zip(batches, starts, strict=True)
        ]

        def advance_thread(thread: int) -> None:
            runs = [batch._by_thread[thread] for batch in batches]
            with self.spec.settings.applied(), jax.transfer_guard_host_to_device("allow"):
                arguments = []
                for batch, own, stop in zip(batches, runs, stops, strict=True):
                    own.upload(program)
                    span = np.int32(batch.step), np.int32(stop)
                    arguments.append(Arguments(own.shared, own.varying, batch.record_steps, *span))
                results = program.compiled()(arguments, [own.state for own in runs])
            for own, (state, summary) in zip(runs, results, strict=True):
                own.state, own.summary = state, jax.tree.map(np.array, summary)

        started, threads = time.perf_counter(), len(self._by_thread)
        # Ctrl-C reaches this thread only, and leaving the pool waits for the chunks under way.
        with reaching_callbacks(self.spec.problem.calls_back), ThreadPoolExecutor(threads) as pool:
            list(pool.map(advance_thread, range(threads)))
        steps = int(np.subtract(stops, starts).max())
        for batch, stop in zip(batches, stops, strict=True):
            statuses = np.concatenate([own.summary.status for own in batch._by_thread])
            batch.step, batch.done = stop, bool((statuses != Status.RUNNING).all())
        # A shorter chunk is mostly overhead, and one in which all runs ended took fewer steps.
        if not any(batch.done and batch.spec.run_spec.ends_unevenly for batch in batches):
            pace = steps / (time.perf_counter() - started)
            program.steps_per_second = (
                pace if steps == stride else max(pace, program.steps_per_second)
            )


def _placed(leaf: Any, sharding: Any) -> Any:
    if isinstance(leaf, jax.Array):
        return leaf if leaf.sharding == sharding else jax.device_put(leaf, sharding)
    return jax.device_put(leaf, sharding) if leaf.size > 10_000 else leaf
