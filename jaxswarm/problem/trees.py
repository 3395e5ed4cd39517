"""Pytrees as solutions. The swarm sees one flat vector, and the user's code sees the tree."""

import dataclasses
import functools
import itertools
import math
import numbers
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Opaque, PyTree, is_key, is_number, is_traced, reveal
from jaxswarm.problem.arguments import Choice
from jaxswarm.problem.bounds import with_infinities
from jaxswarm.problem.box import Box

Path: TypeAlias = tuple[Any, ...]  # of keys and indices

_ARRAYS = np.ndarray | np.generic | jax.Array


class ChosenVector(np.ndarray):
    """A vector of floats, in which a whole number from a `Choice` is read as the int it was."""

    _whole: dict[int, int]

    @classmethod
    def of(cls, vector: np.ndarray, leaves: list[Any]) -> "ChosenVector":
        chosen = vector.view(cls)
        chosen._whole = {at: leaf for at, leaf in enumerate(leaves) if type(leaf) is int}
        return chosen

    def __getitem__(self, index: Any) -> Any:
        item = np.asarray(self)[index]
        if not isinstance(index, int | np.integer):
            return item
        whole = getattr(self, "_whole", {}).get(int(index) % len(self))
        return whole if whole is not None and item == self.dtype.type(whole) else item

    def __iter__(self) -> Iterator[Any]:
        return (self[at] for at in range(len(self)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar or array.ndim == 0 else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


@dataclasses.dataclass(frozen=True)
class TreeLayout:
    """Where each leaf lies in the flat vector."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    whole: tuple[bool, ...]  # which leaves hold integers only
    choices: tuple[tuple[int, Choice], ...] = ()  # by leaf
    is_vector: bool = False  # whether the leaves are numbers that make one array

    def unflatten(self, flat: Any, plain: bool = False) -> Any:
        """The tree in the last axis of `flat`. With `plain`, single numbers are Python's."""
        leaves = self._leaves(flat)
        if self.is_vector:
            xp: Any = jnp if isinstance(flat, jax.Array) else np
            vector = xp.stack([xp.asarray(leaf).astype(flat.dtype) for leaf in leaves], axis=-1)
            has_whole = plain and vector.ndim == 1 and any(type(leaf) is int for leaf in leaves)
            return ChosenVector.of(vector, leaves) if has_whole else vector
        chosen = dict(self.choices)
        for at, leaf in enumerate(leaves):
            if at in chosen and not chosen[at].is_numeric:
                leaves[at] = Opaque(leaf)  # so that it stays whole, whatever it is
            elif plain and getattr(leaf, "ndim", None) == 0:
                leaves[at] = leaf.item()
        return reveal(self.structure.unflatten(leaves))

    @property
    def names(self) -> list[str]:
        indices = self.structure.unflatten(range(len(self.shapes)))
        return [".".join(_names(path)) for path, _ in jax.tree.leaves_with_path(indices)]

    @property
    def is_chosen(self) -> np.ndarray:
        """For each coordinate, whether it belongs to a `Choice`."""
        flags = [at in dict(self.choices) for at in range(len(self.shapes))]
        return np.repeat(flags, list(map(math.prod, self.shapes)))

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

    @property
    def categories(self) -> tuple[tuple[int, int], ...]:
        """Where the coordinates of each choice without an order start, and where they stop."""
        starts = [0, *itertools.accumulate(map(math.prod, self.shapes))]
        return tuple((starts[at], starts[at + 1]) for at, own in self.choices if not own.ordered)

    def _leaves(self, flat: Any) -> list[Any]:
        leaves, start, chosen = [], 0, dict(self.choices)
        for at, (shape, whole) in enumerate(zip(self.shapes, self.whole, strict=True)):
            stop = start + math.prod(shape)
            leaf = flat[..., start:stop].reshape((*flat.shape[:-1], *shape))
            leaves.append(
                chosen[at].chosen(leaf) if at in chosen else leaf.astype(int) if whole else leaf
            )
            start = stop
        return leaves


class Points(list[PyTree]):
    """Several starting points that are pytrees. A plain list would be one pytree."""


def is_tree(x0: Any) -> bool:
    """Whether `x0` is one pytree, rather than a point or a list of points."""
    if type(x0) not in (list, tuple):
        return x0 is not None and not jax.tree_util.all_leaves([x0])
    shapes = {item.shape for item in x0 if isinstance(item, _ARRAYS)}
    return len(shapes) > 1 or any(len(shape) > 1 for shape in shapes) or any(map(is_tree, x0))


def flatten_arguments(
    x0: Any, ranges: dict[str, Any], masks: dict[str, Any]
) -> tuple[TreeLayout, dict[str, Any]]:
    """The layout, and each argument as it would be given for a flat vector."""
    if choices_in(ranges["bounds"]):
        return _with_choices(x0, ranges, masks)
    if ranges["bounds"] is None:
        ranges = ranges | {"bounds": (None, None)}
    if x0 is None:
        template = jax.tree.map(_zeros_for, dict(ranges["bounds"]), is_leaf=_is_range)
    elif is_tree(x0):
        template = _hide_settings(x0, ranges["bounds"], _named(masks["integrality"]))
    else:
        raise InputError(f"bounds is a dict, so x0 must be one too, not {x0!r}.")
    leaves, structure = jax.tree.flatten(template)
    shapes = tuple(np.shape(leaf) for leaf in leaves)
    if not sum(map(math.prod, shapes)):
        raise InputError(f"{'bounds' if x0 is None else 'x0'} holds no numbers to optimise.")

    flat = {"x0": None if x0 is None else _joined("x0", leaves, shapes)}
    for name, given in ranges.items():
        if given is not None:
            pairs = map(_ends, _per_leaf(name, given, template, _is_range, None))
            given = Box(*(_joined(name, ends, shapes) for ends in zip(*pairs, strict=True)))
        flat[name] = given
    flags = {n: _per_leaf(n, _named(mask), template, _is_flags, False) for n, mask in masks.items()}
    flat |= {name: _joined(name, values, shapes) for name, values in flags.items()}
    whole = tuple(bool(np.all(flag)) for flag in flags["integrality"])
    return TreeLayout(structure, shapes, whole), flat


def choices_in(bounds: Any) -> dict[Path, Choice]:
    """By their keys or indices, however deep they lie."""
    if isinstance(bounds, Choice):
        return {(): bounds}
    return {
        (key, *path): choice
        for key, item in _items(bounds)
        for path, choice in choices_in(item).items()
    }


def _items(node: Any) -> list[tuple[Any, Any]]:
    if isinstance(node, Mapping):
        return list(node.items())
    return list(enumerate(node)) if isinstance(node, list | tuple) else []


def _with_choices(
    x0: Any, ranges: dict[str, Any], masks: dict[str, Any]
) -> tuple[TreeLayout, dict[str, Any]]:
    """Each choice becomes a range of coordinates. A list of bounds is read as a dict by index."""
    bounds = ranges["bounds"]
    if isinstance(bounds, Choice):
        raise InputError("A Choice is one variable: write bounds=[js.Choice(...)].")
    choices, is_list = choices_in(bounds), not isinstance(bounds, Mapping)

    def replaced(name: str, given: Any, new: Callable[[Choice, Any], Any], like: Any) -> Any:
        """`given` with `new(choice, what was given)` wherever `like` has a choice."""
        if isinstance(like, Choice):
            return new(like, given)
        if not choices_in(like):
            return given
        keys = [key for key, _ in _items(like)]
        if name in masks and not isinstance(given, Mapping | list | tuple) and np.ndim(given) == 0:
            given = dict.fromkeys(keys, given)
        elif not isinstance(given, Mapping):
            if isinstance(like, Mapping):
                raise InputError(
                    "bounds has a Choice, so x0 and the other ranges must be dicts too."
                )
            if not hasattr(given, "__len__") or len(given) != len(like):
                raise InputError(f"With a Choice, {name} needs one entry for each of bounds.")
            given = dict(enumerate(given))
        entries = dict(given)
        for key, item in _items(like):
            if choices_in(item) and (key in given or name != "x0"):
                entries[key] = replaced(
                    name, given.get(key, False if name in masks else {}), new, item
                )
        is_inner_list = like is not bounds and not isinstance(like, Mapping)
        return [entries.get(key, False) for key in keys] if is_inner_list else entries

    def is_whole(name: str) -> Callable[[Choice, Any], bool]:
        return lambda choice, _: name == "integrality" and choice.ordered

    ranges = {
        name: None if given is None else replaced(name, given, lambda c, _: c.limits, bounds)
        for name, given in ranges.items()
    }
    x0 = None if x0 is None else replaced("x0", x0, Choice.coordinates, bounds)
    flags = {
        name: replaced(name, _named(mask), is_whole(name), bounds) for name, mask in masks.items()
    }
    layout, flat = flatten_arguments(x0, ranges, flags)
    indices = jax.tree.unflatten(layout.structure, range(len(layout.shapes)))
    try:
        by_leaf = tuple(
            (functools.reduce(operator.getitem, p, indices), c) for p, c in choices.items()
        )
    except KeyError as missing:
        raise InputError(f"x0 has no value for {missing}.") from None
    layout = dataclasses.replace(layout, choices=by_leaf)
    if not is_list:
        return layout, flat
    is_vector = all(choice.is_numeric and len(path) == 1 for path, choice in choices.items())
    structure = jax.tree.structure([indices[key] for key in sorted(indices)])
    return dataclasses.replace(layout, structure=structure, is_vector=is_vector), flat


def shapes_of_ranges(bounds: Mapping[str, Any]) -> dict[tuple[object, ...], tuple[int, ...]]:
    """By JAX's path of each pair."""
    pairs = jax.tree.leaves_with_path(dict(bounds), is_leaf=_is_range)
    return {path: _zeros_for(pair).shape for path, pair in pairs if _is_range(pair)}


def _hide_settings(x0: Any, bounds: Any, integrality: Any) -> Any:
    """Leave as leaves only what is to be searched.

    Keys and flags never are. Integer arrays, and the Python numbers of a module, are a model's
    settings, unless they have bounds or integrality of their own, or there is nothing else.
    """
    ranged = _paths(bounds, _is_range)
    whole = [path for path, flag in _paths(integrality, _is_flags).items() if np.any(flag)]
    modules = [path for path, node in _paths(x0, _is_module).items() if _is_module(node)]

    def is_setting(path: tuple[str, ...], leaf: Any) -> bool:
        if path in ranged or any(path[: len(own)] == own for own in whole):
            return False
        if isinstance(leaf, _ARRAYS):
            return leaf.dtype.kind in "iu"
        return any(path[: len(own)] == own for own in modules)

    leaves = _paths(x0, None)
    numeric = {p for p, leaf in leaves.items() if is_number(leaf) and not _is_key_or_flag(leaf)}
    searched = {path for path in numeric if not is_setting(path, leaves[path])} or numeric
    return jax.tree.map_with_path(
        lambda path, leaf: leaf if _names(path) in searched else Opaque(leaf), x0
    )


def _paths(tree: Any, is_leaf: Callable[[Any], bool] | None) -> dict[tuple[str, ...], Any]:
    return {_names(path): leaf for path, leaf in jax.tree.leaves_with_path(tree, is_leaf)}


def _names(path: Any) -> tuple[str, ...]:
    return tuple(jax.tree_util.keystr((key,), simple=True) for key in path)


def _is_module(node: Any) -> bool:
    """A model, such as one of equinox or flax, rather than a plain container."""
    return callable(node) or any(base.__name__ == "Module" for base in type(node).__mro__)


def _is_key_or_flag(leaf: Any) -> bool:
    return is_key(leaf) or getattr(leaf, "dtype", None) == np.bool_


def _per_leaf(
    name: str, given: Any, template: Any, is_value: Callable[[Any], bool], missing: Any
) -> list[Any]:
    """One value for each leaf, from a tree that may stop short or leave keys out."""
    if is_value(given):
        return [given] * len(jax.tree.leaves(template))
    if not jax.tree.leaves(template):
        return []
    wanted, offered = _children(template), _children(given)
    if not wanted or not offered:
        kind = "a (min, max) pair" if missing is None else "true or false"
        raise InputError(f"{name} needs {kind}, not {given!r}.")
    if unknown := offered.keys() - wanted.keys():
        raise checks.unknown_name(f"key in {name}:", min(unknown), wanted)
    return [
        value
        for key, child in wanted.items()
        for value in _per_leaf(
            f"{name}[{key}]", offered.get(key, missing), child, is_value, missing
        )
    ]


def _children(node: Any) -> dict[str, Any]:
    children = jax.tree.leaves_with_path(node, is_leaf=lambda other: other is not node)
    return {jax.tree_util.keystr(path, simple=True): child for path, child in children if path}


def _joined(name: str, values: Any, shapes: tuple[tuple[int, ...], ...]) -> Any:
    xp: Any = jnp if is_traced(values) else np
    pieces = []
    for value, shape in zip(values, shapes, strict=True):
        try:
            pieces.append(xp.broadcast_to(xp.asarray(value), shape).ravel())
        except ValueError:
            raise InputError(f"{name} has shape {np.shape(value)} for a leaf of {shape}.") from None
    return xp.concatenate(pieces)


def _is_range(node: Any) -> bool:
    if isinstance(node, list | tuple) and len(node) == 2:
        return all(isinstance(end, numbers.Real | _ARRAYS | None) for end in node)
    return isinstance(node, Box) or (isinstance(node, _ARRAYS) and node.shape == (2,))


def _is_flags(node: Any) -> bool:
    return isinstance(node, int | _ARRAYS)


def _ends(pair: Any) -> tuple[Any, Any]:
    return tuple(with_infinities((pair.lower, pair.upper) if isinstance(pair, Box) else pair))


def _zeros_for(pair: Any) -> np.ndarray:
    if not _is_range(pair):
        raise InputError(f"bounds needs a (min, max) pair for each key, not {pair!r}.")
    return np.zeros(max(map(np.shape, _ends(pair)), key=len))


def _named(mask: Any) -> Any:
    """A mask that may be given as the names of the keys for which it holds."""
    names = [mask] if isinstance(mask, str) else mask
    if isinstance(names, list | tuple | set) and all(isinstance(name, str) for name in names):
        return dict.fromkeys(names, True) or False
    return False if mask is None else dict(mask) if isinstance(mask, Mapping) else mask
