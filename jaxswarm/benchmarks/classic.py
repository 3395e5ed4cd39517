"""Classic test functions. Each takes one point, or points along the last axis."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base.elementary import cos_turns, sin_pi, sin_pi_squared
from jaxswarm.core.measures import norm


def _compiled(formula: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Jitted, so that tracing or calling it again costs next to nothing, and for any array."""
    jitted = jax.jit(formula)

    @functools.wraps(formula)
    def function(x: ArrayLike, *args: Any, **kwargs: Any) -> jax.Array:
        x = jnp.asarray(x)
        return jitted(
            x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float), *args, **kwargs
        )

    return function


@_compiled
def sphere(x: jax.Array) -> jax.Array:
    """Sum of x**2; 0 at the origin."""
    return jnp.sum(x * x, axis=-1)


@_compiled
def rosenbrock(x: jax.Array) -> jax.Array:
    """A narrow curved valley; 0 at (1, ..., 1)."""
    head, tail = x[..., :-1], x[..., 1:]
    return jnp.sum(100 * (tail - head * head) ** 2 + (head - 1) ** 2, axis=-1)


@_compiled
def rastrigin(x: jax.Array) -> jax.Array:
    """Sum of x**2 + 10 - 10 cos(2 pi x), with a minimum near every integer; 0 at the origin."""
    return jnp.sum(x * x + 20 * sin_pi_squared(x), axis=-1)


@_compiled
def griewank(x: jax.Array) -> jax.Array:
    """A wide bowl with ripples that couple the coordinates; 0 at the origin."""
    turns = x * (1 / (2 * math.pi * jnp.sqrt(_positions(x))))
    return sphere(x) / 4000 + (1 - jnp.prod(cos_turns(turns), axis=-1))


@_compiled
def ackley(x: jax.Array) -> jax.Array:
    """A rippled plateau around a funnel; 0 at the origin."""
    funnel = -20 * jnp.expm1(-0.2 / math.sqrt(x.shape[-1]) * norm(x))
    return funnel - math.e * jnp.expm1(-2 * jnp.mean(sin_pi_squared(x), axis=-1))


@_compiled
def ellipsoid(x: jax.Array) -> jax.Array:
    """Sum of i * x_i**2; 0 at the origin."""
    return jnp.sum(_positions(x) * x * x, axis=-1)


@_compiled
def different_powers(x: jax.Array) -> jax.Array:
    """Sum of abs(x_i)**(i + 1); 0 at the origin."""
    return jnp.sum(jnp.abs(x) ** (_positions(x) + 1), axis=-1)


@_compiled
def schwefel_1_2(x: jax.Array) -> jax.Array:
    """Sum of the squares of x's partial sums; 0 at the origin."""
    return sphere(jnp.cumsum(x, axis=-1))


@_compiled
def schwefel_2_21(x: jax.Array) -> jax.Array:
    """The largest abs(x_i); 0 at the origin."""
    return jnp.max(jnp.abs(x), axis=-1)


@_compiled
def schwefel_2_22(x: jax.Array) -> jax.Array:
    """Sum plus product of abs(x_i); 0 at the origin."""
    return jnp.sum(jnp.abs(x), axis=-1) + jnp.prod(jnp.abs(x), axis=-1)


@_compiled
def schwefel(x: jax.Array) -> jax.Array:
    """Sum of 418.98 - x sin(sqrt(abs(x))), whose minima lie far apart; 0 at 420.97 throughout.

    Beyond ±500 the formula has deeper minima, so there it rises from its value at ±500.
    """
    within = jnp.clip(x, -500, 500)
    wave = 418.9828872724337 - within * sin_pi(jnp.sqrt(jnp.abs(within) + 1e-30) / math.pi)
    return jnp.sum(jnp.maximum(wave, 0) + (x - within) ** 2 / 1000, axis=-1)


@_compiled
def noncontinuous_rastrigin(x: jax.Array) -> jax.Array:
    """Rastrigin's, with coordinates beyond ±0.5 rounded to halves; 0 at the origin."""
    return rastrigin(jnp.where(jnp.abs(x) < 0.5, x, jax.lax.round(2 * x) / 2))


@_compiled
def weierstrass(x: jax.Array) -> jax.Array:
    """Ripples on 21 scales, each a third as long and half as high as the last; 0 at the origin.

    It is the sum of 2 sin(3**k pi x_i)**2 / 2**k over all coordinates, and k from 0 to 20.
    """
    return jnp.sum(sum(2 * 0.5**k * sin_pi_squared(3.0**k * x) for k in range(21)), axis=-1)


@_compiled
def slope(x: jax.Array) -> jax.Array:
    """Minus the sum of x: linear, and as steep along every axis."""
    return -jnp.sum(x, axis=-1)


@_compiled
def weighted_slope(x: jax.Array) -> jax.Array:
    """Minus the sum of i * x_i: linear, and steepest along the last axis."""
    return -jnp.sum(_positions(x) * x, axis=-1)


@_compiled
def valley(x: jax.Array, b: ArrayLike = 1.1) -> jax.Array:
    """The sphere, cut by a falling valley about the positive diagonal.

    The valley is where all coordinates are positive and no ratio of two reaches `b`. Inside it,
    the sphere is multiplied by a factor that falls from 1 at the rim to -1 on the diagonal.

    This follows the prose of the paper on forced steps. Its printed condition would hold anywhere.
    """
    smallest, largest = jnp.min(x, axis=-1), jnp.max(x, axis=-1)
    return _valley(x, largest - smallest, (b - 1) * smallest)


@_compiled
def axis_valley(x: jax.Array, b: ArrayLike = 1.1) -> jax.Array:
    """The sphere, cut by a like valley about the positive first axis.

    The valley is where no other coordinate's size reaches (b - 1) / (b + 1) of the first.

    This follows the prose of the paper on forced steps. Its printed formula is not continuous.
    """
    stray = jnp.max(jnp.abs(x[..., 1:]), axis=-1, initial=0)
    return _valley(x, stray, (b - 1) / (b + 1) * x[..., 0])


def _valley(x: jax.Array, stray: jax.Array, half_width: ArrayLike) -> jax.Array:
    """The sphere, scaled from -1 on the valley's floor to +1 at its rim and beyond."""
    inside = stray < half_width
    return sphere(x) * jnp.where(inside, 2 * stray / jnp.where(inside, half_width, 1) - 1, 1)


def _positions(x: jax.Array) -> jax.Array:
    return jnp.broadcast_to(jnp.arange(1, x.shape[-1] + 1, dtype=x.dtype), x.shape)


class Classic(NamedTuple):
    fun: Callable[..., jax.Array]
    bounds: tuple[float, float]


CLASSIC = {
    fun.__name__: Classic(fun, (-reach, reach))
    for fun, reach in (
        (sphere, 100.0),
        (rosenbrock, 100.0),
        (rastrigin, 5.12),
        (griewank, 600.0),
        (ackley, 30.0),
        (ellipsoid, 5.12),
        (different_powers, 1.0),
        (schwefel_1_2, 100.0),
        (schwefel_2_21, 100.0),
        (schwefel_2_22, 10.0),
        (schwefel, 500.0),
        (noncontinuous_rastrigin, 5.12),
        (weierstrass, 0.5),
        (slope, 100.0),
        (weighted_slope, 100.0),
        (valley, 100.0),
        (axis_valley, 100.0),
    )
}
# The value of each coordinate at the minimum, 0, of the functions that have one.
MINIMA = {name: 0.0 for name in CLASSIC if not name.endswith(("slope", "valley"))}
MINIMA |= {"rosenbrock": 1.0, "schwefel": 420.968746359982}
