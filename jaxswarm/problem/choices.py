"""Reading a search space that has a `Choice` among its bounds."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Hashable, Mapping
from typing import TypeAlias

import jax
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import PyTree
from jaxswarm.problem.arguments import Choice
from jaxswarm.problem.flatten import SpaceArguments, as_mask, flatten_space
from jaxswarm.problem.trees import TreeLayout

Path: TypeAlias = tuple[Hashable, ...]  # of keys and indices
# From a choice and an argument's entry for it, the entry for its coordinates.
Replacement: TypeAlias = Callable[[Choice, object], object]

MASKS = ("integrality", "log_scale")


def choices_in(bounds: object) -> dict[Path, Choice]:
    """By their keys or indices, however deep they lie."""
    if isinstance(bounds, Choice):
        return {(): bounds}
    return {
        (key, *path): choice
        for key, item in _entries(bounds).items()
        for path, choice in choices_in(item).items()
    }


def flatten_with_choices(given: SpaceArguments) -> tuple[TreeLayout, SpaceArguments]:
    """`flatten_space`, with a range of coordinates in the place of each choice."""
    if isinstance(given.bounds, Choice):
        raise InputError("A Choice is one variable: write bounds=[js.Choice(...)].")
    choices = choices_in(given.bounds)
    layout, flat = flatten_space(_in_coordinates(given))
    leaf_indices = layout.leaf_indices
    by_leaf = tuple((_leaf_at(path, leaf_indices), choice) for path, choice in choices.items())
    layout = dataclasses.replace(layout, choices=by_leaf)
    if isinstance(given.bounds, Mapping):
        return layout, flat
    # A list of bounds was read as a dict by index. The objective gets a list again, or a vector.
    structure = jax.tree.structure([leaf_indices[key] for key in sorted(leaf_indices)])
    is_vector = all(choice.is_numeric and len(path) == 1 for path, choice in choices.items())
    return dataclasses.replace(layout, structure=structure, is_vector=is_vector), flat


def _in_coordinates(given: SpaceArguments) -> SpaceArguments:
    """Each argument as a dict, in which the entry of a choice is that of its coordinates."""

    def replaced(name: str, argument: PyTree, replacement: Replacement) -> PyTree:
        has_names = isinstance(argument, Mapping) and any(isinstance(key, str) for key in argument)
        if has_names and not isinstance(given.bounds, Mapping):
            raise InputError(f"{name} names variables, so bounds must be a dict too.")
        return None if argument is None else _replaced(name, argument, given.bounds, replacement)

    def limits(choice: Choice, entry: object) -> object:
        return choice.limits

    def is_integer(choice: Choice, entry: object) -> bool:
        return choice.ordered

    return SpaceArguments(
        bounds=replaced("bounds", given.bounds, limits),
        init_bounds=replaced("init_bounds", given.init_bounds, limits),
        init_velocity=replaced("init_velocity", given.init_velocity, limits),
        x0=replaced("x0", given.x0, Choice.coordinates),
        integrality=replaced("integrality", as_mask(given.integrality), is_integer),
        log_scale=replaced("log_scale", as_mask(given.log_scale), lambda choice, entry: False),
    )


def _replaced(
    name: str, argument: PyTree, bounds: object, replacement: Replacement
) -> dict[Hashable, PyTree]:
    """The argument by the keys or indices of `bounds`, with new entries where that has choices."""
    entries = _by_key(name, argument, bounds)
    for key, item in _entries(bounds).items():
        is_left_out_of_x0 = name == "x0" and key not in entries  # which is refused later
        if not choices_in(item) or is_left_out_of_x0:
            continue
        entry = entries.get(key, False if name in MASKS else {})
        if isinstance(item, Choice):
            entries[key] = replacement(item, entry)
        elif isinstance(item, Mapping):
            entries[key] = _replaced(name, entry, item, replacement)
        else:  # an inner list stays a list
            by_index = _replaced(name, entry, item, replacement)
            entries[key] = [by_index.get(index, False) for index in _entries(item)]
    return entries


def _by_key(name: str, argument: PyTree, bounds: object) -> dict[Hashable, PyTree]:
    if isinstance(argument, Mapping):
        return dict(argument)
    keys = list(_entries(bounds))
    is_one_flag = name in MASKS and not isinstance(argument, list | tuple) and not np.ndim(argument)
    if is_one_flag:
        return dict.fromkeys(keys, argument)
    if isinstance(bounds, Mapping):
        raise InputError("bounds has a Choice, so x0 and the other ranges must be dicts too.")
    if not hasattr(argument, "__len__") or len(argument) != len(keys):
        raise InputError(f"With a Choice, {name} needs one entry for each of bounds.")
    return dict(enumerate(argument))


def _entries(node: object) -> dict[Hashable, object]:
    """Of a dict or a list, by key or index. Anything else has none."""
    if isinstance(node, Mapping):
        return dict(node.items())
    return dict(enumerate(node)) if isinstance(node, list | tuple) else {}


def _leaf_at(path: Path, leaf_indices: PyTree) -> int:
    try:
        return functools.reduce(operator.getitem, path, leaf_indices)
    except KeyError as missing:
        raise InputError(f"x0 has no value for {missing}.") from None
