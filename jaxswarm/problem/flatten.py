"""Reading a search space whose point is a pytree, as one whose point is a flat vector."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Opaque, PyTree, is_key, is_number
from jaxswarm.problem.bounds import with_infinities
from jaxswarm.problem.box import Array, Box, numpy_for
from jaxswarm.problem.trees import KeyPath, Names, Shape, TreeLayout, names_on

_ARRAYS = np.ndarray | np.generic | jax.Array


class SpaceArguments(NamedTuple):
    """The arguments of `Problem` that have an entry for each variable, in any of their forms."""

    x0: PyTree
    bounds: PyTree
    init_bounds: PyTree
    init_velocity: PyTree
    integrality: PyTree
    log_scale: PyTree


class Points(list[PyTree]):
    """Several starting points that are pytrees. A plain list would be one pytree."""


def is_tree(x0: PyTree) -> bool:
    """Whether `x0` is one pytree, rather than a point or a list of points."""
    if type(x0) not in (list, tuple):
        return x0 is not None and not jax.tree_util.all_leaves([x0])
    shapes = {item.shape for item in x0 if isinstance(item, _ARRAYS)}
    has_matrix = any(len(shape) > 1 for shape in shapes)
    return len(shapes) > 1 or has_matrix or any(map(is_tree, x0))


def flatten_space(given: SpaceArguments) -> tuple[TreeLayout, SpaceArguments]:
    """The layout, and each argument as it would be given for a flat vector."""
    bounds = (None, None) if given.bounds is None else given.bounds
    integrality, log_scale = as_mask(given.integrality), as_mask(given.log_scale)
    template = _example_point(given.x0, bounds, integrality)
    leaves, structure = jax.tree.flatten(template)
    shapes = tuple(np.shape(leaf) for leaf in leaves)
    if not sum(map(math.prod, shapes)):
        source = "bounds" if given.x0 is None else "x0"
        raise InputError(f"{source} holds no numbers to optimise.")

    def flat_box(name: str, ranges: PyTree) -> Box | None:
        if ranges is None:
            return None
        pairs = _per_leaf(name, ranges, template, _is_range, missing=None)
        lower, upper = zip(*map(_ends, pairs), strict=True)
        return Box(_joined(name, lower, shapes), _joined(name, upper, shapes))

    def flags_of(name: str, mask: PyTree) -> list[PyTree]:
        return _per_leaf(name, mask, template, _is_flags, missing=False)

    flat = SpaceArguments(
        x0=None if given.x0 is None else _joined("x0", leaves, shapes),
        bounds=flat_box("bounds", bounds),
        init_bounds=flat_box("init_bounds", given.init_bounds),
        init_velocity=flat_box("init_velocity", given.init_velocity),
        integrality=_joined("integrality", flags_of("integrality", integrality), shapes),
        log_scale=_joined("log_scale", flags_of("log_scale", log_scale), shapes),
    )
    whole = tuple(bool(np.all(flags)) for flags in flags_of("integrality", integrality))
    return TreeLayout(structure, shapes, whole), flat


def as_mask(given: PyTree) -> PyTree:
    """Flags, from flags or from the names of the keys for which they are true."""
    if given is None:
        return False
    if isinstance(given, Mapping):
        return dict(given)
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple | set) and all(isinstance(name, str) for name in names):
        return dict.fromkeys(names, True) if names else False
    return given


def shapes_of_ranges(bounds: Mapping[str, PyTree]) -> dict[KeyPath, Shape]:
    """By JAX's path of each pair."""
    pairs = jax.tree.leaves_with_path(dict(bounds), is_leaf=_is_range)
    return {path: _zeros_for(pair).shape for path, pair in pairs if _is_range(pair)}


def _example_point(x0: PyTree, bounds: PyTree, integrality: PyTree) -> PyTree:
    """A tree whose leaves are the variables."""
    if x0 is None:
        return jax.tree.map(_zeros_for, dict(bounds), is_leaf=_is_range)
    if not is_tree(x0):
        raise InputError(f"bounds is a dict, so x0 must be one too, not {x0!r}.")
    return _hide_settings(x0, bounds, integrality)


