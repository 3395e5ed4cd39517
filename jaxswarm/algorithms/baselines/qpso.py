"""The quantum-behaved swarm (Sun, Feng and Xu 2004), in its form with the mean best."""

from typing import Unpack

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.preset import SwarmOptions, preset, swarm
from jaxswarm.core.interfaces import Motion, Move, Topology
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.schedules import linear


class Quantum(Motion):
    alpha: Coefficient

    def __post_init__(self) -> None:
        vars(self).update(alpha=coefficient("alpha", self.alpha, low=0))

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        share = move.random.uniform("focus", move.x.shape)
        focus = move.attractor + share * (move.pbest - move.attractor)
        reach = self.alpha * jnp.abs(topology.mean(state, move.rows) - move.x)
        return focus - move.x + reach * move.random.laplace("jump", move.x.shape)


@preset(v_max=None)
def qpso(
    particles: int = 40, *, alpha: Coefficient = linear(1.0, 0.5), **options: Unpack[SwarmOptions]
) -> Swarm:
    """QPSO: each particle jumps to near a random point between its own best and the swarm's.

        x = u * pbest + (1 - u) * attractor ± alpha * abs(centre - x) * log(1 / r)

    The centre is the mean of the personal bests, and u and r are uniform on (0, 1).

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.qpso()).fun < 1e-9
    True
    """
    return swarm(Quantum(alpha), particles, **options)
