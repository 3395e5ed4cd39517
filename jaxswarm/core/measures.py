"""How spread out and how mobile a swarm is."""

import jax
import jax.numpy as jnp

from jaxswarm.core.box import Box


def norm(vectors: jax.Array) -> jax.Array:
    """Euclidean length along the last axis, with a zero gradient at zero rather than NaN."""
    squared = jnp.sum(vectors * vectors, axis=-1)
    return jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1)), 0)


def diversity(points: jax.Array, box: Box) -> jax.Array:
    """The points' mean distance to their centre, as a fraction of the box's diagonal."""
    centred = points - jnp.mean(points, axis=0, keepdims=True)
    return jnp.mean(norm(centred * (1 / box.diagonal)))


def potential(x: jax.Array, v: jax.Array, attractor: jax.Array) -> jax.Array:
    """|v| + |attractor - x| per particle and coordinate; its sum over particles is the swarm's."""
    return jnp.abs(v) + jnp.abs(attractor - x)
