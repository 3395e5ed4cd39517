"""BFGS with differences for a gradient, and under constraints sequential quadratic programming."""

import math
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.algorithms.auto.descents.allowance import Allowance
from jaxswarm.algorithms.auto.descents.descent import (
    MEASURING,
    STARTING,
    Descents,
    Line,
    after_differences,
    after_start,
    after_trials,
    is_hopeless,
    neighbours,
    start_widths,
    trial_lengths,
)
from jaxswarm.algorithms.auto.descents.quadratic import Model
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.base.pytree import select, static
from jaxswarm.base.random import Random
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.parts.frame import MOST_COUPLED
from jaxswarm.problem.problem import Problem

MOST_ROWS = 80  # coordinates and constraints together, in a quadratic program
DECADES = 2.5  # over which small starts are spread


class QuasiNewton(Search):
    """Descend by gradients from differences. It opens the run, from `x0` if that is the best start.

    When a descent has converged, another starts at a random point, for as long as all have had less
    than `share` of the evaluations so far. If the other searches do no better, they get more. A
    later turn begins at the run's best point, if that is new.

    The opening has 100 evaluations for each dimension. While the other searches do hardly better,
    the first 30 descents may take up to 30% of the budget. Under constraints, the first 100 always
    may. A range that ends at 0 is often decades too wide, so after the opening, every other random
    start draws such a variable evenly in its logarithm, over the top 2.5 decades.
    """

    reads_constraints: ClassVar[bool] = True
    share: Coefficient = 0.02
    is_sparing: bool = static(default=False)  # whether a step asks only for the points it needs

    def __post_init__(self) -> None:
        vars(self).update(share=coefficient("share", self.share, 0, 1))

    @property
    def opens(self) -> bool:
        return True

    def without_spare_points(self) -> Self:
        return self.replace(is_sparing=True)

    def for_problem(self, problem: Problem) -> Search | None:
        if problem.noisy or problem.dim > MOST_COUPLED:
            return None
        if problem.constrained and problem.constraint_limits() is None:
            return None  # only the total violation is told
        return self if not problem.constrained or sum(_sizes(problem)) <= MOST_ROWS else None

    @property
    def skips_points(self) -> bool:
        return self.is_sparing

    def evaluations(self, memory: Descents, count: int) -> jax.Array | int:
        if not self.is_sparing:
            return count
        starts = jnp.where(memory.is_chosen, 1, count)
        differences = jnp.clip(memory.sides * len(memory.x) - memory.measured, 1, count)
        return jnp.stack([starts, differences, 1], dtype=jnp.int32)[memory.phase]

    def init(self, state: SwarmState, problem: Problem) -> Descents:
        (rows, dim), dtype = _sizes(problem), problem.dtype
        zero, count, values = jnp.zeros((), dtype), jnp.int32(0), jnp.zeros(rows, dtype)
        # A mean of the better points is a better start than the best, unless the user chose that.
        weights = jnp.maximum(len(state.x) / 2 - ranks(state.cost).astype(dtype), 0)[:, None]
        x, unit = jnp.sum(weights * state.x, axis=0) / jnp.sum(weights), start_widths(problem)
        if problem.x0 is not None:
            is_given = jnp.any(jnp.all(problem.x0 == state.best_x[None], axis=1))
            sizes = jnp.where(
                state.best_x == 0, jnp.maximum(jnp.abs(state.best_x).max(), 1), state.best_x
            )
            x, unit = select(
                is_given, (state.best_x, jnp.minimum(unit, 10 * jnp.abs(sizes))), (x, unit)
            )
        line, slopes = Line(zero, zero, zero, values, count), jnp.zeros((rows, dim), dtype)
        model, yes = Model.blank(rows, dim, dtype), jnp.bool(True)
        allowance = Allowance.first(state)
        return Descents(
            count, x, values, unit, count, count + 1, slopes, model, line, yes, allowance
        )

    def begin(self, memory: Descents, state: SwarmState, problem: Problem) -> Descents:
        is_new = state.best_cost < memory.allowance.refined_cost
        allowance = memory.allowance.for_new_turn(state)
        return memory._replace(x=state.best_x, is_chosen=is_new, allowance=allowance)

    def sample(
        self, memory: Descents, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Descents]:
        count, dim = state.x.shape
        row, x = jnp.arange(count, dtype=jnp.int32)[:, None], memory.x[None]
        direction = materialize(memory.unit * memory.model.step)
        forward, backward = materialize(neighbours(memory, problem))
        starts = _starts(memory, state, problem, random)
        starts = jnp.where(memory.is_chosen & (row == 0), x, starts)
        place = materialize((memory.measured + row) % dim)
        other = jnp.where(memory.measured + row < dim, forward[None], backward[None])
        beside = jnp.where(place == jnp.arange(dim, dtype=jnp.int32)[None], other, x)
        along = x + trial_lengths(memory.line, count)[:, None] * direction[None]
        points = problem.box.clip(lax.select_n(memory.phase, starts, beside, along))
        return materialize(lax.stop_gradient(points)), memory

    def learn(
        self, memory: Descents, state: SwarmState, problem: Problem
    ) -> tuple[Descents, jax.Array]:
        memory, state, problem = lax.stop_gradient((memory, state, problem))
        values, limits = _values(state, problem)
        needed = self.evaluations(memory, len(state.x))
        values = jnp.where(jnp.arange(len(values), dtype="i4")[:, None] < needed, values, jnp.inf)
        (measured, is_flat), (searched, is_stuck) = (
            after_differences(memory, values, limits, problem),
            after_trials(memory, values, limits, problem),
        )
        phase = memory.phase
        memory = select(phase == MEASURING, measured, searched)
        memory = select(phase == STARTING, after_start(memory, values, state, problem), memory)
        paid = jnp.asarray(needed).astype(problem.dtype)
        is_over = paid >= memory.allowance.left(self.share, state, problem)
        is_skipped = (memory.phase == STARTING) | (is_over & ~memory.is_chosen)
        ends = jnp.where(phase == STARTING, is_skipped, is_stuck)
        is_flat |= is_hopeless(memory, problem)
        ends = materialize(jnp.where(phase == MEASURING, is_flat, ends))

        memory = memory._replace(
            phase=jnp.where(ends, STARTING, memory.phase),
            is_chosen=jnp.bool(False),
            allowance=memory.allowance.after(paid, ends, state),
        )
        return memory, ends & is_over


def _sizes(problem: Problem) -> tuple[int, int]:
    """The values that a point has, and its coordinates."""
    limits = problem.constraint_limits()
    return 1 if limits is None else 1 + limits.shape[1], problem.dim


def _values(state: SwarmState, problem: Problem) -> tuple[jax.Array, jax.Array]:
    """A row for each particle, and the constraints' lower and upper limits."""
    if state.feasibility is None:
        return state.cost[:, None], jnp.zeros((2, 0), problem.dtype)
    limits = problem.constraint_limits()
    assert limits is not None and state.constraint_values is not None
    return jnp.hstack([state.feasibility.cost[:, None], state.constraint_values]), limits


def _starts(memory: Descents, state: SwarmState, problem: Problem, random: Random) -> jax.Array:
    """Uniform, but for every other trusted descent: a range from 0 is often decades too wide."""
    box, draws = problem.init_box, random.uniform("starts", state.x.shape)
    small = jnp.exp(-DECADES * math.log(10) * draws)
    small = jnp.where(
        (box.lower == 0)[None], small, jnp.where((box.upper == 0)[None], 1 - small, draws)
    )
    return box.at(jnp.where(memory.allowance.tries_small, small, draws))
