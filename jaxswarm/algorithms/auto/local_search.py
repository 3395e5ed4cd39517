"""A covariance-learning search around the best point: the fine-tuning stage of a swarm."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.gaussian import Gaussian
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.base.random import Random
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.bests.best import at_rank
from jaxswarm.core.measures import diversity
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

NARROW, WIDE, REFINING = range(3)
MARGIN = 0.05  # of the width, in which the way to a wall is bent
SMALLEST_START = 0.01  # standard deviation, in box widths
PATIENCE = 4  # generations per dimension without a lower level
HOPELESS = 0.01  # samples this alike, against their distance from the best, will not reach it
SETTLED_STEPS = 5


class Turn(NamedTuple):
    gaussian: Gaussian
    kind: jax.Array
    first_best: jax.Array  # the run's best cost when the turn began
    level: jax.Array  # the lowest that the better samples have been
    tolerance: jax.Array  # for violations, when they were
    idle: jax.Array  # generations since then
    settled: jax.Array  # grows while the samples' costs hardly differ


class Descent(NamedTuple):
    turn: Turn
    begun: jax.Array
    slowness: jax.Array  # of the last wide turn
    wide_steps: jax.Array
    refined_cost: jax.Array  # the last best on which a turn converged


class LocalSearch(Search):
    """Sample around the swarm's best point from a Gaussian that learns the objective's shape.

    A narrow turn starts as wide as the swarm. A wide one starts `sigma` box widths wide, acts as
    a population `growth` times that of the last, and is taken while such turns have had less than
    `wide_share` of the steps. If the run's best is new, the turn refines that point instead.

    Above 100 dimensions, the Gaussian learns only the scale of each coordinate.
    """

    wide_share: Coefficient = 0.6
    growth: Coefficient = 4.0
    sigma: Coefficient = 0.15
    closing_steps: ClassVar[int] = 30  # per dimension, kept in hand for each unit of slowness

    def __post_init__(self) -> None:
        vars(self).update(
            wide_share=coefficient("wide_share", self.wide_share, 0, 1),
            growth=coefficient("growth", self.growth, 1),
            sigma=coefficient("sigma", self.sigma, 0, 1, positive=True),
        )

    def init(self, state: SwarmState, problem: Problem) -> Descent:
        zero = jnp.zeros_like(state.best_cost)
        turn = _new_turn(jnp.int32(NARROW), state.best_x, zero, state)
        return Descent(turn, jnp.bool(False), zero + 1, zero, zero + jnp.inf)

    def begin(self, memory: Descent, state: SwarmState, problem: Problem) -> Descent:
        again, age = memory.begun, state.age.astype(problem.dtype)
        refining = again & (state.best_cost < memory.refined_cost)
        wide = again & ~refining & (memory.wide_steps < self.wide_share * age)
        kind = jnp.where(refining, REFINING, jnp.where(wide, WIDE, NARROW)).astype(jnp.int32)
        narrow = jnp.where(refining, 0, diversity(state.x, problem.box))
        size = jnp.where(wide, self.sigma, jnp.maximum(narrow, SMALLEST_START))
        centre = unbent(jnp.where(refining, state.best_x, state.gbest_x), problem.box)
        slowness = jnp.minimum(memory.slowness * jnp.where(wide, self.growth, 1), 1e4)
        turn = _new_turn(kind, centre, size, state)
        return memory._replace(turn=turn, begun=jnp.bool(True), slowness=slowness)

    def sample(
        self, memory: Descent, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Descent]:
        points, gaussian = memory.turn.gaussian.sample(problem.box, random)
        turn = memory.turn._replace(gaussian=gaussian)
        return bent(points, problem.box), memory._replace(turn=turn)

    def learn(
        self, memory: Descent, state: SwarmState, problem: Problem
    ) -> tuple[Descent, jax.Array]:
        dtype, places = problem.dtype, materialize(ranks(state.cost))
        wide = memory.turn.kind == WIDE
        # The population shrinks as the budget runs out, so that the turn still converges.
        affordable = state.steps_left.astype(dtype) / (self.closing_steps * (problem.dim + 2))
        slowness = jnp.maximum(jnp.minimum(jnp.where(wide, memory.slowness, 1), affordable), 1)
        turn = _judged(memory.turn, state, places, slowness)

        reach = jnp.max(jnp.abs(turn.gaussian.steps))
        converged = (turn.settled >= SETTLED_STEPS) | (reach < float(jnp.finfo(dtype).eps) ** 2)
        lost = (turn.idle > PATIENCE * (problem.dim + 5)) | ~(reach < 10)
        refined = (turn.kind == REFINING) | (converged & (state.best_cost < turn.first_best))
        return memory._replace(
            turn=turn._replace(gaussian=turn.gaussian.updated(places, problem.box, slowness)),
            wide_steps=memory.wide_steps + wide.astype(dtype),
            refined_cost=jnp.where(refined, state.best_cost, memory.refined_cost),
        ), converged | lost


def _judged(turn: Turn, state: SwarmState, places: jax.Array, slowness: jax.Array) -> Turn:
    """Count the steps that brought nothing, and those whose costs were all alike."""
    lowest = jnp.min(state.cost)
    level = at_rank(state.cost, places, max(len(places) // 4, 1))
    tolerance = turn.tolerance if state.feasibility is None else state.feasibility.tolerance
    advanced = (level < turn.level) | (tolerance != turn.tolerance)
    differ = level - lowest > negligible_spread(lowest, state.best_cost, HOPELESS)
    return turn._replace(
        level=jnp.where(advanced, level, turn.level),
        tolerance=tolerance,
        idle=jnp.where(advanced, 0, turn.idle + 1 / slowness),
        settled=jnp.maximum(jnp.where(differ, turn.settled - 1, turn.settled + 1), 0),
    )


def negligible_spread(lowest: jax.Array, best: jax.Array, share: float) -> jax.Array:
    """Of costs from `lowest` up: rounding, or this share of their distance from the run's best."""
    rounding = 10 * float(jnp.finfo(lowest.dtype).eps) * jnp.abs(lowest)
    return jnp.maximum(share * (lowest - best), rounding)


