"""The cycle of stages that `auto` goes through, as does any swarm with `Restarts`.

    0         The particles move as a swarm, until it has stalled.
    1 to n    Each search has the particles in turn, until it gives them back.
    n + 1     The swarm starts afresh, which takes one step.

A search that *opens* is the last of the cycle, and the run begins with it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.search import Search
from jaxswarm.base.pytree import Pytree, Tree, select, static
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize, updated_if
from jaxswarm.core.interfaces import Move
from jaxswarm.core.state import Memory, SwarmState
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

SWARMING = 0
REACH, WIDENING = 3, 1.5  # of the region: in widths of the starting box, and at each restart


class Cycle(Pytree):
    """Where a run is in its cycle. Checkpoints hold these fields by their names."""

    coming: jax.Array  # the stage of the coming step
    last: jax.Array  # and that of the last one
    flown: jax.Array  # steps since the restart
    idle: jax.Array  # steps since the swarm's best changed
    leading_cost: jax.Array  # the swarm's best
    restarts: jax.Array
    points: jax.Array | None  # of the coming step, if it is a search's
    searches: tuple[Memory, ...]
    region: Box | None  # the part of the box to which this cycle keeps, if a search opens
    needed: jax.Array | None  # how many of the coming points are wanted, if not always all
    edition: int = static()  # of `auto`, with which the run began and goes on

    @property
    def restarting(self) -> int:
        """The number of that stage."""
        return len(self.searches) + 1

    @property
    def reported_stage(self) -> jax.Array:
        return jnp.where(self.last == self.restarting, SWARMING, self.last)

    def directed(self, move: Move) -> Move:
        """The swarm's move, as the coming stage wants it."""
        restarts = self.coming == self.restarting
        move = move.restarting(jnp.broadcast_to(restarts, len(move.x)))
        if self.region is not None:
            is_narrow = (self.region.width < move.box.width)[None]
            within_region = self.region.clip(move.x + move.v) - move.x
            move = move.replace(v=jnp.where(is_narrow, within_region, move.v))
        if self.points is None:
            return move
        is_searching = (self.coming != SWARMING) & ~restarts
        return move.replace(placed=is_searching, place=move.rows.take(self.points))

    def counted(self, state: SwarmState) -> Self:
        """With the step that has just been taken."""
        has_restarted = self.coming == self.restarting
        return self.replace(
            last=self.coming,
            flown=jnp.where(has_restarted, 0, self.flown + 1),
            idle=jnp.where(state.gbest_cost == self.leading_cost, self.idle + 1, 0),
            restarts=self.restarts + has_restarted.astype(jnp.int32),
        )


