"""Moves along few coordinates, for problems whose variables hardly interact."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.search import Search
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.parts.boundaries import reflect
from jaxswarm.problem.problem import Problem

SHORTEST = 0.005  # jump, in box widths; the longest is a half
SECOND = 0.3  # the share of trials that change a second coordinate
REWARD = 150  # trials per coordinate that an improvement earns


class Moves(NamedTuple):
    origin: jax.Array  # the best point when the last trials were made
    origin_cost: jax.Array
    merged: jax.Array  # the best point with all the changes that helped
    credit: jax.Array  # the steps that the search may still take
    paid_until: jax.Array  # the run's age at the last turn


class CoordinateMoves(Search):
    """Change one or two coordinates of the run's best point, by jumps of every length.

    Changes that helped are then tried together. It takes `share` of the steps, and more for as
    long as it improves the best.
    """

    share: Coefficient = 0.07

    def __post_init__(self) -> None:
        vars(self).update(share=coefficient("share", self.share, 0, 1))

    def init(self, state: SwarmState, problem: Problem) -> Moves:
        zero = jnp.zeros_like(state.best_cost)
        return Moves(state.best_x, state.best_cost, state.best_x, zero, zero)

    def begin(self, memory: Moves, state: SwarmState, problem: Problem) -> Moves:
        age = state.age.astype(problem.dtype)
        credit = memory.credit + self.share * (age - memory.paid_until)
        return memory._replace(merged=state.best_x, credit=credit, paid_until=age)

    def sample(
        self, memory: Moves, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Moves]:
        count, dim = state.x.shape
        draws = materialize(random.uniform("coordinate moves", (count, 5)))
        which, signed = (draws[:, :2] * dim).astype(jnp.int32), 2 * draws[:, 2:4] - 1
        jumps = jnp.sign(signed) * 0.5 * (2 * SHORTEST) ** jnp.abs(signed)
        second = jnp.where(draws[:, 4:] < SECOND, jumps[:, 1:], 0)
        which, first, second = materialize((which, jumps[:, :1], second))
        index = jnp.arange(dim, dtype=jnp.int32)[None]
        jump = jnp.where(index == which[:, :1], first, jnp.where(index == which[:, 1:], second, 0))
        points, _ = reflect(state.best_x[None], problem.box.absolute(jump), problem.box, random)
        try_merged = (jnp.arange(count, dtype=jnp.int32) == 0)[:, None] & jnp.any(
            memory.merged != state.best_x
        )
        points = problem.box.clip(jnp.where(try_merged, memory.merged[None], points))
        return points, memory._replace(origin=state.best_x, origin_cost=state.best_cost)

    def learn(self, memory: Moves, state: SwarmState, problem: Problem) -> tuple[Moves, jax.Array]:
        cost = state.strict_cost[:, None]
        helped = (cost < memory.origin_cost) & (state.x != memory.origin[None])
        lowest = jnp.min(jnp.where(helped, cost, jnp.inf), axis=0, keepdims=True)
        values = jnp.max(jnp.where(helped & (cost == lowest), state.x, -jnp.inf), axis=0)
        merged = jnp.where(values > -jnp.inf, values, state.best_x)
        spare = 0.2 * state.steps_left.astype(problem.dtype)
        reward = jnp.where(state.improved, jnp.minimum(REWARD * problem.dim / len(cost), spare), 0)
        credit = jnp.maximum(memory.credit, reward) - 1
        return memory._replace(merged=merged, credit=credit), credit <= 0
