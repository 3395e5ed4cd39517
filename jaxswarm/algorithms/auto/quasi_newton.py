"""BFGS with differences for a gradient, and under constraints sequential quadratic programming.

A descent alternates between steps that measure the gradient and steps that search a line. Lengths
are in `unit`s, and values in those of the first gradient, so that no scale overflows.
"""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.algorithms.auto.allowance import Allowance
from jaxswarm.algorithms.auto.quadratic import Model
from jaxswarm.base.pytree import select, static
from jaxswarm.base.random import Random
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing.barrier import materialize
from jaxswarm.core.interfaces import Search
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.parts.frame import MOST_COUPLED
from jaxswarm.problem.problem import Problem

STARTING, MEASURING, SEARCHING = range(3)
MOST_ROWS = 80  # coordinates and constraints together, in a quadratic program
HOPELESS = 1e-5  # gains this small, against the gap to the best, will not close it
DECADES = 2.5  # over which small starts are spread
MOST_TRIALS = 10  # on one line
CENTRAL = 8  # times as long as a forward difference
SUFFICIENT = 0.1  # of the decrease that the slope promises


class Line(NamedTuple):
    length: jax.Array  # of the next trial, in Newton steps
    best_length: jax.Array  # 0 until a trial is good enough
    best_merit: jax.Array
    best_values: jax.Array
    trials: jax.Array


class Descents(NamedTuple):
    phase: jax.Array
    x: jax.Array
    values: jax.Array  # at x: the cost, and each constraint's value
    unit: jax.Array
    measured: jax.Array  # the differences that are known
    sides: jax.Array  # 1 for forward differences, and 2 for central ones once those have failed
    slopes: jax.Array  # a row for each value
    model: Model
    line: Line
    is_chosen: jax.Array  # whether the coming start is x, and not a random point
    allowance: Allowance


class QuasiNewton(Search):
    """Descend by gradients from differences. It opens the run, from `x0` if that is the best start.

    When a descent has converged, another starts at a random point, for as long as all have had less
    than `share` of the evaluations so far. If the other searches do no better, they get more. A
    later turn begins at the run's best point, if that is new.
    """

    share: Coefficient = 0.02
    is_sparing: bool = static(default=False)

    def __post_init__(self) -> None:
        vars(self).update(share=coefficient("share", self.share, 0, 1))

    @property
    def opens(self) -> bool:
        return True

    def sparing(self) -> Self:
        return self.replace(is_sparing=True)

    def for_problem(self, problem: Problem) -> Search | None:
        if problem.noisy or problem.dim > MOST_COUPLED:
            return None
        if problem.constrained and not problem.hidden_constraints:
            return None  # only the total violation is told
        return self if not problem.constrained or sum(_sizes(problem)) <= MOST_ROWS else None

    def evaluations(self, memory: Descents, count: int) -> Any:
        if not self.is_sparing:
            return count
        starts = jnp.where(memory.is_chosen, 1, count)
        differences = jnp.minimum(memory.sides * len(memory.x) - memory.measured, count)
        return jnp.stack([starts, differences, 1], dtype=jnp.int32)[memory.phase]

    def init(self, state: SwarmState, problem: Problem) -> Descents:
        (rows, dim), dtype = _sizes(problem), problem.dtype
        zero, count, values = jnp.zeros((), dtype), jnp.int32(0), jnp.zeros(rows, dtype)
        # A mean of the better points is a better start than the best, unless the user chose that.
        weights = jnp.maximum(len(state.x) / 2 - ranks(state.cost).astype(dtype), 0)[:, None]
        x, unit = jnp.sum(weights * state.x, axis=0) / jnp.sum(weights), _widths(problem)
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
        direction, (forward, backward) = materialize(
            (memory.unit * memory.model.step, _beside(memory, problem))
        )
        starts = jnp.where(
            memory.is_chosen & (row == 0), x, _starts(memory, state, problem, random)
        )
        place, columns = (
            materialize((memory.measured + row) % dim),
            jnp.arange(dim, dtype=jnp.int32),
        )
        other = jnp.where(memory.measured + row < dim, forward[None], backward[None])
        beside = jnp.where(place == columns[None], other, x)
        along = x + _lengths(memory.line, count)[:, None] * direction[None]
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
            _measured(memory, values, limits, problem),
            _searched(memory, values, limits, problem),
        )
        phase = memory.phase
        memory = select(phase == MEASURING, measured, searched)
        memory = select(phase == STARTING, _started(memory, values, state, problem), memory)
        paid = jnp.asarray(needed).astype(problem.dtype)
        is_over = paid >= memory.allowance.left(self.share, state, problem)
        is_skipped = (memory.phase == STARTING) | (is_over & ~memory.is_chosen)
        ends = jnp.where(phase == STARTING, is_skipped, is_stuck)
        ends = materialize(
            jnp.where(phase == MEASURING, is_flat | _is_hopeless(memory, problem), ends)
        )

        memory = memory._replace(
            phase=jnp.where(ends, STARTING, memory.phase),
            is_chosen=jnp.bool(False),
            allowance=memory.allowance.after(paid, ends, state),
        )
        return memory, ends & is_over


