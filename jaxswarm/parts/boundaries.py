"""What happens at the walls. Each rule takes a position and a velocity, and makes the move."""

import inspect
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.random import Random
from jaxswarm.core.interfaces import Boundary, skip
from jaxswarm.problem.box import Box

Moved = tuple[jax.Array, jax.Array]


def none(x: jax.Array, v: jax.Array, box: Box, random: Random) -> Moved:
    """Ignore the walls, as most of the papers do."""
    return x + v, v


def absorb(x: jax.Array, v: jax.Array, box: Box, random: Random) -> Moved:
    """Stop at the wall, at rest."""
    return box.clip(x + v), jnp.where(box.outside(x + v), 0, v)


def rebound(x: jax.Array, v: jax.Array, box: Box, random: Random) -> Moved:
    """Stop at the wall, and turn back at half the speed."""
    return box.clip(x + v), jnp.where(box.outside(x + v), -0.5 * v, v)


def clip(x: jax.Array, v: jax.Array, box: Box, random: Random) -> Moved:
    """Stop at the wall and keep the velocity, which tends to pin particles there."""
    return box.clip(x + v), v


def midpoint(x: jax.Array, v: jax.Array, box: Box, random: Random) -> Moved:
    """Go halfway to the wall and stop: never on it, yet as near as an optimum there needs."""
    outside = box.outside(x + v)
    return jnp.where(outside, 0.5 * (x + box.clip(x + v)), x + v), jnp.where(outside, 0, v)


def reflect(x: jax.Array, v: jax.Array, box: Box, random: Random) -> Moved:
    """Bounce off the walls as light does between mirrors."""
    outside = box.outside(x + v)
    crossings, rest = _whole_and_fraction(x + v, box)
    turned = outside & (crossings != 2 * jnp.floor(crossings / 2))
    folded = box.at(jnp.where(turned, 1 - rest, rest))
    return jnp.where(outside, folded, x + v), jnp.where(turned, -v, v)


def wrap(x: jax.Array, v: jax.Array, box: Box, random: Random) -> Moved:
    """Come back in through the opposite wall."""
    _, rest = _whole_and_fraction(x + v, box)
    return jnp.where(box.outside(x + v), box.at(rest), x + v), v


def resample(x: jax.Array, v: jax.Array, box: Box, random: Random) -> Moved:
    """Draw each coordinate that would leave anew, at rest."""
    outside = box.outside(x + v)
    fresh = box.at(random.uniform("resample", x.shape))
    return jnp.where(outside, fresh, x + v), jnp.where(outside, 0, v)


def _whole_and_fraction(x: jax.Array, box: Box) -> Moved:
    widths = box.relative(x - box.lower[None])
    return jnp.floor(widths), widths - jnp.floor(widths)


BOUNDARIES: dict[str, Boundary] = {
    rule.__name__: rule
    for rule in (midpoint, none, skip, clip, absorb, rebound, reflect, wrap, resample)
}
DEFAULT_BOUNDARY = "midpoint"


def as_boundary(given: str | Boundary, can_skip: bool = False) -> Boundary:
    """A user's function, or a rule by its name."""
    if not callable(given):
        known = [name for name in BOUNDARIES if can_skip or name != "skip"]
        return BOUNDARIES[checks.choice("boundary", given, known)]
    if not is_boundary(given):
        raise InputError("A boundary function takes (x, v, box, random) and returns (x, v).")
    return given


def is_boundary(function: Callable[..., object]) -> bool:
    """Whether it takes a boundary rule's four arguments, and so is no schedule."""
    try:
        inspect.signature(function).bind(*range(4))
    except (TypeError, ValueError):
        return False
    return True
