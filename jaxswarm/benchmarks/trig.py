"""Sines and cosines that a CPU can vectorise.

Library trigonometry in float64 takes most of a benchmark's time. With the angle in half turns,
reducing it to a quarter turn is exact, and a short polynomial does the rest.
"""

import jax
import jax.numpy as jnp
from jax import lax

# Chebyshev fit of sin(pi q) / q in q**2 for |q| <= 1/2, highest power first; error 7e-19.
_SINE = (
    7.697826768224191e-07,
    -2.1903497074626018e-05,
    0.0004662998161898394,
    -0.007370430505916944,
    0.0821458865731029,
    -0.5992645293189447,
    2.5501640398773007,
    -5.167712780049969,
    3.141592653589793,
)


def sin_pi_squared(x: jax.Array) -> jax.Array:
    """sin(pi x) ** 2, to within a few roundings of its own size for every finite x."""
    sine = _sin_pi_near_zero(x - _nearest_integer(x))
    return sine * sine


def cos_turns(x: jax.Array) -> jax.Array:
    """cos(2 pi x)."""
    return 1 - 2 * sin_pi_squared(x)


def _nearest_integer(x: jax.Array) -> jax.Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def _sin_pi_near_zero(q: jax.Array) -> jax.Array:
    squared, series = q * q, jnp.full_like(q, _SINE[0])
    for coefficient in _SINE[1:]:
        series = series * squared + coefficient
    return series * q
