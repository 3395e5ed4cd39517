"""Where the next flock starts: a step of scouts goes before it, and one of them is chosen.

There are five kinds of scouts, and a kind that finds new optima gets more of the budget:

- *Fresh* ones go anywhere.
- *Steady* ones do too, but their flocks fly on far longer. They get through long valleys, and find
  optima that look like a known one from afar.
- *Hops* scatter around an entry of the archive that is good and far from any better one.
  They find the bottom of a rugged funnel.
- *Shifts* add to such an entry the difference of two of its neighbours, since optima often repeat.
- *Echoes* are shifts among the optima alone. They find small basins that repeat large ones.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.algorithms.niching.archive import Archive, lengths
from jaxswarm.algorithms.niching.flock import Flock
from jaxswarm.algorithms.niching.habits import Habits
from jaxswarm.base.elementary import log
from jaxswarm.base.random import Random
from jaxswarm.base.sorting import ranks
from jaxswarm.core.feasibility import is_feasible
from jaxswarm.core.measures import matmul
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

FRESH, STEADY, HOP, SHIFT, ECHO = KINDS = range(5)
NEIGHBOURS = 8  # whose differences are shifts
USUAL_DISTANCE = 0.4  # between two random points
SHORTEST_HOP = 0.03  # from an entry that has converged, as a share of the longest
NEW_SHIFT = 0.05  # the share of its length that a shift must keep from all entries
ECHO_SIZE = 0.003  # of its flock, by its distance from all entries
ECHO_MARGIN = 0.01  # the share of the best cost's fall by which an echo may be worse
TINY = 1e-30
STEADY_HOPE = 1e8


class Survey(NamedTuple):
    """What scouts know before they set out."""

    archive: Archive
    are_optima: jax.Array
    units: Box
    habits: Habits

    @property
    def gaps(self) -> jax.Array:
        """From the best entry's cost to each one's."""
        return self.archive.cost - self.archive.cost.min()

    def promise(self) -> jax.Array:
        """Of each entry, as a place from which to hop."""
        archive, habits, gaps = self.archive, self.habits, self.gaps
        is_lesser = is_feasible(archive.cost) & ~self.are_optima & (gaps > 0)
        mean_gap = jnp.sum(gaps, where=is_lesser) / jnp.sum(is_lesser, dtype=gaps.dtype)
        # One exponential of three logarithms is far quicker than three powers.
        merit = habits.merit_power * log(jnp.clip(mean_gap / gaps, TINY, habits.most_merit))
        exponent = jnp.where(is_lesser, merit, jnp.log(habits.merit_of_optima).astype(gaps.dtype))
        exponent += habits.isolation_power * log(archive.isolation + TINY)
        exponent -= habits.fatigue * log(1 + archive.hops)
        return jnp.where(archive.cost < jnp.inf, jnp.exp(exponent), 0)

    def parent(self, kind: jax.Array, random: Random) -> jax.Array:
        """Hops start at the most promising entry. Shifts draw by promise, and echoes by newness."""
        promise = self.promise()
        chances = jnp.where(kind == ECHO, 1 / (1 + self.archive.echoes) ** 4, promise)
        chances = jnp.where(self.are_optima == (kind == ECHO), chances, 0)
        drawn = chances / -log(random.uniform("parent", chances.shape))  # its largest, that is
        return jnp.argmax(jnp.where(kind == HOP, promise, drawn))

    def shifts(self, parent: jax.Array, count: int, random: Random) -> jax.Array:
        """An optimum has optima as neighbours. Another entry has near and good ones."""
        archive, gaps = self.archive, self.gaps
        distances = archive.distances(archive.x[parent], self.units)
        remoteness = jnp.where(
            self.are_optima[parent],
            jnp.where(self.are_optima, distances, jnp.inf),
            distances * jnp.sqrt(gaps + gaps[parent]),
        )
        nearness, rows = lax.top_k(-remoteness, min(NEIGHBOURS + 1, len(gaps)))
        known = jnp.maximum(jnp.sum(nearness > -jnp.inf), 1)
        heads, tails = rows[random.integers("pairs", (count, 2), known)].T
        return archive.x[heads] - archive.x[tails]

    def hop_length(self, parent: jax.Array, share: jax.Array) -> jax.Array:
        """From a little more than the parent's flock spanned, to a part of its isolation."""
        archive, habits = self.archive, self.habits
        longest = habits.longest_hop * jnp.minimum(archive.isolation[parent], USUAL_DISTANCE)
        spanned = archive.size[parent]
        spanned = jnp.where(archive.has_converged[parent], SHORTEST_HOP * longest, spanned)
        shortest = jnp.minimum(habits.shortest_hop * spanned, longest)
        return _between(shortest, longest, share**habits.hop_skew)

    def clearances(self, x: jax.Array, origin: jax.Array) -> tuple[jax.Array, jax.Array]:
        """From each point to the nearest entry, and to the nearest optimum."""
        points, entries = (self.units.relative(rows - origin[None]) for rows in (x, self.archive.x))
        squares = jnp.sum(points**2, axis=1)[:, None] + jnp.sum(entries**2, axis=1)[None]
        squares = jnp.maximum(squares - 2 * matmul(points, entries.T), 0) / len(origin)

        def to_nearest(flags: jax.Array) -> jax.Array:
            return jnp.sqrt(jnp.min(squares, axis=1, where=flags[None], initial=USUAL_DISTANCE**2))

        return to_nearest(self.archive.cost < jnp.inf), to_nearest(self.are_optima)


