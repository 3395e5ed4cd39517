"""Pytrees as solutions. The swarm sees one flat vector, and the user's code sees the tree."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Opaque, is_key, is_number, is_traced, reveal
from jaxswarm.problem.arguments import Choice
from jaxswarm.problem.bounds import with_infinities
from jaxswarm.problem.box import Box

_ARRAYS = np.ndarray | np.generic | jax.Array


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
            return xp.stack([xp.asarray(leaf).astype(flat.dtype) for leaf in leaves], axis=-1)
        chosen = dict(self.choices)
        for at, leaf in enumerate(leaves):
            if at in chosen and not is_number(leaf):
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
        rows, starts = rows.copy(), np.cumsum([0, *map(math.prod, self.shapes)])
        for at, choice in self.choices:
            if not choice.ordered:
                scores = rows[:, starts[at] : starts[at + 1]]
                scores[:] = choice.index(scores)[:, None]
        return rows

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
    if has_choices(ranges["bounds"]):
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


def has_choices(bounds: Any) -> bool:
    items = bounds.values() if isinstance(bounds, Mapping) else bounds
    return isinstance(bounds, Mapping | list | tuple) and any(isinstance(i, Choice) for i in items)


def _with_choices(
    x0: Any, ranges: dict[str, Any], masks: dict[str, Any]
) -> tuple[TreeLayout, dict[str, Any]]:
    """Each choice becomes a range of coordinates. A list of bounds is read as a dict by index."""
    is_list = not isinstance(ranges["bounds"], Mapping)

    def keyed(name: str, given: Any) -> Any:
        if not is_list or np.ndim(np.asarray(given, object)) == 0:
            return given
        if len(given) != len(ranges["bounds"]):
            raise InputError(f"With a Choice, {name} needs one entry for each of bounds.")
        return dict(enumerate(given))

    x0, bounds = keyed("x0", x0), dict(keyed("bounds", ranges["bounds"]))
    choices = {key: own for key, own in bounds.items() if isinstance(own, Choice)}
    limits = {key: choice.limits for key, choice in choices.items()}
    if any(
        given is not None and not is_list and not isinstance(given, Mapping)
        for given in (x0, *ranges.values())
    ):
        raise InputError("bounds has a Choice, so x0 and the other ranges must be dicts too.")
    ranges = {n: own if own is None else dict(keyed(n, own)) | limits for n, own in ranges.items()}
    if x0 is not None:
        x0 = {
            key: choices[key].coordinates(own) if key in choices else own for key, own in x0.items()
        }
    flags = {name: _named(keyed(name, mask)) for name, mask in masks.items()}
    for name, given in flags.items():
        given = given if isinstance(given, Mapping) else dict.fromkeys(bounds, given)
        own = {key: name == "integrality" and choice.ordered for key, choice in choices.items()}
        flags[name] = {**given, **own}
    layout, flat = flatten_arguments(x0, ranges, flags)
    indices = jax.tree.unflatten(layout.structure, range(len(layout.shapes)))
    layout = dataclasses.replace(layout, choices=tuple((indices[k], c) for k, c in choices.items()))
    if not is_list:
        return layout, flat
    is_vector = all(choice.is_numeric for choice in choices.values())
    structure = jax.tree.structure(list(indices))
    return dataclasses.replace(layout, structure=structure, is_vector=is_vector), flat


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
