"""How spread out and how mobile a swarm is."""

import functools

import jax
import jax.numpy as jnp

from jaxswarm.base import machine
from jaxswarm.base.machine import HUGE
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

BAND = 16  # rows


def norm(vectors: jax.Array) -> jax.Array:
    """Euclidean length along the last axis, with a zero gradient at zero rather than NaN."""
    squared = jnp.sum(vectors * vectors, axis=-1)
    return jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1)), 0)


def diversity(points: jax.Array, box: Box) -> jax.Array:
    """The points' mean distance to their centre, as a fraction of the box's diagonal."""
    return _spread(points, 1 / box.diagonal)


def diversities(*swarms: jax.Array, box: Box) -> tuple[jax.Array, ...]:
    """The diversity of each. Stacked, they cost a GPU the kernels of one."""
    of = functools.partial(_spread, scale=1 / box.diagonal)
    return machine.by_platform(
        cpu=lambda: tuple(map(of, swarms)), default=lambda: tuple(jax.vmap(of)(jnp.stack(swarms)))
    )


def _spread(points: jax.Array, scale: jax.Array) -> jax.Array:
    is_huge = points.size >= HUGE
    centre = column_sums(points) / len(points) if is_huge else jnp.mean(points, axis=0)
    return jnp.mean(norm((points - centre[None]) * scale))


def column_sums(rows: jax.Array) -> jax.Array:
    """A CPU walks down one column after another, so a huge array is summed in bands of rows."""
    if rows.size < HUGE or len(rows) < BAND:
        return jnp.sum(rows, axis=0)
    whole = len(rows) - len(rows) % BAND
    bands = materialize(jnp.sum(rows[:whole].reshape(-1, BAND, rows.shape[1]), axis=1))
    return column_sums(bands) + jnp.sum(rows[whole:], axis=0)


def potential(x: jax.Array, v: jax.Array, attractor: jax.Array) -> jax.Array:
    """|v| + |attractor - x| per particle and coordinate; its sum over particles is the swarm's."""
    return jnp.abs(v) + jnp.abs(attractor - x)


def swarm_fields(
    x: jax.Array, v: jax.Array, pbest_x: jax.Array, attractor: jax.Array, problem: Problem
) -> dict[str, jax.Array]:
    """For `Info`."""
    spread = diversity(pbest_x, problem.box)
    return {
        "v": v,
        "pbest_x": problem.variables(pbest_x),
        "pbest_diversity": spread,
        "raw_pbest_diversity": spread * problem.box.diagonal,
        "potential": column_sums(potential(x, v, attractor[None])),
    }


def matmul(a: jax.Array, b: jax.Array) -> jax.Array:
    """A matrix product in full precision: a GPU would otherwise round float32 to ten bits."""
    whole = functools.partial(jnp.matmul, precision="highest")

    # A CPU takes another kernel for a lone product than for those of many runs, and would round
    # differently.
    def in_halves(a: jax.Array, b: jax.Array) -> jax.Array:
        halves = jnp.pad(a, ((0, len(a) % 2), (0, 0))).reshape(2, -1, a.shape[1])
        return whole(halves, jnp.stack([b, b])).reshape(-1, b.shape[1])[: len(a)]

    return machine.by_platform(a, b, cpu=in_halves, default=whole)
