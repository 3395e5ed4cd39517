"""Differential evolution with a large population that shrinks, in the manner of L-SRTDE.

The population is far larger than the swarm, so a generation takes many steps. It is kept as a
table with a column for each particle. A trial joins its own column, which needs no sorting.
"""

from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.local_search import LocalSearch, negligible_spread
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.algorithms.baselines.lsrtde import drawn_crossover, drawn_scales, leader_count
from jaxswarm.base.pytree import select, static
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.problem import Problem

DIMENSIONS = range(8, 101)  # in fewer, restarts do as well
LEAST_EVALS = 8000  # per dimension; with fewer, the other searches need them all
MEMBERS, MOST_MEMBERS = 24, 480  # at the start: per dimension, and in all
# The share of the budget that is left: in few dimensions, restarts deserve more of it.
BASE_SHARE, SHARE_PER_DIMENSION = 0.15, 0.025
CONTESTANTS = 5  # the best of so many members gives a trial its direction
RATE_LEARNING = 0.1  # of the crossover rate, in each generation
HOPELESS = 0.3  # members this alike, against their distance from the best, will not reach it


class Table(NamedTuple):
    """Members by row and column. The first rows are alive."""

    x: jax.Array
    cost: jax.Array

    def inserted(self, state: SwarmState, row: jax.Array) -> Self:
        """With each particle in this row of its column. Those from there on move down."""
        rows = jnp.arange(len(self.cost), dtype=jnp.int32)[:, None]

        def merged(old: jax.Array, new: jax.Array) -> jax.Array:
            offset = (rows - row[None]).reshape(self.cost.shape + (1,) * (old.ndim - 2))
            moved = jnp.concatenate([old[:1], old[:-1]])
            return jnp.where(offset < 0, old, jnp.where(offset == 0, new[None], moved))

        return self._replace(x=merged(self.x, state.x), cost=merged(self.cost, state.cost))


class Generation(NamedTuple):
    """Sums over the trials of the generation that is under way."""

    steps: jax.Array
    success_rates: jax.Array
    shares: jax.Array  # of the coordinates that changed, each weighted by its trial's gain
    squared_shares: jax.Array


class Evolving(NamedTuple):
    recent: Table  # the latest successes first
    best: Table  # the lowest costs first
    steps: jax.Array  # taken so far
    planned: jax.Array  # steps; 0 until its time has come
    success_rate: jax.Array  # of the last generation
    crossover_rate: jax.Array
    generation: Generation
    parent_cost: jax.Array  # of each trial under way
    changed_share: jax.Array  # of its coordinates


class FewTurns(LocalSearch):
    """The Gaussian's search with less of the budget: its wide turns are fewer and larger.

    They also start narrower, which shortens each.
    """

    closing_steps: ClassVar[int] = 8

    @classmethod
    def instead_of(cls, usual: LocalSearch) -> Self:
        # Not by the constructor, whose checks a traced number would not pass.
        return cls().replace(
            wide_share=usual.wide_share / 2, growth=usual.growth * 2, sigma=usual.sigma / 2
        )


