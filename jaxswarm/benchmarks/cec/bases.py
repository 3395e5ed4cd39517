"""CEC-2013's base functions as the organisers' program computes them, not as their report has it.

Each takes offsets `d` from its optimum along the last axis, and two rotations that may be `None`.
"""

import math
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.elementary import log, sin_pi, sin_pi_squared
from jaxswarm.base.tracing.barrier import materialize
from jaxswarm.benchmarks import classic

Rotation: TypeAlias = jax.Array | None

_PER_RADIAN = 1 / math.pi


def _rotate(matrix: Rotation, v: jax.Array) -> jax.Array:
    # Full precision, because a GPU would otherwise round the factors to 10 bits.
    return v if matrix is None else jnp.matmul(v, matrix.T, precision="highest")


def _each(constants: np.ndarray, v: jax.Array) -> jax.Array:
    """One constant per coordinate, in the shape and dtype of `v`."""
    return jnp.broadcast_to(constants.astype(v.dtype), v.shape)


def _ramp(v: jax.Array) -> np.ndarray:
    return np.arange(v.shape[-1]) / (v.shape[-1] - 1)


def _condition(alpha: float, v: jax.Array) -> jax.Array:
    return v * _each(alpha ** (_ramp(v) / 2), v)


def _root(v: jax.Array) -> jax.Array:
    """A square root whose gradient at zero is zero."""
    return jnp.where(v > 0, jnp.sqrt(jnp.where(v > 0, v, 1)), 0)


def _oscillate(v: jax.Array) -> jax.Array:
    """Only the first and last coordinates change."""

    def wobbled(end: jax.Array) -> jax.Array:
        h = log(jnp.where(end == 0, 1, jnp.abs(end))) * _PER_RADIAN
        waves = sin_pi(jnp.where(end > 0, 10 * h, 5.5 * h))
        waves += sin_pi(jnp.where(end > 0, 7.9 * h, 3.1 * h))
        return end * jnp.exp(0.049 * waves)

    first, last = materialize(wobbled(materialize(jnp.stack([v[..., 0], v[..., -1]]))))
    ramp = _each(_ramp(v), v)
    return jnp.where(ramp == 0, first[..., None], jnp.where(ramp == 1, last[..., None], v))


def _asymmetric(beta: float, v: jax.Array, fallback: jax.Array) -> jax.Array:
    """Entries that are not positive take an earlier stage's value, as in the program."""
    base = materialize(jnp.where(v > 0, v, 1))
    exponent = materialize(_each(beta * _ramp(v), v) * jnp.sqrt(base) * log(base))
    return materialize(jnp.where(v > 0, v * jnp.exp(exponent), fallback))


def _skewed(d: jax.Array, a: Rotation) -> jax.Array:
    return _asymmetric(0.5, _rotate(a, d), d)


def _sum(terms: jax.Array) -> jax.Array:
    """Long terms vectorise better in a loop of their own than inside the reduction."""
    return jnp.sum(materialize(terms), axis=-1)