class Stages:
    """The searches that have a stage on one problem, and the passing from stage to stage."""

    def __init__(self, searches: Sequence[Search], problem: Problem) -> None:
        fitted = (search.for_problem(problem) for search in searches)
        self.searches = [search for search in fitted if search is not None]
        for search in self.searches:
            self.searches = [search.adapt(other) for other in self.searches]
        self._problem = problem
        self._has_opening = any(search.opens for search in searches)
        self._skips_points = any(search.skips_points for search in searches)
        self._edition = max((search.edition for search in searches), default=1)

    def first(self, state: SwarmState) -> Cycle:
        zero = jnp.zeros((), jnp.int32)
        memories = [search.init(state, self._problem) for search in self.searches]
        stage, points = zero, state.x if self.searches or self._has_opening else None
        if self.searches and self.searches[-1].opens:
            stage = zero + len(self.searches)
            points, memories[-1] = self.searches[-1].sample(
                memories[-1], state, self._problem, state.random
            )
        cycle = Cycle(
            coming=stage,
            last=zero,
            flown=zero,
            idle=zero,
            leading_cost=state.gbest_cost,
            restarts=zero,
            points=points,
            searches=tuple(memories),
            region=self._region(state, zero) if self._has_opening else None,
            needed=None,
            edition=self._edition,
        )
        return self._with_needed(cycle, len(state.x))

    def following(
        self, state: SwarmState, cycle: Cycle, has_stalled: jax.Array
    ) -> tuple[SwarmState, Cycle]:
        """Learn from the last step, decide whose the next one is, and prepare it."""
        cycle, is_over = self._learnt(state, cycle, (cycle.last == SWARMING) & has_stalled)
        state = self._with_answer(state, cycle)
        coming = cycle.last + is_over.astype(jnp.int32)
        coming = jnp.where(cycle.last == cycle.restarting, SWARMING, coming)
        cycle = self._sampled(state, cycle.replace(coming=materialize(coming)), is_over)
        state, cycle = self._ready_to_restart(state, cycle)
        cycle = cycle.replace(leading_cost=state.gbest_cost)
        return state, self._with_needed(cycle, len(state.x))

    def _learnt(
        self, state: SwarmState, cycle: Cycle, is_over: jax.Array
    ) -> tuple[Cycle, jax.Array]:
        """The search that had the last step learns from it, and says whether its stage is over."""
        memories = []
        for stage, search, memory, problem in self._each(cycle):
            learn = functools.partial(search.learn, memory, state, problem)
            memory, is_over = self._when(cycle.last == stage, learn, (memory, is_over))
            memories.append(memory)
        return cycle.replace(searches=tuple(memories)), is_over

    def _with_answer(self, state: SwarmState, cycle: Cycle) -> SwarmState:
        answers = (search.answer(memory) for _, search, memory, _ in self._each(cycle))
        for x, cost in filter(None, answers):
            state = state.replace(best_x=x, best_cost=cost)
            if state.feasibility is not None:  # a cost is known only of feasible points
                violation = jnp.where(cost < jnp.inf, 0, jnp.min(state.feasibility.violation))
                known = state.feasibility.replace(best_cost=cost, best_violation=violation)
                state = state.replace(feasibility=known)
        return state

    def _sampled(self, state: SwarmState, cycle: Cycle, begins: jax.Array) -> Cycle:
        """The search that has the coming step chooses its points."""
        points, memories = cycle.points, []
        random = materialize(state.random_at(state.step + 2))  # the step count is yet to rise
        for stage, search, memory, problem in self._each(cycle):
            sample = functools.partial(_sample, search, memory, begins, state, problem, random)
            points, memory = self._when(cycle.coming == stage, sample, (points, memory))
            memories.append(memory)
        return cycle.replace(points=points, searches=tuple(memories))

    def _ready_to_restart(self, state: SwarmState, cycle: Cycle) -> tuple[SwarmState, Cycle]:
        """If the coming step restarts, the swarm forgets its best, and its region widens."""
        restarts = cycle.coming == cycle.restarting
        state = state.replace(gbest_cost=jnp.where(restarts, jnp.inf, state.gbest_cost))
        if state.feasibility is not None:
            state = state.replace(feasibility=state.feasibility.relaxed(restarts))
        if cycle.region is not None:
            widened = self._region(state, cycle.restarts)
            cycle = cycle.replace(region=select(restarts, widened, cycle.region))
        return state, cycle

    def _each(self, cycle: Cycle) -> list[tuple[int, Search, Memory, Problem]]:
        """Each search with its stage, its memory, and the problem as far as it may go."""
        whole = self._problem
        near = whole if cycle.region is None else whole.replace(box=cycle.region)
        pairs = zip(self.searches, cycle.searches, strict=True)
        return [
            (stage, search, memory, whole if search.opens else near)
            for stage, (search, memory) in enumerate(pairs, 1)
        ]

    def _when(self, is_needed: jax.Array, update: Callable[[], Tree], old: Tree) -> Tree:
        """An opening search is costly, so beside one a CPU skips the searches that no run needs.

        Without one, the branches would change the rounding of `auto_v1`.
        """
        if self._has_opening:
            return updated_if(is_needed, update, old)
        return select(is_needed, update(), old)

    def _with_needed(self, cycle: Cycle, count: int) -> Cycle:
        if not self._skips_points:
            return cycle
        pairs = zip(self.searches, cycle.searches, strict=True)
        by_stage = [count, *(search.evaluations(memory, count) for search, memory in pairs), count]
        return cycle.replace(needed=jnp.stack(by_stage, dtype=jnp.int32)[cycle.coming])

    def _region(self, state: SwarmState, restarts: jax.Array) -> Box:
        """The starting box and the best point, with room around them: the scale of a huge box."""
        box, start = self._problem.box, self._problem.init_box
        lower = jnp.minimum(start.lower, state.best_x)
        upper = jnp.maximum(start.upper, state.best_x)
        room = jnp.where(start.width > 0, upper - lower, box.width)
        room *= REACH * WIDENING ** jnp.minimum(restarts, 100).astype(self._problem.dtype)
        return Box(jnp.maximum(lower - room, box.lower), jnp.minimum(upper + room, box.upper))


def _sample(
    search: Search,
    memory: Memory,
    begins: jax.Array,
    state: SwarmState,
    problem: Problem,
    random: Random,
) -> tuple[jax.Array, Memory]:
    memory = select(begins, search.begin(memory, state, problem), memory)
    return search.sample(materialize(memory), state, problem, random)
