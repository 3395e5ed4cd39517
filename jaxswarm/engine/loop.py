"""The compiled loop: a tile of runs advances from one step to another."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.base.pytree import PyTree, Pytree, select, static
from jaxswarm.base.tracing.hints import hoisted
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.info import Info, only
from jaxswarm.core.state import State
from jaxswarm.core.step import advance
from jaxswarm.engine.limits import Limits, Status
from jaxswarm.engine.records.contest import ContestRecord
from jaxswarm.engine.records.measures import TracedMeasure
from jaxswarm.problem.arguments import as_key
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.problem import Problem

NOT_STARTED = -1  # the step count of a batch that has yet to be initialised
NO_KEY = np.zeros(2, np.uint32)  # where only shapes are wanted
OF_EACH_PARTICLE = ("x", "fun", "v", "pbest_x", "pbest_fun")  # too large to keep unasked
OF_THE_FRONT = ("front_x", "front_fun")  # costly, so not in the summary of each chunk


class RunSpec(Pytree):
    """Everything that decides one run."""

    algorithm: AnyAlgorithm
    problem: Problem
    limits: Limits
    # The numbers of evaluations at which a contest wants the error.
    recording_points: np.ndarray | None = dataclasses.field(default=None, kw_only=True)
    seed: np.ndarray  # the two words of a Threefry key
    index: int | np.ndarray  # among the runs that have this seed
    host: HostObjective | None = static(default=None)  # then the problem has no functions
    measures: tuple[TracedMeasure, ...] = static(default=())

    @property
    def ends_unevenly(self) -> bool:
        """Whether runs can end at different steps, so that finished ones must be held still."""
        rules = (self.limits.target_cost, self.limits.patience)
        return bool(self.algorithm.skipping) or any(rule is not None for rule in rules)


class RunState(Pytree):
    """How far one run has come: the algorithm's state, and what the stopping rules remember."""

    state: State
    status: jax.Array
    milestone_cost: jax.Array  # the best when progress was last made
    milestone_step: jax.Array
    contest: ContestRecord | None = None

    @property
    def is_running(self) -> jax.Array:
        return self.status == Status.RUNNING.value


class BatchState(Pytree):
    """How far a batch has come, with its records. Every leaf has one row per run."""

    run: RunState
    records: Info


def start(spec: RunSpec, key: jax.Array | np.ndarray) -> RunState:
    """`key` is this run's row of `run_keys`."""
    algorithm, horizon = spec.algorithm, spec.limits.horizon
    if algorithm._has_own_init:
        typed_key = jax.random.fold_in(as_key(spec.seed), spec.index)
        return first_run(spec, algorithm.init(typed_key, spec.problem, jnp.asarray(horizon)))
    return first_run(spec, algorithm._start_from(key, spec.problem, horizon, None))


def first_run(spec: RunSpec, state: State) -> RunState:
    status = spec.limits.status(spec.algorithm, state, state.step)
    points = spec.recording_points
    contest = None if points is None else ContestRecord.first(state, points)
    return RunState(state, status, state.best_cost, state.step, contest)


def _with_state(spec: RunSpec, run: RunState, state: State) -> RunState:
    if run.contest is None or spec.recording_points is None:
        return run.replace(state=state)
    return run.replace(state=state, contest=run.contest.updated(state, spec.recording_points))


def apply_stopping_rules(spec: RunSpec, run: RunState, state: State) -> RunState:
    """The run with its next state, and the stopping rules applied to it."""
    if spec.limits.patience is not None:
        progressed = state.best_cost < run.milestone_cost - spec.limits.tol
        cost, step = select(
            progressed, (state.best_cost, state.step), (run.milestone_cost, run.milestone_step)
        )
        run = run.replace(milestone_cost=cost, milestone_step=step)
    status = spec.limits.status(spec.algorithm, state, state.step - run.milestone_step)
    return _with_state(spec, run, state).replace(status=status)


def with_next_state(spec: RunSpec, run: RunState, state: State) -> RunState:
    """Runs that end evenly need no stopping rules until the end of a chunk."""
    if spec.ends_unevenly:
        return apply_stopping_rules(spec, run, state)
    return _with_state(spec, run, state)


def after_step(spec: RunSpec, run: RunState, state: State) -> RunState:
    """With its next state, unless it has ended."""
    after = with_next_state(spec, run, state)
    return select(run.is_running, after, run) if spec.ends_unevenly else after


