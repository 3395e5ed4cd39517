"""The formulas that the CEC suites are made of, as the organisers' programs compute them.

Each takes points `z` along the last axis, which are already shifted, scaled and rotated.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.elementary import log, sin_pi, sin_pi_squared
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.benchmarks import classic

PER_RADIAN = 1 / math.pi


def rotate(matrix: jax.Array | None, v: jax.Array) -> jax.Array:
    # Full precision, because a GPU would otherwise round the factors to 10 bits.
    return v if matrix is None else jnp.matmul(v, matrix.T, precision="highest")


def each(constants: np.ndarray, v: jax.Array) -> jax.Array:
    """One constant per coordinate, in the shape and dtype of `v`."""
    return jnp.broadcast_to(constants.astype(v.dtype), v.shape)


def ramp(v: jax.Array) -> np.ndarray:
    """From 0 at the first coordinate to 1 at the last."""
    return np.arange(v.shape[-1]) / (v.shape[-1] - 1)


def root(v: jax.Array) -> jax.Array:
    """A square root whose gradient at zero is zero."""
    return jnp.where(v > 0, jnp.sqrt(jnp.where(v > 0, v, 1)), 0)


def total(terms: jax.Array) -> jax.Array:
    """Long terms vectorise better in a loop of their own than inside the reduction."""
    return jnp.sum(materialize(terms), axis=-1)


def cigar(z: jax.Array) -> jax.Array:
    return total(each(np.where(ramp(z) == 0, 1, 1e6), z) * z**2)


def discus(z: jax.Array) -> jax.Array:
    return total(each(np.where(ramp(z) == 0, 1e6, 1), z) * z**2)


def elliptic(z: jax.Array) -> jax.Array:
    return total(each(1e6 ** ramp(z), z) * z**2)


def powers(z: jax.Array) -> jax.Array:
    return total(jnp.abs(z) ** each(np.arange(1, z.shape[-1] + 1), z))


def zakharov(z: jax.Array) -> jax.Array:
    weighted = total(each(0.5 * np.arange(1, z.shape[-1] + 1), z) * z)
    return classic.sphere(z) + weighted**2 + weighted**4


def rosenbrock(z: jax.Array) -> jax.Array:
    return classic.rosenbrock(z + 1)


def levy(z: jax.Array) -> jax.Array:
    offset = z / 4  # of the usual variable w from 1
    head, last = offset[..., :-1], offset[..., -1]
    middle = total(head**2 * (1 + 10 * sin_pi_squared(head + PER_RADIAN)))
    return sin_pi_squared(offset[..., 0]) + middle + last**2 * (1 + sin_pi_squared(2 * last))


def levy_of_2017(z: jax.Array) -> jax.Array:
    """Its minimum is at (1, ..., 1), and so not at the function's shift."""
    return levy(z - 1)


def schwefel(z: jax.Array) -> jax.Array:
    z = z + 420.9687462275036
    size = jnp.abs(z)
    folded = jnp.where(size <= 500, size, 500 - (size - 500 * jnp.floor(size * 0.002)))
    wave = folded * sin_pi(materialize(root(folded)) * PER_RADIAN)
    penalty = jnp.where(size <= 500, 0, (size - 500) ** 2 * (1e-4 / z.shape[-1]))
    return total(418.9828872724338 - jnp.where(z < 0, -wave, wave) + penalty)


def weierstrass(z: jax.Array) -> jax.Array:
    """With its constant folded in, term k is 2 sin(pi 3**k z)**2 / 2**k.

    The triple-angle formula gives each sine from the last. It can multiply an error by nine, so
    every seventh is computed afresh.
    """
    terms = jnp.zeros_like(z)
    for first in (0, 7, 14):
        squared = materialize(sin_pi_squared(3.0**first * z))
        for k in range(first, first + 7):
            terms += 2 * 0.5**k * squared
            squared *= (3 - 4 * squared) ** 2
        terms = materialize(terms)
    return total(terms)


