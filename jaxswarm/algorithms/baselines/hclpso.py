"""The heterogeneous comprehensive learning swarm (Lynn and Suganthan 2015)."""

from typing import NamedTuple, Self, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.preset import SwarmOptions, preset, swarm
from jaxswarm.base import checks
from jaxswarm.base.pytree import static
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.interfaces import Motion, Move, Topology
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.schedules import linear
from jaxswarm.problem.problem import Problem

MOST_LEARNING = 0.25  # the last particle's chance that a coordinate follows another


class Exemplars(NamedTuple):
    x: jax.Array  # copied from personal bests when they were drawn
    failures: jax.Array
    last_cost: jax.Array  # of the personal bests


class TwoGroups(Motion):
    inertia: Coefficient
    c: Coefficient
    c1: Coefficient
    c2: Coefficient
    gap: Coefficient
    explorers: int = static()

    def __post_init__(self) -> None:
        names = ("inertia", "c", "c1", "c2", "gap")
        vars(self).update({name: coefficient(name, vars(self)[name]) for name in names})

    def init(self, state: SwarmState, problem: Problem) -> Exemplars:
        return Exemplars(self._drawn(state, "first "), jnp.zeros_like(state.cost), state.pbest_cost)

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        explores = (move.rows.indices < self.explorers)[:, None]
        r1, r2 = (move.random.uniform(name, move.x.shape) for name in ("r1", "r2"))
        exemplar = move.rows.take(state.motion_memory.x)
        learning = jnp.where(explores, self.c, self.c1) * r1 * (exemplar - move.x)
        following = jnp.where(explores, 0, self.c2) * r2 * (move.attractor - move.x)
        return self.inertia * move.last_v + learning + following

    def observe(
        self, state: SwarmState, memory: Exemplars, problem: Problem
    ) -> tuple[SwarmState, Exemplars]:
        failures = jnp.where(state.pbest_cost < memory.last_cost, 0, memory.failures + 1)
        is_stale = failures > self.gap
        x = jnp.where(is_stale[:, None], self._drawn(state), memory.x)
        return state, Exemplars(x, jnp.where(is_stale, 0, failures), state.pbest_cost)

    def reversed(self) -> Self:
        return self.replace(c=-self.c, c1=-self.c1, c2=-self.c2)

    def _drawn(self, state: SwarmState, prefix: str = "") -> jax.Array:
        """New exemplars for every particle. Explorers learn only from each other."""
        shape, random = state.x.shape, state.random
        count, dim = shape
        index = np.arange(count, dtype=np.int32)[:, None]
        chance = MOST_LEARNING * np.expm1(10 * index / (count - 1)) / np.expm1(10)
        learns = materialize(random.uniform(prefix + "learn", shape) < chance.astype(state.x.dtype))
        forced = random.integers(prefix + "one", (count, 1), dim)
        is_forced = forced == np.arange(dim, dtype=np.int32)[None]
        learns |= is_forced & ~jnp.any(learns, axis=1, keepdims=True)

        group = np.where(index < self.explorers, self.explorers, count)
        first, second = (random.integers(prefix + name, shape, group) for name in ("a", "b"))
        winner = jnp.where(state.pbest_cost[first] < state.pbest_cost[second], first, second)
        followed = materialize(jnp.where(learns, winner, index))
        return jnp.take_along_axis(state.pbest_x, followed, axis=0)


@preset(v_max=0.2, boundary="skip")
def hclpso(
    particles: int = 40,
    *,
    explorers: int | None = None,
    inertia: Coefficient = linear(0.99, 0.2),
    c: Coefficient = linear(3.0, 1.5),
    c1: Coefficient = linear(2.5, 0.5),
    c2: Coefficient = linear(0.5, 2.5),
    gap: Coefficient = 5,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """HCLPSO: one group explores as in CLPSO, while the other also follows the swarm's best.

        explorers:  v = inertia * v + c * r1 * (exemplar - x)
        the others: v = inertia * v + c1 * r1 * (exemplar - x) + c2 * r2 * (attractor - x)

    The `explorers` are by default 3 of every 8 particles, and take their exemplars only from each
    other. A particle draws a new exemplar after more than `gap` steps without a new personal best.

    This is the form of the public MATLAB code, in which an exemplar is copied when it is drawn.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.rastrigin, (-5, 5), dim=5, algorithm=js.hclpso()).fun < 1e-6
    True
    """
    particles = checks.count("particles", particles, minimum=2)
    explorers = round(3 * particles / 8) if explorers is None else explorers
    motion = TwoGroups(inertia, c, c1, c2, gap, checks.count("explorers", explorers, 0, particles))
    return swarm(motion, particles, **options)
