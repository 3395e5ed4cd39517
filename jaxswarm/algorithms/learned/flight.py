"""A flight of `neural_pso`: one cloud of particles, from a restart until it is spent."""

from typing import Self

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.gaussian import Gaussian
from jaxswarm.algorithms.learned.policy import Actions
from jaxswarm.base.pytree import Pytree
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

SMALLEST, LARGEST = 1e-13, 0.5  # of a cloud, in widths of the starting box and of the whole one
MOST_ROOM = 1e6  # the widths of the starting box that an open box counts as
MOST_SWARMS = 64  # in one generation
FADING = 0.05  # the weight of one step in a running mean
FLAT_STALL = 10  # generations that a step counts as, if half its costs are equal


class Flight(Pytree):
    cloud: Gaussian
    best_cost: jax.Array
    lowest_median: jax.Array  # of any step's costs
    stall: jax.Array  # generations since that fell
    success: jax.Array  # running means, as in `Observations`
    bowl: jax.Array
    gap: jax.Array

    @classmethod
    def at(cls, centre: jax.Array, size: jax.Array, particles: int) -> Self:
        zero = jnp.zeros((), centre.dtype)
        cloud = Gaussian.round(centre, size, particles)
        return cls(cloud, zero + jnp.inf, zero + jnp.inf, zero, zero + 0.3, zero, zero)

    def after(
        self, cost: jax.Array, best_cost: jax.Array, actions: Actions, problem: Problem
    ) -> Self:
        """Once its last sample has these costs, and the run has that best one."""
        count, dim = self.cloud.noise.shape
        places, swarms = materialize(ranks(cost)), swarms_per_generation(actions)
        lowest, median = jnp.min(cost), jnp.min(jnp.where(places >= count // 2, cost, jnp.inf))
        is_flat = median - lowest <= 4 * jnp.finfo(cost.dtype).eps * jnp.abs(median)
        stall = jnp.where(median < self.lowest_median, 0, self.stall + 1 / swarms)

        lateness = 2 * places.astype(cost.dtype) / (count - 1) - 1
        distance = (jnp.sum(self.cloud.noise**2, axis=1) - dim) / (2 * dim) ** 0.5
        gap = jnp.nan_to_num((median - best_cost) / (median - lowest), nan=1, posinf=1e6)
        return self.replace(
            cloud=self._moved(places, actions, problem),
            best_cost=jnp.minimum(self.best_cost, lowest),
            lowest_median=jnp.minimum(self.lowest_median, median),
            stall=jnp.where(is_flat & jnp.isfinite(median), self.stall + FLAT_STALL, stall),
            success=_running(self.success, (lowest < self.best_cost).astype(cost.dtype)),
            bowl=_running(self.bowl, jnp.mean(lateness * distance)),
            gap=_running(self.gap, jnp.log(jnp.clip(gap, 1, 1e6))),
        )

    def _moved(self, places: jax.Array, actions: Actions, problem: Problem) -> Gaussian:
        """CMA-ES's update, lengthened or shortened as the network asks."""
        old, swarms = self.cloud, swarms_per_generation(actions)
        new = old.updated(places, problem.units, swarms)
        stride = jnp.exp(jnp.clip(actions.stride, -2, 1))
        adaptation = jnp.exp(jnp.clip(actions.adaptation, -2, 1))
        growth = jnp.exp(jnp.clip(actions.growth, -0.3, 0.3) * 10 / max(len(old.mean), 10) / swarms)
        room = jnp.max(problem.units.relative(problem.box.width[None]))
        growth = jnp.minimum(growth, LARGEST * jnp.clip(room, 1, MOST_ROOM) / self.size)
        return new.replace(
            mean=old.mean + stride * (new.mean - old.mean),
            factor=growth * (old.factor + adaptation * (new.factor - old.factor)),
        )

    @property
    def size(self) -> jax.Array:
        return materialize(jnp.sqrt(jnp.mean(self.cloud.deviations**2)))

    @property
    def patience(self) -> int:
        """The generations for which it may stall."""
        return 100 + 3 * len(self.cloud.mean)

    def is_spent(self, units: Box) -> jax.Array:
        """Whether it has stalled, or shrunk until rounding hides its steps."""
        centre, deviations = self.cloud.mean, self.cloud.deviations
        rounding = jnp.finfo(centre.dtype).eps * jnp.abs(centre)
        can_move = (deviations > SMALLEST) & (deviations * units.width > rounding)
        return ~jnp.any(can_move) | (self.stall >= self.patience)


def swarms_per_generation(actions: Actions) -> jax.Array:
    return jnp.minimum(1 + jnp.exp(actions.population), MOST_SWARMS)


def _running(mean: jax.Array, value: jax.Array) -> jax.Array:
    return mean + FADING * (value - mean)
