"""The search of `auto` for the lowest mean of a noisy objective.

Ranks lead to something like the lowest median, which skewed noise puts elsewhere. So a Gaussian
learns from ranks only while its progress shows through the noise, and from the values after that.
Its steps are grouped in windows. After one without progress, it learns half as fast.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.gaussian import Gaussian
from jaxswarm.algorithms.auto.local_search import bent, unbent
from jaxswarm.algorithms.auto.noise.equalities import (
    LEAST_PARTICLES,
    TRIAL,
    Corrected,
    Equalities,
    Sample,
    corrected,
)
from jaxswarm.algorithms.auto.noise.prices import Prices
from jaxswarm.algorithms.auto.search import Answer, Search
from jaxswarm.base.pytree import select
from jaxswarm.base.random import Random
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.bests.best import at_rank
from jaxswarm.core.feasibility import ranked
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.problem import Problem

# Standard deviations at first, in widths of the starting box:
FIRST_SIZE, SIZE_WITH_EQUALITIES, SIZE_AT_X0 = 0.25, 0.1, 0.003
WIDENING = 2.5  # at most, for each window
# A wide sample sees the slope through the noise, but an uneven valley draws its mean off. So the
# curvature across the sample is held at this share of the noise, and at less in many dimensions.
CURVATURE, TOTAL_CURVATURE = 0.2, 4.0
REACH = 0.35  # of a sample, in box widths. A wider one is folded by the walls, which biases it.
MOST_GAIN = 15.0
USUAL_SPREAD = 0.09  # of scores. Below it, rare losses have shrunk the sample for nothing.
WINDOWS_LEFT = 4  # that it must still have, to converge
FADING = 0.1  # the share of the run over which the answer is averaged
INFEASIBLE = 1.5  # deviations by which such a point counts as worse than the mean


class Window(NamedTuple):
    """Sums over its steps."""

    steps: jax.Array
    gaps: jax.Array  # of each step's mean cost from the last window's
    squared_gaps: jax.Array
    curvature: jax.Array


class Seeking(NamedTuple):
    gaussian: Gaussian
    slowness: jax.Array
    gain: jax.Array  # of the mean's steps
    window: Window
    level: jax.Array  # the last window's mean cost
    variance: jax.Array  # of the costs within a step, as a fading mean
    power: jax.Array  # of the scores, likewise
    prices: Prices | None
    answer: Answer
    equalities: Equalities | None


class MeanSearch(Search):
    """It never hands the particles back, since every other stage would trust single values."""

    reads_constraints: ClassVar[bool] = True

    @property
    def opens(self) -> bool:
        return True

    def init(self, state: SwarmState, problem: Problem) -> Seeking:
        zero, count = jnp.zeros((), problem.dtype), len(state.cost)
        centre = state.best_x
        size = zero + (SIZE_WITH_EQUALITIES if problem.has_equality else FIRST_SIZE)
        if problem.x0 is not None:
            given = jnp.argmin(state.cost[: len(problem.x0)])
            is_good = 4 * ranks(state.cost)[given] < count
            centre, size = select(is_good, (state.x[given], zero + SIZE_AT_X0), (centre, size))
        gaussian = Gaussian.round(unbent(centre, problem.box), size, count)
        widths = problem.box.relative(problem.start_width[None])
        factor = gaussian.factor * (widths if gaussian.factor.ndim == 2 else widths[0])
        prices = equalities = None
        if state.constraint_values is not None:
            prices = Prices.none(state.constraint_values)
            if problem.has_equality and count >= LEAST_PARTICLES:
                equalities = Equalities.at(centre, state.constraint_values.shape[1])
        return Seeking(
            gaussian=gaussian.replace(factor=factor),
            slowness=zero + 1,
            gain=zero + 1,
            window=Window(zero, zero, zero, zero),
            level=zero + jnp.inf,
            variance=zero,
            power=zero + 1,
            prices=prices,
            answer=Answer(centre, zero + jnp.inf),
            equalities=equalities,
        )

    def begin(self, memory: Seeking, state: SwarmState, problem: Problem) -> Seeking:
        return memory

    def sample(
        self, memory: Seeking, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Seeking]:
        points, gaussian = memory.gaussian.sample(problem.box, random)
        points = bent(points, problem.box)
        if memory.equalities is not None:
            points, gaussian = memory.equalities.with_special_points(gaussian, problem.box)
        if memory.prices is not None:  # one point comes twice, to show which constraints are noisy
            points = points.at[0].set(jnp.where(memory.prices.is_testing, points[1], points[0]))
        return points, memory._replace(gaussian=gaussian)

    def learn(
        self, memory: Seeking, state: SwarmState, problem: Problem
    ) -> tuple[Seeking, jax.Array]:
        cost, violation, prices = _observed(memory, state, problem)
        places, penalties = ranks(state.cost), jnp.zeros_like(cost)
        if memory.equalities is not None and prices is not None:
            equalities, (gaussian, cost, penalties) = _on_the_equalities(
                memory, cost, prices, state, problem
            )
            memory = memory._replace(gaussian=gaussian, equalities=equalities)
            spread = jnp.sqrt(jnp.mean(_centred(cost, jnp.isfinite(cost))[1] ** 2))
            places = ranks(ranked(cost + penalties * spread, violation))
        counts = jnp.isfinite(cost) & (violation == 0)
        mean, deviations = _centred(cost, counts)
        length = memory.slowness * (problem.dim + 3)  # of a window

        # The scale of the costs must hardly depend on this step, or a rare loss would not count.
        degrees = jnp.maximum(jnp.sum(counts, dtype=cost.dtype) - 1, 1)
        rate = 1 / jnp.minimum(length / 2, state.step.astype(cost.dtype) + 1)
        variance = memory.variance + rate * (jnp.sum(deviations**2) / degrees - memory.variance)
        scores = _scores(
            deviations / jnp.where(variance > 0, jnp.sqrt(variance), 1), cost, violation
        )
        uses_values = memory.slowness > 1
        if prices is not None:
            scores += prices.charges(state) + penalties
            uses_values |= jnp.any(prices.is_noisy)
        scores = materialize(scores - jnp.mean(scores))

        places, old = materialize(places), memory.gaussian
        gaussian, power = select(
            uses_values,
            old.updated_by_scores(scores, memory.power, problem.box, memory.slowness, memory.gain),
            (old.updated(places, problem.box, memory.slowness), memory.power),
        )
        curvature = jnp.mean(scores * jnp.mean(old.noise**2, axis=1))
        gap = jnp.where(jnp.any(counts), mean - jnp.nan_to_num(memory.level, posinf=0), 0)
        window = jax.tree.map(
            jnp.add, memory.window, Window(jnp.ones_like(gap), gap, gap**2, curvature)
        )
        memory = memory._replace(
            gaussian=gaussian, window=window, variance=variance, power=power, prices=prices
        )
        memory = memory._replace(answer=_averaged(memory, mean, jnp.any(counts), state, problem))
        quartiles = [at_rank(scores, places, k * len(places) // 4) for k in (1, 3)]
        closed = _after_window(memory, jnp.abs(quartiles[1] - quartiles[0]), state, problem)
        return select(window.steps >= length, closed, memory), jnp.bool(False)

    def answer(self, memory: Seeking) -> Answer:
        equalities = memory.equalities
        if equalities is None:
            return memory.answer
        x = jnp.where(equalities.has_found, equalities.found, memory.answer.x)
        return Answer(x, jnp.where(equalities.has_found, memory.answer.cost, jnp.inf))


def _observed(
    memory: Seeking, state: SwarmState, problem: Problem
) -> tuple[jax.Array, jax.Array, Prices | None]:
    """Each point's cost, and its violation of the inequalities that have no noise."""
    if state.feasibility is None:
        return state.cost, jnp.zeros_like(state.cost), None
    if memory.prices is None:
        return state.feasibility.cost, state.feasibility.violation, None
    prices = memory.prices.updated(state, problem, memory.slowness)
    left_out = prices.is_noisy
    if memory.equalities is not None:
        left_out |= prices.is_equality(problem)
    return state.feasibility.cost, prices.violation(state, problem, left_out), prices


