"""Choices that are exact without a temperature, and smooth with one.

An exact choice is a bool, and a soft one a weight from 0 to 1. Comparisons are relative, so one
temperature suits every scale.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.pytree import Tree, select
from jaxswarm.base.sorting import ranks

SURE = 40.0  # a logit beyond which the choice is made


def checked_temperature(temperature: ArrayLike | None) -> ArrayLike | None:
    return None if temperature is None else checks.number("temperature", temperature, positive=True)


def below(value: jax.Array, limit: jax.Array | float, temperature: jax.Array | None) -> jax.Array:
    """value < limit, for sizes. Softly: 1 / (1 + (value / limit) ** (1 / temperature))."""
    if temperature is None:
        return value < limit
    usable = _is_usable(value) & _is_usable(limit)
    logit = jnp.log(jnp.where(usable, limit, 1)) - jnp.log(jnp.where(usable, value, 1))
    exact = (value < limit).astype(logit.dtype)
    return jnp.where(usable, jax.nn.sigmoid(logit / temperature), exact)


def blend(choice: jax.Array, if_true: Tree, if_false: Tree) -> Tree:
    """One of two pytrees, or their weighted mean."""
    if choice.dtype != bool:
        return jax.tree.map(lambda a, b: choice * a + (1 - choice) * b, if_true, if_false)
    if choice.ndim == 0:
        return lax.cond(choice, lambda: if_true, lambda: if_false)
    return select(choice, if_true, if_false)


def decided(choice: jax.Array) -> jax.Array:
    """The nearest exact choice."""
    return choice if choice.dtype == bool else choice > 0.5


def cost_width(costs: jax.Array, temperature: jax.Array) -> jax.Array:
    """The difference in cost that counts as small: a share of that from the best to the median."""
    finite = jnp.isfinite(costs)
    known = jnp.where(finite, costs, 0)
    places = ranks(jnp.where(finite, costs, jnp.inf))
    middle = jnp.sum(finite, dtype=jnp.int32) // 2
    median = jnp.sum(jnp.where(places == middle, known, 0))
    best = jnp.sum(jnp.where(places == 0, known, 0))
    return temperature * (median - best)


def best_of(points: jax.Array, costs: jax.Array, width: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The softmin over the first axis of rival points, and of their costs.

    Without a width or a finite lowest cost, the choice is exact and the first of equals wins.
    """
    lowest = lax.stop_gradient(jnp.min(costs, axis=0, keepdims=True))
    soft = jnp.isfinite(lowest) & _is_usable(width)
    near = soft & (costs - lowest < SURE * width)
    gaps = jnp.where(near, costs - lowest, 0)
    weights = jnp.where(near, jnp.exp(-ratio(gaps, jnp.where(soft, width, 1))), 0)
    first = jax.nn.one_hot(jnp.argmin(costs, axis=0), len(costs), axis=0, dtype=costs.dtype)
    weights = jnp.where(soft, weights, first)
    weights /= jnp.sum(weights, axis=0, keepdims=True)
    cost = jnp.sum(weights * jnp.where(weights > 0, jnp.nan_to_num(costs), 0), axis=0)
    cost = jnp.where(jnp.isfinite(lowest[0]), cost, lowest[0])
    return jnp.sum(weights[..., None] * points, axis=0), cost


@jax.custom_jvp
def ratio(top: jax.Array, bottom: jax.Array) -> jax.Array:
    """top / bottom, with a derivative that does not square a tiny `bottom`."""
    return top / bottom


@ratio.defjvp
def _ratio_jvp(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    top, bottom = primals
    top_tangent, bottom_tangent = tangents
    quotient = ratio(top, bottom)
    return quotient, (top_tangent - quotient * bottom_tangent) / bottom


def _is_usable(size: jax.Array | float) -> jax.Array | bool:
    """Whether it is finite, and its square does not underflow."""
    smallest = float(jnp.finfo(jnp.result_type(size)).tiny) ** 0.5
    return (size > smallest) & (size < jnp.inf)
