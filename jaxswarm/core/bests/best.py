"""Keeping the best point of a run."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base import machine
from jaxswarm.base.pytree import select
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.state import S

FADING = 0.05  # the share of a noisy run over which its best point is averaged


def with_best(state: S, x: jax.Array, cost: jax.Array) -> tuple[S, jax.Array]:
    """The state with this point as its best if it is better, and whether it is."""
    improved = cost < state.best_cost
    best_x, best_cost = select(improved, (x, cost), (state.best_x, state.best_cost))
    state = state.replace(best_x=best_x, best_cost=best_cost)
    old = state.feasibility
    if old is None:
        return state, improved
    at = lowest(state.strict_cost)
    new = old.replace(best_cost=old.cost[at], best_violation=old.violation[at])
    return state.replace(feasibility=select(improved, new, old)), improved


def with_best_trial(state: S) -> tuple[S, jax.Array]:
    """The same for the best of the step's trials."""
    trials, old = state.trials, state.feasibility
    assert trials is not None
    cost = trials.population().cost
    at = lowest(cost)
    improved = cost[at] < state.best_cost
    best = state.replace(best_x=trials.x[at], best_cost=cost[at])
    if old is not None and trials.violation is not None:
        new = old.replace(best_cost=trials.cost[at], best_violation=trials.violation[at])
        best = best.replace(feasibility=new)
    return select(improved, best, state), improved


def with_average(state: S) -> tuple[S, jax.Array]:
    """With noise the lowest value is only the luckiest, so the best is a fading mean instead.

    Its point is the mean of each step's better half. Its cost is that of each step's median, which
    errs on the safe side.
    """
    dtype = state.x.dtype
    places = materialize(ranks(state.cost))
    count = jnp.sum(state.cost < jnp.inf, dtype=jnp.int32)
    weights = jnp.maximum(count - 2 * places, 0).astype(dtype)[:, None]
    offsets = weights * (state.x - state.best_x[None])
    offset = jnp.sum(offsets, axis=0) / jnp.maximum(weights.sum(), 1)
    median = at_rank(state.cost, places, count // 2)
    rate = jnp.where(state.best_cost < jnp.inf, 1 / (1 + FADING * state.step.astype(dtype)), 1)
    cost = jnp.where(rate < 1, state.best_cost + rate * (median - state.best_cost), median)
    cost = jnp.where(count > 0, cost, state.best_cost)
    averaged = state.replace(best_x=state.best_x + rate * offset, best_cost=cost)
    return averaged, cost < state.best_cost


def at_rank(cost: jax.Array, places: jax.Array, rank: jax.Array | int) -> jax.Array:
    """The cost that has this rank, given the rank of each."""
    return jnp.sum(jnp.where(places == rank, cost, 0))


def lowest(cost: jax.Array) -> jax.Array | int:
    """The first index of the lowest cost."""
    return lax.argmin(cost, 0, jnp.int32) if len(cost) > 1 else 0


def row_at(x: jax.Array, at: jax.Array | int) -> jax.Array:
    """`x[at]`. A GPU picks it by a sum, which joins the kernel that reads all of `x` anyway."""
    if len(x) == 1:
        return x[0]
    rows = lax.iota(jnp.int32, len(x))[:, None]
    return machine.by_platform(
        cpu=lambda: x[at], default=lambda: jnp.sum(jnp.where(rows == at, x, 0), axis=0)
    )
