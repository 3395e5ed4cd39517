"""The comprehensive learning swarm (Liang, Qin, Suganthan and Baskar 2006)."""

from typing import Any, NamedTuple, Self, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.preset import SwarmOptions, preset, swarm
from jaxswarm.base import checks
from jaxswarm.base.sorting import placed, ranks
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.interfaces import Motion, Move, Topology
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.schedules import linear
from jaxswarm.problem.problem import Problem

_WITHIN: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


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
        exemplar = jnp.take_along_axis(state.pbest_x, followed, axis=0, **_WITHIN)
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
    """New exemplars for every particle.

    One number decides whether a coordinate learns, and from which rank: the better of two ranks
    is distributed as 1 - sqrt(u). That is half the work of holding the tournament.
    """
    (count, dim), random, dtype = state.x.shape, state.random, state.x.dtype
    chance = 0.05 + 0.45 * np.expm1(np.linspace(0, 10, count)[:, None]) / np.expm1(10)
    u = materialize(random.uniform(prefix + "learn", (count, dim)) * (1 / chance).astype(dtype))
    forced = random.integers(prefix + "one", (count,), dim)
    forced = jnp.where(materialize(jnp.sum(u < 1, axis=1, dtype=jnp.int32)) > 0, -1, forced)
    forced, spare = materialize((forced, random.uniform(prefix + "spare", (count,))))
    u = jnp.where(forced[:, None] == jnp.arange(dim, dtype=jnp.int32)[None], spare[:, None], u)

    its_rank = materialize(ranks(state.pbest_cost))[:, None]
    rank = ((count - 1) * (1 - jnp.sqrt(u.astype(jnp.float32)))).astype(jnp.int32)
    rank = jnp.where(u < 1, jnp.where(rank < its_rank, rank, rank + 1), its_rank)
    return placed(its_rank[:, 0]).at[materialize(rank)].get(**_WITHIN)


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

    We follow the paper, and not the authors' code: the inertia falls from 0.9 to 0.4, the gap is 7,
    and an improvement resets the count of failures. A step outside the box counts as a failure. The
    sources move one particle at a time, which is `update="asynchronous"`; we move all at once.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.rastrigin, (-5, 5), dim=5, algorithm=js.clpso()).fun < 1e-6
    True
    """
    particles = checks.count("particles", particles, minimum=2)
    return swarm(ComprehensiveLearning(inertia, c, gap), particles, **options)
