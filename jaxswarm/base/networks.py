"""Networks as parameters: an Equinox or Flax module, parted into its weights and all the rest."""

import dataclasses
import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from jaxswarm.base.pytree import Opaque, PyTree, Pytree, is_key, is_number, static, static_fields


@dataclasses.dataclass(frozen=True)
class Skeleton:
    """All of a module but its weights."""

    structure: PyTreeDef
    fixed: tuple[Opaque | None, ...]  # for each leaf: its value, or None if it is a weight
    names: tuple[str, ...]  # of the weights, such as ".layers[0].bias"


class Network(Pytree):
    """A module whose leaves are all floats. Its functions, flags and counts are structure."""

    weights: tuple[jax.Array, ...]
    skeleton: Skeleton = static()

    @classmethod
    def of(cls, module: PyTree) -> Self:
        leaves, structure = jax.tree.flatten_with_path(module)
        weights = {jax.tree_util.keystr(path): leaf for path, leaf in leaves if _is_weight(leaf)}
        fixed = tuple(None if _is_weight(leaf) else Opaque(leaf) for _, leaf in leaves)
        return cls(tuple(weights.values()), Skeleton(structure, fixed, tuple(weights)))

    @property
    def module(self) -> PyTree:
        weights = iter(self.weights)
        leaves = [next(weights) if leaf is None else leaf.value for leaf in self.skeleton.fixed]
        return jax.tree.unflatten(self.skeleton.structure, leaves)


class Parametrised(Pytree):
    """A part or an algorithm. In a user's subclass, a parameter may be a module or hold some.

    JAX sees a `Network` for each one that has more than numbers. The hooks see the module itself.
    """

    def __init_subclass__(cls) -> None:
        if not cls.__module__.startswith("jaxswarm."):
            cls.stored_fields = _fields_with_networks  # type: ignore[method-assign, assignment]
            cls.__getattribute__ = _attribute_with_modules  # type: ignore[method-assign, assignment]
        super().__init_subclass__()


def _needs_parting(node: object) -> bool:
    """Whether it is a module that JAX could not take as it is.

    One that holds JAX's placeholders for all its numbers never is, so its structure stays the same.
    """
    if not _is_foreign(node):  # a Linen module is a plain dataclass, which cannot be changed
        is_instance = dataclasses.is_dataclass(node) and not isinstance(node, Pytree | type)
        return is_instance and isinstance(node, Hashable) and hasattr(node, "apply")
    leaves = jax.tree.leaves(node)
    others = [leaf for leaf in leaves if not _is_weight(leaf)]
    if any(callable(leaf) or is_key(leaf) or isinstance(leaf, str) for leaf in others):
        return True
    return callable(node) and 0 < len(others) < len(leaves)  # its counts and flags are structure


def is_network(node: object) -> bool:
    """Whether it is a module with arrays of weights, rather than some settings."""
    if not (_is_foreign(node) and (callable(node) or _needs_parting(node))):
        return False
    return any(np.ndim(leaf) for leaf in jax.tree.leaves(node) if _is_weight(leaf))


def default_of(build: Callable[..., object], name: str) -> PyTree:
    """Of a parameter of a function or a dataclass. A stored network gets its shape from that."""
    for field in dataclasses.fields(build) if dataclasses.is_dataclass(build) else ():
        if field.name == name and field.default_factory is not dataclasses.MISSING:
            return field.default_factory()
    parameter = inspect.signature(build).parameters.get(name)
    return None if parameter is None or parameter.default is parameter.empty else parameter.default


def _fields_with_networks(node: Pytree) -> Mapping[str, PyTree]:
    fields = vars(node)
    if all(map(is_number, fields.values())):  # the usual case, met for each setting of a sweep
        return fields
    fixed = static_fields(type(node))
    return {name: v if name in fixed else as_networks(v) for name, v in fields.items()}


def _attribute_with_modules(node: Pytree, name: str) -> object:
    value = object.__getattribute__(node, name)
    return as_modules(value) if name in object.__getattribute__(node, "__dict__") else value


def as_networks(tree: PyTree, is_wanted: Callable[[object], bool] = _needs_parting) -> PyTree:
    """The tree with a `Network` for each module in it that needs one."""
    if not any(map(is_wanted, jax.tree.leaves(tree, _is_whole))):
        return tree
    return jax.tree.map(lambda n: Network.of(n) if is_wanted(n) else n, tree, is_leaf=_is_whole)


def as_modules(tree: PyTree) -> PyTree:
    """Undo `as_networks`."""
    if not has_network(tree):
        return tree
    return jax.tree.map(
        lambda node: node.module if isinstance(node, Network) else node, tree, is_leaf=_is_whole
    )


def has_network(tree: PyTree) -> bool:
    if isinstance(tree, dict | list | tuple):  # not by JAX, which needs keys that can be sorted
        return any(map(has_network, tree.values() if isinstance(tree, dict) else tree))
    return isinstance(tree, Network)


def _is_whole(node: object) -> bool:
    """Only plain containers are searched for modules."""
    return not isinstance(node, dict | list | tuple)


def _is_foreign(node: object) -> bool:
    """Whether it is of a pytree class from elsewhere, as in Equinox and Flax NNX."""
    is_plain = node is None or isinstance(node, Pytree | dict | list | tuple) or is_number(node)
    return not is_plain and not jax.tree_util.all_leaves([node])


def _is_weight(leaf: object) -> bool:
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return bool(jnp.issubdtype(leaf.dtype, jnp.floating))
    return isinstance(leaf, float)