def _step(spec: RunSpec, run: RunState) -> RunState:
    return after_step(spec, run, advance(spec.algorithm, run.state, spec.problem))


def closed(spec: RunSpec, run: RunState) -> RunState:
    """At the end of a chunk. In runs that end evenly, no step has looked at the budget."""
    return run if spec.ends_unevenly else apply_stopping_rules(spec, run, run.state)


def _info(spec: RunSpec, run: RunState) -> Info:
    info = spec.algorithm.info(run.state, spec.problem)
    for measure in spec.measures:
        info.add_measure(measure.name, measure(run.state, spec.problem))
    return info


def summary(spec: RunSpec, run: RunState) -> Info:
    """A run's status, best point and measures."""
    left_out = (*OF_EACH_PARTICLE, *OF_THE_FRONT, "population_fun")
    kept = {name: value for name, value in _info(spec, run).items() if name not in left_out}
    if run.contest is not None:
        kept |= {"contest_errors": run.contest.errors, "solved_nfev": run.contest.solved_nfev}
    return Info(kept, potential=kept.get("potential"), status=run.status)


def record(spec: RunSpec, run: RunState, fields: tuple[str, ...]) -> Info:
    return only(_info(spec, run), fields)


def start_with_records(
    spec: RunSpec, key: jax.Array | np.ndarray, fields: tuple[str, ...], count: int
) -> BatchState:
    return with_records(spec, start(spec, key), fields, count)


def with_records(spec: RunSpec, run: RunState, fields: tuple[str, ...], count: int) -> BatchState:
    """A run at its start, whose first record stands in for all."""
    first = record(spec, run, fields)
    records = jax.tree.map(lambda field: jnp.broadcast_to(field, (count, *field.shape)), first)
    return BatchState(run, records)


class Tile(NamedTuple):
    """Runs that a program advances as one `vmap`, with the chunk that they are to take."""

    spec: RunSpec
    axes: RunSpec  # 0 for each leaf of `spec` that has a row per run, and None for the others
    state: BatchState
    record_steps: jax.Array
    step: jax.Array
    until: jax.Array

    @property
    def first_step(self) -> jax.Array:
        return jnp.maximum(self.step, 0)

    def each(self, function: Callable[..., PyTree], *rows: PyTree) -> PyTree:
        """`function(spec, *rows)` for each run."""
        return jax.vmap(function, (self.axes, *[0] * len(rows)))(self.spec, *rows)

    def record(self, run: RunState) -> Info:
        return self.each(functools.partial(record, fields=tuple(self.state.records)), run)

    def started(self) -> BatchState:
        fields, count = tuple(self.state.records), len(self.record_steps)
        begin = functools.partial(start_with_records, fields=fields, count=count)
        keys = self.state.run.state.key  # all that a state holds before its start
        return lax.cond(
            self.step == NOT_STARTED, lambda: self.each(begin, keys), lambda: self.state
        )

    def closed(self, state: BatchState) -> tuple[BatchState, Info]:
        """The state at the end of a chunk, and its summary."""
        state = state.replace(run=self.each(closed, state.run))
        return state, self.each(summary, state.run)


def advance_step_by_step(tile: Tile) -> tuple[BatchState, Info]:
    """The loop of a CPU, which decides at no cost whether to go on.

    The loops stay outside `vmap`, so that they have one counter for the tile.
    """

    def going(step: jax.Array, end: jax.Array, run: RunState) -> jax.Array:
        if tile.spec.ends_unevenly:
            return (step < end) & jnp.any(run.is_running)
        return step < end

    state = tile.started()
    take_step = hoisted(functools.partial(tile.each, _step), state.run)

    def to_next_record(carry: tuple[jax.Array, BatchState]) -> tuple[jax.Array, BatchState]:
        step, state = carry
        slot = jnp.sum(tile.record_steps <= step, dtype=jnp.int32)
        end = jnp.minimum(tile.record_steps[slot], tile.until)
        step, run = lax.while_loop(
            lambda carry: going(carry[0], end, carry[1]),
            lambda carry: (carry[0] + 1, take_step(carry[1])),
            (step, state.run),
        )
        records = jax.tree.map(
            lambda all_, new: lax.dynamic_update_index_in_dim(all_, new, slot, axis=1),
            state.records,
            tile.record(run),
        )
        return step, BatchState(run, records)

    _, state = lax.while_loop(
        lambda carry: going(carry[0], tile.until, carry[1].run),
        to_next_record,
        (tile.first_step, state),
    )
    return tile.closed(state)
