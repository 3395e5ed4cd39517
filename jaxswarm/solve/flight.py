"""The compiled loop: a tile of runs flies from one step count to another."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.info import Info, only
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Pytree, select, static
from jaxswarm.core.state import State
from jaxswarm.solve.host import HostObjective
from jaxswarm.solve.limits import Limits, Status

NOT_STARTED = -1  # the step count of a flight that has yet to be initialised


class Task(Pytree):
    """Everything that decides one run."""

    algorithm: Algorithm[Any]
    problem: Problem
    limits: Limits
    seed: Any  # the two words of a Threefry key
    run: Any
    host: HostObjective | None = static(default=None)  # then the problem has no functions

    @property
    def ends_unevenly(self) -> bool:
        """Whether runs can end at different steps, so that finished ones must be held still."""
        rules = (self.limits.target_cost, self.limits.patience)
        return self.algorithm.may_skip or any(rule is not None for rule in rules)


class Run(Pytree):
    """A state with what the stopping rules remember."""

    state: State
    status: jax.Array
    milestone_cost: jax.Array  # the best when progress was last made
    milestone_step: jax.Array


class Flight(Pytree):
    """Runs under way, with their records so far. Every leaf has one row per run."""

    run: Run
    records: Info


def start(task: Task) -> Run:
    key = jax.random.fold_in(jax.random.wrap_key_data(task.seed, impl="threefry2x32"), task.run)
    state = task.algorithm.init(key, task.problem, task.limits.horizon)
    return Run(state, task.limits.status(state, state.step), state.best_cost, state.step)


def judge(task: Task, run: Run, state: State) -> Run:
    """The run with its next state, and the stopping rules applied to it."""
    if task.limits.patience is not None:
        progressed = state.best_cost < run.milestone_cost - task.limits.tol
        cost, step = select(
            progressed, (state.best_cost, state.step), (run.milestone_cost, run.milestone_step)
        )
        run = run.replace(milestone_cost=cost, milestone_step=step)
    status = task.limits.status(state, state.step - run.milestone_step)
    return run.replace(state=state, status=status)


def _step(task: Task, run: Run) -> Run:
    state = task.algorithm.advance(run.state, task.problem)
    if not task.ends_unevenly:
        return run.replace(state=state)
    return select(run.status == Status.RUNNING.value, judge(task, run, state), run)


def summary(task: Task, run: Run) -> Info:
    """A run's status, best point and single-number measurements."""
    info = task.algorithm.info(run.state, task.problem)
    kept = {name: value for name, value in info.items() if jnp.ndim(value) == 0}
    return Info(kept, best_x=info.best_x, potential=info.get("potential"), status=run.status)


def record(task: Task, run: Run, names: tuple[str, ...]) -> Info:
    return only(task.algorithm.info(run.state, task.problem), names)


def take_off(task: Task, names: tuple[str, ...], points: int) -> Flight:
    run = start(task)
    first = record(task, run, names)
    return Flight(run, jax.tree.map(lambda f: jnp.broadcast_to(f, (points, *f.shape)), first))


def fly(
    task: Task, axes: Task, flight: Flight, marks: jax.Array, clock: jax.Array, until: jax.Array
) -> tuple[Flight, Info]:
    """Advance a tile from step `clock` to `until`, or until all its runs have ended.

    `axes` is the task's `vmap` specification. The loops stay outside `vmap`, so that they have
    one counter for the tile and the budget is no part of the program.
    """
    names = tuple(flight.records)

    def each(function: Any, *rows: Any) -> Any:
        return jax.vmap(function, (axes, *[0] * len(rows)))(task, *rows)

    def going(clock: jax.Array, end: jax.Array, run: Run) -> jax.Array:
        if task.ends_unevenly:
            return (clock < end) & jnp.any(run.status == Status.RUNNING.value)
        return clock < end

    def to_next_mark(carry: tuple[jax.Array, Flight]) -> tuple[jax.Array, Flight]:
        clock, flight = carry
        slot = jnp.searchsorted(marks, clock, side="right", method="scan_unrolled")
        end = jnp.minimum(marks[slot], until)
        clock, run = lax.while_loop(
            lambda carry: going(carry[0], end, carry[1]),
            lambda carry: (carry[0] + 1, each(_step, carry[1])),
            (clock, flight.run),
        )
        records = jax.tree.map(
            lambda all_, new: lax.dynamic_update_index_in_dim(all_, new, slot, axis=1),
            flight.records,
            each(lambda task, run: record(task, run, names), run),
        )
        return clock, Flight(run, records)

    flight = lax.cond(
        clock == NOT_STARTED,
        lambda: each(lambda task: take_off(task, names, len(marks))),
        lambda: flight,
    )
    _, flight = lax.while_loop(
        lambda carry: going(carry[0], until, carry[1].run),
        to_next_mark,
        (jnp.maximum(clock, 0), flight),
    )
    if not task.ends_unevenly:
        flight = flight.replace(run=each(lambda task, run: judge(task, run, run.state), flight.run))
    return flight, each(summary, flight.run)
