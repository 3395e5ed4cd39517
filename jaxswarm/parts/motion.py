"""Velocity rules."""

from typing import Self

import jax
import jax.numpy as jnp

from jaxswarm.core.interfaces import Motion, Move, Topology
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState


class Inertia(Motion):
    """v = constriction * (inertia * v + c1 * r1 * (pbest - x) + c2 * r2 * (attractor - x))."""

    inertia: Coefficient
    c1: Coefficient
    c2: Coefficient
    constriction: Coefficient = 1.0

    def __post_init__(self) -> None:
        vars(self).update({name: coefficient(name, value) for name, value in vars(self).items()})

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        r1, r2 = (move.random.uniform(name, move.x.shape) for name in ("r1", "r2"))
        w, c1, c2 = (self.constriction * weight for weight in (self.inertia, self.c1, self.c2))
        pull = c1 * r1 * (move.pbest - move.x) + c2 * r2 * (move.attractor - move.x)
        return jnp.asarray(w * move.last_v + pull)

    def reversed(self) -> Self:
        return self.replace(c1=-self.c1, c2=-self.c2)


class RandomDrift(Motion):
    """v = alpha * |centre - x| * N(0, 1) + beta * (u * pbest + (1 - u) * attractor - x).

    The centre is the mean of the personal bests in the particle's neighbourhood.
    """

    alpha: Coefficient
    beta: Coefficient

    def __post_init__(self) -> None:
        vars(self).update({name: coefficient(name, value) for name, value in vars(self).items()})

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        share = move.random.uniform("focus", move.x.shape)
        focus = move.attractor + share * (move.pbest - move.attractor)
        reach = jnp.abs(topology.mean(state, move.rows) - move.x)
        thermal = reach * move.random.normal("thermal", move.x.shape)
        return jnp.asarray(self.alpha * thermal + self.beta * (focus - move.x))

    def reversed(self) -> Self:
        return self.replace(beta=-self.beta)
