"""Deb's operators for real variables in a box. A larger `index` keeps a child nearer its parent."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base.elementary import log
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.problem.box import Box


def mutated(x: jax.Array, index: ArrayLike, box: Box, random: Random) -> jax.Array:
    """Polynomial mutation, of each coordinate with the chance 1 / dim."""
    draw = random.uniform("mutation", x.shape)
    goes_down = draw <= 0.5
    share = jnp.where(goes_down, 2 * draw, 2 - 2 * draw)
    room = box.relative(jnp.where(goes_down, x - box.lower[None], box.upper[None] - x))
    size = 1 - _power(share + (1 - share) * _power(1 - room, index + 1), 1 / (index + 1))
    moved = box.clip(x + box.absolute(jnp.where(goes_down, -size, size)))
    return jnp.where(random.uniform("mutates", x.shape) * x.shape[1] < 1, moved, x)


def crossed(
    first: jax.Array,
    second: jax.Array,
    chance: ArrayLike,
    index: ArrayLike,
    box: Box,
    random: Random,
) -> jax.Array:
    """Simulated binary crossover: a child of each pair of rows, and then their siblings.

    A pair crosses with this chance, and then each coordinate with a chance of one half.
    """
    low, high = jnp.minimum(first, second), jnp.maximum(first, second)
    gap = box.relative(high - low)
    crosses = random.uniform("pair crosses", (len(first), 1)) < chance
    crosses &= (random.uniform("crosses", first.shape) < 0.5) & (gap > 1e-14)
    draw = random.uniform("crossover", first.shape)

    def spread(room: jax.Array) -> jax.Array:
        """The child's distance from the middle. Its distribution is cut off at the wall."""
        reach = 1 + 2 * box.relative(room) / jnp.where(crosses, gap, 1)
        scaled = draw * (2 - _power(reach, -(index + 1)))
        return _power(jnp.where(scaled <= 1, scaled, 1 / (2 - scaled)), 1 / (index + 1))

    middle, half = low / 2 + high / 2, (high - low) / 2
    lower = middle - half * spread(low - box.lower[None])
    upper = middle + half * spread(box.upper[None] - high)
    swaps = random.uniform("swaps", first.shape) < 0.5
    children = [
        jnp.where(crosses, jnp.where(swaps, upper, lower), first),
        jnp.where(crosses, jnp.where(swaps, lower, upper), second),
    ]
    return box.clip(jnp.concatenate(children))


def _power(base: jax.Array, exponent: ArrayLike) -> jax.Array:
    """Unlike `**`, a CPU can vectorise it."""
    positive = materialize(jnp.maximum(base, jnp.finfo(base.dtype).tiny))
    return materialize(jnp.exp(exponent * materialize(log(positive))))
