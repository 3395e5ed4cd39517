"""What a user's hook returns, made fit for a state."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base.checks import InputError
from jaxswarm.core.state import Memory


def shaped_like(x: jax.Array, returned: ArrayLike, source: str) -> jax.Array:
    """What a user's hook returned for these points, in their precision."""
    shape = getattr(returned, "shape", None)
    if shape != x.shape:
        found = type(returned).__name__ if shape is None else shape
        raise InputError(f"{source} must return shape {x.shape}, a row for each, not {found}.")
    return jnp.asarray(returned, x.dtype)


def strongly_typed(memory: Memory) -> Memory:
    """A Python number in a memory would change type after one step, and so recompile."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), memory)
