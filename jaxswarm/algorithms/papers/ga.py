"""The real-valued genetic algorithm that the ARPSO and SEPSO papers compare with."""

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks
from jaxswarm.base.pytree import static
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.interfaces import Boundary
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import State
from jaxswarm.parts.boundaries import DEFAULT_BOUNDARY, as_boundary
from jaxswarm.problem.problem import Problem


class Genetic(Algorithm[State]):
    """Tournaments of two, one-point crossover, Gaussian mutation and one elite."""

    crossover: Coefficient
    mutation: Coefficient | None
    sigma: Coefficient
    variance: str = static()
    boundary: Boundary = static()

    def __post_init__(self) -> None:
        if self.mutation is not None:
            vars(self).update(mutation=coefficient("mutation", self.mutation, 0, 1))
        crossover = coefficient("crossover", self.crossover, 0, 1)
        vars(self).update(crossover=crossover, sigma=coefficient("sigma", self.sigma, low=0))

    def sample(
        self, memory: None, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, None]:
        children = materialize(self._breed(state, random))
        mutations = materialize(self._mutations(state, random))
        x, _ = self.boundary(children, problem.box.absolute(mutations), problem.box, random)
        is_elite = jnp.arange(self.particles, dtype=jnp.int32)[:, None] == 0
        return jnp.where(is_elite, state.best_x[None], x), memory

    def _breed(self, state: State, random: Random) -> jax.Array:
        size, dim = state.x.shape
        rivals = random.integers("tournament", (size, 2, 2), size)
        first, second = rivals[..., 0], rivals[..., 1]
        parents = jnp.where(state.cost[first] <= state.cost[second], first, second)
        crossed = random.uniform("crossover", (size,)) < self.crossover
        cut = jnp.where(crossed, 1 + random.integers("cut", (size,), max(dim - 1, 1)), dim)
        parents, cut = materialize((parents, cut))
        before_cut = jnp.arange(dim, dtype=jnp.int32)[None] < cut[:, None]
        return jnp.where(before_cut, state.x[parents[:, 0]], state.x[parents[:, 1]])

    def _mutations(self, state: State, random: Random) -> jax.Array:
        shape = state.x.shape
        if self.variance == "linear":
            variance = 1 - state.progress
        else:
            variance = 1 / (1 + jnp.sqrt(state.age.astype(state.x.dtype)))
        rate = 1 / shape[1] if self.mutation is None else self.mutation
        noise = self.sigma * jnp.sqrt(variance) * random.normal("mutation", shape)
        return jnp.where(random.uniform("mutate", shape) < rate, noise, 0)


@preset()
def ga(
    particles: int = 20,
    *,
    crossover: Coefficient = 0.9,
    mutation: Coefficient | None = None,
    sigma: Coefficient = 0.1,
    variance: str = "hyperbolic",
    boundary: str | Boundary = DEFAULT_BOUNDARY,
    rng: str = "hash",
) -> Genetic:
    """Genetic algorithm: the papers' baseline, with a population of `particles`.

    A child has two tournament winners as parents, crossed at one point with probability
    `crossover`. Each gene mutates with probability `mutation` (by default 1 / dim), by Gaussian
    noise of `sigma` box widths. Its variance shrinks by 1 - progress ("linear") or by
    1 / (1 + sqrt(step)) ("hyperbolic"). The best point so far is kept, and evaluated again.

    Of the options of a swarm, it takes only `particles`, `boundary` and `rng`.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.ga()).fun < 1e-3
    True
    """
    return Genetic(
        particles=checks.count("particles", particles, minimum=2),
        rng=checks.choice("rng", rng, GENERATORS),
        crossover=crossover,
        mutation=mutation,
        sigma=sigma,
        variance=checks.choice("variance", variance, ["linear", "hyperbolic"]),
        boundary=as_boundary(boundary),
    )