def katsuura(z: jax.Array) -> jax.Array:
    """Term j is the distance from z to a multiple of 2**-j, and a fold gives the next exactly."""
    dim, terms = z.shape[-1], jnp.zeros_like(z)
    for first in (1, 9, 17, 25):  # four short chains keep a processor busier than one long one
        scaled = 2.0**first * z
        distance = 0.5**first * jnp.abs(scaled - jnp.floor(scaled + 0.5))
        chain = distance
        for j in range(first + 1, first + 8):
            distance = 0.5 ** (j + 1) - jnp.abs(distance - 0.5 ** (j + 1))
            chain += distance
        terms += chain
    logs = log(materialize(1 + each(np.arange(1, dim + 1), z) * terms))
    return 10 / dim**2 * jnp.expm1(10 / dim**1.2 * total(logs))


def happy_cat(z: jax.Array) -> jax.Array:
    dim, squares, plain = z.shape[-1], classic.sphere(z - 1), total(z - 1)
    return root(root(jnp.abs(squares - dim))) + (squares / 2 + plain) / dim + 0.5


def hg_bat(z: jax.Array) -> jax.Array:
    dim, squares, plain = z.shape[-1], classic.sphere(z - 1), total(z - 1)
    gap = (squares - plain) * (squares + plain)  # exactly 0 at the minimum, even if fused
    return root(jnp.abs(gap)) + (squares / 2 + plain) / dim + 0.5


def griewank_rosenbrock(z: jax.Array) -> jax.Array:
    z = z + 1
    t = materialize(100 * (z * z - materialize(jnp.roll(z, -1, axis=-1))) ** 2 + (z - 1) ** 2)
    return total(t * t * (1 / 4000) + 2 * sin_pi_squared(t * (PER_RADIAN / 2)))


def schaffer_f6(z: jax.Array) -> jax.Array:
    q = materialize(z * z + materialize(jnp.roll(z, -1, axis=-1)) ** 2)
    return total(0.5 + (sin_pi_squared(root(q) * PER_RADIAN) - 0.5) / (1 + 0.001 * q) ** 2)


def schaffer_f7(z: jax.Array) -> jax.Array:
    squared = materialize(z[..., :-1] ** 2 + z[..., 1:] ** 2)
    # Both powers of the radius come from its tenth root.
    tenth = materialize(jnp.exp(0.05 * materialize(log(jnp.where(squared > 0, squared, 1)))))
    terms = tenth**5 * (1 + sin_pi_squared(50 * PER_RADIAN * tenth * tenth))
    return (total(jnp.where(squared > 0, terms, 0)) / (z.shape[-1] - 1)) ** 2


def lunacek(t: jax.Array, rotated: jax.Array) -> jax.Array:
    """Two funnels in `t`, under ripples in `rotated`."""
    dim = t.shape[-1]
    depth = 1 - 1 / (2 * math.sqrt(dim + 20) - 8.2)
    gap = 2.5 + math.sqrt((2.5**2 - 1) / depth)
    funnels = jnp.minimum(classic.sphere(t), dim + depth * classic.sphere(t + gap))
    return funnels + 20 * total(sin_pi_squared(rotated))


def blend(
    offsets: list[jax.Array], sigmas: tuple[float, ...], values: list[jax.Array]
) -> jax.Array:
    """A composition: a weighted mean in which each value prevails where its offset is small."""
    weights = []
    for d, sigma in zip(offsets, sigmas, strict=True):
        squared = jnp.sum(d * d, axis=-1)
        away = jnp.where(squared > 0, squared, 1)
        weight = jnp.exp(-away / (2 * d.shape[-1] * sigma**2)) / jnp.sqrt(away)
        weights.append(jnp.where(squared > 0, weight, 1e30))
    stacked = jnp.stack(weights)
    stacked = jnp.where(jnp.all(stacked == 0, axis=0, keepdims=True), 1, stacked)
    return jnp.sum(stacked / jnp.sum(stacked, axis=0, keepdims=True) * jnp.stack(values), axis=0)
