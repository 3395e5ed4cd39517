"""The runs that a program advances as one: those of a batch, or of a suite's batches."""

import dataclasses
import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.machine import HUGE
from jaxswarm.base.pytree import Tree
from jaxswarm.core.info import Info
from jaxswarm.engine.batch_spec import BatchSpec, Leaf
from jaxswarm.engine.loop import NOT_STARTED, BatchState
from jaxswarm.engine.sharing.suite import Suite, placed


@dataclasses.dataclass
class ThreadRuns:
    """The runs that one thread drives."""

    shared: list[Leaf]  # the leaves of their `RunSpec` that are the same for all
    varying: list[Leaf]
    state: BatchState
    step: int | None  # None while the program has their state
    summary: Info | None = None


class Stack:
    """Keeps the state of the runs on their devices, and tells whose rows are whose."""

    def __init__(
        self,
        suite: Suite,
        specs: Mapping[int, BatchSpec],
        stored: Mapping[int, BatchState],
        step: int,
    ) -> None:
        """Both mappings are by seat. `step` is that of the batch which is furthest behind."""
        self.suite, self._specs, self._is_blank = suite, specs, not stored
        count = suite.layout.runs_per_thread
        keys = {seat: spec.run_keys for seat, spec in specs.items()}
        most_runs = max(map(len, specs.values()))
        self.by_thread = []
        for thread in range(math.ceil(most_runs / count)):
            state = suite.key.blank(count)
            for seat, spec in specs.items():
                places, rows = suite.places(seat), suite.rows_of(seat, spec, thread)
                state.run.state.key[places] = keys[seat][rows]
                if seat in stored:
                    stored_leaves = jax.tree.leaves(stored[seat])
                    for leaf, saved in zip(jax.tree.leaves(state), stored_leaves, strict=True):
                        leaf[places] = saved[rows]
            self.by_thread.append(ThreadRuns(*suite.leaves(specs, thread), state, step))

    @property
    def step(self) -> int | None:
        """`None` if an error has left the threads at different steps."""
        steps = {runs.step for runs in self.by_thread}
        return steps.pop() if len(steps) == 1 else None

    @property
    def has_summary(self) -> bool:
        return all(runs.summary is not None for runs in self.by_thread)

    def upload(self, runs: ThreadRuns) -> None:
        """Large data is kept on the device."""
        layout = self.suite.layout
        runs.shared = [placed(leaf, layout, by_run=False) for leaf in runs.shared]
        runs.varying = [placed(leaf, layout, by_run=True) for leaf in runs.varying]
        if self._is_blank and runs.step == NOT_STARTED:
            runs.state = jax.tree.map(self._zeros, runs.state)

    def read(self, seat: int, part: Callable[[ThreadRuns], Tree]) -> Tree:
        """A copy of that part of the runs in this seat."""
        places, count = self.suite.places(seat), len(self._specs[seat])

        def rows_of_seat(*by_thread: Leaf) -> np.ndarray:
            if self.suite.side_by_side:
                return np.asarray(by_thread[0])[places[:count]]
            return np.concatenate(by_thread)[:count]

        parts = jax.device_get([part(runs) for runs in self.by_thread])
        return jax.tree.map(rows_of_seat, *parts)

    def first_particles(self, seat: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the first run's first particles, and their costs and violations."""
        state, row = self.by_thread[0].state.run.state, self.suite.places(seat)[0]

        def copied(rows: jax.Array) -> np.ndarray:
            # Of the first shard alone. A view would keep the buffer from being reused.
            shard = rows.addressable_data(0) if isinstance(rows, jax.Array) else rows
            if shard.size < HUGE:  # only a huge one is worth cutting on its device
                return np.array(np.asarray(shard)[row, :count])
            return np.array(shard[row, :count])

        if state.feasibility is None:
            cost = copied(state.cost)
            return copied(state.x), np.column_stack([cost, np.zeros_like(cost)])
        columns = copied(state.feasibility.cost), copied(state.feasibility.violation)
        return copied(state.x), np.column_stack(columns)

    def _zeros(self, blank: Leaf) -> Leaf:
        """Huge ones are made on the device, where the program can write over them."""
        if isinstance(blank, np.ndarray) and blank.size >= HUGE and blank.dtype.kind == "f":
            return jnp.zeros(blank.shape, blank.dtype, device=self.suite.layout.sharding(True))
        return blank