class Scouts(NamedTuple):
    kind: jax.Array
    parent: jax.Array  # the row of the entry from which they hop or shift
    x: jax.Array
    sizes: jax.Array  # of the flock that each would start
    novelty: jax.Array  # 0 at a known point

    @classmethod
    def sent(
        cls, kind: jax.Array, survey: Survey, count: int, problem: Problem, random: Random
    ) -> Self:
        archive, _, units, habits = survey
        shape, share = (count, problem.dim), random.uniform("size", (1,))[0]
        parent = survey.parent(kind, random)
        origin, hop = archive.x[parent], survey.hop_length(parent, share)
        shifts = survey.shifts(parent, count, random)

        def by_kind(fresh: jax.Array, hopping: jax.Array, shifting: jax.Array) -> jax.Array:
            return jnp.where(kind < HOP, fresh, jnp.where(kind == HOP, hopping, shifting))

        x = by_kind(
            problem.init_box.at(random.uniform("anywhere", shape)),
            origin[None] + units.absolute(hop * random.normal("hops", shape)),
            origin[None] + shifts,
        )
        to_entry, to_optimum = survey.clearances(x := problem.box.clip(x), origin)
        of_parent = jnp.minimum(archive.size[parent], 0.1 * to_entry)
        sizes = by_kind(
            to_optimum * _between(habits.smallest_fresh, habits.largest_fresh, share),
            habits.hop_size * hop,
            jnp.where(kind == ECHO, ECHO_SIZE * to_entry, of_parent),
        )
        shifted = lengths(shifts, units)
        is_new = (kind < SHIFT) | ((shifted > 0) & (to_entry > NEW_SHIFT * shifted))
        novelty = jnp.where(is_new, to_entry + to_optimum, 0)
        return cls(kind, parent.astype(jnp.int32), x, sizes, novelty)

    def flock(
        self, cost: jax.Array, survey: Survey, drop: jax.Array, random: Random
    ) -> tuple[Flock, jax.Array]:
        """The flock at the chosen scout, and whether it is worth starting.

        `drop` is how far the run's best cost has fallen.
        """
        habits = survey.habits
        trust, pace, hope = random.uniform("flock", (3,))
        trust = jnp.clip(habits.trust_in_values + 2 * trust - 1, 0.01, 0.99)
        by_value, by_novelty = (ranks(each).astype(cost.dtype) for each in (cost, -self.novelty))
        cost = jnp.where(self.novelty > 0, cost, jnp.inf)
        mixed = trust * by_value + (1 - trust) * by_novelty
        at = jnp.argmin(jnp.where(self.kind < HOP, mixed, cost))

        is_quick = (self.kind < HOP) | (self.kind == ECHO)
        slowness = jnp.where(is_quick, 1, habits.most_slowness**pace)
        hope = self.x.shape[1] ** 0.5 * _between(habits.least_hope, habits.most_hope, hope)
        hope = jnp.where(self.kind == STEADY, STEADY_HOPE, hope)
        margin = habits.shift_margin * survey.gaps[self.parent]
        margin = jnp.where(self.kind == ECHO, ECHO_MARGIN * drop, margin)
        is_worthy = (self.kind < SHIFT) | (cost[at] <= survey.archive.cost[self.parent] + margin)
        return Flock.at(self.x[at], self.sizes[at], slowness, hope, len(cost)), is_worthy


def _between(low: jax.Array | float, high: jax.Array | float, share: jax.Array) -> jax.Array:
    """That share of the way, on a logarithmic scale."""
    return low ** (1 - share) * high**share
