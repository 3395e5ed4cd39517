"""The ways to make a child, and what a run learns about them.

Some change a few coordinates, which solves separable problems. The others take their directions
from the population, or have none, so they work however the problem is turned. A run uses each the
more, the more it has lately gained. None is drawn to the centre of the box.
"""

import enum
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.problem.box import Box


class Kind(enum.IntEnum):
    MIX = 0  # take some coordinates from a mate
    NEAR = 1  # add the difference of two neighbours
    FEW = 2  # add that of any two members, in a few coordinates
    ONE = 3  # jump in one coordinate
    FOLLOW = 4  # repeat steps that have served others
    SCATTER = 5  # a random step in all coordinates
    ADOPT = 6  # take the values of coordinates that have served others


LEAST_CHANCE, LEARNING_RATE = 0.04, 0.1
# Small steps pay at once, and would lead a run into the nearest local front. So at first this
# share of the children is set aside for mixing and jumping, and it falls to 0 with the budget.
EARLY_SHARE, EARLY_CHANCES = 0.6, {Kind.MIX: 0.25, Kind.ONE: 0.75}
# A jump that left one local optimum often leaves the next. One is kept for each range of lengths.
JUMPS, LONGEST_JUMP, JUMP_RATIO = 12, 0.42, 0.7
TIP_FADING, MOMENTUM = 0.8, 0.5
FIRST_SCATTER, SCATTER_LIMITS = 0.03, (1e-7, 0.2)


class Mates(NamedTuple):
    """Two points for each parent, along the first axis."""

    near: jax.Array  # by their costs
    far: jax.Array


class Made(NamedTuple):
    """How each child was made."""

    kind: jax.Array
    length: jax.Array  # from 0 for the shortest steps of its kind to 1


