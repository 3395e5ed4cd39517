"""Which of the parents and children live on, decided in a few rounds that a GPU takes at once.

A point's worth is its *lead* over the nearest rival: the distance between the two, counting only
the objectives in which the point is better (Li, Yang and Liu's shifted distance). A point that is
crowded has little lead, and so has one that lags. So the pressure holds with many objectives.
"""

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base import sorting
from jaxswarm.base.tracing.hints import materialize

MOST_SURVIVORS = 128  # of one contest; twice that many places fit beside a lead in 31 bits
LEAD_BITS = 22
LEFT_OVER = (0.5, 0.22, 0.08, 0.0)  # of those that must go, after each round
FAR = 1e6  # in ranges of the front
# A gain of less than this share of the loss does not count, or a point that is best by a hair in
# one objective would stay for ever. The loss is capped, so that a narrow front can still widen.
TILT = 0.005
END_TILT = 0.0002  # the same for the best point in an objective, whose loss has no cap


def survivors(shares: jax.Array, violation: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """Each point's place, of which the first so many survive, and whether none dominates it.

    `shares` are the costs as shares of the front's range.
    """
    shares = jnp.clip(shares, -FAR, FAR).astype(jnp.float32)
    tilted = materialize(
        (shares + TILT * jnp.sum(jnp.clip(shares, -2, 3), axis=1, keepdims=True)).T
    )
    index = jnp.arange(len(violation), dtype=jnp.int32)
    lead = lag = jnp.float32(0)  # at [i, j]: of i against j
    for cost in tilted:
        lead += jnp.maximum(cost[None] - cost[:, None], 0) ** 2
        lag += jnp.minimum(cost[None] - cost[:, None], 0) ** 2
    yields = jnp.where(index[None] < index[:, None], lead <= lag, lead < lag)
    is_level = violation[None] == violation[:, None]
    is_beaten = (violation[None] < violation[:, None]) | is_level & yields & (lead == 0)
    # Of two that are close, only the one that yields suffers for it.
    leads = _as_integer(jnp.where(yields & is_level, lead, jnp.inf))
    leads = materialize(jnp.where(is_beaten, -1, leads))
    beaten_by = materialize(jnp.sum(leads < 0, axis=1, dtype=jnp.int32))

    # The ends of a bulging front have little lead, but without them it would shrink to its knee.
    contenders = jnp.where((beaten_by == 0)[None], tilted, jnp.inf)
    is_end = jnp.any(contenders == jnp.min(contenders, axis=1, keepdims=True), axis=0)
    is_level_best = violation == jnp.min(violation)
    is_far_end = jnp.any(index[:, None] == ends(shares, is_level_best)[None], axis=1)
    is_end, beaten_by = materialize((is_end | is_far_end, jnp.where(is_far_end, 0, beaten_by)))

    places, left, most = index, len(index), 2**LEAD_BITS - 1
    for share in LEFT_OVER:
        is_rival = (places < left)[None] & (leads >= 0) & ~is_end[:, None]
        least = jnp.min(jnp.where(is_rival, leads, most), axis=1)
        keys = jnp.where(places < left, beaten_by << LEAD_BITS, 2**30) + most - least
        places = materialize(sorting.ranks(materialize(keys)))
        left = count + round(share * (len(index) - count))
    return places, beaten_by == 0


def ends(shares: jax.Array, counts: jax.Array) -> jax.Array:
    """For each objective, the index of the point that is best in it, of those that count.

    An objective may span decades, so that a gain of a few thousandths of its range is a large one.
    """
    tilted = shares + END_TILT * jnp.sum(shares, axis=1, keepdims=True)
    return lax.argmin(jnp.where(counts[:, None], tilted, jnp.inf), 0, jnp.int32)


def _as_integer(size: jax.Array) -> jax.Array:
    """In the same order. A float's bits are, and these are the first of them."""
    return lax.bitcast_convert_type(size, jnp.int32) >> (31 - LEAD_BITS)
