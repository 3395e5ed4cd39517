"""Evaluated points with several costs each, and which of them dominate which."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxswarm.base.pytree import Pytree
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem


class Members(Pytree):
    x: jax.Array
    costs: jax.Array  # a column for each objective
    violation: jax.Array  # inf for a point without values, and for an empty place

    @classmethod
    def of(cls, state: State, problem: Problem) -> Self:
        """The points that were last evaluated."""
        assert state.objectives is not None and problem.objectives is not None
        costs = problem.objectives.costs(state.objectives)
        known = state.feasibility or state
        violation = jnp.zeros_like(state.cost) if state.feasibility is None else known.violation  # type: ignore[union-attr]
        has_values = jnp.isfinite(known.cost)
        costs = jnp.where(has_values[:, None], costs, 0)
        return cls(state.x, costs, jnp.where(has_values, violation, jnp.inf))

    def with_two_objectives(self) -> Self:
        """At least. A plain function has none until its first values have shown their number."""
        return self.replace(
            costs=jnp.pad(self.costs, ((0, 0), (0, max(2 - self.costs.shape[1], 0))))
        )

    def take(self, indices: jax.Array) -> Self:
        return jax.tree.map(lambda rows: rows[indices], self)

    def followed_by(self, others: Self) -> Self:
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), self, others)

    def dominates(self, others: Self) -> jax.Array:
        """Row by row. The lower violation wins, and at equal ones Pareto's rule decides."""
        no_worse = jnp.all(self.costs <= others.costs, axis=1)
        better = no_worse & jnp.any(self.costs < others.costs, axis=1)
        return (self.violation < others.violation) | (self.violation == others.violation) & better

    def covering(self) -> jax.Array:
        """At [i, j]: whether j dominates i, or comes before it and is the same."""
        index = jnp.arange(len(self.x), dtype=jnp.int32)
        no_worse = self.violation[None] == self.violation[:, None]
        is_ahead = index[None] < index[:, None]
        for cost in self.costs.T:
            no_worse &= cost[None] <= cost[:, None]
            is_ahead |= cost[None] < cost[:, None]
        return (self.violation[None] < self.violation[:, None]) | (no_worse & is_ahead)


class Range(NamedTuple):
    """From the lowest cost of a front to its highest, in each objective. Both are halved."""

    low: jax.Array
    width: jax.Array

    @classmethod
    def of(cls, costs: jax.Array, counts: jax.Array) -> Self:
        """Of the points that count. Halves cannot overflow."""
        halves, counts = costs / 2, (counts | ~jnp.any(counts))[:, None]
        low = jnp.min(jnp.where(counts, halves, jnp.inf), axis=0)
        width = jnp.max(jnp.where(counts, halves, -jnp.inf), axis=0) - low
        # An objective in which those agree is measured by all points.
        width = jnp.where(width > 0, width, jnp.max(halves, axis=0) - low)
        return materialize(cls(low, jnp.where(width > 0, width, 1)))

    def shares(self, costs: jax.Array) -> jax.Array:
        return (costs / 2 - self.low[None]) / self.width[None]


def front_fields(
    members: Members, is_in_front: jax.Array, problem: Problem
) -> dict[str, jax.Array]:
    """For `Info`: the feasible members of the front, with NaN in the other rows."""
    assert problem.objectives is not None
    shown = (is_in_front & (members.violation == 0))[:, None]
    costs = members.costs[:, : problem.objective_count]
    return {
        "front_x": jnp.where(shown, problem.variables(members.x), jnp.nan),
        "front_fun": jnp.where(shown, problem.objectives.costs(costs), jnp.nan),
        "front_size": jnp.sum(shown, dtype=jnp.int32),
    }
