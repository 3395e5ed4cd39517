"""A step with asynchronous updating on an accelerator: a loop in which each pass moves a particle.

A move changes one row of the positions, the velocities and the personal bests. Those arrays are
kept as one, so that a single kernel writes all three rows.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.base.pytree import PyTree, Tree, select
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import hoisted
from jaxswarm.base.tracing.packing import Packed, Packing
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import State
from jaxswarm.core.step import Step
from jaxswarm.engine.accelerator.side_by_side import Case, evaluate_tiles
from jaxswarm.engine.loop import RunSpec, RunState, Tile, with_next_state
from jaxswarm.evaluation.pure import Request, Values

BY_PARTICLE = ("x", "v", "pbest_x")  # of these, a move writes only the moving particle's row


class _Row(Rows):
    """It writes by choosing between old and new, which XLA merges into whatever reads that."""

    def put(self, array: jax.Array, rows: jax.Array) -> jax.Array:
        return jnp.where(lax.broadcasted_iota(np.int32, array.shape, 0) == self.first, rows, array)


class _Carry(NamedTuple):
    swarm: jax.Array  # runs × arrays × particles × dimensions
    rest: Packed  # of the state, with the moving particle's rows of the swarm


def step_one_by_one(
    tile: Tile, cases: list[Case], run: RunState, random: Random, active: jax.Array
) -> RunState:
    """A whole step, as `advance` takes it, of the runs that are `active`."""
    moves = _Moves(tile, cases, run.state, random)
    state, moved = run.state, 0
    if state.trials is not None:  # outside the loop, or each particle would pay for them
        first = _Row(0, 1)
        state = moves.propose(state, first, may_be_first=True)
        state = moves.accept(state, first, may_be_first=True)
        moved = 1
    form = _Form(state)

    def move_next(carry: _Carry, at: jax.Array) -> tuple[_Carry, None]:
        # Each half ends in one kernel that writes all that is small.
        row = _Row(at, 1)
        rest = form.settled(moves.propose(form.state(carry), row, may_be_first=False), at)
        proposed = form.state(_Carry(form.with_rows(carry.swarm, rest, at), rest))
        rest = form.settled(moves.accept(proposed, row, may_be_first=False), at)
        swarm = lax.dynamic_update_slice_in_dim(
            carry.swarm, form.rows(rest), at, axis=2, allow_negative_indices=False
        )
        return _Carry(swarm, rest), None

    carry = _Carry(form.swarm(state), form.settled(state, 0))
    particles = np.arange(moved, tile.spec.algorithm.particles, dtype=np.int32)
    carry, _ = lax.scan(hoisted(move_next, carry, np.int32(0)), carry, particles)
    return tile.each(_end, run, form.state(carry), active)


class _Form:
    """States like the `example` as the loop carries them."""

    def __init__(self, example: State) -> None:
        self._names = [name for name in BY_PARTICLE if hasattr(example, name)]
        self._packing = Packing(self._small(example, 0), batch_axes=1)

    def swarm(self, state: State) -> jax.Array:
        return jnp.stack([getattr(state, name) for name in self._names], axis=1)

    def settled(self, state: State, at: jax.Array | int) -> Packed:
        vectors, large = self._packing.pack(self._small(state, at))
        return lax.optimization_barrier(vectors), large

    def rows(self, rest: Packed) -> jax.Array:
        _, rows = self._packing.unpack(rest)
        return jnp.stack(rows, axis=1)[:, :, None]

    def with_rows(self, swarm: jax.Array, rest: Packed, at: jax.Array) -> jax.Array:
        is_moving = lax.broadcasted_iota(np.int32, swarm.shape, 2) == at
        return jnp.where(is_moving, self.rows(rest), swarm)

    def state(self, carry: _Carry) -> State:
        rest: State = self._packing.unpack(carry.rest)[0]
        return rest.replace(**{name: carry.swarm[:, at] for at, name in enumerate(self._names)})

    def _small(self, state: State, at: jax.Array | int) -> tuple[State, list[jax.Array]]:
        take = functools.partial(
            lax.dynamic_index_in_dim, index=at, axis=1, keepdims=False, allow_negative_indices=False
        )
        rows = [take(getattr(state, name)) for name in self._names]
        return state.replace(**dict.fromkeys(self._names)), rows


class _Moves(NamedTuple):
    """The halves of a move, for all runs of a tile."""

    tile: Tile
    cases: list[Case]
    first: State  # at the step's start, where schedules are read
    random: Random

    def propose(self, state: State, row: Rows, may_be_first: bool) -> State:
        def proposed(step: Step[State], state: State, random: Random) -> State:
            return step.propose(state, random, row, may_be_first).state

        return self._each(proposed, state, self.random)

    def accept(self, state: State, row: Rows, may_be_first: bool) -> State:
        """With the values of the points that this state has proposed."""

        def request(step: Step[State], state: State, random: Random) -> Request:
            return step.proposed(state, random, row, may_be_first).request

        def accepted(step: Step[State], state: State, random: Random, values: Values) -> State:
            return step.accept(step.proposed(state, random, row, may_be_first), values)

        (values,) = evaluate_tiles([self.cases], [self._each(request, state, self.random)])
        return self._each(accepted, state, self.random, values)

    def _each(self, function: Callable[..., Tree], *rows: PyTree) -> Tree:
        def of_run(spec: RunSpec, first: State, *arguments: PyTree) -> Tree:
            return function(Step(spec.algorithm, spec.problem, first), *arguments)

        return self.tile.each(of_run, self.first, *rows)


def _end(spec: RunSpec, run: RunState, state: State, active: jax.Array) -> RunState:
    state = Step(spec.algorithm, spec.problem, run.state).end(state)
    return select(active, with_next_state(spec, run, state), run)
