"""Who sees whose personal best. Every particle sees its own."""

import math
import re

import jax
import jax.numpy as jnp

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import static
from jaxswarm.core import soft
from jaxswarm.core.interfaces import Topology
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import SwarmState


class Star(Topology):
    """Everyone sees everyone."""

    def best(self, state: SwarmState, rows: Rows) -> jax.Array:
        return state.gbest_x[None]

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        return jnp.mean(state.pbest_x, axis=0, keepdims=True)


class _Listed(Topology):
    """A topology with the same number of neighbours for everyone."""

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        """Particle indices, one row per moving particle, itself first."""
        raise NotImplementedError

    def best(self, state: SwarmState, rows: Rows) -> jax.Array:
        return _best_among(state, self.neighbours(state, rows))

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        return jnp.mean(state.pbest_x[self.neighbours(state, rows)], axis=1)


def _best_among(state: SwarmState, neighbours: jax.Array) -> jax.Array:
    """For each row of particle indices, the best of their personal bests."""
    if state.temperature is not None:
        width = soft.cost_width(state.pbest_cost, state.temperature)
        return soft.best_of(state.pbest_x[neighbours.T], state.pbest_cost[neighbours.T], width)[0]
    column = jnp.argmin(state.pbest_cost[neighbours], axis=1, keepdims=True)
    return state.pbest_x[jnp.take_along_axis(neighbours, column, axis=1)[:, 0]]


def _around(state: SwarmState, rows: Rows, distances: range | tuple[int, ...]) -> jax.Array:
    size = len(state.cost)
    offsets = dict.fromkeys([0, *(side * d % size for d in distances for side in (-1, 1))])
    return (rows.indices[:, None] + jnp.array([list(offsets)], jnp.int32)) % size


class Ring(_Listed):
    """The k nearest indices on each side."""

    k: int = static(default=1)

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        return _around(state, rows, range(1, min(self.k, len(state.cost)) + 1))


class VonNeumann(_Listed):
    """Left, right, above and below on a square grid whose rows join end to start."""

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        return _around(state, rows, (1, round(math.sqrt(len(state.cost)))))


class RandomInformants(_Listed):
    """k random particles, drawn anew after each step that did not improve the best."""

    k: int = static(default=3)

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        random = state.random_at(state.step - state.improvements).replace(first_row=rows.first)
        informants = random.integers("informants", (rows.count, self.k), len(state.cost))
        return jnp.concatenate([rows.indices[:, None], informants], axis=1)


class Wheel(_Listed):
    """Particle 0 sees everyone; the others see only particle 0."""

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        return jnp.stack([rows.indices, jnp.zeros_like(rows.indices)], axis=1)

    def best(self, state: SwarmState, rows: Rows) -> jax.Array:
        overall = _best_among(state, jnp.arange(len(state.cost), dtype=jnp.int32)[None])
        return jnp.where(rows.indices[:, None] == 0, overall, super().best(state, rows))

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        overall = Star().mean(state, rows)
        return jnp.where(rows.indices[:, None] == 0, overall, super().mean(state, rows))


TOPOLOGIES: dict[str, type[Topology]] = {
    "star": Star,
    "ring": Ring,
    "wheel": Wheel,
    "von_neumann": VonNeumann,
    "random": RandomInformants,
}


def as_topology(text: str) -> Topology:
    """Read a name such as "star", "ring" or "ring(2)"."""
    sized = re.fullmatch(r"(.*?)\(\s*(-?\d+)\s*\)\s*", text) if isinstance(text, str) else None
    name = checks.choice("topology", sized[1] if sized else text, TOPOLOGIES)
    topology = TOPOLOGIES[name]()
    if not sized:
        return topology
    if not hasattr(topology, "k"):
        raise InputError(f"topology {name!r} takes no size; only ring(k) and random(k) do.")
    return topology.replace(k=checks.count(f"k in topology {name}(k)", int(sized[2])))
