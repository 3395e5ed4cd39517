"""Rays from a point beyond the front's worst corner, along which its hypervolume is measured.

Each ray ends on one of the far faces of the box between that point and the best corner. A point
*reaches* along it as far as it dominates. The mean of reach ** objectives over all rays is then
the share of that box that is dominated.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

CORNER = 1.15  # where the rays begin, in ranges of the front from its best values


@functools.cache
def slownesses(count: int, objectives: int) -> np.ndarray:
    """Objectives × rays: how far along a ray one unit of each objective goes."""
    # Roberts' sequence spreads evenly in any dimension, and needs no random numbers.
    free, root = objectives - 1, 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (free + 1))
    face, place = np.arange(count) % objectives, np.arange(count) // objectives
    on_face = (0.5 + place[:, None] * root ** -np.arange(1.0, free + 1)) % 1
    ends = np.column_stack([np.ones(count), np.maximum(on_face, 1e-4)])
    turned = (np.arange(objectives)[None] - face[:, None]) % objectives
    return np.ascontiguousarray(1 / np.take_along_axis(ends, turned, axis=1).T, np.float32)


def room(shares: jax.Array) -> jax.Array:
    """Objectives × points: from the corner to each point, as shares of the box."""
    return (1 - shares / CORNER).T


def reach(rooms: jax.Array, rays: jax.Array | np.ndarray) -> jax.Array:
    """Both have the objectives along their first axis, and the other axes broadcast."""
    by_objective = (length * ray for length, ray in zip(rooms, rays, strict=True))
    return functools.reduce(jnp.minimum, by_objective)
