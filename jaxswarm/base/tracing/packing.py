"""Many small arrays as one vector.

Each array that a step changes costs a GPU a kernel, and each that a program takes or returns
costs the host some microseconds, however small it is.
"""

import collections
import itertools
import math
from collections.abc import Sequence
from types import ModuleType

import jax
import jax.numpy as jnp

from jaxswarm.base.pytree import PyTree

Shape = tuple[int, ...]
# A vector for each shape of the batch axes, and the arrays that are not packed.
Packed = tuple[dict[Shape, jax.Array], list[jax.Array]]


class Packing:
    """For trees like the `example`, whose arrays begin with `batch_axes` axes that are kept.

    Arrays with up to `rank` further axes are packed, unless they are marked as `apart`. Integers
    travel as floats, 16 bits at a time, which is exact and leaves gradients alone.
    """

    def __init__(
        self, example: PyTree, batch_axes: int = 0, rank: int = 1, apart: Sequence[bool] = ()
    ) -> None:
        leaves, self._structure = jax.tree.flatten(example)
        types, self._axis = [jax.typeof(leaf) for leaf in leaves], batch_axes
        floats = [kind.dtype for kind in types if jnp.issubdtype(kind.dtype, jnp.floating)]
        self._dtype = max(floats, key=lambda dtype: dtype.itemsize, default=jnp.float32)

        def can_be_packed(kind: jax.ShapeDtypeStruct) -> bool:
            is_exact = kind.dtype in (self._dtype, bool, jnp.int32, jnp.uint32)
            return is_exact and kind.size > 0 and kind.ndim <= batch_axes + rank

        self._small = [
            kind if can_be_packed(kind) and not is_apart else None
            for kind, is_apart in itertools.zip_longest(types, apart)
        ]

    def pack(self, tree: PyTree, xp: ModuleType = jnp) -> Packed:
        """`xp` is NumPy on the host."""
        pieces: dict[Shape, list[jax.Array]] = collections.defaultdict(list)
        large = []
        for leaf, like in zip(jax.tree.leaves(tree), self._small, strict=True):
            if like is None:
                large.append(leaf)
                continue
            batch, array = like.shape[: self._axis], xp.asarray(leaf)
            halves = [array >> 16, array & 0xFFFF] if like.dtype.kind in "iu" else [array]
            pieces[batch] += [half.reshape(*batch, -1).astype(self._dtype) for half in halves]
        # `jnp.concatenate` would join them sixteen at a time.
        join = jax.lax.concatenate if xp is jnp else xp.concatenate
        return {batch: join(parts, self._axis) for batch, parts in pieces.items()}, large

    def unpack(self, packed: Packed) -> PyTree:
        vectors, large = packed[0], iter(packed[1])
        used = dict.fromkeys(vectors, 0)

        def piece(like: jax.ShapeDtypeStruct) -> jax.Array:
            batch, size = like.shape[: self._axis], math.prod(like.shape[self._axis :])
            used[batch] += size
            numbers = vectors[batch][..., used[batch] - size : used[batch]]
            return numbers.reshape(like.shape).astype(like.dtype)

        def leaf(like: jax.ShapeDtypeStruct | None) -> jax.Array:
            if like is None:
                return next(large)
            return (piece(like) << 16) | piece(like) if like.dtype.kind in "iu" else piece(like)

        return jax.tree.unflatten(self._structure, map(leaf, self._small))