class Lessons(NamedTuple):
    """Lengths are in widths of the starting box."""

    credit: jax.Array  # of each kind
    scatter: jax.Array
    jumps: jax.Array
    served: jax.Array  # steps by which a child dominated its parent, a row for each place
    tips: jax.Array  # for each coordinate, the value that has lately gained most
    tip_gains: jax.Array

    @classmethod
    def first(cls, x: jax.Array) -> Self:
        jumps = LONGEST_JUMP * JUMP_RATIO ** (np.arange(JUMPS) + 0.5)
        credit = np.full(len(Kind), 1 / len(Kind))
        return cls(
            credit=jnp.asarray(credit, x.dtype),
            scatter=jnp.asarray(FIRST_SCATTER, x.dtype),
            jumps=jnp.asarray(jumps, x.dtype),
            served=jnp.zeros_like(x),
            tips=x[0],
            tip_gains=jnp.zeros_like(x[0]),
        )

    def drawn(self, count: int, progress: jax.Array, random: Random) -> Made:
        spare = 1 - len(Kind) * LEAST_CHANCE
        earned = LEAST_CHANCE + spare * self.credit / jnp.sum(self.credit)
        early = np.array([EARLY_CHANCES.get(kind, 0) for kind in Kind], earned.dtype)
        chances = earned + EARLY_SHARE * (1 - progress) * (early - earned)
        limits = jnp.sum(np.tri(len(Kind) - 1, len(Kind), dtype=earned.dtype) * chances[None], 1)
        is_beyond = random.uniform("kind", (count, 1)) > limits[None]
        kind = jnp.sum(is_beyond, axis=1, dtype=jnp.int32)
        return materialize(Made(kind, random.uniform("length", (count,))))

    def steps(
        self, made: Made, parents: jax.Array, mates: Mates, start: Box, units: Box, random: Random
    ) -> jax.Array:
        count, dim = parents.shape
        weight, rate, manner, place = materialize(random.uniform("manner", (count, 4))).T[..., None]
        length, factor = made.length[:, None], 0.2 + 0.7 * weight
        noise, picks = random.laplace("noise", (count, dim)), random.uniform("picks", (count, dim))
        is_one = random.integers("one", (count, 1), dim) == jnp.arange(dim, dtype=jnp.int32)[None]

        apart = jnp.where(rate < 0.3, mates.near[0], mates.far[0]) - parents
        mix = jnp.where(picks < 0.25, apart, 0) + jnp.where(picks < 0.5, 0.05 * noise * apart, 0)
        mix += jnp.where(picks > 1 - 0.5 / dim, units.absolute(0.05 * noise), 0)

        # A whole difference leads from one local optimum to another.
        few = jnp.where(manner < 0.3, 1, factor) * (mates.far[0] - mates.far[1])
        few = jnp.where(is_one | (picks < 0.3 * rate**2), few, 0)

        known = jnp.sign(noise) * self.jumps[(length**2 * JUMPS).astype(jnp.int32)]
        jump = units.absolute(jnp.where(manner < 0.4, known, 0.3 * noise * jnp.exp(-5 * length**2)))
        jump = jnp.where(manner > 0.85, start.at(place) - parents, jump)

        first, second = self.served[materialize(random.integers("served", (count, 2), count)).T]
        steps = {
            Kind.MIX: mix,
            Kind.NEAR: factor * (mates.near[0] - mates.near[1]),
            Kind.FEW: few,
            Kind.ONE: jnp.where(is_one, jump, 0),
            Kind.FOLLOW: 1.3 * (weight * first + rate * second),
            Kind.SCATTER: units.absolute(noise * self.scatter * jnp.exp(2 * length - 1)),
            Kind.ADOPT: jnp.where(is_one | (picks < 0.5 * rate), self.tips[None] - parents, 0),
        }
        step = steps.pop(Kind.MIX)
        for kind, step_of_kind in steps.items():
            step = jnp.where(made.kind[:, None] == kind.value, step_of_kind, step)
        return step

    def after(
        self, made: Made, x: jax.Array, step: jax.Array, outcome: "Outcome", units: Box
    ) -> Self:
        """Once the children at `x`, which took these steps, have been judged."""
        is_kind = made.kind[None] == jnp.arange(len(Kind), dtype=jnp.int32)[:, None]
        worth = materialize(_shares(outcome.added) + _shares(outcome.gain))
        by_kind = jnp.where(is_kind, worth[None], 0)
        uses = jnp.sum(is_kind, axis=1, dtype=jnp.int32).astype(x.dtype)
        earned = _shares(jnp.sum(by_kind, axis=1) / jnp.maximum(uses, 1))

        scattered = by_kind[Kind.SCATTER.value]
        lean = jnp.sum(_shares(scattered) * (made.length - 0.5))
        scatter = self.scatter * jnp.exp(0.5 * jnp.where(jnp.any(scattered > 0), lean, -0.1))

        carried = jnp.where(is_kind[Kind.FOLLOW.value][:, None], 0, MOMENTUM * self.served)
        is_sparse = is_kind[Kind.ONE.value] | is_kind[Kind.FEW.value]
        gain = materialize(jnp.where(is_sparse, outcome.gain, 0))
        tips, tip_gains = _best_of(x, jnp.where(step != 0, gain[:, None], 0))
        faded = TIP_FADING * self.tip_gains
        return self._replace(
            credit=self.credit + LEARNING_RATE * (earned + 1e-6 - self.credit),
            scatter=jnp.clip(scatter, *SCATTER_LIMITS),
            jumps=self._jumps_after(jnp.abs(units.relative(step)), gain),
            served=jnp.where(outcome.beats_parent[:, None], step + carried, self.served),
            tips=jnp.where(tip_gains > faded, tips, self.tips),
            tip_gains=jnp.maximum(tip_gains, faded),
        )

    def _jumps_after(self, lengths: jax.Array, gain: jax.Array) -> jax.Array:
        longest = materialize(jnp.max(lengths, axis=1, keepdims=True))
        is_jump = jnp.sum(lengths, axis=1, keepdims=True) == longest
        limits = np.array(LONGEST_JUMP * JUMP_RATIO ** np.arange(JUMPS + 1), lengths.dtype)[None]
        fits = is_jump & (limits[:, 1:] < longest) & (longest <= limits[:, :-1])
        jumps, gains = _best_of(longest, jnp.where(fits, gain[:, None], 0))
        return jnp.where(gains > 0, jumps, self.jumps)


class Outcome(NamedTuple):
    """For each child. The two numbers are roots, so that no lucky child outweighs all others."""

    beats_parent: jax.Array
    gain: jax.Array  # on its parent, if it dominates that and lives on
    added: jax.Array  # to the hypervolume


def _shares(amounts: jax.Array) -> jax.Array:
    total = jnp.sum(amounts)
    return amounts / jnp.where(total > 0, total, 1)


def _best_of(values: jax.Array, gains: jax.Array) -> tuple[jax.Array, jax.Array]:
    """In each column: the value in the row with the highest gain, and that gain."""
    highest = materialize(jnp.max(gains, axis=0))
    return jnp.max(jnp.where(gains == highest[None], values, -jnp.inf), axis=0), highest
