"""A normal distribution that learns its mean, size and shape from ranked samples.

The rates are those of CMA-ES with negative weights (Hansen 2016). As in Beyer and Sendhoff's
matrix adaptation, the covariance's factor is updated directly, so nothing is decomposed.
"""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.pytree import Pytree
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.barrier import materialize
from jaxswarm.core.measures import matmul, norm
from jaxswarm.parts.frame import MOST_COUPLED
from jaxswarm.problem.box import Box


class Gaussian(Pytree):
    mean: jax.Array
    factor: jax.Array  # in box widths: a matrix or, in many dimensions, its diagonal
    size_path: jax.Array  # fading sums of the mean's steps, before the factor
    shape_path: jax.Array
    noise: jax.Array  # the last sample, before the factor and after it
    steps: jax.Array

    @classmethod
    def round(cls, mean: jax.Array, size: Any, count: int) -> "Gaussian":
        dim, zeros = len(mean), jnp.zeros_like(mean)
        unit = jnp.eye(dim, dtype=mean.dtype) if dim <= MOST_COUPLED else zeros + 1
        sample = jnp.zeros((count, dim), mean.dtype)
        return cls(mean, size * unit, zeros, zeros, sample, sample)

    def sample(self, box: Box, random: Random) -> tuple[jax.Array, Self]:
        noise = random.normal("gaussian", self.noise.shape)
        steps = materialize(self._stretched(noise))
        return self.mean[None] + box.absolute(steps), self.replace(noise=noise, steps=steps)

    def updated(self, ranks: jax.Array, box: Box, slowness: jax.Array) -> Self:
        """Learn from the last sample as if it were one of `slowness` parts of a generation.

        That stands in for a larger population, which sees past more local minima, with arrays of
        a fixed size.
        """
        (count, dim), dtype = self.noise.shape, self.mean.dtype
        table, mass = _weights(count)
        rates = _Rates(dim, mass * slowness, slowness, self.factor.ndim == 1)
        weights = jnp.asarray(table, dtype)[ranks]
        good, bad = jnp.maximum(weights, 0), jnp.minimum(weights, 0)
        pull = mass**0.5 * jnp.sum(good[:, None] * self.noise, axis=0)
        size_path = _faded(self.size_path, pull, rates.size_path)
        expected = dim**0.5 * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
        length = materialize(norm(size_path) / expected)  # or a lone run would round differently
        # While the size is growing fast, the path says nothing about the shape.
        steady = (length < 1.4 + 2 / (dim + 1)).astype(dtype)
        shape_path = _faded(self.shape_path, steady * pull, rates.shape_path)

        bad *= 1 + rates.rank_one / rates.rank_many
        signed = rates.rank_many * (good + bad * dim / (jnp.sum(self.noise**2, axis=1) + 1e-9))
        kept = 1 - (rates.rank_one + rates.rank_many * (1 + jnp.sum(bad))) / 2
        weights = jnp.append(signed, rates.rank_one)[:, None] / 2
        before = jnp.concatenate([self.noise, shape_path[None]])
        after = weights * jnp.concatenate([self.steps, self._stretched(shape_path[None])])
        change = (
            jnp.sum(after * before, axis=0) if self.factor.ndim == 1 else matmul(after.T, before)
        )
        growth = jnp.exp(jnp.minimum(rates.size * (length - 1), 0.5))
        shift = jnp.sum(good[:, None] * self.steps, axis=0) / slowness
        return self.replace(
            mean=self.mean + box.width * shift,
            factor=growth * (kept * self.factor + change),
            size_path=size_path,
            shape_path=shape_path,
        )

    def _stretched(self, rows: jax.Array) -> jax.Array:
        return rows * self.factor[None] if self.factor.ndim == 1 else matmul(rows, self.factor.T)


class _Rates:
    """Per step, for a generation of this effective number of parents."""

    def __init__(self, dim: int, mass: jax.Array, slowness: jax.Array, diagonal: bool) -> None:
        faster = (dim + 2) / 3 if diagonal else 1  # with fewer numbers to learn
        size_path = (mass + 2) / (dim + mass + 5)
        damping = 1 + size_path + 2 * jnp.maximum(jnp.sqrt(mass / (dim + 1)) - 1, 0)
        rank_one = faster * 2 / ((dim + 1.3) ** 2 + mass)
        rank_many = faster * 2 * (mass - 1.75 + 1 / mass) / ((dim + 2) ** 2 + mass)
        self.size_path = size_path / slowness
        self.shape_path = (4 + mass / dim) / (dim + 4 + 2 * mass / dim) / slowness
        self.size = size_path / damping / slowness
        self.rank_one = rank_one / slowness
        self.rank_many = jnp.minimum(rank_many, 0.8) / slowness


def _weights(count: int) -> tuple[np.ndarray, float]:
    """By rank: those of the better half sum to 1, the others to -1. Also the effective parents."""
    raw = np.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    good, bad = good / good.sum(), bad / -bad.sum()
    return good + bad, float(1 / np.sum(good**2))


def _faded(path: jax.Array, step: jax.Array, rate: jax.Array) -> jax.Array:
    return (1 - rate) * path + jnp.sqrt(rate * (2 - rate)) * step
