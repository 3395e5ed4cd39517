"""The search for a noisy objective that `auto` had in jaxswarm 0.2."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.gaussian import Gaussian
from jaxswarm.algorithms.auto.local_search import bent, unbent
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.base.random import Random
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.bests.best import at_rank
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.problem import Problem

WIDENING = 2.5
FIRST_SIZE = 0.25  # standard deviation, in widths of the starting box


class Windows(NamedTuple):
    gaussian: Gaussian
    slowness: jax.Array
    steps: jax.Array  # in this window, with the sum and the sum of squares of their medians
    total: jax.Array
    squares: jax.Array
    last_mean: jax.Array


class Averaging(Search):
    """A Gaussian that acts as a larger population whenever noise hides its progress.

    It never hands the particles back, since every other stage would trust single values.
    """

    @property
    def opens(self) -> bool:
        return True

    def init(self, state: SwarmState, problem: Problem) -> Windows:
        zero = jnp.zeros((), problem.dtype)
        sizes = FIRST_SIZE * problem.box.relative(problem.start_width[None])
        gaussian = Gaussian.round(unbent(state.best_x, problem.box), 1.0, len(state.cost))
        factor = gaussian.factor * (sizes if gaussian.factor.ndim == 2 else sizes[0])
        return Windows(gaussian.replace(factor=factor), zero + 1, zero, zero, zero, zero + jnp.inf)

    def begin(self, memory: Windows, state: SwarmState, problem: Problem) -> Windows:
        return memory

    def sample(
        self, memory: Windows, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Windows]:
        points, gaussian = memory.gaussian.sample(problem.box, random)
        return bent(points, problem.box), memory._replace(gaussian=gaussian)

    def learn(
        self, memory: Windows, state: SwarmState, problem: Problem
    ) -> tuple[Windows, jax.Array]:
        places = materialize(ranks(state.cost))
        median = at_rank(state.cost, places, len(places) // 2)
        gap = jnp.nan_to_num(median - jnp.nan_to_num(memory.last_mean, posinf=0))
        count, total, squares = memory.steps + 1, memory.total + gap, memory.squares + gap**2
        mean, is_full = total / count, count >= memory.slowness * (problem.dim + 3)
        error = jnp.sqrt(2 * jnp.maximum(squares / count - mean**2, 0) / count)
        fell = (mean < -2 * error) | (memory.last_mean == jnp.inf)
        # It must still have a few windows in which to converge.
        most = state.steps_left.astype(problem.dtype) / (4 * (problem.dim + 3))
        slowness = jnp.minimum(
            memory.slowness * jnp.where(fell, 1, 2), jnp.maximum(most, memory.slowness)
        )
        gaussian = memory.gaussian.updated(places, problem.box, memory.slowness)
        # Noise lets the size drift down, and only a wide sample sees the slope through it.
        widens = is_full & ~fell & (jnp.max(jnp.abs(gaussian.steps)) < 0.5)
        gaussian = gaussian.replace(factor=gaussian.factor * jnp.where(widens, WIDENING, 1))
        level, zero = jnp.nan_to_num(memory.last_mean, posinf=0) + mean, 0 * count
        after = (slowness, zero, zero, zero, level)
        within = (memory.slowness, count, total, squares, memory.last_mean)
        return Windows(
            gaussian, *jnp.where(is_full, jnp.stack(after), jnp.stack(within))
        ), jnp.bool(False)
