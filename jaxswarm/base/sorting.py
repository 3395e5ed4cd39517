"""Ranks of short vectors, without the sort that a CPU is slow at."""

import jax
import jax.numpy as jnp

from jaxswarm.base.tracing.hints import materialize

MOST_COMPARED = 600  # up to here, comparing all pairs is faster than sorting


def ranks(cost: jax.Array) -> jax.Array:
    """Each cost's place from 0, ties in the order given."""
    if len(cost) > MOST_COMPARED:
        return placed(order(cost))
    index = jnp.arange(len(cost), dtype=jnp.int32)
    this, other = cost[:, None], cost[None]
    ahead = jnp.where(index[None] < index[:, None], other <= this, other < this)
    return jnp.sum(ahead, axis=1, dtype=jnp.int32)


def order(cost: jax.Array) -> jax.Array:
    """The indices of the costs from lowest to highest."""
    if len(cost) > MOST_COMPARED:
        return jnp.argsort(cost).astype(jnp.int32)
    return placed(materialize(ranks(cost)))


def true_first(flags: jax.Array) -> jax.Array:
    """The indices of the true flags in their order, and then those of the others."""
    before = jnp.cumsum(flags, dtype=jnp.int32)
    index = jnp.arange(len(flags), dtype=jnp.int32)
    return placed(jnp.where(flags, before - 1, before[-1] + index - before))


def placed(places: jax.Array) -> jax.Array:
    """The index that has each of these ranks."""
    index = jnp.arange(len(places), dtype=jnp.int32)
    return materialize(jnp.zeros_like(index).at[places].set(index, unique_indices=True))
