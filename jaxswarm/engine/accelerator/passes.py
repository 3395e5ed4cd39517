"""What a pass of an accelerator's loop does: it finishes one step of its runs, and begins the next.

The kernel that moves the particles then also writes their personal bests. The objective is called
between the halves, outside the runs' `vmap`, so that each case gets only the rows of its runs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base.pytree import select
from jaxswarm.base.random import Random
from jaxswarm.core.state import State
from jaxswarm.core.step import Step
from jaxswarm.engine import loop
from jaxswarm.engine.accelerator.moves import step_one_by_one
from jaxswarm.engine.accelerator.side_by_side import Case, evaluate_tiles
from jaxswarm.engine.loop import BatchState, RunSpec, RunState, Tile, with_next_state
from jaxswarm.evaluation.pure import Request, Values


class Moved(NamedTuple):
    """Runs between the two halves of a step: their particles have moved and been evaluated."""

    run: RunState
    active: jax.Array  # whether they did, or were held
    values: Values | None  # None if particles move one at a time, so that the step is complete


def started(tiles: Sequence[Tile], cases: Sequence[list[Case]]) -> list[BatchState]:
    """The tiles' states, in which every run has its first values."""
    if len(cases[0]) == 1:
        return [tile.started() for tile in tiles]
    # Some of a suite's batches may have been restored, and others not.
    is_new = [tile.state.run.state.nfev == 0 for tile in tiles]

    def with_new_runs() -> list[BatchState]:
        states = [t.each(loop.start, t.state.run.state.key).state for t in tiles]
        requests = [t.each(first_request, state) for t, state in zip(tiles, states, strict=True)]
        values = _first_values(tiles, cases, requests)
        return list(map(_with_new_runs, tiles, is_new, states, values))

    return lax.cond(jnp.concatenate(is_new).any(), with_new_runs, lambda: [t.state for t in tiles])


def first_request(spec: RunSpec, state: State) -> Request:
    request = Step(spec.algorithm, spec.problem, state).propose_start(state).request
    return Request(request.points, request.keys)


def with_first_values(spec: RunSpec, state: State, values: Values) -> RunState:
    step = Step(spec.algorithm, spec.problem, state)
    return loop.first_run(spec, step.end_start(step.accept(step.propose_start(state), values)))


def held(spec: RunSpec, run: RunState) -> Moved:
    """A run that has not moved, with stand-ins in the shape of its values."""
    state, no = run.state, jnp.zeros((), bool)
    if not spec.algorithm.moves_at_once:
        return Moved(run, no, None)
    violation = None if state.feasibility is None else state.feasibility.violation
    values = Values(state.cost, violation, state.constraint_values, state.objectives)
    if trials := spec.algorithm._trial_count:
        more_rows = [(0, trials), (0, 0)]
        values = jax.tree.map(lambda rows: jnp.pad(rows, more_rows[: rows.ndim]), values)
    return Moved(run, no, values)


def finish(spec: RunSpec, moved: Moved) -> RunState:
    run = moved.run
    if moved.values is None:
        return run
    step = Step(spec.algorithm, spec.problem, run.state)
    state = step.end(step.accept(step.proposed(run.state, run.state.random), moved.values))
    return select(moved.active, with_next_state(spec, run, state), run)


def begin(
    spec: RunSpec, run: RunState, random: Random, active: jax.Array
) -> tuple[RunState, Request]:
    """The run with all its particles moved, and their points."""
    step = Step(spec.algorithm, spec.problem, run.state)
    run = select(active, run.replace(state=step.propose(run.state, random).state), run)
    request = step.proposed(run.state, random).request
    return run, Request(request.points, request.keys)


def moved_tiles(
    tiles: Sequence[Tile],
    cases: Sequence[list[Case]],
    runs: Sequence[RunState],
    randoms: Sequence[Random],
    active: Sequence[jax.Array],
) -> list[Moved]:
    """The second half of a pass. Either all tiles move all particles at once, or there is one."""
    if not tiles[0].spec.algorithm.moves_at_once:
        run = step_one_by_one(tiles[0], cases[0], runs[0], randoms[0], active[0])
        return [Moved(run, jnp.zeros_like(active[0]), None)]
    begun = [
        tile.each(begin, run, random, is_active)
        for tile, run, random, is_active in zip(tiles, runs, randoms, active, strict=True)
    ]
    runs, requests = zip(*begun, strict=True)
    values = map(_needed, runs, evaluate_tiles(cases, requests))
    return list(map(Moved, runs, active, values))


def _needed(run: RunState, values: Values) -> Values:
    """Without what the algorithm does not read, so that the loop need not carry it."""
    return values._replace(constraints=None) if run.state.constraint_values is None else values


def _first_values(
    tiles: Sequence[Tile], cases: Sequence[list[Case]], requests: Sequence[Request]
) -> list[Values]:
    """In the shapes in which the steps ask, since another shape would need more kernels."""
    if tiles[0].spec.algorithm.moves_at_once:
        return evaluate_tiles(cases, requests)

    def of_particle(asked: tuple[jax.Array, jax.Array | None]) -> Values:
        return evaluate_tiles(cases, [Request(*asked)])[0]

    asked = requests[0].points, requests[0].keys
    by_particle = jax.tree.map(lambda by_run: by_run.swapaxes(0, 1)[:, :, None], asked)
    values = lax.map(of_particle, by_particle)
    return [jax.tree.map(lambda rows: rows[:, :, 0].swapaxes(0, 1), values)]


def _with_new_runs(tile: Tile, is_new: jax.Array, state: State, values: Values) -> BatchState:
    def of_run(
        spec: RunSpec, is_new: jax.Array, state: State, values: Values, old: BatchState
    ) -> BatchState:
        run = with_first_values(spec, state, values)
        fields, count = tuple(old.records), len(tile.record_steps)
        return select(is_new, loop.with_records(spec, run, fields, count), old)

    return tile.each(of_run, is_new, state, values, tile.state)
