"""The particles that move together."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base.pytree import Pytree, static
from jaxswarm.base.tracing.hints import materialize


class Rows(Pytree):
    """The whole swarm if updating is synchronous, or else one particle.

    Parts read and write per-particle arrays through it, and so serve both update orders.
    """

    first: jax.Array | int
    count: int = static()  # that of all particles, or 1

    @property
    def indices(self) -> jax.Array:
        return self.first + jnp.arange(self.count, dtype=jnp.int32)

    def take(self, array: jax.Array) -> jax.Array:
        """These rows of a per-particle array."""
        if len(array) == self.count:
            return array
        assert self.count == 1
        row = lax.dynamic_slice_in_dim(array, self.first, 1, allow_negative_indices=False)
        # A read that is fused into a later kernel makes `put` copy the whole array first.
        return materialize(row) if array.ndim == 1 else row

    def put(self, array: jax.Array, rows: jax.Array) -> jax.Array:
        """A per-particle array with these rows replaced."""
        if len(array) == self.count:
            return rows
        return array.at[self.first].set(
            rows[0], mode="promise_in_bounds", wrap_negative_indices=False
        )
