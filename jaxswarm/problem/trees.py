"""Pytrees as solutions. The swarm sees one flat vector, and the user's code sees the tree."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from jaxswarm.base.pytree import Opaque, PyTree, reveal
from jaxswarm.problem.arguments import Choice
from jaxswarm.problem.box import Array

Shape: TypeAlias = tuple[int, ...]
KeyPath: TypeAlias = tuple[object, ...]  # JAX's keys on the way to a leaf
Names: TypeAlias = tuple[str, ...]  # those keys as text


@dataclasses.dataclass(frozen=True)
class TreeLayout:
    """Where each leaf lies in the flat vector."""

    structure: PyTreeDef
    shapes: tuple[Shape, ...]
    whole: tuple[bool, ...]  # which leaves hold integers only
    choices: tuple[tuple[int, Choice], ...] = ()  # each with the index of its leaf
    is_vector: bool = False  # whether the leaves are numbers that make one array

    def unflatten(self, flat: Array, plain: bool = False) -> PyTree:
        """The tree in the last axis of `flat`. With `plain`, single numbers are Python's."""
        leaves = self._leaves(flat)
        if self.is_vector:
            xp: ModuleType = jnp if isinstance(flat, jax.Array) else np
            vector = xp.stack([xp.asarray(leaf).astype(flat.dtype) for leaf in leaves], axis=-1)
            keeps_ints = plain and vector.ndim == 1 and any(type(leaf) is int for leaf in leaves)
            return ChosenVector.of(vector, leaves) if keeps_ints else vector
        choices = dict(self.choices)
        for index, leaf in enumerate(leaves):
            if index in choices and not choices[index].is_numeric:
                leaves[index] = Opaque(leaf)  # so that `reveal` does not look into it
            elif plain and getattr(leaf, "ndim", None) == 0:
                leaves[index] = leaf.item()
        return reveal(self.structure.unflatten(leaves))

    @property
    def leaf_indices(self) -> PyTree:
        """The tree, with each leaf's index in its place."""
        return self.structure.unflatten(range(len(self.shapes)))

    @property
    def names(self) -> list[str]:
        paths = (path for path, _ in jax.tree.leaves_with_path(self.leaf_indices))
        return [".".join(names_on(path)) for path in paths]

    @property
    def is_chosen(self) -> np.ndarray:
        """For each coordinate, whether it belongs to a `Choice`."""
        choices = dict(self.choices)
        flags = [index in choices for index in range(len(self.shapes))]
        return np.repeat(flags, list(map(math.prod, self.shapes)))

    @property
    def categories(self) -> tuple[tuple[int, int], ...]:
        """Where the coordinates of each choice without an order start, and where they stop."""
        starts = [0, *itertools.accumulate(map(math.prod, self.shapes))]
        unordered = (index for index, choice in self.choices if not choice.ordered)
        return tuple((starts[index], starts[index + 1]) for index in unordered)

    def columns(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """By name, the values of each leaf that is a single number or a choice."""
        pairs = zip(self.names, self._leaves(rows), strict=True)
        return {name: leaf for name, leaf in pairs if leaf.ndim == 1}

    def with_indices(self, rows: np.ndarray) -> np.ndarray:
        """With its index in all the coordinates of each choice, so that like points are equal."""
        rows = rows.copy()
        for start, stop in self.categories:
            rows[:, start:stop] = rows[:, start:stop].argmax(axis=1, keepdims=True)
        return rows

    def _leaves(self, flat: Array) -> list[PyTree]:
        choices = dict(self.choices)
        leaves, start = [], 0
        for index, shape in enumerate(self.shapes):
            stop = start + math.prod(shape)
            leaf = flat[..., start:stop].reshape((*flat.shape[:-1], *shape))
            if index in choices:
                leaves.append(choices[index].chosen(leaf))
            else:
                leaves.append(leaf.astype(int) if self.whole[index] else leaf)
            start = stop
        return leaves


class ChosenVector(np.ndarray):
    """A vector of floats, in which a whole number from a `Choice` is read as the int it was."""

    _whole: dict[int, int]  # by index; NumPy makes copies without it

    @classmethod
    def of(cls, vector: np.ndarray, leaves: Sequence[object]) -> "ChosenVector":
        chosen = vector.view(cls)
        chosen._whole = {index: leaf for index, leaf in enumerate(leaves) if type(leaf) is int}
        return chosen

    def __getitem__(self, index: Any) -> Any:
        item = np.asarray(self)[index]
        if not isinstance(index, int | np.integer):
            return item
        whole = getattr(self, "_whole", {}).get(int(index) % len(self))
        is_unchanged = whole is not None and item == self.dtype.type(whole)
        return whole if is_unchanged else item

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __array_wrap__(
        self, array: np.ndarray, context: object = None, return_scalar: bool = False
    ) -> Any:
        """What is computed from it is a plain array."""
        return np.asarray(array)[()] if return_scalar or array.ndim == 0 else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def names_on(path: KeyPath) -> Names:
    return tuple(jax.tree_util.keystr((key,), simple=True) for key in path)
