"""Immutable dataclasses that JAX can transform."""

import copy
import dataclasses
from collections.abc import Iterable
from typing import Any, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field as structure: a new value compiles anew. All other fields are leaves."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Pytree:
    """Every subclass is a frozen dataclass and a JAX pytree."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        leaves = [field.name for field in fields if field.name not in fixed]
        keys = [jax.tree_util.GetAttrKey(name) for name in leaves]

        def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
            values = vars(node)
            return [values[name] for name in leaves], tuple(values[name] for name in fixed)

        def flatten_with_keys(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
            children, structure = flatten(node)
            return list(zip(keys, children, strict=True)), structure

        def unflatten(structure: Any, children: Iterable[Any]) -> Any:
            # JAX passes placeholders here, so the checks in __init__ must not run.
            node = object.__new__(cls)
            vars(node).update(zip(fixed + leaves, (*structure, *children), strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        if unknown := changes.keys() - vars(self).keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)!r}")
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


def select(condition: jax.Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees of one structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def materialize(tree: Tree) -> Tree:
    """Ask the compiler to compute these arrays once, not again inside each of their uses."""
    return jax.lax.optimization_barrier(tree)


def is_traced(tree: Any) -> bool:
    """Whether any value is unknown until run time, and so cannot be checked."""
    if isinstance(tree, int | float):  # the usual case, met many times for each setting of a sweep
        return False
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@jax.tree_util.register_static
class _Opaque:
    """A value that cannot be a leaf, compared by value if hashable and else by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def _identity(self) -> Any:
        try:
            hash(self.value)
        except TypeError:
            return id(self.value)
        return type(self.value), self.value

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Opaque) and bool(self._identity() == other._identity())

    def __repr__(self) -> str:
        return repr(self.value)


def hide_non_numbers(tree: Any) -> Any:
    """Turn functions, text, flags and other objects into structure, leaving numbers as leaves."""

    def hide(leaf: Any) -> Any:
        numeric_array = isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "biufc"
        number = isinstance(leaf, int | float | complex) and not isinstance(leaf, bool)
        return leaf if number or numeric_array or isinstance(leaf, jax.Array) else _Opaque(leaf)

    return jax.tree.map(hide, tree)


def reveal(tree: Any) -> Any:
    """Undo `hide_non_numbers`."""
    return jax.tree.map(
        lambda leaf: leaf.value if isinstance(leaf, _Opaque) else leaf,
        tree,
        is_leaf=lambda node: isinstance(node, _Opaque),
    )
