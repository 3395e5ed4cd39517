"""Keeping children on equality constraints, which no random step would hit.

Each point carries a linear model of the constraints, by which its children are moved back onto
them. The first model is fitted to the first points, and is exact for a linear constraint. Each
child's values then correct its own, by Broyden's rule. One that has missed tries again.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.problem.box import Box

NARROW = 0.05  # limits this close, in the spread of the first values, are an equality
MOST_TRIES, WALL_ROUNDS, MOST_DIRECTIONS = 6, 8, 8


class Models(NamedTuple):
    """A row for each point. Values count from their limits, by the spread of the first ones."""

    values: jax.Array
    slopes: jax.Array  # constraints × coordinates, for each width of the starting box

    def moved(self, step: jax.Array) -> Self:
        return self._replace(values=self.values + jnp.sum(self.slopes * step[:, None], axis=2))

    def corrected(self, step: jax.Array, values: jax.Array) -> Self:
        """For the ends of these steps, where the constraints had those values."""
        surprise = values - self.moved(step).values
        surprise = jnp.where(jnp.isfinite(surprise), surprise, 0)
        blur = 1e3 * jnp.finfo(step.dtype).eps  # a step this short shows only rounding
        along = step / (jnp.sum(step**2, axis=1, keepdims=True) + blur**2)
        known = jnp.where(jnp.isfinite(values), values, self.moved(step).values)
        return type(self)(known, self.slopes + surprise[:, :, None] * along[:, None])


class Equalities(NamedTuple):
    middle: jax.Array  # of each constraint's limits
    weight: jax.Array  # 0 for an inequality
    allowed: jax.Array  # of a weighted value
    children: Models  # of the points that are under way, or were evaluated last
    tries: jax.Array  # that each has had; 0 once it needs no more

    @classmethod
    def first(cls, x: jax.Array, values: jax.Array, limits: jax.Array, units: Box) -> Self:
        is_known = jnp.isfinite(values).all(axis=1, keepdims=True)
        values = jnp.where(is_known, values, 0)
        count = jnp.maximum(jnp.sum(is_known.astype(x.dtype)), 1)

        def centred(rows: jax.Array) -> jax.Array:
            mean = jnp.sum(jnp.where(is_known, rows, 0), axis=0, keepdims=True) / count
            return jnp.where(is_known, rows - mean, 0)

        spread = jnp.max(jnp.abs(centred(values)), axis=0)
        is_equality = (limits[1] - limits[0] <= NARROW * spread) & (spread > 0)
        weight = jnp.where(is_equality, 1 / spread, 0)
        middle = jnp.where(is_equality, limits[0] / 2 + limits[1] / 2, 0)
        allowed = jnp.where(is_equality, (limits[1] - middle) * weight, jnp.inf)

        weighted, points = (values - middle[None]) * weight[None], centred(units.relative(x))

        def fitted(column: jax.Array) -> jax.Array:
            """By least squares."""

            def normal(slopes: jax.Array) -> jax.Array:
                return jnp.sum(points * jnp.sum(points * slopes[None], axis=1)[:, None], axis=0)

            right = jnp.sum(points * column[:, None], axis=0)
            return _solved(normal, right, min(2 * x.shape[1], 200))

        slopes = jax.vmap(fitted, 1)(centred(weighted))
        models = Models(weighted, jnp.broadcast_to(slopes, (len(x), *slopes.shape)))
        return cls(middle, weight, allowed, models, jnp.zeros(len(x), jnp.int32))

    def after(self, step: jax.Array, values: jax.Array) -> Self:
        """`step` led from the points that `children` are the models of."""
        weighted = (
            jnp.where(self.weight[None] > 0, values - self.middle[None], 0) * self.weight[None]
        )
        has_missed = jnp.any(jnp.abs(weighted) > self.allowed[None], axis=1)
        tries = jnp.where(has_missed & (self.tries < MOST_TRIES), self.tries + 1, 0)
        return self._replace(children=self.children.corrected(step, weighted), tries=tries)


def projected(x: jax.Array, models: Models, box: Box, units: Box) -> jax.Array:
    """The nearest points at which the models are 0. A coordinate that meets a wall stays there."""

    def nearest(values: jax.Array, slopes: jax.Array) -> jax.Array:
        def back(weights: jax.Array) -> jax.Array:
            return jnp.sum(slopes * weights[:, None], axis=0)

        def normal(weights: jax.Array) -> jax.Array:
            return jnp.sum(slopes * back(weights)[None], axis=1)

        return -back(_solved(normal, values, min(len(values), MOST_DIRECTIONS)))

    def one_round(
        carry: tuple[jax.Array, jax.Array], _: None
    ) -> tuple[tuple[jax.Array, jax.Array], None]:
        at, is_free = carry
        values = models.moved(units.relative(at - x)).values
        step = jax.vmap(nearest)(values, jnp.where(is_free[:, None], models.slopes, 0))
        wanted = at + units.absolute(jnp.where(jnp.isfinite(step), step, 0))
        return (box.clip(wanted), is_free & ~box.outside(wanted)), None

    return lax.scan(one_round, (x, jnp.ones(x.shape, bool)), length=WALL_ROUNDS)[0][0]


def _solved(times: Callable[[jax.Array], jax.Array], right: jax.Array, steps: int) -> jax.Array:
    """By conjugate gradients, in a fixed number of steps, so that a GPU need not ask the host."""
    negligible = jnp.sum(right**2) * (10 * jnp.finfo(right.dtype).eps) ** 2

    def step(carry: tuple[jax.Array, ...], _: None) -> tuple[tuple[jax.Array, ...], None]:
        solution, rest, direction = carry
        image, size = times(direction), jnp.sum(rest**2)
        curvature = jnp.sum(direction * image)
        goes_on = (size > negligible) & (curvature > 0)
        length = jnp.where(goes_on, size / curvature, 0)
        rest = rest - length * image
        turned = rest + jnp.where(goes_on, jnp.sum(rest**2) / size, 0) * direction
        return (solution + length * direction, rest, turned), None

    first: tuple[jax.Array, ...] = jnp.zeros_like(right), right, right
    return lax.scan(step, first, length=steps)[0][0]
