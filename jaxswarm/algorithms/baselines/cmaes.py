"""Active CMA-ES (Hansen 2016), restarted with a doubled population (IPOP).

Arrays cannot grow, so a generation of 2**level times `particles` takes that many steps. The
covariance's Cholesky factor stands in for its symmetric root, which needs no eigenvectors.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks
from jaxswarm.base.pytree import select, static
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.measures import matmul, norm
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import State
from jaxswarm.parts.boundaries import as_boundary
from jaxswarm.problem.problem import Problem


class Normal(NamedTuple):
    """The distribution, in widths of the starting box."""

    mean: jax.Array
    sigma: jax.Array
    covariance: jax.Array
    factor: jax.Array
    sigma_path: jax.Array
    covariance_path: jax.Array
    generations: jax.Array
    level_cost: jax.Array  # the best of a generation, and for how many that has not changed
    level_for: jax.Array


class Evolution(NamedTuple):
    normal: Normal
    restarts: jax.Array
    part: jax.Array  # the coming step's number within its generation
    noise: jax.Array  # the generation so far: dim × steps × particles
    cost: jax.Array
    rank: jax.Array


# Of the shortest axis to the longest: a condition of 3e14. In float32 too, since scales that differ
# along the axes cost a Cholesky factor no digits. If rounding does break it, it is NaN.
FLATTEST = 2.0**-24


class CovarianceAdaptation(Algorithm[State]):
    sigma: Coefficient
    doublings: int = static()

    def __post_init__(self) -> None:
        vars(self).update(sigma=coefficient("sigma", self.sigma, low=0, positive=True))

    def default_particles(self, dim: int) -> int:
        return 4 + int(3 * math.log(dim))

    def start(self, state: State, problem: Problem) -> Evolution:
        shape, zero = (2**self.doublings, self.particles), jnp.int32(0)
        noise, cost = (jnp.zeros(s, problem.dtype) for s in ((problem.dim, *shape), shape))
        return Evolution(self._round(state.best_x), zero, zero, noise, cost, cost.astype(jnp.int32))

    def sample(
        self, memory: Evolution, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Evolution]:
        normal, noise = memory.normal, random.normal("noise", state.x.shape)
        steps = normal.sigma * _products(noise, normal.factor) * problem.start_width[None]
        # It learns from the unfolded points, as if the walls were mirrors.
        x, _ = as_boundary("reflect")(normal.mean[None], steps, problem.box, random)
        return x, memory._replace(noise=memory.noise.at[:, memory.part].set(noise.T))

    def learn(self, memory: Evolution, state: State, problem: Problem) -> Evolution:
        level = jnp.minimum(memory.restarts, self.doublings)
        memory = _ranked(memory, state.cost)
        size = memory.cost.size
        levels = [_rates(problem.dim, self.particles << n) for n in range(self.doublings + 1)]
        levels = [r._replace(weights=np.pad(r.weights, (0, size - r.size))) for r in levels]

        def at_level(*of_each_level: float) -> jax.Array:
            return jnp.asarray(np.array(of_each_level), problem.dtype)[level]

        rates = jax.tree.map(at_level, *levels)
        normal = _updated(memory, rates, problem.start_width)
        is_complete = memory.part + 1 == 1 << level
        restarts = is_complete & _has_stalled(normal, rates, problem.start_width)
        fresh = self._round(problem.init_box.at(state.random.uniform("mean", (1, problem.dim)))[0])
        return memory._replace(
            normal=select(restarts, fresh, select(is_complete, normal, memory.normal)),
            restarts=memory.restarts + restarts.astype(jnp.int32),
            part=jnp.where(is_complete, 0, memory.part + 1),
        )

    def report(self, memory: Evolution) -> dict[str, jax.Array]:
        return {"restarts": memory.restarts}

    def _round(self, mean: jax.Array) -> Normal:
        unit, zeros = jnp.eye(len(mean), dtype=mean.dtype), jnp.zeros_like(mean)
        return Normal(mean, self.sigma, unit, unit, zeros, zeros, zeros[0], zeros[0], zeros[0])


class _Rates(NamedTuple):
    """The tutorial's constants, with its names in the comments.

    They are NumPy's numbers at first, and JAX's once a run has picked those of its size.
    """

    size: Any  # lambda
    weights: Any  # by rank
    mass: Any  # mu_eff
    sigma: Any  # c_sigma
    damping: Any
    path: Any  # c_c
    one: Any  # c_1
    many: Any  # c_mu
    kept: Any  # of the old covariance


def _rates(dim: int, size: int) -> _Rates:
    raw = np.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
    mass, bad_mass = (w.sum() ** 2 / (w**2).sum() for w in (good, bad))
    sigma, one = (mass + 2) / (dim + mass + 5), 2 / ((dim + 1.3) ** 2 + mass)
    many = min(1 - one, 2 * (mass - 2 + 1 / mass) / ((dim + 2) ** 2 + mass))
    total = min(1 + one / many, 1 + 2 * bad_mass / (mass + 2), (1 - one - many) / (dim * many))
    weights = good / good.sum() - total * bad / bad.sum()
    damping = 1 + sigma + 2 * max(0, math.sqrt((mass - 1) / (dim + 1)) - 1)
    path, kept = (4 + mass / dim) / (dim + 4 + 2 * mass / dim), 1 - one - many * weights.sum()
    return _Rates(size, weights, mass, sigma, damping, path, one, many, kept)


def _products(a: jax.Array, b: jax.Array) -> jax.Array:
    """Of each row of `a` with each of `b`. For few rows, plain sums beat a matrix product."""
    return matmul(a, b.T) if len(b) > 32 else materialize(jnp.sum(a[:, None] * b[None], axis=2))


def _ranked(memory: Evolution, new: jax.Array) -> Evolution:
    """With these costs in the generation. Only they are compared, so that a step stays cheap."""
    steps, count = memory.cost.shape
    step = jnp.arange(steps, dtype=jnp.int32)[:, None]
    row = jnp.arange(count, dtype=jnp.int32)
    cost = jnp.where(step == memory.part, new[None], memory.cost)
    cost = jnp.where(step <= memory.part, cost, jnp.nan)  # which is neither ahead nor behind
    is_later = (step * count + row[None]).ravel()[None] >= (memory.part * count + row)[:, None]
    others, new = cost.ravel()[None], new[:, None]
    ahead = jnp.sum((others < new) | ((others == new) & ~is_later), axis=1, dtype=jnp.int32)
    passed = jnp.sum(new < others, axis=0, dtype=jnp.int32).reshape(steps, count)
    rank = jnp.where(step == memory.part, ahead[None], memory.rank + passed)
    return memory._replace(cost=cost, rank=rank)


def _updated(memory: Evolution, rates: _Rates, widths: jax.Array) -> Normal:
    """The distribution that follows, if the generation is complete."""
    old, dim = memory.normal, len(widths)
    noise, cost = memory.noise.reshape(dim, -1), memory.cost.ravel()
    weights = materialize(jnp.where(jnp.isnan(cost), 0, rates.weights[memory.rank.ravel()]))
    pull = jnp.sum(jnp.maximum(weights, 0)[None] * noise, axis=1)
    step, generations = jnp.sum(old.factor * pull[None], axis=1), old.generations + 1

    fading, fading_path = (rate * (2 - rate) for rate in (rates.sigma, rates.path))
    sigma_path = (1 - rates.sigma) * old.sigma_path + jnp.sqrt(fading * rates.mass) * pull
    length = norm(sigma_path) / (dim**0.5 * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
    steady = length < (1.4 + 2 / (dim + 1)) * jnp.sqrt(1 - (1 - fading) ** generations)
    path = (1 - rates.path) * old.covariance_path
    path += jnp.where(steady, jnp.sqrt(fading_path * rates.mass), 0) * step

    weights *= jnp.where(weights < 0, dim / (jnp.sum(noise**2, axis=0) + 1e-20), 1)
    scatter = _products(materialize(weights[None] * noise), noise)
    scatter = _products(_products(old.factor, scatter), old.factor)
    kept = rates.kept + jnp.where(steady, 0, rates.one * fading_path)
    covariance = kept * old.covariance + rates.one * jnp.outer(path, path) + rates.many * scatter

    best = jnp.nanmin(cost)
    is_level = jnp.isclose(best, old.level_cost, rtol=_resolution(cost), atol=0)
    return Normal(
        old.mean + old.sigma * step * widths,
        old.sigma * jnp.exp(jnp.minimum(rates.sigma / rates.damping * (length - 1), 1)),
        covariance,
        jnp.linalg.cholesky(covariance),
        sigma_path,
        path,
        generations,
        jnp.where(is_level, old.level_cost, best),
        jnp.where(is_level, old.level_for + 1, 0),
    )


def _has_stalled(normal: Normal, rates: _Rates, widths: jax.Array) -> jax.Array:
    """Hansen's rules, but with no unit of the objective or the box in them."""
    dim, axes = len(widths), jnp.diagonal(normal.factor)
    spread = normal.sigma * jnp.sqrt(jnp.diagonal(normal.covariance))
    eps = jnp.finfo(spread.dtype).eps
    is_sound = (jnp.min(axes) > FLATTEST * jnp.max(axes)) & (jnp.max(spread) < 1e3)
    return (
        ~is_sound
        | jnp.all((spread < 1e-12) | (spread * widths <= eps * jnp.abs(normal.mean)))
        | (normal.level_for >= 10 + 30 * dim / rates.size)
        | (normal.generations >= 100 + 50 * (dim + 3) ** 2 / jnp.sqrt(rates.size))
    )


