"""A memory for controls that act on single particles."""

import jax
import jax.numpy as jnp

from jaxswarm.base.pytree import Pytree
from jaxswarm.core import soft
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import SwarmState


class Events(Pytree):
    """Which particles a control acted on in the last step, and how often in the whole run."""

    marked: jax.Array
    total: jax.Array

    @classmethod
    def none(cls, state: SwarmState) -> "Events":
        return cls(jnp.zeros(len(state.cost), bool), jnp.zeros((), jnp.int32))

    def mark(self, rows: Rows, hit: jax.Array) -> "Events":
        hit = soft.decided(hit)
        return Events(rows.put(self.marked, hit), self.total + jnp.sum(hit, dtype=jnp.int32))

    def report(self, marked: str, counted: str) -> dict[str, jax.Array]:
        in_step = jnp.sum(self.marked, dtype=jnp.int32)
        return {marked: self.marked, counted: in_step, f"total_{counted}": self.total}
