"""What a batch is to compute."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.base.threefry import run_keys
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.info import Recording
from jaxswarm.core.schedule import trace_schedules
from jaxswarm.engine.layout import FULL_COORDINATES, Layout, Stretches, choose_layout
from jaxswarm.engine.limits import Limits, planned_steps
from jaxswarm.engine.loop import RunSpec
from jaxswarm.engine.program_key import ProgramKey, state_shapes
from jaxswarm.engine.records.measures import TracedMeasure
from jaxswarm.engine.sharing.apart import is_small
from jaxswarm.evaluation.compiled import for_each_run
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.objective.traced import TracedProblem
from jaxswarm.problem.problem import SPACE_FIELDS, Problem

Leaf: TypeAlias = np.ndarray | jax.Array

IN_THE_STATE = ("step", "nfev", "best_fun", "best_x", "violation")  # fields that need no measuring


@dataclasses.dataclass(frozen=True)
class BatchSpec:
    """Runs of one structure, and what to record of each."""

    run_spec: RunSpec  # in which a leaf that differs between the runs has a row for each
    varies: tuple[bool, ...]  # for each leaf, whether it does
    recording: Recording
    record_steps: np.ndarray
    settings: JaxSettings
    tuned_compiler: bool = True  # whether our compiler options apply
    is_watched: bool = False  # whether its caller looks at it every few steps
    is_all_work: bool = True  # whether no other batch is known to need its program
    counts_calls: bool = False  # whether `nfev` leaves out the points that were known already
    polish_within: int | None = None  # if runs are polished: each one's budget, search included

    @classmethod
    def of(cls, run_specs: Sequence[RunSpec], record_steps: np.ndarray) -> "BatchSpec":
        """One run for each spec. What they all have in common is kept once."""
        columns = list(zip(*(jax.tree.leaves(run_spec) for run_spec in run_specs), strict=True))
        varies = (*map(_differ, columns[:-1]), True)  # the last leaf is the run's index
        leaves = [
            canonical(np.array(column) if differs else column[0])
            for column, differs in zip(columns, varies, strict=True)
        ]
        run_spec = jax.tree.unflatten(jax.tree.structure(run_specs[0]), leaves)
        run_spec = run_spec.replace(index=np.asarray(run_spec.index).astype(np.uint32))
        return cls(run_spec, varies, Recording(), record_steps, JaxSettings.current())

    def recorded(self, recording: Recording, source: Problem) -> "BatchSpec":
        """With these measures. They see the problem `source`, which has its functions."""
        measures: tuple[TracedMeasure, ...] = ()
        if recording.functions:
            plain = self.run_spec.replace(measures=())
            key = dataclasses.replace(self, run_spec=plain, recording=Recording()).program_key
            state, problem = state_shapes(key).run.state, key.shapes.problem
            source = source if self.host is None else source.replace(tree=self.host.tree)
            measures = tuple(
                TracedMeasure.of(name, function, state, problem, source)
                for name, function in recording.functions.items()
            )
        run_spec = self.run_spec.replace(measures=measures)
        return dataclasses.replace(self, run_spec=run_spec, recording=recording)

    def with_traces_of(self, traced: Problem) -> "BatchSpec":
        """These runs with fresh traces for functions: the problem's, and the schedules'."""
        run_spec = self.run_spec.replace(algorithm=trace_schedules(self.run_spec.algorithm))
        if isinstance(traced, TracedProblem):
            run_spec = run_spec.replace(problem=traced.with_numbers_of(run_spec.problem))
        return self._with_run_spec(run_spec)

    def with_instances(self, stacked: Sequence[np.ndarray]) -> "BatchSpec":
        """With the problem's first leaves replaced by these, which have a row for each run."""
        return self._with_leaves(dict(enumerate(stacked)))

    def with_data_of(self, problem: Problem) -> "BatchSpec":
        """With the functions' numbers from this problem, wherever it has a row for each run."""
        functions = problem.hidden_fun, problem.hidden_args, problem.hidden_constraints
        originals = jax.tree.leaves(self.problem)  # which begin with those of the functions
        pairs = enumerate(zip(jax.tree.leaves(functions), originals, strict=False))
        return self._with_leaves(
            {index: leaf for index, (leaf, original) in pairs if _has_run_axis(leaf, original)}
        )

    def with_spaces_of(self, problems: Sequence[Problem]) -> "BatchSpec":
        """With the starting points of one problem for each run, and all that follows from them."""

        def leaves(problem: Problem) -> list[Leaf]:
            space = {name: getattr(problem, name) for name in SPACE_FIELDS}
            return jax.tree.leaves(self.problem.replace(**space))

        columns = enumerate(zip(*map(leaves, problems), strict=True))
        stacked = {index: np.array(column) for index, column in columns if _differ(column)}
        return self._with_leaves(stacked)

    def as_told(self, limits: np.ndarray | None, objective_count: int) -> "BatchSpec":
        """With room for the single values that a plain function has shown, if they are wanted."""
        problem = self.problem
        if problem.objectives is not None and objective_count:
            counted = dataclasses.replace(problem.objectives, count=objective_count)
            problem = problem.replace(objectives=counted)
        if limits is not None:
            told = problem.replace(told_limits=limits.astype(problem.dtype))
            problem = told if self.algorithm.reads_constraints(told) else problem
        if single_values(problem) == single_values(self.problem):
            return self
        spec = self._with_run_spec(self.run_spec.replace(problem=problem))
        return spec.recorded(self.recording, problem)

    def _with_run_spec(self, run_spec: RunSpec) -> "BatchSpec":
        """One that has the same varying leaves, among other shared ones."""
        varying = {id(leaf) for leaf, varies in self._leaves() if varies}
        varies = tuple(id(leaf) in varying for leaf in jax.tree.leaves(run_spec))
        return dataclasses.replace(self, run_spec=run_spec, varies=varies)

    def _with_leaves(self, stacked: dict[int, np.ndarray]) -> "BatchSpec":
        """`stacked` is by the index among the problem's leaves."""
        first = len(jax.tree.leaves(self.algorithm))
        leaves, varies = jax.tree.leaves(self.run_spec), list(self.varies)
        for index, rows in stacked.items():
            leaves[first + index] = canonical(rows)
            varies[first + index] = True
        run_spec = jax.tree.unflatten(jax.tree.structure(self.run_spec), leaves)
        return dataclasses.replace(self, run_spec=run_spec, varies=tuple(varies))

    @property
    def problem_varies(self) -> tuple[bool, ...]:
        first = len(jax.tree.leaves(self.algorithm))
        return self.varies[first : first + len(jax.tree.leaves(self.problem))]

    def variables(self, x: np.ndarray) -> np.ndarray:
        """At the swarm's coordinates, which have the runs along their first axis."""
        if self.problem.scales is None:
            return x
        return np.asarray(for_each_run(Problem.variables, self.problem_varies, self.problem, x))

    def pick(self, rows: int | np.ndarray, indices: np.ndarray) -> "BatchSpec":
        """For each i, the run `indices[i]` of the spec in row `rows[i]`."""
        run_spec = self.rows(np.broadcast_to(rows, indices.shape))
        return dataclasses.replace(self, run_spec=run_spec.replace(index=indices.astype(np.uint32)))

    @property
    def fields(self) -> tuple[str, ...]:
        return self.recording.names

    @property
    def algorithm(self) -> AnyAlgorithm:
        return self.run_spec.algorithm

    @property
    def problem(self) -> Problem:
        return self.run_spec.problem

    @property
    def limits(self) -> Limits:
        return self.run_spec.limits

    @property
    def host(self) -> HostObjective | None:
        return self.run_spec.host

    @property
    def indices(self) -> np.ndarray:
        return np.asarray(self.run_spec.index)

    @property
    def run_keys(self) -> np.ndarray:
        return run_keys(self.run_spec.seed, self.indices)

    def __len__(self) -> int:
        return len(self.indices)

    @functools.cached_property
    def program_key(self) -> ProgramKey:
        shapes = [
            jax.ShapeDtypeStruct(leaf.shape[1:] if varies else leaf.shape, leaf.dtype)
            for leaf, varies in self._leaves()
        ]
        tree = jax.tree.structure(self.run_spec.replace(host=None))
        records = len(self.record_steps)
        return ProgramKey(tree, tuple(shapes), self.varies, self.fields, records, self.settings)

    @property
    def run_bytes(self) -> int:
        """Of one run's state, with its records and the data that it does not share."""
        key = self.program_key
        _, varying = key.parted(key.shapes)
        arrays = jax.tree.leaves((state_shapes(key), varying))
        return sum(array.size * array.dtype.itemsize for array in arrays)

    def layout(self, capacity: int) -> Layout:
        layout = choose_layout(capacity, self.algorithm.group_size * self.problem.dim)
        in_stretches = layout.in_stretches and not self.calls_host_often
        stretches = self.stretches(layout.width) if in_stretches else None
        return dataclasses.replace(layout, tuned_compiler=self.tuned_compiler, stretches=stretches)

    def stretches(self, width: int, cases: int = 1) -> Stretches:
        """For so many runs like these on each accelerator, which may be of several cases."""
        within_horizon = np.minimum(self.record_steps, np.max(self.limits.horizon))
        gaps = np.diff(np.unique(within_horizon))
        records_most_steps = gaps.sum() < 2 * len(gaps)
        if not self.algorithm.moves_at_once:  # a step of many moves is too long to idle
            return Stretches(1, pause=True) if records_most_steps else Stretches.pausing(gaps)
        if records_most_steps or set(self.fields) <= set(IN_THE_STATE):
            return Stretches()
        is_full = width * self.algorithm.particles * self.problem.dim >= FULL_COORDINATES
        return Stretches.pausing(gaps, is_light=cases == 1 and not is_full)

    @property
    def can_share_algorithm(self) -> bool:
        """Whether one compilation of the algorithm can serve this objective and others."""
        is_pure = isinstance(self.problem, TracedProblem) and not self.problem.has_effects
        is_pure &= all(measure.suits_any_objective for measure in self.run_spec.measures)
        return is_pure and self.tuned_compiler and not self.algorithm._has_own_init

    def suits_apart(self, layout: Layout) -> bool:
        """Whether its objective is to be compiled apart from its algorithm."""
        asks_alike = self.algorithm.moves_at_once and not self.algorithm._trial_count
        if not (self.can_share_algorithm and asks_alike):
            return False
        return is_small(self.program_key, layout, planned_steps(self.algorithm, self.limits))

    @property
    def calls_host_often(self) -> bool:
        """Whether the host is called so often that a stretch would only add idle steps."""
        return self.is_watched or self.host is not None or self.problem.calls_back

    def rows(self, rows: int | np.ndarray) -> RunSpec:
        """With these rows of the leaves that differ between the runs."""
        leaves = [leaf[rows] if varies else leaf for leaf, varies in self._leaves()]
        return jax.tree.unflatten(jax.tree.structure(self.run_spec), leaves)

    def _leaves(self) -> list[tuple[Leaf, bool]]:
        return list(zip(jax.tree.leaves(self.run_spec), self.varies, strict=True))


def single_values(problem: Problem) -> tuple[int, int]:
    """How many objectives and constraints the algorithm is known to take of a plain function."""
    limits = problem.told_limits
    return problem.objective_count, 0 if limits is None else limits.shape[1]


def _has_run_axis(leaf: Leaf, original: Leaf) -> bool:
    return np.ndim(leaf) > np.ndim(original)


def _differ(column: tuple[Leaf, ...]) -> bool:
    first = column[0]
    if np.ndim(first) == 0:
        return any(leaf is not first and leaf != first for leaf in column)
    return any(leaf is not first and not np.array_equal(leaf, first) for leaf in column)


def canonical(leaf: ArrayLike) -> Leaf:
    if isinstance(leaf, jax.Array):
        return leaf
    array = np.asarray(leaf)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)


def seed_words(seed: int) -> np.ndarray:
    """The key data of `jax.random.key(seed)`, whatever the x64 setting."""
    return np.array(divmod(checks.count("seed", seed, 0, 2**63 - 1), 2**32), np.uint32)