def _on_the_equalities(
    memory: Seeking, cost: jax.Array, prices: Prices, state: SwarmState, problem: Problem
) -> tuple[Equalities, Corrected]:
    assert memory.equalities is not None
    gaussian, misses = memory.gaussian, prices.misses(state, problem)
    sample = Sample(cost[:, None], state.x, problem.box.absolute(gaussian.steps), misses)
    equalities = memory.equalities.with_sample(sample, memory.slowness)
    effects = equalities.effects(misses)
    is_feasible = prices.violation(state, problem, but_for=prices.is_noisy)[TRIAL] == 0
    is_feasible &= jnp.all(jnp.isfinite(misses[TRIAL]))
    equalities = equalities.with_next_trial(effects, is_feasible, memory.answer.x, problem.box)
    return equalities, corrected(gaussian, sample, effects, problem.start_width)


def _centred(cost: jax.Array, counts: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The mean of the costs that count, and each one's deviation from it; 0 for the others."""
    size = jnp.maximum(jnp.sum(counts, dtype=cost.dtype), 1)
    mean = jnp.sum(jnp.where(counts, cost, 0)) / size
    most = float(jnp.finfo(cost.dtype).max) ** 0.4  # so that their squares are finite
    return mean, jnp.where(counts, jnp.clip(cost - mean, -most, most), 0)


def _scores(deviations: jax.Array, cost: jax.Array, violation: jax.Array) -> jax.Array:
    """Failed points count as bad, and infeasible ones as worse the further outside they are."""
    outside = INFEASIBLE + ranks(violation).astype(cost.dtype) / len(cost)
    return jnp.where(violation > 0, outside, jnp.where(cost == jnp.inf, INFEASIBLE, deviations))


def _averaged(
    memory: Seeking, mean: jax.Array, is_known: jax.Array, state: SwarmState, problem: Problem
) -> Answer:
    """A fading mean of the Gaussian's centre. Its cost errs on the safe side."""
    old, step = memory.answer, state.step.astype(problem.dtype)
    centre = bent(memory.gaussian.mean[None], problem.box)[0]
    span = jnp.minimum(FADING * step, (memory.slowness - 1) * (problem.dim + 3))
    x = old.x + (centre - old.x) / (1 + span)
    bound = mean + 2 * jnp.sqrt(memory.variance / (len(state.cost) * (1 + span)))
    cost = jnp.where(old.cost < jnp.inf, old.cost + (bound - old.cost) / (1 + span), bound)
    return Answer(x, jnp.where(is_known, cost, old.cost))


def _after_window(
    memory: Seeking, spread: jax.Array, state: SwarmState, problem: Problem
) -> Seeking:
    """Without progress it learns more slowly, from a sample that may be wider."""
    steps, dim, gaussian = memory.window.steps, problem.dim, memory.gaussian
    change = memory.window.gaps / steps
    error = jnp.sqrt(2 * jnp.maximum(memory.window.squared_gaps / steps - change**2, 0) / steps)
    fell = (change < -2 * error) | (memory.level == jnp.inf)
    most = state.steps_left.astype(problem.dtype) / (WINDOWS_LEFT * (dim + 3))
    slowness = jnp.minimum(
        memory.slowness * jnp.where(fell, 1, 2), jnp.maximum(most, memory.slowness)
    )

    curvature = memory.window.curvature / steps
    least = jnp.sqrt(2 / (dim * len(state.cost) * steps))  # its standard error
    target = jnp.minimum(CURVATURE, TOTAL_CURVATURE / (dim + 3))
    factor = jnp.clip(jnp.sqrt(target / jnp.maximum(curvature, least / 2)), 1, WIDENING)
    factor = jnp.maximum(factor, jnp.sqrt(USUAL_SPREAD / spread))
    room = jnp.maximum(REACH / jnp.max(jnp.abs(gaussian.steps)), 1)
    # If the box leaves no room to reach that curvature, longer steps make up for it.
    lack = jnp.clip(target / (jnp.maximum(curvature, 0) + least), 1, MOST_GAIN)
    gain = jnp.where(room < WIDENING, lack, 1)
    factor = jnp.where(fell, 1, jnp.minimum(factor, room))
    return memory._replace(
        gaussian=gaussian.replace(factor=factor * gaussian.factor),
        slowness=slowness,
        gain=gain,
        window=jax.tree.map(jnp.zeros_like, memory.window),
        level=jnp.nan_to_num(memory.level, posinf=0) + change,
    )
