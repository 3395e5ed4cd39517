"""Restarts driven by diversity and stagnation, with searches taking their turns in between."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import select
from jaxswarm.base.tracing.barrier import materialize
from jaxswarm.core.interfaces import Control, Move, Search
from jaxswarm.core.measures import diversity
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.problem.problem import Problem

FLYING = 0  # the searches' turns count from 1, and the restart comes last


class Cycle(NamedTuple):
    coming: jax.Array  # whose turn the coming step is
    last: jax.Array
    flown: jax.Array  # steps since the restart
    idle: jax.Array  # steps since the swarm's best changed
    leading_cost: jax.Array
    restarts: jax.Array
    points: jax.Array | None  # of the coming step, if it is a search's
    searches: tuple[Any, ...]


class Restarts(Control):
    """Start the swarm afresh when it has stalled, once each search has had a turn.

    It has stalled if its diversity is below `d_low`, its best has stood for `idle_steps`, or it
    has flown for the share `flight` of the horizon. The best point found is still reported.
    """

    d_low: Coefficient = 1e-6
    idle_steps: Coefficient = 50.0
    flight: Coefficient = 1.0
    searches: tuple[Search, ...] = ()

    def __post_init__(self) -> None:
        names = ("d_low", "idle_steps", "flight")
        vars(self).update({name: coefficient(name, vars(self)[name], 0) for name in names})

    def check(self, swarm: Swarm) -> None:
        if swarm.may_skip:
            raise InputError(
                "Restarts and searches need every step's values: drop skip_evaluation."
            )
        if self.searches and swarm.particles < 2:
            raise InputError("A search needs at least 2 particles.")

    def init(self, state: SwarmState, problem: Problem) -> Cycle:
        zero = jnp.zeros((), jnp.int32)
        searches = tuple(search.init(state, problem) for search in self.searches)
        points = state.x if searches else None
        return Cycle(zero, zero, zero, zero, state.gbest_cost, zero, points, searches)

    def adjust(
        self, move: Move, memory: Cycle, state: SwarmState, problem: Problem
    ) -> tuple[Move, Cycle]:
        move = move.restarting(jnp.broadcast_to(memory.coming == self._restart, len(move.x)))
        if memory.points is None:
            return move, memory
        searching = (memory.coming != FLYING) & (memory.coming != self._restart)
        return move.replace(placed=searching, place=move.rows.take(memory.points)), memory

    def observe(
        self, state: SwarmState, memory: Cycle, problem: Problem
    ) -> tuple[SwarmState, Cycle]:
        turn, restarted = memory.coming, memory.coming == self._restart
        flown = jnp.where(restarted, 0, memory.flown + 1)
        idle = jnp.where(state.gbest_cost == memory.leading_cost, memory.idle + 1, 0)
        over = (turn == FLYING) & self._has_stalled(state, problem, flown, idle)
        searches = list(memory.searches)
        for at, search in enumerate(self.searches):
            learnt, done = search.learn(searches[at], state, problem)
            searches[at] = select(turn == at + 1, learnt, searches[at])
            over |= (turn == at + 1) & done
        coming = materialize(jnp.where(restarted, FLYING, turn + over.astype(jnp.int32)))

        points, random = memory.points, materialize(state.random_at(state.step + 2))
        for at, search in enumerate(self.searches):
            own = coming == at + 1
            begun = select(own & over, search.begin(searches[at], state, problem), searches[at])
            sampled, searches[at] = search.sample(materialize(begun), state, problem, random)
            points = select(own, sampled, points)

        forget = coming == self._restart
        state = state.replace(
            gbest_cost=jnp.where(forget, jnp.inf, state.gbest_cost),
            feasibility=state.feasibility and state.feasibility.relaxed(forget),
        )
        restarts = memory.restarts + restarted.astype(jnp.int32)
        return state, Cycle(
            coming, turn, flown, idle, state.gbest_cost, restarts, points, tuple(searches)
        )

    def report(self, memory: Cycle) -> dict[str, jax.Array]:
        stage = jnp.where(memory.last == self._restart, FLYING, memory.last)
        return {"stage": stage, "restarts": memory.restarts}

    @property
    def _restart(self) -> int:
        return len(self.searches) + 1

    def _has_stalled(
        self, state: SwarmState, problem: Problem, flown: jax.Array, idle: jax.Array
    ) -> jax.Array:
        flown, idle, horizon = (n.astype(problem.dtype) for n in (flown, idle, state.horizon))
        collapsed = diversity(state.x, problem.box) < self.d_low
        return collapsed | (idle >= self.idle_steps) | (flown >= self.flight * horizon)
