"""Feasibility rules with a shrinking tolerance.

A point within the tolerance beats any outside it. Those within are ranked by value, and the rest
by violation. The best point of a run is judged with no tolerance at all. Only equalities need one:
with inequalities alone it lured swarms into infeasible corners, so there it is 0 throughout.
"""

from typing import Self

import jax
import jax.numpy as jnp

from jaxswarm.base.pytree import Pytree

SHARE_WITHIN = 0.25  # of the swarm, for the tolerance to shrink


class Feasibility(Pytree):
    """Values, as costs, and violations: of each particle, and of the best point."""

    cost: jax.Array
    violation: jax.Array
    best_cost: jax.Array
    best_violation: jax.Array
    tolerance: jax.Array  # inf until an evaluation sets it
    first_tolerance: jax.Array

    @classmethod
    def unknown(cls, cost: jax.Array) -> "Feasibility":
        worst = jnp.full_like(cost, jnp.inf)
        return cls(worst, worst, worst[0], worst[0], worst[0], worst[0])

    def relaxed(self, again: jax.Array) -> Self:
        """If `again`, the next evaluation sets the tolerance anew."""
        return self.replace(tolerance=jnp.where(again, jnp.inf, self.tolerance))

    def tightened(self, dim: int, horizon: jax.Array, evaluated: jax.Array | None) -> Self:
        """Start with a quarter of the swarm within the tolerance; shrink only while it keeps up."""
        dtype = self.cost.dtype
        unset = jnp.isinf(self.tolerance)
        violation = jax.lax.stop_gradient(self.violation)
        first = jnp.where(unset, _lower_quartile(violation), self.first_tolerance)
        pace = jnp.maximum(0.5 / (dim + 3), 60 / jnp.maximum(horizon, 1).astype(dtype))
        within = jnp.mean((violation <= self.tolerance).astype(dtype))
        if evaluated is not None:
            within /= jnp.mean(evaluated.astype(dtype))
        shrunk = self.tolerance * jnp.where(within >= SHARE_WITHIN, jnp.exp(-pace), 1)
        shrunk = jnp.where(shrunk > first * float(jnp.finfo(dtype).eps) ** 0.75, shrunk, 0)
        return self.replace(tolerance=jnp.where(unset, first, shrunk), first_tolerance=first)


def ranked(cost: jax.Array, violation: jax.Array, tolerance: jax.Array | int = 0) -> jax.Array:
    """One number that orders points by the rules, so that no algorithm needs to know them.

    The top of the floating-point range is set aside for violations, above every finite value.
    """
    eighth = _eighth_of_range(cost)
    by_value = jnp.where(cost == jnp.inf, cost, jnp.minimum(cost, eighth**5 / 2))
    by_violation = eighth**5 * (1 + eighth * jnp.sqrt(jax.lax.stop_gradient(violation)))
    return jnp.where(violation <= tolerance, by_value, by_violation)


def is_feasible(cost: jax.Array) -> jax.Array:
    """Whether a cost from `ranked` stands for a value, and not for a violation."""
    return cost < _eighth_of_range(cost) ** 5


def _eighth_of_range(cost: jax.Array) -> float:
    return 2.0 ** (int(jnp.finfo(cost.dtype).maxexp) // 8)


def _lower_quartile(values: jax.Array) -> jax.Array:
    """Of the finite values; 0 if there are none."""
    finite = jnp.sum(jnp.isfinite(values), dtype=jnp.int32)
    return jnp.where(finite > 0, jnp.sort(values)[finite // 4], 0)
