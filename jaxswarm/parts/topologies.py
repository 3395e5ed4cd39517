"""Who sees whose personal best. Every particle sees its own."""

import math
import re

import jax
import jax.numpy as jnp

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import static
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.interfaces import Topology, best_among
from jaxswarm.core.measures import matmul
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import SwarmState


class Star(Topology):
    """Everyone sees everyone."""

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        size = len(state.cost)
        return (rows.indices[:, None] + jnp.arange(1, size, dtype=jnp.int32)[None]) % size

    def best(self, state: SwarmState, rows: Rows) -> jax.Array:
        return state.gbest_x[None]

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        return jnp.mean(state.pbest_x, axis=0, keepdims=True)


def _around(state: SwarmState, rows: Rows, distances: range | tuple[int, ...]) -> jax.Array:
    size = len(state.cost)
    offsets = dict.fromkeys([0, *(side * d % size for d in distances for side in (-1, 1))])
    return (rows.indices[:, None] + jnp.array([list(offsets)[1:]], jnp.int32)) % size


class Ring(Topology):
    """The k nearest indices on each side."""

    k: int = static(default=1)

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        return _around(state, rows, range(1, min(self.k, len(state.cost)) + 1))


class VonNeumann(Topology):
    """Left, right, above and below on a square grid whose rows join end to start."""

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        return _around(state, rows, (1, round(math.sqrt(len(state.cost)))))


class RandomInformants(Topology):
    """k random particles, drawn anew after each step that did not improve the best."""

    k: int = static(default=3)

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        random = state.random_at(state.step - state.improvements).replace(first_row=rows.first)
        return random.integers("informants", (rows.count, self.k), len(state.cost))


class Informing(Topology):
    """Each particle is seen by k random ones, drawn anew as for `RandomInformants`."""

    k: int = static(default=3)

    def best(self, state: SwarmState, rows: Rows) -> jax.Array:
        cost, informed, size = state.pbest_cost, self._informed(state), len(state.cost)
        index = jnp.arange(size, dtype=jnp.int32)
        if rows.count == 1:  # one particle need not learn whom all the others see
            visible = jnp.where(jnp.any(informed == rows.first, axis=1), cost, jnp.inf)
            lowest = materialize(jnp.min(visible, keepdims=True))
            at = jnp.min(jnp.where(visible == lowest, index, size))  # faster than argmin
            return state.pbest_x[jnp.where(lowest < rows.take(cost), at, rows.indices)]
        lowest = materialize(cost.at[informed].min(cost[:, None]))
        leading = jnp.where(cost[:, None] == lowest[informed], index[:, None], size)
        seen = jnp.where(cost == lowest, -1, jnp.full_like(index, size)).at[informed].min(leading)
        return state.pbest_x[rows.take(jnp.where(seen < 0, index, seen))]

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        itself = jnp.arange(len(state.cost), dtype=jnp.int32)[:, None]
        informed = jnp.hstack([itself, self._informed(state)])
        links = jnp.any(informed[None] == rows.indices[:, None, None], axis=2).astype(state.x.dtype)
        return matmul(links / jnp.sum(links, axis=1, keepdims=True), state.pbest_x)

    def _informed(self, state: SwarmState) -> jax.Array:
        size, random = len(state.cost), state.random_at(state.step - state.improvements)
        return materialize(random.integers("informed", (size, self.k), size))


class Wheel(Topology):
    """Particle 0 sees everyone; the others see only particle 0."""

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        return jnp.zeros((rows.count, 1), jnp.int32)

    def best(self, state: SwarmState, rows: Rows) -> jax.Array:
        overall = best_among(state, jnp.arange(len(state.cost), dtype=jnp.int32)[None])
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
    "informing": Informing,
}


def as_topology(text: str | Topology) -> Topology:
    """A user's topology, or a name such as "star", "ring" or "ring(2)"."""
    if isinstance(text, Topology):
        if not (text.overrides("neighbours", Topology) or text.overrides("best", Topology)):
            raise InputError(f"{type(text).__name__} needs a method neighbours(state, rows).")
        return text
    if isinstance(text, type):
        raise InputError(f"topology must be an instance: write {text.__name__}().")
    sized = re.fullmatch(r"(.*?)\(\s*(-?\d+)\s*\)\s*", text) if isinstance(text, str) else None
    name = checks.choice("topology", sized[1] if sized else text, TOPOLOGIES)
    topology = TOPOLOGIES[name]()
    if not sized:
        return topology
    if not hasattr(topology, "k"):
        raise InputError(f"topology {name!r} takes no size; only ring, random and informing do.")
    return topology.replace(k=checks.count(f"k in topology {name}(k)", int(sized[2])))
