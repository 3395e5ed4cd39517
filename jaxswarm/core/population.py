"""Evaluated points that an algorithm keeps."""

from typing import Self

import jax
import jax.numpy as jnp

from jaxswarm.base import sorting
from jaxswarm.base.pytree import Pytree, rows_where
from jaxswarm.core.feasibility import ranked


class Population(Pytree):
    """Points and their costs, one per row. In a memory, the costs follow a shrinking tolerance."""

    x: jax.Array
    cost: jax.Array
    violation: jax.Array | None  # None without constraints

    def take(self, indices: jax.Array | slice) -> Self:
        """The members at these indices."""
        return jax.tree.map(lambda rows: rows[indices], self)

    def sorted(self) -> Self:
        """From best to worst, and ties in the order that they had."""
        return self.take(sorting.order(self.cost))

    def where(self, flags: jax.Array, others: Self) -> Self:
        """This one's member in each row whose flag is true, and else that of `others`."""
        return rows_where(flags, self, others)

    def within(self, tolerance: jax.Array) -> Self:
        """Ranked again, under a tolerance that has shrunk."""
        assert self.violation is not None
        cost = ranked(self.cost, self.violation, tolerance)
        return self.replace(cost=jnp.where(self.violation > tolerance, cost, self.cost))
