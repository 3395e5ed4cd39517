"""The comprehensive learning swarm (Liang, Qin, Suganthan and Baskar 2006)."""

from typing import NamedTuple, Self, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.preset import SwarmOptions, preset, swarm
from jaxswarm.base import checks
from jaxswarm.core.interfaces import Motion, Move, Topology
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.schedules import linear
from jaxswarm.problem.problem import Problem


class Exemplars(NamedTuple):
    particles: jax.Array  # whose personal best each coordinate of each particle follows
    failures: jax.Array
    last_cost: jax.Array  # of the personal bests


class ComprehensiveLearning(Motion):
    inertia: Coefficient
    c: Coefficient
    gap: Coefficient

    def __post_init__(self) -> None:
        vars(self).update({name: coefficient(name, value) for name, value in vars(self).items()})

    def init(self, state: SwarmState, problem: Problem) -> Exemplars:
        return Exemplars(_drawn(state, "first "), jnp.zeros_like(state.cost), state.pbest_cost)

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        followed = move.rows.take(state.motion_memory.particles)
        exemplar = jnp.take_along_axis(state.pbest_x, followed, axis=0, mode="promise_in_bounds")
        pull = self.c * move.random.uniform("r", move.x.shape) * (exemplar - move.x)
        return self.inertia * move.last_v + pull

    def observe(
        self, state: SwarmState, memory: Exemplars, problem: Problem
    ) -> tuple[SwarmState, Exemplars]:
        failures = jnp.where(state.pbest_cost < memory.last_cost, 0, memory.failures + 1)
        stale = failures >= self.gap
        particles = jnp.where(stale[:, None], _drawn(state), memory.particles)
        return state, Exemplars(particles, jnp.where(stale, 0, failures), state.pbest_cost)

    def reversed(self) -> Self:
        return self.replace(c=-self.c)


def _drawn(state: SwarmState, prefix: str = "") -> jax.Array:
    """New exemplars for every particle."""
    (count, dim), random = state.x.shape, state.random
    own = jnp.arange(count, dtype=jnp.int32)[:, None]
    first, second = (random.integers(prefix + n, (count, dim), count - 1) for n in "ab")
    first, second = (jnp.where(rival < own, rival, rival + 1) for rival in (first, second))
    winner = jnp.where(state.pbest_cost[first] <= state.pbest_cost[second], first, second)

    chance = 0.05 + 0.45 * np.expm1(np.linspace(0, 10, count)) / np.expm1(10)
    learns = random.uniform(prefix + "learn", (count, dim)) < chance.astype(state.x.dtype)[:, None]
    forced = random.integers(prefix + "one", (count, 1), dim) == jnp.arange(dim, dtype="i4")[None]
    return jnp.where(learns | (forced & ~jnp.any(learns, axis=1, keepdims=True)), winner, own)


@preset(v_max=0.2, boundary="skip")
def clpso(
    particles: int = 40,
    *,
    inertia: Coefficient = linear(0.9, 0.4),
    c: Coefficient = 1.49445,
    gap: Coefficient = 7,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """CLPSO: each coordinate follows the personal best of an exemplar, and none the swarm's best.

        v = inertia * v + c * r * (exemplar - x)

    The exemplar is the particle itself or, with a chance from 0.05 for the first particle to 0.5
    for the last, the better of two others. A particle draws new ones after `gap` steps without a
    new personal best. The topology plays no part.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.rastrigin, (-5, 5), dim=5, algorithm=js.clpso()).fun < 1e-6
    True
    """
    particles = checks.count("particles", particles, minimum=2)
    return swarm(ComprehensiveLearning(inertia, c, gap), particles, **options)
