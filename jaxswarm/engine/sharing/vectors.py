"""A pytree as one vector for each dtype. Each array that a call takes or returns costs time.

With `auto`, one run and 4 dimensions, a step on a CPU takes over twice the processor time without
it. `Packing` is as quick in a step, but a first call, which compiles, takes a fifth longer or more.
Nor can it read a part of a tree, or stacked vectors.
"""

import collections
import functools
import math
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jax import lax

from jaxswarm.base.pytree import PyTree, Tree
from jaxswarm.base.tracing.hints import materialize

Vectors: TypeAlias = Sequence[jax.Array | np.ndarray]
Part = TypeVar("Part")


class _Place(NamedTuple):
    vector: int
    start: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Flattening(Generic[Tree]):
    """For trees like the `example`. Each array keeps its layout, so its sums keep their order."""

    def __init__(self, example: Tree) -> None:
        leaves, self._structure = jax.tree.flatten(example)
        carriers = list(dict.fromkeys(_carrier(leaf.dtype) for leaf in leaves))
        sizes: collections.Counter[int] = collections.Counter()
        self._places = []
        for leaf in leaves:
            vector = carriers.index(_carrier(leaf.dtype))
            self._places.append(_Place(vector, sizes[vector], leaf.shape, leaf.dtype))
            sizes[vector] += self._places[-1].size
        self.shapes = [jax.ShapeDtypeStruct((sizes[at],), kind) for at, kind in enumerate(carriers)]
        self._indices = jax.tree.unflatten(self._structure, range(len(leaves)))

    def flatten(self, tree: Tree) -> Vectors:
        """Within a program."""
        # `jnp.concatenate` would join them sixteen at a time.
        return [lax.concatenate(pieces, 0) for pieces in self._pieces(tree)]

    def unflatten(self, vectors: Vectors) -> Tree:
        """Within a program. XLA compiles like slices only once if it cannot see their starts."""
        starts = materialize([np.int32(place.start) for place in self._places])
        leaves = []
        for place, start in zip(self._places, starts, strict=True):
            vector = vectors[place.vector]
            numbers = lax.dynamic_slice(vector, [start], [place.size], allow_negative_indices=False)
            leaves.append(lax.convert_element_type(lax.reshape(numbers, place.shape), place.dtype))
        return jax.tree.unflatten(self._structure, materialize(leaves))

    def from_host(self, tree: Tree) -> Vectors:
        pieces_by_vector = self._pieces(jax.tree.map(np.asarray, tree))
        return jax.device_put([np.concatenate(pieces) for pieces in pieces_by_vector])

    def to_host(self, vectors: Vectors, part: Callable[[Tree], Part]) -> Part:
        """That part of the tree, in NumPy. Any leading axes of the vectors are kept."""
        fetched = functools.cache(lambda at: np.asarray(vectors[at]))  # only those that it needs

        def leaf(index: int) -> np.ndarray:
            place = self._places[index]
            numbers = fetched(place.vector)[..., place.start : place.start + place.size]
            return numbers.reshape(numbers.shape[:-1] + place.shape).astype(place.dtype)

        return jax.tree.map(leaf, part(self._indices))

    def _pieces(self, tree: Tree) -> list[list[PyTree]]:
        leaves, structure = jax.tree.flatten(tree)
        if structure != self._structure:  # type: ignore[operator]
            raise TypeError("The tree has changed its structure.")
        pieces: list[list[PyTree]] = [[] for _ in self.shapes]
        for leaf, place in zip(leaves, self._places, strict=True):
            if (leaf.shape, leaf.dtype) != (place.shape, place.dtype):
                raise TypeError("An array has changed its shape or its dtype.")
            pieces[place.vector].append(leaf.reshape(-1).astype(self.shapes[place.vector].dtype))
        return pieces


def _carrier(dtype: np.dtype) -> np.dtype:
    """Flags and unsigned words travel with the integers, and come back as they were."""
    return np.dtype(np.int32 if dtype in (bool, np.uint32) else dtype)
