"""Where the flocks have ended: the optima, and the lesser points from which to search on."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem


class Archive(NamedTuple):
    """A row for each entry, or else a single entry."""

    x: jax.Array
    cost: jax.Array  # +inf in an empty row
    has_converged: jax.Array  # or did its flock give up?
    blur: jax.Array  # by how much a cost may differ from this one, and still count as equal
    size: jax.Array  # of the flock at its end
    isolation: jax.Array  # the distance to the nearest entry that is as good
    hops: jax.Array  # that have begun here
    echoes: jax.Array

    @classmethod
    def empty(cls, rows: int, anywhere: jax.Array) -> Self:
        zeros = jnp.zeros(rows, anywhere.dtype)
        x = jnp.broadcast_to(anywhere, (rows, len(anywhere)))
        return cls(x, zeros + jnp.inf, zeros > 0, zeros, zeros, zeros, zeros, zeros)

    def within(self, cost: jax.Array) -> jax.Array:
        """Which entries have converged to this cost or a lower one."""
        return self.has_converged & (self.cost - self.blur <= cost)

    def distances(self, x: jax.Array, units: Box) -> jax.Array:
        """From each entry to a point. That of an empty row is +inf."""
        return jnp.where(self.cost < jnp.inf, lengths(self.x - x[None], units), jnp.inf)

    def are_like(self, x: jax.Array, problem: Problem) -> jax.Array:
        """Which entries have the same integers and choices as this point."""
        values = problem.variables(jnp.concatenate([x[None], self.x]))
        flags = jnp.ones(len(self.x), bool)
        if problem.scales is not None:
            flags &= jnp.all(values[1:] == values[:1], axis=1, where=problem.scales.integer[None])
        for start, stop in problem.categories:
            indices = values[:, start:stop].argmax(axis=1)
            flags &= indices[1:] == indices[0]
        return flags

    def with_entry(self, entry: Self, row: jax.Array, distances: jax.Array) -> Self:
        """`distances` are those to the entry. Nothing changes if the row is past the end."""
        rows = jnp.arange(len(self.cost), dtype=row.dtype)
        distances = jnp.where((rows != row) & (row < len(rows)), distances, jnp.inf)
        is_as_good = self.cost <= entry.cost + entry.blur
        is_matched = entry.cost <= self.cost + self.blur
        entry = entry._replace(isolation=jnp.min(distances, where=is_as_good, initial=1))
        isolation = jnp.minimum(self.isolation, jnp.where(is_matched, distances, jnp.inf))
        fields = zip(self._replace(isolation=isolation), entry, strict=True)
        return type(self)(*(old.at[row].set(new, mode="drop") for old, new in fields))


def lengths(steps: jax.Array, units: Box) -> jax.Array:
    """Of each row: the root mean square of its coordinates, as shares of their ranges."""
    return jnp.sqrt(jnp.mean(units.relative(steps) ** 2, axis=1))
