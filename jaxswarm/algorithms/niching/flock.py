"""A flock: the particles on their way into one basin, as a cloud that learns its shape."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.gaussian import Gaussian
from jaxswarm.algorithms.niching.archive import Archive
from jaxswarm.base.sorting import ranks
from jaxswarm.core.feasibility import is_feasible
from jaxswarm.problem.box import Box

SMALLEST, LARGEST = 1e-13, 0.5  # of a cloud, in widths
SMALL = 1e-4  # a cloud that stalls below this size has met the objective's rounding noise
FINEST = 1e-12  # share of the best cost's fall by which two costs can be told apart
FLAT_STEPS = 3  # in a row, after which it has converged
FIRST_GENERATIONS = 3  # in which it never gives up
FALL_WEIGHT = 5  # of the median's fall in a generation, beside the spread


class Flock(NamedTuple):
    cloud: Gaussian
    slowness: jax.Array  # the steps that make one generation
    hope: jax.Array  # it gives up if it lacks more than this many times its `gain`
    best_x: jax.Array
    best_cost: jax.Array
    lowest_median: jax.Array  # of any step's costs
    spread: jax.Array  # of the last costs, from the lowest to the median
    grain: jax.Array  # the last spread that was not 0
    gain: jax.Array  # a fading record of the spread, and of how the median has fallen
    steps: jax.Array
    stalled_steps: jax.Array  # since the median fell
    flat_steps: jax.Array  # in a row, whose costs differed by rounding alone

    @classmethod
    def at(
        cls, x: jax.Array, size: jax.Array, slowness: jax.Array, hope: jax.Array, particles: int
    ) -> Self:
        zero = jnp.zeros((), x.dtype)
        cloud, unknown = Gaussian.round(x, size, particles), zero + jnp.inf
        return cls(
            cloud=cloud,
            slowness=slowness,
            hope=hope,
            best_x=x,
            best_cost=unknown,
            lowest_median=unknown,
            spread=zero,
            grain=zero,
            gain=zero,
            steps=zero,
            stalled_steps=zero,
            flat_steps=zero,
        )

    def after(self, x: jax.Array, cost: jax.Array, units: Box, memory: jax.Array) -> Self:
        """Once its sample `x` has these costs. Its gain fades in `memory` generations."""
        places, lowest = ranks(cost), jnp.min(cost)
        # At a constraint's edge, only the feasible points tell how flat the objective is.
        is_peer = (is_feasible(cost) == is_feasible(lowest)) & (cost < jnp.inf)
        peers = jnp.sum(is_peer, dtype=jnp.int32)
        is_telling = (peers > 2) & (is_feasible(lowest) | ~is_feasible(self.best_cost))
        median = jnp.min(cost, where=places >= peers // 2, initial=jnp.inf)
        spread = jnp.where(is_telling, median - lowest, self.spread)
        is_flat = spread <= 4 * jnp.finfo(cost.dtype).eps * jnp.abs(lowest)

        # A fall from no value to a value, or from a violation to a value, has no size.
        is_comparable = is_feasible(self.lowest_median) == is_feasible(median)
        is_comparable &= self.lowest_median < jnp.inf
        fall = jnp.where(is_comparable, jnp.maximum(self.lowest_median - median, 0), 0)
        gain = jnp.where(is_feasible(median) & ~is_comparable, 0, self.gain)
        gain += (FALL_WEIGHT * fall - gain) / (memory * self.slowness)

        cloud = self.cloud.updated(places, units, self.slowness)
        flat_steps = jnp.where(is_flat, self.flat_steps + 1, 0)
        return self._replace(
            cloud=cloud.replace(factor=cloud.factor * jnp.minimum(1, LARGEST / self.size)),
            best_x=jnp.where(lowest < self.best_cost, x[jnp.argmin(cost)], self.best_x),
            best_cost=jnp.minimum(lowest, self.best_cost),
            lowest_median=jnp.minimum(median, self.lowest_median),
            spread=spread,
            grain=jnp.where(spread > 0, spread, self.grain),
            gain=jnp.maximum(gain, spread),
            steps=self.steps + 1,
            stalled_steps=jnp.where(median < self.lowest_median, 0, self.stalled_steps + 1),
            flat_steps=jnp.where(is_telling, flat_steps, self.flat_steps),
        )

    @property
    def size(self) -> jax.Array:
        return jnp.sqrt(jnp.mean(self.cloud.deviations**2))

    @property
    def has_stalled(self) -> jax.Array:
        return self.stalled_steps > self.slowness * (30 + 3 * len(self.best_x))

    def has_converged(self, units: Box) -> jax.Array:
        deviations = self.cloud.deviations
        rounding = jnp.finfo(deviations.dtype).eps * jnp.abs(self.best_x)
        can_move = jnp.any((deviations > SMALLEST) & (deviations * units.width > rounding))
        is_flat = (self.flat_steps >= FLAT_STEPS) | (self.has_stalled & (self.size < SMALL))
        return ~can_move | is_flat

    def as_entry(self, units: Box, drop: jax.Array) -> Archive:
        """`drop` is how far the run's best cost has fallen."""
        eps, zero = float(jnp.finfo(drop.dtype).eps), jnp.zeros_like(drop)
        has_converged = self.has_converged(units) & is_feasible(self.best_cost)
        # A cost near 0 may be a difference of large numbers, whose rounding shows in the grain.
        # A plateau's grain is its edge, though, and so the drop sets a limit.
        hidden = jnp.minimum(100 * self.grain, max(FINEST, 16 * eps) * drop)
        unsettled = jnp.where(self.has_stalled, 10, 100) * self.spread
        blur = jnp.where(is_feasible(self.best_cost), 64 * eps * jnp.abs(self.best_cost), 0)
        return Archive(
            x=self.best_x,
            cost=self.best_cost,
            has_converged=has_converged,
            blur=blur + jnp.where(has_converged, hidden + unsettled, 0),
            size=self.size,
            isolation=zero,
            hops=zero,
            echoes=zero,
        )

    def gives_up(self, needed_cost: jax.Array) -> jax.Array:
        """Whether it has stalled, or gains too little to reach that cost."""
        is_hopeless = ~(self.best_cost - needed_cost <= self.hope * self.gain)  # or has no value
        return self.has_stalled | (is_hopeless & (self.steps > FIRST_GENERATIONS * self.slowness))
