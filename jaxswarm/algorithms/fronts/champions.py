"""The memory of good points: for each ray, the one that has reached furthest along it.

A point that is forgotten reached less far than the champions, so nothing that it dominates can
become one. That holds as long as the rays stay where they are, and late in a run they do.
"""

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.fronts import rays
from jaxswarm.algorithms.fronts.members import Members, Range
from jaxswarm.algorithms.fronts.survival import MOST_SURVIVORS
from jaxswarm.base.pytree import rows_where
from jaxswarm.base.tracing.hints import materialize

RESOLUTION = 2**21  # of a reach, such that a challenger's index fits beside it in an integer


def challenged(
    champions: Members, challengers: Members, slownesses: jax.Array, span: Range
) -> tuple[Members, jax.Array]:
    """The champions after it, and for each challenger the hypervolume that it has added.

    `slownesses` has a row for each champion's ray.
    """
    slownesses = jnp.asarray(slownesses.T)
    count, objectives = challengers.costs.shape
    index = jnp.arange(count, dtype=jnp.int32)
    rooms = materialize(_rooms(challengers, span).astype(jnp.float32))
    reaches = jnp.clip(rays.reach(rooms[:, None], slownesses[:, :, None]), -3, 3)
    # A maximum of integers is several times as quick as an argmax.
    keys = (reaches * RESOLUTION).astype(jnp.int32) * MOST_SURVIVORS + index[None]
    winner = materialize(jnp.max(keys, axis=1) % MOST_SURVIVORS)

    best = challengers.take(winner)
    slownesses = slownesses.astype(champions.costs.dtype)
    new, old = (rays.reach(_rooms(members, span), slownesses) for members in (best, champions))
    wins = materialize((best.violation == 0) & ((new > old) | (champions.violation > 0)))
    after, before = (jnp.clip(reach, 0, 3) ** objectives for reach in (new, old))
    added = jnp.where(wins, jnp.maximum(after - before, 0), 0)
    return rows_where(wins, best, champions), jnp.zeros(count, added.dtype).at[winner].add(added)


def _rooms(members: Members, span: Range) -> jax.Array:
    rooms = jnp.clip(rays.room(span.shares(members.costs)), -1e6, 1e6)
    return jnp.where((members.violation == 0)[None], rooms, -1e6)
