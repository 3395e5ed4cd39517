"""Runs of one structure, advanced together in chunks."""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxswarm.core import checks
from jaxswarm.core.info import Info
from jaxswarm.solve.flight import NOT_STARTED, Flight, Task
from jaxswarm.solve.history import trimmed
from jaxswarm.solve.layout import choose_layout, cores
from jaxswarm.solve.limits import Status
from jaxswarm.solve.program import Structure, flight_shapes, program_for

CHUNK_SECONDS = 0.25
CHUNK_GROWTH = 32


@dataclasses.dataclass(frozen=True)
class Runs:
    """Some runs, as the leaves of a task. Those that vary have one row per run."""

    structure: Structure
    leaves: tuple[Any, ...]
    marks: np.ndarray

    @classmethod
    def of(
        cls, tasks: Sequence[Task], which: Any, runs: Any, names: tuple[str, ...], marks: np.ndarray
    ) -> "Runs":
        """Row i is run `runs[i]` of `tasks[which[i]]`. The tasks must have one structure."""
        tree = jax.tree.structure(tasks[0])
        columns = list(zip(*(jax.tree.leaves(task) for task in tasks), strict=True))
        varies = [any(leaf is not column[0] for leaf in column) for column in columns[:-1]]
        leaves = [
            _canonical(np.array(column))[which] if differs else _canonical(column[0])
            for column, differs in zip(columns[:-1], varies, strict=True)
        ]
        leaves.append(np.asarray(runs, np.uint32))  # a task's last leaf
        varies.append(True)
        shapes = tuple(
            jax.ShapeDtypeStruct(leaf.shape[differs:], leaf.dtype)
            for leaf, differs in zip(leaves, varies, strict=True)
        )
        x64 = bool(jax.config.read("jax_enable_x64"))
        return cls(
            Structure(tree, shapes, tuple(varies), names, len(marks), x64), tuple(leaves), marks
        )

    def __len__(self) -> int:
        return len(self.leaves[-1])

    @property
    def task(self) -> Task:
        return self.structure.task.unflatten(self.leaves)

    def split(self, rows: Any) -> tuple[list[Any], list[Any]]:
        """The shared leaves, and these rows of the varying ones."""
        pairs = list(zip(self.leaves, self.structure.varies, strict=True))
        return [a for a, varies in pairs if not varies], [a[rows] for a, varies in pairs if varies]


def _canonical(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array):
        return leaf
    array = np.asarray(leaf)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)


def seed_words(seed: Any) -> np.ndarray:
    """The key data of `jax.random.key(seed)`, whatever the x64 setting."""
    return np.array(divmod(checks.count("seed", seed, 0, 2**63 - 1), 2**32), np.uint32)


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
    """Runs in flight. `fly_together` advances them; between its chunks they can be read."""

    def __init__(self, runs: Runs) -> None:
        self.runs, self.clock, self.done = runs, NOT_STARTED, False
        task = runs.task
        layout = choose_layout(len(runs), task.algorithm.group_size * task.problem.dim)
        self.program = program = program_for(runs.structure, layout)
        self._stride = 1
        self._lanes = []
        blank = jax.tree.map(
            lambda leaf: np.zeros((layout.lane_runs, *leaf.shape), leaf.dtype),
            flight_shapes(runs.structure),
        )
        # Spare places repeat the last run, so that they end no later than the real ones.
        places = np.minimum(np.arange(layout.lanes * layout.lane_runs), len(runs) - 1)
        for rows in places.reshape(layout.lanes, -1):
            shared, varying = runs.split(rows)
            shared, marks = jax.device_put((shared, runs.marks), program.shared)
            varying, flight = jax.device_put((varying, blank), program.by_run, may_alias=False)
            self._lanes.append(_Lane(shared, varying, marks, flight))

    def summary(self) -> Info:
        """Each run's status, best point and measurements."""
        return self._gather([lane.summary for lane in self._lanes])

    def history(self) -> Info:
        """The records so far, as arrays of shape (runs, records, ...)."""
        records = self._gather([lane.flight.records for lane in self._lanes])
        return trimmed(records, self.runs.marks, self.summary().step)

    def _gather(self, trees: list[Any]) -> Any:
        count = len(self.runs)
        return jax.tree.map(lambda *rows: np.concatenate(rows)[:count], *jax.device_get(trees))

    def _next_stop(self, at_marks: bool) -> int:
        marks = self.runs.marks
        last = marks[np.searchsorted(marks, self.clock, side="right")] if at_marks else marks[-1]
        return min(max(self.clock, 0) + self._stride, int(last))

    def _fly_lane(self, lane: _Lane, until: int) -> None:
        started = time.perf_counter()
        span = jax.device_put((np.int32(self.clock), np.int32(until)), self.program.shared)
        lane.flight, summary = self.program.compiled(
            lane.shared, lane.varying, lane.flight, lane.marks, *span
        )
        lane.summary = jax.device_get(summary)
        lane.seconds = time.perf_counter() - started

    def _arrive(self, until: int, chunk_seconds: float) -> None:
        pace = max(until - max(self.clock, 0), 1) / max(lane.seconds for lane in self._lanes)
        self._stride = max(1, int(min(pace * chunk_seconds, self._stride * CHUNK_GROWTH, 2**30)))
        self.clock = until
        self.done = all((lane.summary.status != Status.RUNNING).all() for lane in self._lanes)


def fly_together(
    batches: Sequence[Batch], at_marks: bool = False, chunk_seconds: float = CHUNK_SECONDS
) -> Iterator[None]:
    """Advance batches of any structure side by side, yielding after each chunk.

    A chunk lasts about `chunk_seconds`, and with `at_marks` ends at the next record at the latest.
    """
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(lambda program: program.compiled, {batch.program for batch in batches}))
        while flying := [batch for batch in batches if not batch.done]:
            stops = [batch._next_stop(at_marks) for batch in flying]
            jobs = [
                pool.submit(batch._fly_lane, lane, until)
                for batch, until in zip(flying, stops, strict=True)
                for lane in batch._lanes
            ]
            for job in jobs:
                job.result()
            for batch, until in zip(flying, stops, strict=True):
                batch._arrive(until, chunk_seconds)
            yield
