"""The compiled loop: a tile of runs advances from one step to another."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base.pytree import Pytree, select, static
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.info import Info, only
from jaxswarm.core.state import State
from jaxswarm.engine.limits import Limits, Status
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.problem import Problem

NOT_STARTED = -1  # the step count of a batch that has yet to be initialised


class RunSpec(Pytree):
    """Everything that decides one run."""

    algorithm: Algorithm[Any]
    problem: Problem
    limits: Limits
    seed: Any  # the two words of a Threefry key
    index: Any  # among the runs that have this seed
    host: HostObjective | None = static(default=None)  # then the problem has no functions

    @property
    def ends_unevenly(self) -> bool:
        """Whether runs can end at different steps, so that finished ones must be held still."""
        rules = (self.limits.target_cost, self.limits.patience)
        return self.algorithm.may_skip or any(rule is not None for rule in rules)


class RunState(Pytree):
    """How far one run has come: the algorithm's state, and what the stopping rules remember."""

    state: State
    status: jax.Array
    milestone_cost: jax.Array  # the best when progress was last made
    milestone_step: jax.Array


class BatchState(Pytree):
    """How far a batch has come, with its records. Every leaf has one row per run."""

    run: RunState
    records: Info


def start(spec: RunSpec) -> RunState:
    key = jax.random.fold_in(jax.random.wrap_key_data(spec.seed, impl="threefry2x32"), spec.index)
    state = spec.algorithm.init(key, spec.problem, spec.limits.horizon)
    return RunState(state, spec.limits.status(state, state.step), state.best_cost, state.step)


def apply_stopping_rules(spec: RunSpec, run: RunState, state: State) -> RunState:
    """The run with its next state, and the stopping rules applied to it."""
    if spec.limits.patience is not None:
        progressed = state.best_cost < run.milestone_cost - spec.limits.tol
        cost, step = select(
            progressed, (state.best_cost, state.step), (run.milestone_cost, run.milestone_step)
        )
        run = run.replace(milestone_cost=cost, milestone_step=step)
    status = spec.limits.status(state, state.step - run.milestone_step)
    return run.replace(state=state, status=status)


def _step(spec: RunSpec, run: RunState) -> RunState:
    state = spec.algorithm.advance(run.state, spec.problem)
    if not spec.ends_unevenly:
        return run.replace(state=state)
    return select(run.status == Status.RUNNING.value, apply_stopping_rules(spec, run, state), run)


def summary(spec: RunSpec, run: RunState) -> Info:
    """A run's status, best point and single-number measurements."""
    info = spec.algorithm.info(run.state, spec.problem)
    kept = {name: value for name, value in info.items() if jnp.ndim(value) == 0}
    return Info(kept, best_x=info.best_x, potential=info.get("potential"), status=run.status)


def record(spec: RunSpec, run: RunState, fields: tuple[str, ...]) -> Info:
    return only(spec.algorithm.info(run.state, spec.problem), fields)


def start_with_records(spec: RunSpec, fields: tuple[str, ...], count: int) -> BatchState:
    run = start(spec)
    first = record(spec, run, fields)
    return BatchState(run, jax.tree.map(lambda f: jnp.broadcast_to(f, (count, *f.shape)), first))


def advance_tile(
    spec: RunSpec,
    axes: RunSpec,
    tile: BatchState,
    record_steps: jax.Array,
    step: jax.Array,
    until: jax.Array,
) -> tuple[BatchState, Info]:
    """Advance a tile from `step` to `until`, or until all its runs have ended.

    `axes` says which leaves of `spec` have a row per run. The loops stay outside `vmap`, so that
    they have one counter for the tile and the budget is no part of the program.
    """
    fields = tuple(tile.records)

    def each(function: Any, *rows: Any) -> Any:
        return jax.vmap(function, (axes, *[0] * len(rows)))(spec, *rows)

    def going(step: jax.Array, end: jax.Array, run: RunState) -> jax.Array:
        if spec.ends_unevenly:
            return (step < end) & jnp.any(run.status == Status.RUNNING.value)
        return step < end

    def to_next_record(carry: tuple[jax.Array, BatchState]) -> tuple[jax.Array, BatchState]:
        step, tile = carry
        slot = jnp.searchsorted(record_steps, step, side="right", method="scan_unrolled")
        end = jnp.minimum(record_steps[slot], until)
        step, run = lax.while_loop(
            lambda carry: going(carry[0], end, carry[1]),
            lambda carry: (carry[0] + 1, each(_step, carry[1])),
            (step, tile.run),
        )
        records = jax.tree.map(
            lambda all_, new: lax.dynamic_update_index_in_dim(all_, new, slot, axis=1),
            tile.records,
            each(lambda spec, run: record(spec, run, fields), run),
        )
        return step, BatchState(run, records)

    tile = lax.cond(
        step == NOT_STARTED,
        lambda: each(lambda spec: start_with_records(spec, fields, len(record_steps))),
        lambda: tile,
    )
    _, tile = lax.while_loop(
        lambda carry: going(carry[0], until, carry[1].run),
        to_next_record,
        (jnp.maximum(step, 0), tile),
    )
    if not spec.ends_unevenly:
        tile = tile.replace(
            run=each(
                lambda spec, run: apply_stopping_rules(spec, run, run.state),
                tile.run,
            )
        )
    return tile, each(summary, tile.run)
