"""Differential evolution, DE/rand/1/bin (Storn and Price 1997)."""

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks
from jaxswarm.base.pytree import static
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.interfaces import Boundary
from jaxswarm.core.population import Population
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import State
from jaxswarm.parts.boundaries import DEFAULT_BOUNDARY, as_boundary
from jaxswarm.problem.problem import Problem


class Differential(Algorithm[State]):
    scale: Coefficient
    crossover: Coefficient
    boundary: Boundary = static()

    def __post_init__(self) -> None:
        scale = coefficient("scale", self.scale, low=0)
        vars(self).update(scale=scale, crossover=coefficient("crossover", self.crossover, 0, 1))

    def start(self, state: State, problem: Problem) -> Population:
        return state.population

    def sample(
        self, parents: Population, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Population]:
        x, chosen = parents.x, [jnp.arange(self.particles, dtype=jnp.int32)]
        for name in "abc":
            chosen.append(another(random, name, self.particles, chosen))
        _, a, b, c = chosen
        step = crossed(x[a] + self.scale * (x[b] - x[c]) - x, self.crossover, random)
        return self.boundary(x, step, problem.box, random)[0], parents

    def learn(self, parents: Population, state: State, problem: Problem) -> Population:
        return state.population.where(state.cost <= parents.cost, parents)


def another(random: Random, name: str, count: int | jax.Array, taken: list[jax.Array]) -> jax.Array:
    """For each row, one of `count` indices that is none of those it has taken."""
    ascending: list[jax.Array] = []
    for index in taken:
        for at, lower in enumerate(ascending):
            ascending[at], index = jnp.minimum(lower, index), jnp.maximum(lower, index)
        ascending.append(index)
    drawn = random.integers(name, taken[0].shape, count - len(taken))
    for index in ascending:
        drawn = jnp.where(drawn < index, drawn, drawn + 1)
    return drawn


def crossed(step: jax.Array, chance: Coefficient, random: Random) -> jax.Array:
    """The steps after binomial crossover: 0 in the coordinates that stay as they were."""
    return jnp.where(crossover_mask(step.shape, chance, random), step, 0)


def crossover_mask(shape: tuple[int, ...], chance: Coefficient, random: Random) -> jax.Array:
    """True at one random coordinate of each row, and at each other with this chance."""
    count, dim = shape
    always = random.integers("always", (count, 1), dim) == jnp.arange(dim, dtype=jnp.int32)[None]
    return always | (random.uniform("crossover", shape) < chance)


@preset()
def de(
    particles: int = 100,
    *,
    scale: Coefficient = 0.5,
    crossover: Coefficient = 0.9,
    boundary: str | Boundary = DEFAULT_BOUNDARY,
    rng: str = "hash",
) -> Differential:
    """DE/rand/1/bin: each member is challenged by a cross of itself and a mutant of three others.

        mutant = a + scale * (b - c)

    `scale` and `crossover` are the paper's F and CR. A trial that is no worse replaces its parent.

    The paper has no walls. Ours are "midpoint" by default, as in L-SHADE.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.de()).fun < 1e-9
    True
    """
    return Differential(
        scale,
        crossover,
        as_boundary(boundary),
        particles=checks.count("particles", particles, minimum=4),
        rng=checks.choice("rng", rng, GENERATORS),
    )
