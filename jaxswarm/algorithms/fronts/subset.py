"""The few of many good points that cover the front best, chosen one by one by hypervolume."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.algorithms.fronts import rays
from jaxswarm.algorithms.fronts.members import Members, Range
from jaxswarm.algorithms.fronts.survival import ends
from jaxswarm.base.tracing.hints import materialize

RAYS, TRIED = 4096, 32  # with three objectives or more: each choice is among so many points

_Carry: TypeAlias = tuple[jax.Array, ...]
_Choice: TypeAlias = tuple[jax.Array, jax.Array]  # an index, and whether it counts


def best_subset(candidates: Members, span: Range, count: int) -> tuple[jax.Array, jax.Array]:
    """Their indices, and which of those count. None is dominated, infeasible or there twice."""
    choose = _of_two if candidates.costs.shape[1] == 2 else _of_many
    return choose(candidates, span.shares(candidates.costs), count)


def _of_two(candidates: Members, shares: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """What a point would add is a rectangle, up to its chosen neighbours."""
    first, second = candidates.costs.T
    order = jnp.lexsort((second, first, candidates.violation)).astype(jnp.int32)
    lowest_before = jnp.pad(lax.cummin(second[order])[:-1], (1, 0), constant_values=jnp.inf)
    is_open = (second[order] < lowest_before) & (candidates.violation[order] == 0)
    across, up = jnp.clip(shares[order], -1e6, 1e6).T
    index = jnp.arange(len(order), dtype=jnp.int32)

    def choose(carry: _Carry, _: None) -> tuple[_Carry, _Choice]:
        is_open, right, top = carry
        # One that adds nothing, being beyond the corner, is still better than an empty place.
        gains = jnp.maximum(right - across, 0) * jnp.maximum(top - up, 0)
        at = lax.argmax(jnp.where(is_open, gains, -1), 0, jnp.int32)
        right = jnp.where(index < at, jnp.minimum(right, across[at]), right)
        top = jnp.where(index > at, jnp.minimum(top, up[at]), top)
        return (is_open & (index != at), right, top), (order[at], is_open[at])

    corner = jnp.full_like(across, 2)
    nothing_chosen: _Carry = is_open, corner, corner
    return lax.scan(choose, nothing_chosen, length=count)[1]


def _of_many(candidates: Members, shares: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """What a point would add only shrinks, so only those with high earlier figures are measured."""
    objectives = shares.shape[1]
    is_open = (candidates.violation == 0) & ~jnp.any(candidates.covering(), axis=1)
    first_choices = ends(shares, is_open)  # though they may add little
    rooms = jnp.clip(rays.room(shares), 0, 3).astype(jnp.float32)
    spare = -len(is_open) % TRIED
    is_open, rooms = jnp.pad(is_open, (0, spare)), materialize(jnp.pad(rooms, ((0, 0), (0, spare))))
    slownesses = jnp.asarray(rays.slownesses(max(RAYS, 8 * count), objectives))
    volumes, index = jnp.prod(rooms, axis=0), jnp.arange(len(is_open), dtype=jnp.int32)

    def choose(carry: _Carry, end: jax.Array) -> tuple[_Carry, _Choice]:
        bounds, covered = carry  # -1 for a point that cannot be chosen
        tried = lax.argmax(bounds.reshape(-1, TRIED), 0, jnp.int32) * TRIED + index[:TRIED]
        depths = (
            rays.reach(materialize(rooms[:, tried])[:, :, None], slownesses[:, None]) ** objectives
        )
        gains = materialize(jnp.mean(jnp.maximum(depths - covered[None], 0), axis=1))
        # Where no ray sees a gain, the earlier figure breaks the tie.
        gains = jnp.minimum(bounds[tried], gains + 1e-3 * jnp.maximum(bounds[tried], 0))
        at = tried[lax.argmax(gains, 0, jnp.int32)]
        at = materialize(jnp.where((end >= 0) & (bounds[end] >= 0), end, at))
        chosen = materialize(rooms[:, at, None])
        beyond = volumes - jnp.prod(jnp.minimum(rooms, chosen), axis=0)
        after = jnp.minimum(bounds.at[tried].set(gains), jnp.maximum(beyond, 0))
        covered = jnp.maximum(covered, rays.reach(chosen, slownesses) ** objectives)
        return (jnp.where(index == at, -1, after), covered), (at, bounds[at] >= 0)

    first: _Carry = jnp.where(is_open, volumes, -1), jnp.zeros(slownesses.shape[1], jnp.float32)
    return lax.scan(choose, first, jnp.pad(first_choices, (0, count), constant_values=-1)[:count])[
        1
    ]
