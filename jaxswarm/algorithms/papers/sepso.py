"""Particles with a size (Krink, Vesterstrøm and Riget 2002)."""

import itertools
from typing import Unpack

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.algorithms.papers.events import Events
from jaxswarm.algorithms.preset import SwarmOptions, assemble, preset
from jaxswarm.base import checks, machine
from jaxswarm.base.pytree import static
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core import soft
from jaxswarm.core.interfaces import Control, Move
from jaxswarm.core.measures import norm
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia
from jaxswarm.parts.schedules import linear
from jaxswarm.problem.problem import Problem

BOUNCES = ("velocity_line", "random", "physical")
BLOCK_COORDINATES = 2**22  # pairwise differences held at once
BANDS = 4


class Collisions(Control):
    """Bounce particles that would come within two radii of each other.

    Lengths are measured with the box scaled to the unit cube.
    """

    radius: Coefficient = 5e-4
    bounce: str = static(default="velocity_line")
    factor: Coefficient = -1.0

    def __post_init__(self) -> None:
        vars(self).update(
            radius=coefficient("radius", self.radius, low=0),
            bounce=checks.choice("bounce", self.bounce, BOUNCES),
            factor=coefficient("factor", self.factor),
        )

    def init(self, state: SwarmState, problem: Problem) -> Events:
        return Events.none(state)

    def adjust(
        self, move: Move, memory: Events, state: SwarmState, problem: Problem
    ) -> tuple[Move, Events]:
        box = problem.box
        move = move.replace(v=materialize(move.v))
        # Measured from the best point, near which most collisions happen, to keep their digits.
        everyone = box.relative(move.rows.put(state.x, move.x + move.v) - state.gbest_x[None])
        everyone = materialize(everyone)
        squared, partner = self._nearest(everyone, move.rows.indices, move.rows.take(everyone))
        hit = state.below(squared, (2 * self.radius) ** 2)

        if self.bounce == "velocity_line":
            bounced = self.factor * move.v
        elif self.bounce == "random":
            direction = move.random.normal("bounce", move.v.shape) * jnp.sign(box.width)[None]
            bounced = box.absolute(_unit(direction) * norm(box.relative(move.v))[:, None])
        else:
            # Equal masses exchange their speeds along the line between their centres.
            line = _unit(everyone[partner] - move.rows.take(everyone))
            closing = box.relative(move.v - move.rows.put(state.v, move.v)[partner])
            bounced = move.v - box.absolute(jnp.sum(closing * line, axis=1, keepdims=True) * line)
        v = soft.blend(hit[:, None], bounced, move.v)
        return move.replace(v=v), memory.mark(move.rows, hit)

    def report(self, memory: Events) -> dict[str, jax.Array]:
        return memory.report("collided", "collisions")

    def _nearest(
        self, everyone: jax.Array, indices: jax.Array, points: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The squared distance to the nearest particle that each must yield to, and its index."""
        if self.bounce == "physical" or len(points) == 1:
            return self._nearest_among(everyone, indices, points)
        # Bands save a CPU half of its work, but would cost a GPU a kernel each.
        arrays = everyone, indices, points
        return machine.by_platform(*arrays, cpu=self._in_bands, default=self._nearest_among)

    def _in_bands(
        self, everyone: jax.Array, indices: jax.Array, points: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """A particle yields only to earlier ones, so a band of rows can leave out all after it."""
        edges = sorted({len(points) * band // BANDS for band in range(BANDS + 1)})
        bands = [
            self._nearest_among(everyone[:stop], indices[start:stop], points[start:stop])
            for start, stop in itertools.pairwise(edges)
        ]
        return jax.tree.map(lambda *rows: jnp.concatenate(rows), *bands)

    def _nearest_among(
        self, everyone: jax.Array, indices: jax.Array, points: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        others = jnp.arange(len(everyone), dtype=jnp.int32)

        def nearest(particle: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            index, point = particle
            yields = others != index if self.bounce == "physical" else others < index
            squared = jnp.where(yields, jnp.sum((everyone - point[None]) ** 2, axis=1), jnp.inf)
            return jnp.min(squared), jnp.argmin(squared)

        block = min(len(points), max(1, BLOCK_COORDINATES // everyone.size))
        return lax.map(nearest, (indices, points), batch_size=block)


def _unit(vectors: jax.Array) -> jax.Array:
    length = norm(vectors)[:, None]
    return vectors / jnp.where(length > 0, length, 1)


@preset(v_max=0.1)
def sepso(
    particles: int = 20,
    *,
    inertia: Coefficient = linear(0.3, 0.1),
    c1: Coefficient = 2.0,
    c2: Coefficient = 2.0,
    radius: Coefficient = Collisions.radius,
    bounce: str = Collisions.bounce,
    factor: Coefficient = Collisions.factor,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """SEPSO: particles have a radius and bounce off each other, so they cannot cluster.

    Two particles collide if their next positions are less than twice the `radius` apart, in widths
    of the box. The radius decides the result, and the paper does not give it.

    With `bounce="velocity_line"`, the particle with the higher index multiplies its velocity by
    `factor`, so -1 is a U-turn. With "random", it keeps its speed and takes a random direction.
    With "physical", each particle and its nearest partner exchange their speeds along the line
    between them; under asynchronous updating, only the moving one changes.

    >>> import jaxswarm as js
    >>> result = js.minimize(js.benchmarks.rastrigin, (-5, 5), dim=5, algorithm=js.sepso())
    >>> bool(result.runs.info.total_collisions[0] > 0)
    True
    """
    return assemble(
        particles, Inertia(inertia, c1, c2), [Collisions(radius, bounce, factor)], options
    )