def _is_hopeless(memory: Descents, problem: Problem) -> jax.Array:
    """Whether a descent that has just found its next line is settling above an earlier best."""
    model, gap = (
        memory.model,
        (memory.values[0] - memory.allowance.refined_cost) / memory.model.scale,
    )
    is_judged = (memory.phase == SEARCHING) & (model.steps > 2) & (not problem.constrained)
    return is_judged & (jnp.maximum(model.gain, -model.slope) < HOPELESS * gap)


def _sizes(problem: Problem) -> tuple[int, int]:
    """The values that a point has, and its coordinates."""
    if not problem.constrained:
        return 1, problem.dim
    point = jax.ShapeDtypeStruct((1, problem.dim), problem.dtype)
    return 1 + jax.eval_shape(problem.constraint_values, point).shape[2], problem.dim


def _values(state: SwarmState, problem: Problem) -> tuple[jax.Array, jax.Array]:
    """A row for each particle, and the constraints' lower and upper limits."""
    if state.feasibility is None:
        return state.cost[:, None], jnp.zeros((2, 0), problem.dtype)
    found = problem.constraint_values(state.x)
    return jnp.hstack([state.feasibility.cost[:, None], found[:, 0]]), found[0, 1:]


def _widths(problem: Problem) -> jax.Array:
    """Of the starting box; 0 for a coordinate that has no gradient."""
    start = problem.init_box.width
    widths = jnp.where(start > 0, start, problem.box.width)
    return widths if problem.scales is None else jnp.where(problem.scales.integer, 0, widths)


def _starts(memory: Descents, state: SwarmState, problem: Problem, random: Random) -> jax.Array:
    """Uniform, but for every other trusted descent: a range from 0 is often decades too wide."""
    box, draws = problem.init_box, random.uniform("starts", state.x.shape)
    small = jnp.exp(-DECADES * math.log(10) * draws)
    small = jnp.where(
        (box.lower == 0)[None], small, jnp.where((box.upper == 0)[None], 1 - small, draws)
    )
    return box.at(jnp.where(memory.allowance.tries_small, small, draws))


def _started(memory: Descents, values: jax.Array, state: SwarmState, problem: Problem) -> Descents:
    at = jnp.where(memory.is_chosen, 0, jnp.argmin(state.cost))
    phase = jnp.where(jnp.all(jnp.isfinite(values[at])), MEASURING, STARTING).astype(jnp.int32)
    return memory._replace(
        phase=phase,
        x=state.x[at],
        values=values[at],
        unit=jnp.where(memory.is_chosen, memory.unit, _widths(problem)),
        measured=jnp.int32(0),
        sides=jnp.int32(1),
        model=Model.blank(len(memory.values), problem.dim, problem.dtype),
    )


def _beside(memory: Descents, problem: Problem) -> jax.Array:
    """Each coordinate moved towards its farther wall, and in a second row the other way."""
    (x, unit), eps, box = (memory.x, memory.unit), float(jnp.finfo(problem.dtype).eps), problem.box
    ulps = eps * jnp.abs(x) / jnp.where(unit > 0, unit, 1)
    length = jnp.maximum(memory.model.differences(memory.values[0], ulps), 16 * ulps)
    length *= jnp.where(box.upper - x > x - box.lower, unit, -unit)
    length *= jnp.where(memory.sides == 2, CENTRAL, 1)
    return box.clip(jnp.stack([x + length, x - length]))