def _new_turn(kind: jax.Array, centre: jax.Array, size: jax.Array, state: SwarmState) -> Turn:
    gaussian, zero = Gaussian.round(centre, size, len(state.cost)), jnp.zeros_like(size)
    return Turn(gaussian, kind, state.best_cost, zero + jnp.inf, zero, zero, zero)


def bent(points: jax.Array, box: Box) -> jax.Array:
    """Rows mapped into the box. Near a wall the map is a parabola, beyond which it is mirrored.

    A minimum on a wall thus becomes a smooth one, which the Gaussian can surround.
    """
    period = 2 + 4 * MARGIN
    turns = (box.relative(points - box.lower[None]) + MARGIN) / period
    depth = jnp.abs(turns - jnp.round(turns)) * period  # 0 at the lower wall's vertex
    low, high = depth < 2 * MARGIN, depth > 1
    from_wall = box.absolute(jnp.where(high, period / 2 - depth, depth) ** 2 / (4 * MARGIN))
    straight = jnp.where((turns >= 0) & (turns < 0.5), points, box.at(depth - MARGIN))
    curved = jnp.where(low, box.lower[None] + from_wall, box.upper[None] - from_wall)
    return box.clip(jnp.where(low | high, curved, straight))


def unbent(point: jax.Array, box: Box) -> jax.Array:
    """The inverse of `bent`."""
    above, below = box.relative(jnp.stack([point - box.lower, box.upper - point]))
    gap = jnp.minimum(above, below)
    curved = 2 * jnp.sqrt(MARGIN * jnp.maximum(gap, 1e-30)) - MARGIN
    inwards = jnp.where(gap < MARGIN, (curved - gap) * box.width, 0)
    return point + jnp.where(above < below, inwards, -inwards)
