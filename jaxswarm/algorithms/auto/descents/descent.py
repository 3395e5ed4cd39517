"""One descent. It alternates between steps that measure the gradient, and steps that search a line.

Lengths are in `unit`s, and values in those of the first gradient, so that no scale overflows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.auto.descents.active_set import PASSES_PER_ROW
from jaxswarm.algorithms.auto.descents.allowance import Allowance
from jaxswarm.algorithms.auto.descents.quadratic import Model
from jaxswarm.base.pytree import select
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.problem import Problem

STARTING, MEASURING, SEARCHING = range(3)
HOPELESS = 1e-5  # gains this small, against the gap to the best, will not close it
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
    unfinished: jax.Array | None = None  # multipliers from which the next step's passes go on

    @property
    def divisor(self) -> jax.Array:
        """`unit`, with 1 for a coordinate that does not move."""
        return jnp.where(self.unit > 0, self.unit, 1)

    @property
    def ulps(self) -> jax.Array:
        """The rounding error of x, in units."""
        return float(jnp.finfo(self.x.dtype).eps) * jnp.abs(self.x) / self.divisor


def start_widths(problem: Problem) -> jax.Array:
    """Of the starting box; 0 for a coordinate that has no gradient."""
    widths = problem.start_width
    return widths if problem.scales is None else jnp.where(problem.scales.integer, 0, widths)


def is_hopeless(memory: Descents, problem: Problem) -> jax.Array:
    """Whether a descent that has just found its next line is settling above an earlier best."""
    model = memory.model
    gap = (memory.values[0] - memory.allowance.refined_cost) / model.scale
    is_judged = (memory.phase == SEARCHING) & (model.steps > 2) & (not problem.constrained)
    return is_judged & (jnp.maximum(model.gain, -model.slope) < HOPELESS * gap)


def after_start(
    memory: Descents, values: jax.Array, state: SwarmState, problem: Problem
) -> Descents:
    at = jnp.where(memory.is_chosen, 0, jnp.argmin(state.cost))
    phase = jnp.where(jnp.all(jnp.isfinite(values[at])), MEASURING, STARTING).astype(jnp.int32)
    return memory._replace(
        phase=phase,
        x=state.x[at],
        values=values[at],
        unit=jnp.where(memory.is_chosen, memory.unit, start_widths(problem)),
        measured=jnp.int32(0),
        sides=jnp.int32(1),
        model=Model.blank(len(memory.values), problem.dim, problem.dtype),
    )


def neighbours(memory: Descents, problem: Problem) -> jax.Array:
    """Each coordinate moved towards its farther wall, and in a second row the other way."""
    x, unit, ulps, box = memory.x, memory.unit, memory.ulps, problem.box
    length = jnp.maximum(memory.model.differences(memory.values[0], ulps), 16 * ulps)
    length *= jnp.where(box.upper - x > x - box.lower, unit, -unit)
    length *= jnp.where(memory.sides == 2, CENTRAL, 1)
    return box.clip(jnp.stack([x + length, x - length]))


def after_differences(
    memory: Descents, values: jax.Array, limits: jax.Array, problem: Problem
) -> tuple[Descents, jax.Array]:
    """With these differences and, if they complete the gradient, the next line. Is there none?"""
    (count, _), dim, unit = values.shape, problem.dim, memory.divisor
    rows = jnp.arange(2 * dim, dtype=jnp.int32).reshape(2, dim) - memory.measured
    lengths, slopes = (neighbours(memory, problem) - memory.x[None]) / unit[None], memory.slopes
    share = jnp.abs(lengths[0] / (lengths[0] - lengths[1]))  # of the second side, in a parabola
    for side in range(2):
        beside = values[jnp.clip(rows[side], 0, count - 1)]
        new = (beside - memory.values[None]).T / lengths[side, None]
        is_new = (rows[side] >= 0) & (rows[side] < count) & (side < memory.sides)
        mixed = slopes + share[None] * (new - slopes) if side else new
        slopes = jnp.where(
            is_new[None], jnp.where(jnp.isfinite(mixed), mixed, side * slopes), slopes
        )
    slopes = materialize(slopes)

    box = problem.box
    walls = jnp.stack([box.lower - memory.x, box.upper - memory.x]) / unit[None]
    walls = jnp.where(memory.unit[None] > 0, walls, 0)
    ulps = memory.ulps
    is_complete = (memory.phase == MEASURING) & (memory.measured + count >= memory.sides * dim)
    guess, waited = memory.unfinished, memory.measured - memory.sides * dim
    if guess is not None:
        guess = jnp.where(waited >= 0, guess, memory.model.multipliers)
    model, length, is_ready = memory.model.updated(
        slopes, memory.values, limits, walls, ulps, is_complete, guess
    )
    if guess is not None:
        is_complete &= is_ready | (waited >= count * PASSES_PER_ROW * len(guess))
        memory = memory._replace(unfinished=model.multipliers)
    line = Line(length, 0 * length, model.merit(memory.values), memory.values, jnp.int32(0))
    memory = memory._replace(measured=memory.measured + count, slopes=slopes)
    searching = memory._replace(phase=jnp.int32(SEARCHING), model=model, line=line)
    is_flat = ~(model.slope < 0) | (model.steps > 50 + 20 * dim)
    return select(is_complete, searching, memory), is_complete & is_flat


def trial_lengths(line: Line, count: int) -> jax.Array:
    """The most promising first, and then shorter and longer ones in turn."""
    row = np.arange(count)
    powers = np.where(row % 3 == 2, (row + 1) // 3, (row + 1) // 3 - row)
    return line.length * jnp.asarray(2.5 ** np.clip(powers, -20, 6), line.length.dtype)


def after_trials(
    memory: Descents, values: jax.Array, limits: jax.Array, problem: Problem
) -> tuple[Descents, jax.Array]:
    """With these trials and, if one will do, the move there. Does none?"""
    line, model = memory.line, memory.model
    merits = jax.vmap(model.merit)(values)
    at = jnp.argmin(merits)
    length, merit = trial_lengths(line, len(merits))[at], merits[at]
    first = model.merit(memory.values)

    def reached(length: jax.Array) -> jax.Array:
        return problem.box.clip((memory.x + length * memory.unit * model.step)[None])[0]

    unit = memory.divisor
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
