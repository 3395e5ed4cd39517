"""A family of functions whose character is a few named numbers."""

import math
from typing import Annotated

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.nudge import Nudge, declared_nudges
from jaxswarm.base.pytree import Pytree, is_key
from jaxswarm.benchmarks.instances import MOST_ROTATED, random_place
from jaxswarm.problem.problem import Problem

REACH = 5.0  # the box is ± this
DECOY, DECOY_HEIGHT = 2.5, 1.0  # the second funnel's coordinates are ± this, and its lowest value
STEEPEST = 4.0  # times as steep on one side as on the other, at full asymmetry


class Landscape(Pytree):
    """One instance. Its lowest value is 0, at `minimizer`."""

    conditioning: Annotated[jax.Array, Nudge(0.7, low=1, log=True)]
    rotation: Annotated[jax.Array, Nudge(0.1, 0, 1)]
    ripple_depth: Annotated[jax.Array, Nudge(0.5, low=0, log=True)]
    ripple_frequency: Annotated[jax.Array, Nudge(0.25, low=0, log=True)]
    funnels: Annotated[jax.Array, Nudge(0.15, 0, 1)]
    asymmetry: Annotated[jax.Array, Nudge(0.15, 0, 1)]
    wall_distance: Annotated[jax.Array, Nudge(0.15, 0, 1)]
    direction: jax.Array  # from the centre to the minimum; its longest coordinate is ±1
    planes: jax.Array  # an orthogonal matrix, each pair of whose rows spans a plane of rotation

    @property
    def minimizer(self) -> jax.Array:
        return REACH * (1 - self.wall_distance) * jnp.asarray(self.direction)

    def __call__(self, x: ArrayLike) -> jax.Array:
        x = jnp.asarray(x)
        x = x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float)
        self = jax.tree.map(lambda leaf: jnp.asarray(leaf, x.dtype), self)
        turn = self._turn()
        z = jnp.matmul(turn, x - self.minimizer, precision="highest")
        from_decoy = jnp.matmul(turn, x + DECOY * jnp.sign(self.direction), precision="highest")
        bowl = self._bowl(z)
        two_bowls = jnp.minimum(bowl, DECOY_HEIGHT + self._bowl(from_decoy) / 2)
        ripples = self.ripple_depth * jnp.sum(jnp.sin(jnp.pi * self.ripple_frequency * z) ** 2)
        return (1 - self.funnels) * bowl + self.funnels * two_bowls + ripples

    def _bowl(self, z: jax.Array) -> jax.Array:
        powers = jnp.linspace(-0.5, 0.5, len(z), dtype=z.dtype)
        skewed = z * jnp.where(z > 0, STEEPEST**self.asymmetry, 1)
        return jnp.sum(self.conditioning**powers * skewed**2)

    def _turn(self) -> jax.Array:
        """By a right angle in each plane at most. In 2-D that would only swap the axes."""
        dim = len(self.planes)
        angle = self.rotation * (math.pi / 4 if dim == 2 else math.pi / 2)
        first, second = self.planes[: dim - 1 : 2], self.planes[1::2]
        with jax.default_matmul_precision("highest"):
            within, across = first.T @ first + second.T @ second, second.T @ first
        unit = jnp.eye(dim, dtype=angle.dtype)
        return unit + (jnp.cos(angle) - 1) * within + jnp.sin(angle) * (across - across.T)


def landscape(
    dim: int = 10,
    seed: int | jax.Array = 1,
    *,
    conditioning: ArrayLike = 10.0,
    rotation: ArrayLike = 0.5,
    ripple_depth: ArrayLike = 2.0,
    ripple_frequency: ArrayLike = 1.0,
    funnels: ArrayLike = 0.0,
    asymmetry: ArrayLike = 0.0,
    wall_distance: ArrayLike = 0.3,
) -> Problem:
    """A bowl with ripples on [-5, 5], whose lowest value is 0 at `fun.minimizer`.

    It is continuous in all seven keywords, so you can map over them and take slopes by them.
    `js.best_landscape` searches `conditioning` from 1 to 1e6, `ripple_depth` from 0.01 to 100,
    `ripple_frequency` from 0.2 to 5, and the others from 0 to 1. In a study, give `problem.fun` as
    the function, with `bounds = [-5, 5]` and `optimum = 0`.

    Args:
        seed: a number or a JAX key. It draws the minimum's direction and the planes of rotation.
        conditioning: the bowl's greatest curvature over its least, 1 or more.
        rotation: from 0, along the axes, to 1, with all coordinates mixed.
        ripple_depth, ripple_frequency: each coordinate adds depth * sin(pi * frequency * z)^2.
            Rastrigin's function has 20 and 1.
        funnels: from 0, one bowl, to 1, with a wider but higher one on the box's other side.
            That one is half as steep, and its floor is 1.
        asymmetry: from 0 to 1, where each coordinate is four times as steep on one side.
        wall_distance: of the minimum from the nearest wall: from 0, on it, to 1, in the centre.

    >>> import jaxswarm as js
    >>> problem = js.benchmarks.landscape(dim=5, ripple_depth=20, funnels=0.8)
    >>> float(problem.fun(problem.fun.minimizer))
    0.0
    """
    if is_key(dim):
        raise InputError("As a family, write lambda key: js.benchmarks.landscape(dim, key).")
    dim = checks.count("dim", dim, 2, MOST_ROTATED)
    fractions, planes = random_place(seed, dim, rotate=True)
    direction = (2 * fractions - 1) / abs(2 * fractions - 1).max()
    given = conditioning, rotation, ripple_depth, ripple_frequency, funnels, asymmetry
    nudges = declared_nudges(Landscape).items()
    numbers = {
        name: checks.number(name, value, nudge.low, nudge.high)
        for (name, nudge), value in zip(nudges, (*given, wall_distance), strict=True)
    }
    return Problem(Landscape(**numbers, direction=direction, planes=planes), (-REACH, REACH), dim)
