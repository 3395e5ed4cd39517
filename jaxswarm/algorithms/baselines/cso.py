"""The competitive swarm (Cheng and Jin 2015). It has no personal bests."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks
from jaxswarm.base.pytree import static
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.interfaces import Boundary
from jaxswarm.core.population import Population
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import State
from jaxswarm.parts.boundaries import as_boundary
from jaxswarm.problem.problem import Problem


class Rivals(NamedTuple):
    members: Population  # their costs alone: their points are the state's, the last losers first
    v: jax.Array


class Competitive(Algorithm[State]):
    phi: Coefficient
    boundary: Boundary = static()

    def __post_init__(self) -> None:
        vars(self).update(phi=coefficient("phi", self.phi))

    def evaluations(self, memory: Rivals | None) -> int:
        return self.particles // 2

    def mean_evaluations(self) -> float:
        return self.particles // 2

    def start(self, state: State, problem: Problem) -> Rivals:
        return Rivals(state.population.replace(x=None), jnp.zeros_like(state.x))

    def sample(
        self, memory: Rivals, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Rivals]:
        pairs, shuffled = self.particles // 2, random.permutation("pairs", self.particles)
        first, second, odd = jnp.split(shuffled, [pairs, 2 * pairs])
        wins = memory.members.cost[first] <= memory.members.cost[second]
        losers, winners = jnp.where(wins, second, first), jnp.where(wins, first, second)
        order = jnp.concatenate([losers, winners, odd])
        members, v = materialize((memory.members.replace(x=state.x).take(order), memory.v[order]))

        x, centre = members.x[:pairs], jnp.mean(state.x, axis=0, keepdims=True)
        r1, r2, r3 = (random.uniform(name, x.shape) for name in ("r1", "r2", "r3"))
        pull = r2 * (members.x[pairs : 2 * pairs] - x) + self.phi * r3 * (centre - x)
        x, moved = self.boundary(x, materialize(r1 * v[:pairs] + pull), problem.box, random)
        return members.x.at[:pairs].set(x), Rivals(members.replace(x=None), v.at[:pairs].set(moved))

    def learn(self, memory: Rivals, state: State, problem: Problem) -> Rivals:
        lost = jnp.arange(self.particles) < self.particles // 2
        return Rivals(state.population.replace(x=None).where(lost, memory.members), memory.v)


@preset()
def cso(
    particles: int = 100,
    *,
    phi: Coefficient = 0.0,
    boundary: str | Boundary = "clip",
    rng: str = "hash",
) -> Competitive:
    """CSO: particles meet in random pairs, and only the loser of each moves and is evaluated.

        v = r1 * v + r2 * (winner - x) + phi * r3 * (mean position - x)

    The defaults are the authors' for up to 100 dimensions. For 1,000 they take 500 particles and
    `phi` from 0.1 to 0.15.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.cso()).fun < 1e-9
    True
    """
    return Competitive(
        phi,
        as_boundary(boundary),
        particles=checks.count("particles", particles, minimum=2),
        rng=checks.choice("rng", rng, GENERATORS),
    )
