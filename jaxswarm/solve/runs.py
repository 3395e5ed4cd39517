"""Many tasks of one structure, stacked."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxswarm.core import checks
from jaxswarm.core.jax_settings import JaxSettings
from jaxswarm.core.problem import Problem
from jaxswarm.core.traced import TracedProblem, trace_schedules
from jaxswarm.solve.flight import Flight, Task
from jaxswarm.solve.layout import Layout, choose_layout
from jaxswarm.solve.program import Structure, flight_shapes


@dataclasses.dataclass(frozen=True)
class Runs:
    """A task whose varying leaves have one row per run, and what to record of each."""

    task: Task
    varies: tuple[bool, ...]
    names: tuple[str, ...]
    marks: np.ndarray
    settings: JaxSettings
    tuned: bool = True  # whether our compiler options apply

    @classmethod
    def of(cls, tasks: Sequence[Task], names: tuple[str, ...], marks: np.ndarray) -> "Runs":
        """One run for each task. What they all have in common is kept once."""
        columns = list(zip(*(jax.tree.leaves(task) for task in tasks), strict=True))
        varies = (*map(_differ, columns[:-1]), True)  # a task's last leaf is the run's index
        leaves = [
            _canonical(np.array(column) if differs else column[0])
            for column, differs in zip(columns, varies, strict=True)
        ]
        task = jax.tree.unflatten(jax.tree.structure(tasks[0]), leaves)
        task = task.replace(run=task.run.astype(np.uint32))
        return cls(task, varies, names, marks, JaxSettings.current())

    def with_traces_of(self, traced: Problem) -> "Runs":
        """These runs with fresh traces for functions: the problem's, and the schedules'."""
        task = self.task.replace(algorithm=trace_schedules(self.task.algorithm))
        if isinstance(traced, TracedProblem):
            task = task.replace(problem=traced.with_numbers_of(task.problem))
        varying = {id(leaf) for leaf, varies in self._leaves() if varies}
        varies = tuple(id(leaf) in varying for leaf in jax.tree.leaves(task))
        return dataclasses.replace(self, task=task, varies=varies)

    def problem_of(self, row: int) -> Any:
        leaves = [leaf[row] if varies else leaf for leaf, varies in self._leaves()]
        return jax.tree.unflatten(jax.tree.structure(self.task), leaves).problem

    def pick(self, rows: Any, indices: np.ndarray) -> "Runs":
        """For each i, the run `indices[i]` of the task in row `rows[i]`."""
        rows = np.broadcast_to(rows, indices.shape)
        leaves = [leaf[rows] if varies else leaf for leaf, varies in self._leaves()]
        task = jax.tree.unflatten(jax.tree.structure(self.task), leaves)
        return dataclasses.replace(self, task=task.replace(run=indices.astype(np.uint32)))

    def __len__(self) -> int:
        return len(self.task.run)

    @property
    def structure(self) -> Structure:
        shapes = [jax.ShapeDtypeStruct(a.shape[varies:], a.dtype) for a, varies in self._leaves()]
        tree = jax.tree.structure(self.task.replace(host=None))
        points = len(self.marks)
        return Structure(tree, tuple(shapes), self.varies, self.names, points, self.settings)

    def layout(self, capacity: int) -> Layout:
        layout = choose_layout(capacity, self.task.algorithm.group_size * self.task.problem.dim)
        return dataclasses.replace(layout, tuned=self.tuned)

    def blank(self, count: int) -> Flight:
        """Zeros in the shape of so many runs' flight."""
        shapes = flight_shapes(self.structure)
        return jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape), leaf.dtype), shapes)

    def split(self, rows: Any) -> tuple[list[Any], list[Any]]:
        """The shared leaves, and these rows of the varying ones."""
        pairs = self._leaves()
        return [a for a, varies in pairs if not varies], [a[rows] for a, varies in pairs if varies]

    def _leaves(self) -> list[tuple[Any, bool]]:
        return list(zip(jax.tree.leaves(self.task), self.varies, strict=True))


def _differ(column: tuple[Any, ...]) -> bool:
    first = column[0]
    if np.ndim(first) == 0:
        return any(leaf is not first and leaf != first for leaf in column)
    return any(leaf is not first and not np.array_equal(leaf, first) for leaf in column)


def _canonical(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array):
        return leaf
    array = np.asarray(leaf)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)


def seed_words(seed: Any) -> np.ndarray:
    """The key data of `jax.random.key(seed)`, whatever the x64 setting."""
    return np.array(divmod(checks.count("seed", seed, 0, 2**63 - 1), 2**32), np.uint32)
