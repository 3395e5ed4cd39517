"""A normal distribution that learns its mean, size and shape from ranked samples.

The rates are those of CMA-ES with negative weights (Hansen 2016). As in Beyer and Sendhoff's
matrix adaptation, the covariance's factor is updated directly, so nothing is decomposed.
"""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.pytree import Pytree
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.measures import matmul, norm
from jaxswarm.parts.frame import MOST_COUPLED
from jaxswarm.problem.box import Box

# Values say less than ranks of how large the sample should be, so its size follows them slowly.
SCORED_SIZE_RATE = 0.3
SCORED_STEP = 1.4  # times the gradient, which makes the mean's steps as long as by ranks


class Gaussian(Pytree):
    mean: jax.Array
    factor: jax.Array  # in box widths: a matrix or, in many dimensions, its diagonal
    size_path: jax.Array  # fading sums of the mean's steps, before the factor
    shape_path: jax.Array
    noise: jax.Array  # the last sample, before the factor and after it
    steps: jax.Array

    @classmethod
    def round(cls, mean: jax.Array, size: jax.Array | float, count: int) -> "Gaussian":
        dim, zeros = len(mean), jnp.zeros_like(mean)
        unit = jnp.eye(dim, dtype=mean.dtype) if dim <= MOST_COUPLED else zeros + 1
        sample = jnp.zeros((count, dim), mean.dtype)
        return cls(mean, size * unit, zeros, zeros, sample, sample)

    @property
    def deviations(self) -> jax.Array:
        """Of each coordinate, in box widths."""
        factor = self.factor
        return jnp.abs(factor) if factor.ndim == 1 else jnp.sqrt(jnp.sum(factor**2, axis=1))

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
        # Materialized, or a lone run would round differently.
        length = materialize(norm(size_path) / _expected_length(dim))
        # While the size is growing fast, the path says nothing about the shape.
        steady = (length < 1.4 + 2 / (dim + 1)).astype(dtype)
        shape_path = _faded(self.shape_path, steady * pull, rates.shape_path)

        bad *= 1 + rates.rank_one / rates.rank_many
        signed = rates.rank_many * (good + bad * dim / (jnp.sum(self.noise**2, axis=1) + 1e-9))
        kept = 1 - (rates.rank_one + rates.rank_many * (1 + jnp.sum(bad))) / 2
        change = self._change(jnp.append(signed, rates.rank_one), shape_path)
        growth = jnp.exp(jnp.minimum(rates.size * (length - 1), 0.5))
        shift = jnp.sum(good[:, None] * self.steps, axis=0) / slowness
        return self.replace(
            mean=self.mean + box.width * shift,
            factor=growth * (kept * self.factor + change),
            size_path=size_path,
            shape_path=shape_path,
        )

    def updated_by_scores(
        self, scores: jax.Array, power: jax.Array, box: Box, slowness: jax.Array, gain: jax.Array
    ) -> tuple[Self, jax.Array]:
        """The same from centred and scaled costs: a step down the gradient of their mean.

        `power` is a fading mean of the scores' squares. It comes back with these included.
        `gain` lengthens the step.
        """
        count, dim = self.noise.shape
        rates = _Rates(dim, _weights(count)[1] * slowness, slowness, self.factor.ndim == 1)
        weights = -scores[:, None] / count
        pull = count**0.5 * jnp.sum(weights * self.noise, axis=0)
        mean_square = jnp.mean(scores**2)

        size_path = _faded(self.size_path, pull, rates.size_path)
        power += rates.size_path * (2 - rates.size_path) * (mean_square - power)
        length = materialize(norm(size_path) / (_expected_length(dim) * jnp.sqrt(power + 1e-30)))
        growth = jnp.exp(jnp.minimum(SCORED_SIZE_RATE * rates.size * (length - 1), 0.5))

        tamed_pull = pull / jnp.sqrt(jnp.maximum(mean_square, 1))
        shape_path = _faded(self.shape_path, tamed_pull, rates.shape_path)
        # However rare a loss, it must not turn the sample inside out.
        most = 0.5 / jnp.sum(self.noise**2, axis=1, keepdims=True)
        signed = jnp.clip(rates.rank_many * weights, -most, most)
        change = self._change(jnp.append(signed, rates.rank_one), shape_path)
        shift = gain * SCORED_STEP * jnp.sum(weights * self.steps, axis=0) / slowness
        moved = self.replace(
            mean=self.mean + box.width * shift,
            factor=growth * ((1 - rates.rank_one / 2) * self.factor + change),
            size_path=size_path,
            shape_path=shape_path,
        )
        return moved, power

    def _change(self, weights: jax.Array, shape_path: jax.Array) -> jax.Array:
        """What the factor gains along the sample's steps and then the path, with these weights."""
        halves = weights[:, None] / 2
        before = jnp.concatenate([self.noise, shape_path[None]])
        after = halves * jnp.concatenate([self.steps, self._stretched(shape_path[None])])
        return jnp.sum(after * before, axis=0) if self.factor.ndim == 1 else matmul(after.T, before)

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


def _expected_length(dim: int) -> float:
    """Of a vector of standard normal numbers."""
    return dim**0.5 * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))


def _faded(path: jax.Array, step: jax.Array, rate: jax.Array) -> jax.Array:
    return (1 - rate) * path + jnp.sqrt(rate * (2 - rate)) * step
