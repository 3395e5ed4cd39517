"""The fully informed swarm (Mendes, Kennedy and Neves 2004)."""

from typing import Self, Unpack

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.preset import SwarmOptions, preset, swarm
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.core.interfaces import Motion, Move, Topology
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.topologies import Star

MOST_UNROLLED = 8  # neighbours; up to here a plain sum of terms is faster than a reduction


class FullyInformed(Motion):
    constriction: Coefficient
    phi: Coefficient

    def __post_init__(self) -> None:
        vars(self).update({name: coefficient(name, value) for name, value in vars(self).items()})

    def check(self, swarm: Swarm) -> None:
        topology = swarm.topology
        if topology.overrides("best", Topology) and not isinstance(topology, Star):
            raise InputError("fips needs a topology with as many neighbours for every particle.")

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        def pull(neighbour: jax.Array, index: jax.Array | int) -> jax.Array:
            share = move.random.fork(index).uniform("r", move.x.shape)
            return share * (state.pbest_x[neighbour] - move.x)

        columns = topology.neighbours(state, move.rows).T
        if len(columns) <= MOST_UNROLLED:
            pulls = sum(pull(column, index) for index, column in enumerate(columns))
        else:
            pulls = jax.vmap(pull)(columns, jnp.arange(len(columns))).sum(axis=0)
        return self.constriction * (move.last_v + self.phi / len(columns) * pulls)

    def reversed(self) -> Self:
        return self.replace(phi=-self.phi)


@preset(topology="ring", boundary="skip")
def fips(
    particles: int = 40,
    *,
    constriction: Coefficient = 0.7298,
    phi: Coefficient = 4.1,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """FIPS: each particle is drawn to the personal bests of all its neighbours, but not its own.

        v = constriction * (v + phi * mean over the neighbours of r * (their pbest - x))

    The default is a ring, and neighbours have no weights. The sources move one particle at a time,
    which is `update="asynchronous"`; we move all at once.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.fips()).fun < 1e-9
    True
    """
    particles = checks.count("particles", particles, minimum=2)
    return swarm(FullyInformed(constriction, phi), particles, **options)