def sphere(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return classic.sphere(d)


def elliptic(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return _sum(_each(1e6 ** _ramp(d), d) * _oscillate(_rotate(a, d)) ** 2)


def bent_cigar(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return _sum(_each(np.where(_ramp(d) == 0, 1, 1e6), d) * _rotate(b, _skewed(d, a)) ** 2)


def discus(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return _sum(_each(np.where(_ramp(d) == 0, 1e6, 1), d) * _oscillate(_rotate(a, d)) ** 2)


def different_powers(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    size, dim = jnp.abs(_rotate(a, d)), d.shape[-1]
    terms, powers = size * size, 2 + 4 * np.arange(dim) // (dim - 1)
    for power in range(3, 7):
        terms = jnp.where(_each(powers, d) >= power, terms * size, terms)
    return _root(_sum(terms))


def rosenbrock(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return classic.rosenbrock(_rotate(a, 0.02048 * d) + 1)


def schaffer_f7(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    z = _rotate(b, _condition(10, _skewed(d, a)))
    squared = materialize(z[..., :-1] ** 2 + z[..., 1:] ** 2)
    # Both powers of the radius come from its tenth root.
    tenth = materialize(jnp.exp(0.05 * materialize(log(jnp.where(squared > 0, squared, 1)))))
    terms = tenth**5 * (1 + sin_pi_squared(50 * _PER_RADIAN * tenth * tenth))
    return (_sum(jnp.where(squared > 0, terms, 0)) / (d.shape[-1] - 1)) ** 2


def ackley(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    """Far from the optimum z is so large that the program's cos(2 pi z) is rounding noise.

    An exact cosine of such whole numbers would make a plateau at 20 instead, which a swarm finds
    at once; the library's is four times as slow. So a z that has fewer than 8 fractional bits
    is scaled down by a power of two, and its last bits give the same uniform phase.
    """
    z, dim = _rotate(b, _condition(10, _skewed(d, a))), d.shape[-1]
    resolved = 2.0 ** (jnp.finfo(z.dtype).nmant - 7)
    turns = materialize(jnp.where(jnp.abs(z) < resolved, z, jnp.frexp(z)[0] * resolved))
    funnel = -20 * jnp.expm1(-0.2 * _root(classic.sphere(z) / dim))
    return funnel - math.e * jnp.expm1(-2 / dim * _sum(sin_pi_squared(turns)))


def weierstrass(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    """With its constant folded in, term k is 2 sin(pi 3**k z)**2 / 2**k.

    The triple-angle formula gives each sine from the last. It can multiply an error by nine, so
    every seventh is computed afresh.
    """
    z = _rotate(b, _condition(10, _skewed(0.005 * d, a)))
    total = jnp.zeros_like(z)
    for first in (0, 7, 14):
        squared = materialize(sin_pi_squared(3.0**first * z))
        for k in range(first, first + 7):
            total += 2 * 0.5**k * squared
            squared *= (3 - 4 * squared) ** 2
        total = materialize(total)
    return _sum(total)


def griewank(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return classic.griewank(_condition(100, _rotate(a, 6 * d)))


def _rastrigin_of(v: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    skewed = _asymmetric(0.2, _oscillate(v), v)
    if a is None or b is None:
        return classic.rastrigin(_condition(10, skewed))
    both = jnp.matmul(_condition(10, a), b, precision="highest")  # one product over the swarm
    return classic.rastrigin(_rotate(both, skewed))


def rastrigin(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    return _rastrigin_of(_rotate(a, 0.0512 * d), a, b)


def step_rastrigin(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    t = _rotate(a, 0.0512 * d)
    return _rastrigin_of(jnp.where(jnp.abs(t) <= 0.5, t, jnp.floor(2 * t + 0.5) / 2), a, b)


def schwefel(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    z = _condition(10, _rotate(a, 10 * d)) + 420.9687462275036
    size = jnp.abs(z)
    folded = jnp.where(size <= 500, size, 500 - (size - 500 * jnp.floor(size * 0.002)))
    wave = folded * sin_pi(materialize(_root(folded)) * _PER_RADIAN)
    penalty = jnp.where(size <= 500, 0, (size - 500) ** 2 * (1e-4 / d.shape[-1]))
    return _sum(418.9828872724338 - jnp.where(z < 0, -wave, wave) + penalty)


def katsuura(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    """Term j is the distance from z to a multiple of 2**-j, and a fold gives the next exactly."""
    z, dim = _rotate(b, _condition(100, _rotate(a, 0.05 * d))), d.shape[-1]
    total = jnp.zeros_like(z)
    for first in (1, 9, 17, 25):  # four short chains keep a processor busier than one long one
        scaled = 2.0**first * z
        distance = 0.5**first * jnp.abs(scaled - jnp.floor(scaled + 0.5))
        chain = distance
        for j in range(first + 1, first + 8):
            distance = 0.5 ** (j + 1) - jnp.abs(distance - 0.5 ** (j + 1))
            chain += distance
        total += chain
    logs = log(materialize(1 + _each(np.arange(1, dim + 1), z) * total))
    return 10 / dim**2 * jnp.expm1(10 / dim**1.2 * _sum(logs))


def lunacek(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    """`d` must come mirrored in the coordinates where the optimum is negative."""
    t, dim = 0.2 * d, d.shape[-1]
    depth = 1 - 1 / (2 * math.sqrt(dim + 20) - 8.2)
    gap = 2.5 + math.sqrt((2.5**2 - 1) / depth)
    funnels = jnp.minimum(classic.sphere(t), dim + depth * classic.sphere(t + gap))
    return funnels + 20 * _sum(sin_pi_squared(_rotate(b, _condition(100, _rotate(a, t)))))


def griewank_rosenbrock(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    z = 0.05 * d + 1  # the program computes a rotation, and then does not use it
    t = materialize(100 * (z * z - materialize(jnp.roll(z, -1, axis=-1))) ** 2 + (z - 1) ** 2)
    return _sum(t * t * (1 / 4000) + 2 * sin_pi_squared(t * (_PER_RADIAN / 2)))


def schaffer_f6(d: jax.Array, a: Rotation, b: Rotation) -> jax.Array:
    z = _rotate(b, _skewed(d, a))
    q = materialize(z * z + materialize(jnp.roll(z, -1, axis=-1)) ** 2)
    return _sum(0.5 + (sin_pi_squared(_root(q) * _PER_RADIAN) - 0.5) / (1 + 0.001 * q) ** 2)
