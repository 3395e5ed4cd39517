"""A bounded set of non-dominated points that stays evenly spread.

Newcomers enter one at a time, and each time the most crowded member leaves. Pruning all at once
would be quicker, but spreads the front visibly worse. Each point knows its nearest members along
each objective, so that a change costs one pass and no sorting.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.algorithms.fronts.members import Members
from jaxswarm.base import sorting
from jaxswarm.base.tracing.hints import materialize


class Archive(NamedTuple):
    members: Members  # the first `size` count
    crowding: jax.Array  # the larger, the more room a member has
    size: jax.Array

    @classmethod
    def empty(cls, like: Members, capacity: int) -> Self:
        members = like.take(jnp.zeros(capacity, jnp.int32))
        worst = jnp.full_like(members.violation, jnp.inf)
        return cls(members.replace(violation=worst), worst, jnp.int32(1))

    @property
    def counts(self) -> jax.Array:
        return jnp.arange(len(self.crowding), dtype=jnp.int32) < self.size


class _Side(NamedTuple):
    """For each objective and point, the nearest member on one side; or else the point itself.

    Seen from above, places and costs are reversed, so that one rule serves both sides.
    """

    place: jax.Array  # in the order along that objective
    cost: jax.Array


class _Spread(NamedTuple):
    is_member: jax.Array
    below: _Side
    above: _Side


def offered(archive: Archive, newcomers: Members) -> Archive:
    """The archive once each of them has had its turn."""
    merged = archive.members.followed_by(newcomers)
    capacity, count = len(archive.crowding), len(merged.x)
    index = jnp.arange(count, dtype=jnp.int32)
    exists = (index < archive.size) | (index >= capacity)
    stays = materialize(exists & ~jnp.any(merged.covering() & exists[None], axis=1))

    costs = _scaled(merged.costs.T, stays)
    places = materialize(jax.vmap(sorting.ranks)(costs))
    from_below, from_above = _Side(places, costs), _Side(count - 1 - places, -costs)
    is_member = stays & (index < capacity)
    first = _Spread(is_member, _nearest(from_below, is_member), _nearest(from_above, is_member))

    def enter(spread: _Spread, at: jax.Array) -> tuple[_Spread, None]:
        below = _with(spread.below, from_below, at, stays[at])
        above = _with(spread.above, from_above, at, stays[at])
        is_member = spread.is_member | (index == at) & stays[at]
        spread = materialize(_Spread(is_member, below, above))

        room = jnp.minimum(_crowding(spread), jnp.finfo(costs.dtype).max)
        crowded = lax.argmin(jnp.where(is_member, room, jnp.inf), 0, jnp.int32)
        leaves = jnp.sum(is_member, dtype=jnp.int32) > capacity
        below = _without(spread.below, from_below, crowded, leaves)
        above = _without(spread.above, from_above, crowded, leaves)
        return _Spread(is_member & ~((index == crowded) & leaves), below, above), None

    spread, _ = lax.scan(enter, first, index[capacity:])
    kept = sorting.true_first(spread.is_member)[:capacity]
    size = jnp.sum(spread.is_member, dtype=jnp.int32)
    return Archive(merged.take(kept), _crowding(spread)[kept], size)


def _scaled(costs: jax.Array, counts: jax.Array) -> jax.Array:
    """Each objective from 0 to 1, over the points that count. The others get 0."""
    low = jnp.min(jnp.where(counts[None], costs, jnp.inf), axis=1, keepdims=True)
    above = jnp.where(counts[None], costs / 2 - low / 2, 0)  # halved, so that it cannot overflow
    span = jnp.max(above, axis=1, keepdims=True)
    return materialize(above / jnp.where(span > 0, span, 1))


def _nearest(points: _Side, is_member: jax.Array) -> _Side:
    is_beside = is_member[None, None] & (points.place[:, None] < points.place[:, :, None])
    place = materialize(jnp.max(jnp.where(is_beside, points.place[:, None], -1), axis=2))
    in_order = jnp.take_along_axis(points.cost, jax.vmap(sorting.placed)(points.place), axis=1)
    cost = jnp.take_along_axis(in_order, jnp.maximum(place, 0), axis=1)
    return _Side(place, jnp.where(place < 0, -jnp.inf, cost))


def _with(side: _Side, points: _Side, at: jax.Array, enters: jax.Array) -> _Side:
    place, cost = _column(points, at)
    is_nearer = enters & (side.place < place) & (place < points.place)
    return _Side(jnp.where(is_nearer, place, side.place), jnp.where(is_nearer, cost, side.cost))


def _without(side: _Side, points: _Side, at: jax.Array, leaves: jax.Array) -> _Side:
    was_nearest = leaves & (side.place == _column(points, at).place)
    place, cost = _column(side, at)
    return _Side(jnp.where(was_nearest, place, side.place), jnp.where(was_nearest, cost, side.cost))


def _column(side: _Side, at: jax.Array) -> _Side:
    columns = (lax.dynamic_index_in_dim(rows, at, 1, allow_negative_indices=False) for rows in side)
    return materialize(_Side(*columns))


def _crowding(spread: _Spread) -> jax.Array:
    """The gaps between each point's two neighbours, summed over the objectives."""
    gaps = -spread.above.cost - spread.below.cost
    return sum(gaps, jnp.zeros(gaps.shape[1], gaps.dtype))
