"""Standard PSO 2011 (Clerc; Zambrano-Bigiarini, Clerc and Rojas 2013)."""

import math
from typing import Self, Unpack

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.preset import SwarmOptions, preset, swarm
from jaxswarm.base import checks
from jaxswarm.base.pytree import static
from jaxswarm.base.random import Random
from jaxswarm.core.interfaces import Motion, Move, Topology
from jaxswarm.core.measures import norm
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.problem.problem import Problem

INERTIA, PULL = 1 / (2 * math.log(2)), 0.5 + math.log(2)


class Hypersphere(Motion):
    inertia: Coefficient
    c: Coefficient
    random_pulls: bool = static()

    def __post_init__(self) -> None:
        vars(self).update(inertia=coefficient("inertia", self.inertia), c=coefficient("c", self.c))
        checks.flag("random_pulls", self.random_pulls)

    def first_velocity(self, x: jax.Array, problem: Problem, random: Random) -> jax.Array:
        return problem.box.at(random.uniform("velocity", x.shape)) - x

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        shape = move.x.shape
        personal, local = move.pbest - move.x, move.attractor - move.x
        if self.random_pulls:
            r1, r2 = (move.random.uniform(name, shape) for name in ("r1", "r2"))
            to_centre = self.c / 3 * (r1 * personal + r2 * local)
        else:  # the best of its own neighbourhood does not count its personal best twice
            leads = jnp.all(move.attractor == move.pbest, axis=1, keepdims=True)
            to_centre = jnp.where(leads, self.c / 4, self.c / 3) * (personal + local)
        direction = move.random.normal("direction", shape)
        radius = move.random.uniform("radius", shape[:1]) * norm(move.box.relative(to_centre))
        offset = move.box.absolute((radius / norm(direction))[:, None] * direction)
        return self.inertia * move.last_v + to_centre + offset

    def reversed(self) -> Self:
        return self.replace(c=-self.c)


@preset(v_max=None, topology="informing", boundary="rebound")
def spso2011(
    particles: int = 40,
    *,
    inertia: Coefficient = INERTIA,
    c: Coefficient = PULL,
    random_pulls: bool = False,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """SPSO-2011: each particle aims at a random point of a ball, so the axes play no part.

        centre = x + c * (pbest - x + attractor - x) / 3

    The ball lies around that centre, reaches to x, and is round in box widths. The default is
    Clerc's form. That of the 2013 paper has `random_pulls=True, boundary="absorb"`, and first
    velocities that are half of ours.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.spso2011()).fun < 1e-9
    True
    """
    return swarm(Hypersphere(inertia, c, random_pulls), particles, **options)