class Evolution(Search):
    """It has one long stage: after `delay` of the budget, for up to `share` of the rest.

    It ends early if its members have converged, or are alike and well behind the run's best.
    """

    delay: Coefficient = 0.03
    share: Coefficient = 0.9
    is_afforded: bool = static(default=False)
    edition: ClassVar[int] = 3

    def __post_init__(self) -> None:
        vars(self).update(
            delay=coefficient("delay", self.delay, 0, 1),
            share=coefficient("share", self.share, 0, 1),
        )

    def for_budget(self, evaluations: int, problem: Problem) -> Self | None:
        suits = problem.dim in DIMENSIONS and not (problem.noisy or problem.constrained)
        is_afforded = suits and evaluations >= LEAST_EVALS * problem.dim
        return self.replace(is_afforded=True) if is_afforded else None

    def for_problem(self, problem: Problem) -> Search | None:
        return self if self.is_afforded else None

    def adapt(self, other: Search) -> Search:
        return FewTurns.instead_of(other) if type(other) is LocalSearch else other

    def init(self, state: SwarmState, problem: Problem) -> Evolving:
        rows = max(min(MEMBERS * problem.dim, MOST_MEMBERS) // len(state.x), 1)
        x = jnp.broadcast_to(state.x, (rows, *state.x.shape))
        empty = Table(x, jnp.full(x.shape[:2], jnp.inf, problem.dtype))
        zero, zeros = jnp.zeros_like(state.best_cost), jnp.zeros_like(state.cost)
        return Evolving(
            recent=empty,
            best=empty,
            steps=zero,
            planned=zero,
            success_rate=zero + 0.5,
            crossover_rate=zero + 1,
            generation=Generation(zero, zero, zero, zero),
            parent_cost=zeros,
            changed_share=zeros,
        )

    def begin(self, memory: Evolving, state: SwarmState, problem: Problem) -> Evolving:
        is_due = (memory.planned == 0) & (state.progress >= self.delay)
        share = jnp.minimum(BASE_SHARE + SHARE_PER_DIMENSION * problem.dim, self.share)
        planned = share * state.steps_left.astype(problem.dtype)
        return memory._replace(planned=jnp.where(is_due, planned, memory.planned))

    def sample(
        self, memory: Evolving, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Evolving]:
        count, dim = state.x.shape
        alive = self._living_rows(memory) * count
        leading = leader_count(memory.success_rate, alive)
        recent, best = (table.x.reshape(-1, dim) for table in (memory.recent, memory.best))
        among = jnp.stack([alive, leading, alive, *[alive] * CONTESTANTS])
        drawn = random.uniform("evolution members", (count, len(among))) * among[None]
        drawn = materialize(drawn.astype(jnp.int32))
        (parent, leader, other), contest = drawn.T[:3], drawn[:, 3:]
        # A contest stands in for L-SRTDE's weights by rank, and needs no sorting.
        costs = memory.recent.cost.ravel()
        fitter = contest[jnp.arange(count), jnp.argmin(costs[contest], axis=1)]

        scale = drawn_scales(memory.success_rate, count, random)
        changes = drawn_crossover(memory.crossover_rate, (count, dim), random)
        x = recent[parent]
        x += jnp.where(changes, scale * (best[leader] - x + recent[fitter] - best[other]), 0)
        is_drawn_afresh = problem.box.outside(x) | ~_is_evolving(memory)
        fresh = problem.init_box.at(random.uniform("evolution position", (count, dim)))
        points = problem.box.clip(jnp.where(is_drawn_afresh, fresh, x))
        changed_share = jnp.mean(changes.astype(problem.dtype), axis=1)
        return points, memory._replace(parent_cost=costs[parent], changed_share=changed_share)

    def learn(
        self, memory: Evolving, state: SwarmState, problem: Problem
    ) -> tuple[Evolving, jax.Array]:
        has_stage, nowhere = memory.steps < memory.planned, len(memory.best.cost)
        joins = has_stage & (~_is_evolving(memory) | (state.cost <= memory.parent_cost))
        place = jnp.sum(memory.best.cost < state.cost[None], axis=0, dtype=jnp.int32)
        rows = materialize([jnp.where(joins, row, nowhere) for row in (0 * place, place)])
        adapted = select(_is_evolving(memory), self._adapted(memory, state), memory)
        steps = memory.steps + has_stage.astype(problem.dtype)
        gives_up = _is_evolving(memory) & self._has_stalled(memory, state)
        planned = jnp.where(gives_up, steps, memory.planned)
        return adapted._replace(
            recent=memory.recent.inserted(state, rows[0]),
            best=memory.best.inserted(state, rows[1]),
            steps=steps,
            planned=planned,
        ), steps >= planned

    def _has_stalled(self, memory: Evolving, state: SwarmState) -> jax.Array:
        last_row = self._living_rows(memory).astype(jnp.int32) - 1
        lowest, highest = jnp.min(memory.best.cost[0]), jnp.max(memory.best.cost[last_row])
        return highest - lowest <= negligible_spread(lowest, state.best_cost, HOPELESS)

    def _adapted(self, memory: Evolving, state: SwarmState) -> Evolving:
        """With this step's trials counted and, if they end a generation, the rates learnt."""
        old, dtype = memory.generation, state.cost.dtype
        gain = jnp.where(state.cost < memory.parent_cost, memory.parent_cost - state.cost, 0)
        weighted = jnp.minimum(gain, jnp.finfo(dtype).max / 2**12) * memory.changed_share
        sums = Generation(
            steps=old.steps + 1,
            success_rates=old.success_rates + jnp.mean((gain > 0).astype(dtype)),
            shares=old.shares + jnp.sum(weighted),
            squared_shares=old.squared_shares + jnp.sum(weighted * memory.changed_share),
        )
        lehmer_mean = sums.squared_shares / jnp.where(sums.shares > 0, sums.shares, 1)
        learning = jnp.where(sums.shares > 0, RATE_LEARNING, 0)
        ended = memory._replace(
            success_rate=sums.success_rates / sums.steps,
            crossover_rate=memory.crossover_rate + learning * (lehmer_mean - memory.crossover_rate),
            generation=jax.tree.map(jnp.zeros_like, sums),
        )
        has_ended = sums.steps >= self._living_rows(memory)
        return select(has_ended, ended, memory._replace(generation=sums))

    def _living_rows(self, memory: Evolving) -> jax.Array:
        """They fall slowly at first, since a small population converges too soon."""
        left = 1 - memory.steps / jnp.maximum(memory.planned, 1)
        return jnp.ceil(len(memory.best.cost) * jnp.sqrt(jnp.maximum(left, 1e-9)))


def _is_evolving(memory: Evolving) -> jax.Array:
    """Its first steps fill the tables with random points."""
    return (memory.steps >= len(memory.best.cost)) & (memory.steps < memory.planned)
