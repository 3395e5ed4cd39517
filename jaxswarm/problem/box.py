"""The search box."""

from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.pytree import Pytree, is_traced

Array: TypeAlias = np.ndarray | jax.Array
EitherArray = TypeVar("EitherArray", bound=Array)  # for a result of the same kind as an argument


class Box(Pytree):
    """Lower and upper limits: numbers, or arrays with one entry per coordinate."""

    lower: Any  # a user may give a number or a list; in a `Problem` it is an array
    upper: Any

    @property
    def width(self) -> jax.Array:
        return jnp.asarray(self.upper - self.lower)

    @property
    def diagonal(self) -> jax.Array:
        """The length of the diagonal; 1 for a box that is a single point."""
        longest = jnp.max(self.width)
        unit = jnp.where(longest > 0, longest, 1)  # keeps the squares within range
        return unit * jnp.sqrt(jnp.maximum(jnp.sum((self.width / unit) ** 2), 1))

    def relative(self, lengths: jax.Array) -> jax.Array:
        """Rows of lengths as fractions of each coordinate's width; 0 for a fixed coordinate."""
        free = self.width > 0
        return lengths * jnp.where(free, 1 / jnp.where(free, self.width, 1), 0)[None]

    def absolute(self, fractions: jax.Array) -> jax.Array:
        """Rows of fractions of each coordinate's width, as lengths."""
        return fractions * self.width[None]

    def at(self, fractions: jax.Array) -> jax.Array:
        """The points that lie these fractions of the way from lower to upper."""
        return self.clip(self.lower[None] + self.absolute(fractions))

    def clip(self, x: jax.Array) -> jax.Array:
        return clamp(x, self.lower[None], self.upper[None])

    def outside(self, x: jax.Array) -> jax.Array:
        return (x < self.lower[None]) | (x > self.upper[None])


def clamp(x: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
    """Like `jnp.clip`, but NaN becomes `low`, and the CPU needs half the instructions."""
    x = jnp.where(x > low, x, low)
    return jnp.where(x < high, x, high)


def numpy_for(tree: object) -> ModuleType:
    """NumPy where the values are known, since each JAX operation outside `jit` compiles."""
    return jnp if is_traced(tree) else np
