"""Restarts driven by diversity and stagnation, with searches taking their turns in between."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import select
from jaxswarm.base.tracing.barrier import materialize
from jaxswarm.base.tracing.skipping import updated_if
from jaxswarm.core.interfaces import Control, Move, Search
from jaxswarm.core.measures import diversity
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

REACH, WIDENING = 3, 1.5  # of the region: in widths of the starting box, and at each restart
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
    region: Box | None = None  # of the box, to which this cycle keeps
    needed: jax.Array | None = None  # of the coming points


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
        zero, searches = jnp.zeros((), jnp.int32), self._active(problem)
        memories = [search.init(state, problem) for search in searches]
        cycle = Cycle(zero, zero, zero, zero, state.gbest_cost, zero, None, tuple(memories))
        if not any(search.opens for search in self.searches):
            return cycle._replace(points=state.x if searches else None)
        cycle = cycle._replace(points=state.x, region=_region(state, problem, zero))
        if searches and searches[-1].opens:
            points, last = searches[-1].sample(memories[-1], state, problem, state.random)
            turn, memories = zero + len(searches), [*memories[:-1], last]
            cycle = cycle._replace(coming=turn, points=points, searches=tuple(memories))
        return self._with_needs(cycle, searches, len(state.x))

    def adjust(
        self, move: Move, memory: Cycle, state: SwarmState, problem: Problem
    ) -> tuple[Move, Cycle]:
        restarts = memory.coming == len(memory.searches) + 1
        move = move.restarting(jnp.broadcast_to(restarts, len(move.x)))
        if memory.points is None:
            return move, memory
        if (region := memory.region) is not None:
            is_narrow = (region.width < problem.box.width)[None]
            move = move.replace(
                v=jnp.where(is_narrow, region.clip(move.x + move.v) - move.x, move.v)
            )
        searching, place = (memory.coming != FLYING) & ~restarts, move.rows.take(memory.points)
        return move.replace(placed=searching, place=place, needed=memory.needed), memory

    def observe(
        self, state: SwarmState, memory: Cycle, problem: Problem
    ) -> tuple[SwarmState, Cycle]:
        # A state that was saved before a search was added goes on without it.
        searches, memories = self._active(problem)[: len(memory.searches)], list(memory.searches)
        near = problem if memory.region is None else problem.replace(box=memory.region)
        problems = [problem if search.opens else near for search in searches]
        turn, restarted = memory.coming, memory.coming == len(searches) + 1
        flown = jnp.where(restarted, 0, memory.flown + 1)
        idle = jnp.where(state.gbest_cost == memory.leading_cost, memory.idle + 1, 0)
        over = (turn == FLYING) & self._has_stalled(state, near, flown, idle)
        # The mix of the first release keeps its very program, and so its rounding.
        when = _always if memory.region is None else updated_if
        for at, search in enumerate(searches):
            learn = functools.partial(search.learn, memories[at], state, problems[at])
            memories[at], over = when(turn == at + 1, learn, (memories[at], over))
        coming = materialize(jnp.where(restarted, FLYING, turn + over.astype(jnp.int32)))

        points, random = memory.points, materialize(state.random_at(state.step + 2))

        def sample(at: int) -> tuple[jax.Array, Any]:
            begun = select(
                over, searches[at].begin(memories[at], state, problems[at]), memories[at]
            )
            return searches[at].sample(materialize(begun), state, problems[at], random)

        for at in range(len(searches)):
            old = points, memories[at]
            points, memories[at] = when(coming == at + 1, functools.partial(sample, at), old)

        forget = coming == len(searches) + 1
        state = state.replace(
            gbest_cost=jnp.where(forget, jnp.inf, state.gbest_cost),
            feasibility=state.feasibility and state.feasibility.relaxed(forget),
        )
        restarts, region = memory.restarts + restarted.astype(jnp.int32), memory.region
        region = region and select(forget, _region(state, problem, restarts), region)
        counts = coming, turn, flown, idle, state.gbest_cost, restarts
        cycle = Cycle(*counts, points, tuple(memories), region)
        return state, self._with_needs(cycle, searches, len(state.x))

    def report(self, memory: Cycle) -> dict[str, jax.Array]:
        stage = jnp.where(memory.last == len(memory.searches) + 1, FLYING, memory.last)
        return {"stage": stage, "restarts": memory.restarts}

    @property
    def _picks_rows(self) -> bool:
        return any(getattr(search, "is_sparing", False) for search in self.searches)

    def _evaluations(self, memory: Cycle, count: int) -> Any:
        return count if memory.needed is None else memory.needed

    def _sparing(self) -> Self:
        return self.replace(searches=tuple(search.sparing() for search in self.searches))

    def _active(self, problem: Problem) -> list[Search]:
        return [own for search in self.searches if (own := search.for_problem(problem))]

    def _with_needs(self, cycle: Cycle, searches: list[Search], count: int) -> Cycle:
        if not self._picks_rows:
            return cycle
        own = (
            s.evaluations(memory, count) for s, memory in zip(searches, cycle.searches, strict=True)
        )
        return cycle._replace(needed=jnp.stack([count, *own, count], dtype=jnp.int32)[cycle.coming])

    def _has_stalled(
        self, state: SwarmState, problem: Problem, flown: jax.Array, idle: jax.Array
    ) -> jax.Array:
        flown, idle, horizon = (n.astype(problem.dtype) for n in (flown, idle, state.horizon))
        collapsed = diversity(state.x, problem.box) < self.d_low
        return collapsed | (idle >= self.idle_steps) | (flown >= self.flight * horizon)


def _always(is_needed: jax.Array, update: Callable[[], Any], old: Any) -> Any:
    return select(is_needed, update(), old)


def _region(state: SwarmState, problem: Problem, restarts: jax.Array) -> Box:
    """The starting box and the best point with room around them, which gives a huge box a scale."""
    box, start = problem.box, problem.init_box
    lower, upper = jnp.minimum(start.lower, state.best_x), jnp.maximum(start.upper, state.best_x)
    room = jnp.where(start.width > 0, upper - lower, box.width)
    room *= REACH * WIDENING ** jnp.minimum(restarts, 100).astype(problem.dtype)
    return Box(jnp.maximum(lower - room, box.lower), jnp.minimum(upper + room, box.upper))