def _resolution(values: jax.Array) -> float:
    return max(1e-12, 4 * float(jnp.finfo(values.dtype).eps))


@preset()
def cmaes(
    particles: int | None = None, *, sigma: Coefficient = 0.2, doublings: int = 5, rng: str = "hash"
) -> CovarianceAdaptation:
    """IPOP-CMA-ES: a normal distribution that learns its mean, size and shape, with restarts.

    It starts at the best first point, with a deviation of `sigma` widths of the starting box.
    `particles` is the first population, by default 4 + 3 log(dim). Each of the first `doublings`
    restarts doubles it, and each doubling that is allowed makes a step cost more.

    It departs from Hansen's tutorial in these ways:

    - The covariance's Cholesky factor stands in for its root, so that a GPU needs no eigenvectors.
    - The walls are mirrors.
    - The rules for a restart do not depend on the units of the box or the objective.
    - A generation that has doubled k times takes `2**k` steps.
    - The standard allows 9 doublings. After our last, restarts keep that population.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.rosenbrock, (-5, 5), dim=5, algorithm=js.cmaes()).fun < 1e-9
    True
    """
    return CovarianceAdaptation(
        sigma,
        checks.count("doublings", doublings, 0, 12),
        particles=None if particles is None else checks.count("particles", particles, minimum=4),  # type: ignore[arg-type]
        rng=checks.choice("rng", rng, GENERATORS),
    )
