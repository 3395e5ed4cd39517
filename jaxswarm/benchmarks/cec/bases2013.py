"""CEC-2013's base functions as the organisers' program computes them, not as their report has it.

Each takes offsets `d` from its optimum along the last axis, and two rotations that may be `None`.
"""

import math
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.elementary import log, sin_pi, sin_pi_squared
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.benchmarks import classic
from jaxswarm.benchmarks.cec import formulas
from jaxswarm.benchmarks.cec.formulas import PER_RADIAN, each, ramp, root, rotate, total

Rotation: TypeAlias = jax.Array | None


def _condition(alpha: float, v: jax.Array) -> jax.Array:
    return v * each(alpha ** (ramp(v) / 2), v)


def _oscillate(v: jax.Array) -> jax.Array:
    """Only the first and last coordinates change."""

    def wobbled(end: jax.Array) -> jax.Array:
        h = log(jnp.where(end == 0, 1, jnp.abs(end))) * PER_RADIAN
        waves = sin_pi(jnp.where(end > 0, 10 * h, 5.5 * h))
        waves += sin_pi(jnp.where(end > 0, 7.9 * h, 3.1 * h))
        return end * jnp.exp(0.049 * waves)

    first, last = materialize(wobbled(materialize(jnp.stack([v[..., 0], v[..., -1]]))))
    place = each(ramp(v), v)
    return jnp.where(place == 0, first[..., None], jnp.where(place == 1, last[..., None], v))


def _asymmetric(beta: float, v: jax.Array, fallback: jax.Array) -> jax.Array:
    """Entries that are not positive take an earlier stage's value, as in the program."""
    base = materialize(jnp.where(v > 0, v, 1))
    exponent = materialize(each(beta * ramp(v), v) * jnp.sqrt(base) * log(base))
    return materialize(jnp.where(v > 0, v * jnp.exp(exponent), fallback))


def _skewed(d: jax.Array, a: Rotation) -> jax.Array:
    return _asymmetric(0.5, rotate(a, d), d)


def sphere(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return classic.sphere(d)


def elliptic(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return formulas.elliptic(_oscillate(rotate(a, d)))


def bent_cigar(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return formulas.cigar(rotate(b, _skewed(d, a)))


def discus(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return formulas.discus(_oscillate(rotate(a, d)))


def different_powers(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    size, dim = jnp.abs(rotate(a, d)), d.shape[-1]
    terms, powers = size * size, 2 + 4 * np.arange(dim) // (dim - 1)
    for power in range(3, 7):
        terms = jnp.where(each(powers, d) >= power, terms * size, terms)
    return root(total(terms))


def rosenbrock(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return formulas.rosenbrock(rotate(a, 0.02048 * d))


def schaffer_f7(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return formulas.schaffer_f7(rotate(b, _condition(10, _skewed(d, a))))


def ackley(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    """Far from the optimum z is so large that the program's cos(2 pi z) is rounding noise.

    An exact cosine of such whole numbers would make a plateau at 20 instead, which a swarm finds
    at once; the library's is four times as slow. So a z that has fewer than 8 fractional bits
    is scaled down by a power of two, and its last bits give the same uniform phase.
    """
    z, dim = rotate(b, _condition(10, _skewed(d, a))), d.shape[-1]
    resolved = 2.0 ** (jnp.finfo(z.dtype).nmant - 7)
    turns = materialize(jnp.where(jnp.abs(z) < resolved, z, jnp.frexp(z)[0] * resolved))
    funnel = -20 * jnp.expm1(-0.2 * root(classic.sphere(z) / dim))
    return funnel - math.e * jnp.expm1(-2 / dim * total(sin_pi_squared(turns)))


def weierstrass(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return formulas.weierstrass(rotate(b, _condition(10, _skewed(0.005 * d, a))))


def griewank(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return classic.griewank(_condition(100, rotate(a, 6 * d)))


def _rastrigin_of(v: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    skewed = _asymmetric(0.2, _oscillate(v), v)
    if a is None or b is None:
        return classic.rastrigin(_condition(10, skewed))
    both = jnp.matmul(_condition(10, a), b, precision="highest")  # one product over the swarm
    return classic.rastrigin(rotate(both, skewed))


def rastrigin(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return _rastrigin_of(rotate(a, 0.0512 * d), a, b)


def step_rastrigin(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    t = rotate(a, 0.0512 * d)
    return _rastrigin_of(jnp.where(jnp.abs(t) <= 0.5, t, jnp.floor(2 * t + 0.5) / 2), a, b)


def schwefel(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return formulas.schwefel(_condition(10, rotate(a, 10 * d)))


def katsuura(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return formulas.katsuura(rotate(b, _condition(100, rotate(a, 0.05 * d))))


def lunacek(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    """`d` must come mirrored in the coordinates where the optimum is negative."""
    t = 0.2 * d
    return formulas.lunacek(t, rotate(b, _condition(100, rotate(a, t))))


def griewank_rosenbrock(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    """The program computes a rotation, and then does not use it."""
    return formulas.griewank_rosenbrock(0.05 * d)


def schaffer_f6(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return formulas.schaffer_f6(rotate(b, _skewed(d, a)))