def _measured(
    memory: Descents, values: jax.Array, limits: jax.Array, problem: Problem
) -> tuple[Descents, jax.Array]:
    """With these differences and, if they complete the gradient, the next line. Is there none?"""
    (count, _), dim, unit = values.shape, problem.dim, jnp.where(memory.unit > 0, memory.unit, 1)
    rows = jnp.arange(2 * dim, dtype=jnp.int32).reshape(2, dim) - memory.measured
    lengths, slopes = (_beside(memory, problem) - memory.x[None]) / unit[None], memory.slopes
    share = jnp.abs(lengths[0] / (lengths[0] - lengths[1]))  # of the second side, in a parabola
    for side in range(2):
        new = (values[jnp.clip(rows[side], 0, count - 1)] - memory.values[None]).T / lengths[
            side, None
        ]
        is_new = (rows[side] >= 0) & (rows[side] < count) & (side < memory.sides)
        mixed = slopes + share[None] * (new - slopes) if side else new
        slopes = jnp.where(
            is_new[None], jnp.where(jnp.isfinite(mixed), mixed, side * slopes), slopes
        )
    slopes = materialize(slopes)

    box = problem.box
    walls = jnp.stack([box.lower - memory.x, box.upper - memory.x]) / unit[None]
    walls = jnp.where(memory.unit[None] > 0, walls, 0)
    ulps = float(jnp.finfo(problem.dtype).eps) * jnp.abs(memory.x) / unit
    is_complete = (memory.phase == MEASURING) & (memory.measured + count >= memory.sides * dim)
    model, length = memory.model.updated(slopes, memory.values, limits, walls, ulps, is_complete)
    line = Line(length, 0 * length, model.merit(memory.values), memory.values, jnp.int32(0))
    memory = memory._replace(measured=memory.measured + count, slopes=slopes)
    searching = memory._replace(phase=jnp.int32(SEARCHING), model=model, line=line)
    is_flat = ~(model.slope < 0) | (model.steps > 50 + 20 * dim)
    return select(is_complete, searching, memory), is_complete & is_flat


def _lengths(line: Line, count: int) -> jax.Array:
    """The most promising first, and then shorter and longer ones in turn."""
    row = np.arange(count)
    powers = np.where(row % 3 == 2, (row + 1) // 3, (row + 1) // 3 - row)
    return line.length * jnp.asarray(2.5 ** np.clip(powers, -20, 6), line.length.dtype)


def _searched(
    memory: Descents, values: jax.Array, limits: jax.Array, problem: Problem
) -> tuple[Descents, jax.Array]:
    """With these trials and, if one will do, the move there. Does none?"""
    line, model = memory.line, memory.model
    merits = jax.vmap(model.merit)(values)
    at = jnp.argmin(merits)
    length, merit, first = _lengths(line, len(merits))[at], merits[at], model.merit(memory.values)

    def reached(length: jax.Array) -> jax.Array:
        return problem.box.clip((memory.x + length * memory.unit * model.step)[None])[0]

    unit = jnp.where(memory.unit > 0, memory.unit, 1)
    promised = model.promise(length, (reached(length) - memory.x) / unit)
    is_better = (merit < first + SUFFICIENT * promised) & (merit < line.best_merit)
    excess = merit - first - promised
    ratio = jnp.where(excess > 0, -promised / (2 * excess), 10)  # to the parabola's lowest point
    ratio = jnp.nan_to_num(jnp.where(merit < jnp.inf, ratio, 0))
    had_one, trials = line.best_length > 0, line.trials + 1
    better = line._replace(best_length=length, best_merit=merit, best_values=values[at])
    line = select(is_better, better, line)._replace(
        length=length * jnp.where(is_better, jnp.minimum(ratio, 10), jnp.clip(ratio, 0.1, 0.7)),
        trials=trials,
    )
    is_close = (ratio > 1 / 1.5) & (ratio < 1.5) | problem.constrained  # SQP's step is made to fit
    is_longest = jnp.all(reached(line.length) == reached(length))
    moves = jnp.where(is_better, is_close | is_longest | (had_one & (ratio < 10)), had_one)
    moves |= (line.best_length > 0) & (trials >= MOST_TRIALS)
    moves, line = materialize((moves, line))
    x = materialize(reached(line.best_length))
    moved = memory._replace(
        phase=jnp.int32(MEASURING),
        x=x,
        values=line.best_values,
        measured=jnp.int32(0),
        model=model.replace(taken=(x - memory.x) / unit, gain=first - line.best_merit),
    )
    is_stuck = (trials >= MOST_TRIALS) | jnp.all(reached(line.length) == memory.x)
    is_stuck = materialize(~moves & is_stuck)
    central = memory._replace(
        phase=moved.phase,
        measured=moved.measured,
        sides=jnp.int32(2),
        model=model.replace(taken=0 * model.taken, gain=model.gain - model.slope),
    )
    stayed = select(is_stuck, central, memory._replace(line=line))
    return select(moves, moved, stayed), is_stuck & (memory.sides == 2)
