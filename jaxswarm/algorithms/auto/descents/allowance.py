"""How many evaluations the quasi-Newton descents get."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxswarm.base.sorting import ranks
from jaxswarm.core.bests.best import at_rank
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.problem import Problem

OPENING_EVALS = 100  # per dimension
# Many starts solve a curve fit, but on a rugged objective they only starve the other searches.
TRUSTED_SHARE, TRUSTED_DESCENTS = 0.3, 30
CONSTRAINED_DESCENTS = 100  # the other searches are slow along equalities
BEHIND = 0.01  # of the way from a typical start to the best; descents further off lose the trust


class Allowance(NamedTuple):
    spent: jax.Array  # evaluations
    ended: jax.Array  # descents
    refined_cost: jax.Array  # the run's best when a descent last ended
    typical_cost: jax.Array  # of the run's starting points
    is_opening: jax.Array
    is_trusted: jax.Array

    @classmethod
    def first(cls, state: SwarmState) -> Self:
        finite = jnp.sum(state.cost < jnp.inf, dtype=jnp.int32)
        typical = at_rank(state.cost, ranks(state.cost), finite // 2)
        zero, yes = jnp.zeros_like(typical), jnp.bool(True)
        return cls(zero, jnp.int32(0), zero + jnp.inf, typical, yes, yes)

    def for_new_turn(self, state: SwarmState) -> Self:
        behind, way = self.refined_cost - state.best_cost, self.typical_cost - state.best_cost
        is_trusted = self.is_trusted & (behind <= BEHIND * way)
        return self._replace(is_opening=jnp.bool(False), is_trusted=is_trusted)

    @property
    def tries_small(self) -> jax.Array:
        return self.is_trusted & ~self.is_opening & (self.ended % 2 == 1)

    def after(self, evaluations: jax.Array, ends: jax.Array, state: SwarmState) -> Self:
        return self._replace(
            spent=self.spent + evaluations,
            ended=self.ended + ends.astype(jnp.int32),
            refined_cost=jnp.where(ends, state.best_cost, self.refined_cost),
        )

    def left(self, share: jax.Array, state: SwarmState, problem: Problem) -> jax.Array:
        used = state.nfev.astype(problem.dtype)
        budget = used + state.steps_left.astype(problem.dtype) * len(state.x)
        gets_more = self.is_trusted & ~self.is_opening & (self.ended < TRUSTED_DESCENTS)
        if problem.constrained:
            gets_more = self.ended < CONSTRAINED_DESCENTS
        usual = OPENING_EVALS * problem.dim + share * used
        return jnp.maximum(usual, jnp.where(gets_more, TRUSTED_SHARE * budget, 0)) - self.spent