def _hide_settings(x0: PyTree, bounds: PyTree, integrality: PyTree) -> PyTree:
    """Leave as leaves only what is to be searched.

    Keys and flags never are. Integer arrays, and the Python numbers of a module, are a model's
    settings, unless `bounds` or `integrality` names them, or there is nothing else.
    """
    bounded = _by_path(bounds, _is_range)
    integers = [path for path, flags in _by_path(integrality, _is_flags).items() if np.any(flags)]
    modules = [path for path, node in _by_path(x0, _is_module).items() if _is_module(node)]

    def is_setting(path: Names, leaf: object) -> bool:
        if path in bounded or _lies_under(path, integers):
            return False
        if isinstance(leaf, _ARRAYS):
            return leaf.dtype.kind in "iu"
        return _lies_under(path, modules)

    def hidden_unless_searched(path: KeyPath, leaf: object) -> object:
        return leaf if names_on(path) in searched else Opaque(leaf)

    leaves = _by_path(x0, None)
    numeric = {path for path, leaf in leaves.items() if _can_be_searched(leaf)}
    searched = {path for path in numeric if not is_setting(path, leaves[path])} or numeric
    return jax.tree.map_with_path(hidden_unless_searched, x0)


def _by_path(tree: PyTree, is_leaf: Callable[[object], bool] | None) -> dict[Names, PyTree]:
    return {names_on(path): leaf for path, leaf in jax.tree.leaves_with_path(tree, is_leaf)}


def _lies_under(path: Names, roots: Iterable[Names]) -> bool:
    return any(path[: len(root)] == root for root in roots)


def _is_module(node: object) -> bool:
    """A model, such as one of equinox or flax, rather than a plain container."""
    return callable(node) or any(base.__name__ == "Module" for base in type(node).__mro__)


def _can_be_searched(leaf: object) -> bool:
    return is_number(leaf) and not is_key(leaf) and getattr(leaf, "dtype", None) != np.bool_


def _per_leaf(
    name: str,
    given: PyTree,
    template: PyTree,
    is_value: Callable[[object], bool],
    missing: bool | None,
) -> list[PyTree]:
    """One value for each leaf, from a tree that may stop short or leave keys out."""
    leaf_count = len(jax.tree.leaves(template))
    if is_value(given) or not leaf_count:
        return [given] * leaf_count
    wanted, offered = _children(template), _children(given)
    if not wanted or not offered:
        kind = "a (min, max) pair" if missing is None else "true or false"
        raise InputError(f"{name} needs {kind}, not {given!r}.")
    if unknown := offered.keys() - wanted.keys():
        raise checks.unknown_name(f"key in {name}:", min(unknown), wanted)
    values = []
    for key, child in wanted.items():
        values += _per_leaf(f"{name}[{key}]", offered.get(key, missing), child, is_value, missing)
    return values


def _children(node: PyTree) -> dict[str, PyTree]:
    children = jax.tree.leaves_with_path(node, is_leaf=lambda other: other is not node)
    return {jax.tree_util.keystr(path, simple=True): child for path, child in children if path}


def _joined(name: str, values: Sequence[PyTree], shapes: Sequence[Shape]) -> Array:
    """A flat vector, in which each value fills the shape of its leaf."""
    xp = numpy_for(values)
    pieces = []
    for value, shape in zip(values, shapes, strict=True):
        try:
            pieces.append(xp.broadcast_to(xp.asarray(value), shape).ravel())
        except ValueError:
            raise InputError(f"{name} has shape {np.shape(value)} for a leaf of {shape}.") from None
    return xp.concatenate(pieces)


def _is_range(node: object) -> bool:
    if isinstance(node, list | tuple) and len(node) == 2:
        return all(isinstance(end, numbers.Real | _ARRAYS | None) for end in node)
    return isinstance(node, Box) or (isinstance(node, _ARRAYS) and node.shape == (2,))


def _is_flags(node: object) -> bool:
    return isinstance(node, int | _ARRAYS)


def _ends(pair: PyTree) -> tuple[PyTree, PyTree]:
    return tuple(with_infinities((pair.lower, pair.upper) if isinstance(pair, Box) else pair))


def _zeros_for(pair: PyTree) -> np.ndarray:
    if not _is_range(pair):
        raise InputError(f"bounds needs a (min, max) pair for each key, not {pair!r}.")
    return np.zeros(max(map(np.shape, _ends(pair)), key=len))
