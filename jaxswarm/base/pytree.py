"""Immutable dataclasses that JAX can transform."""

import copy
import dataclasses
import functools
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self, TypeAlias, TypeGuard, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.internals import replaced_by

Tree = TypeVar("Tree")
PyTree: TypeAlias = Any  # arrays in any nest of containers that JAX knows
Arrays: TypeAlias = dict[str, np.ndarray]  # by name, as a file holds them


def static(*, default: object = dataclasses.MISSING, kw_only: bool = False) -> Any:
    """Declare a parameter as structure, such as a size, a flag or text: `k: int = js.static()`.

    It stays a Python value inside the hooks, and each new value compiles anew. All other
    parameters are arrays there.
    """
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
class Pytree:
    """Every subclass is a frozen dataclass and a JAX pytree."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, eq=False)(cls)

        @functools.cache  # not now: cloudpickle makes a class first, and gives it its fields later
        def names() -> tuple[list[str], list[str]]:
            fields, fixed = dataclasses.fields(cls), static_fields(cls)  # type: ignore[arg-type]
            return fixed, [field.name for field in fields if field.name not in fixed]

        def flatten(node: Pytree) -> tuple[list[PyTree], tuple[Hashable, ...]]:
            values, (fixed, leaves) = node.stored_fields(), names()
            return [values[name] for name in leaves], tuple(values[name] for name in fixed)

        def flatten_with_keys(node: Pytree) -> tuple[list[PyTree], tuple[Hashable, ...]]:
            children, structure = flatten(node)
            keys = map(jax.tree_util.GetAttrKey, names()[1])
            return list(zip(keys, children, strict=True)), structure

        def unflatten(structure: tuple[Hashable, ...], children: Iterable[PyTree]) -> Pytree:
            # JAX passes placeholders here, so the checks in __init__ must not run.
            node, (fixed, leaves) = object.__new__(cls), names()
            vars(node).update(zip(fixed + leaves, (*structure, *children), strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def stored_fields(self) -> Mapping[str, PyTree]:
        """By name, as JAX is to see them."""
        return vars(self)

    def replace(self, **changes: object) -> Self:
        """A copy with some fields changed."""
        if unknown := changes.keys() - vars(self).keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)!r}")
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


def static_fields(cls: type) -> list[str]:
    """A subclass that only gives such a field a new default leaves it structure."""
    declared = [vars(base).get("__dataclass_fields__", {}) for base in reversed(cls.__mro__)]
    fields = (field for of_base in declared for field in of_base.values())
    return list(dict.fromkeys(field.name for field in fields if field.metadata.get("static")))


def select(condition: jax.Array, if_true: Tree, if_false: Tree) -> Tree:
    """`jnp.where` over two pytrees of one structure."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def rows_where(flags: jax.Array, if_true: Tree, if_false: Tree) -> Tree:
    """`select` with a flag for each row of the leaves."""

    def chosen(first: jax.Array, second: jax.Array) -> jax.Array:
        return jnp.where(flags.reshape(-1, *[1] * (first.ndim - 1)), first, second)

    return jax.tree.map(chosen, if_true, if_false)


def is_traced(tree: PyTree) -> bool:
    """Whether any value is unknown until run time, and so cannot be checked."""
    if isinstance(tree, int | float):  # the usual case, met many times for each setting of a sweep
        return False
    return any(map(is_tracer, jax.tree.leaves(tree)))


@replaced_by("tracers")
def is_tracer(value: object) -> bool:
    """Only an array that exists can say whether it has been deleted."""
    try:
        if isinstance(value, jax.Array):
            value.is_deleted()
    except (AttributeError, TypeError):
        return True
    return False


def leaf_kinds(tree: PyTree) -> tuple[object, ...]:
    """Each leaf's shape and type: trees that share these and their structure share a trace."""
    leaves = jax.tree.leaves(tree)
    return tuple((getattr(a, "shape", ()), getattr(a, "dtype", type(a))) for a in leaves)


@jax.tree_util.register_static
class Opaque:
    """A value that cannot be a leaf, compared by value if hashable and else by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def _identity(self) -> object:
        try:
            hash(self.value)
        except TypeError:
            return id(self.value)
        return type(self.value), self.value

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Opaque) and bool(self._identity() == other._identity())

    def __repr__(self) -> str:
        return repr(self.value)


class _Key(Pytree):
    """A random key as plain numbers, which can be stacked, compared and sent to a worker."""

    data: jax.Array
    generator: object = static()


def is_key(value: object) -> TypeGuard[jax.Array]:
    return isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)


def is_number(leaf: PyTree) -> bool:
    """Whether JAX can take this as an array and lose nothing, as it would a mask or a unit."""
    if type(leaf) in (np.ndarray, np.memmap) or isinstance(leaf, np.generic):
        return bool(leaf.dtype.kind in "biufc")
    return isinstance(leaf, int | float | complex | jax.Array) and not isinstance(leaf, bool)


def hide_non_numbers(tree: PyTree) -> PyTree:
    """Turn functions, text, flags and other objects into structure, leaving numbers as leaves."""

    def hide(leaf: object) -> object:
        if is_key(leaf):
            return _Key(jax.random.key_data(leaf), jax.random.key_impl(leaf))
        return leaf if is_number(leaf) else Opaque(leaf)

    return jax.tree.map(hide, tree, is_leaf=_has_mixed_keys)


def reveal(tree: PyTree) -> PyTree:
    """Undo `hide_non_numbers`."""

    def show(leaf: object) -> object:
        if isinstance(leaf, _Key):
            return jax.random.wrap_key_data(leaf.data, impl=leaf.generator)  # type: ignore[arg-type]
        return leaf.value if isinstance(leaf, Opaque) else leaf

    return jax.tree.map(show, tree, is_leaf=lambda node: isinstance(node, Opaque | _Key))


def _has_mixed_keys(node: object) -> bool:
    """JAX sorts the keys of a dict, so it cannot look into one whose keys have no order."""
    if isinstance(node, dict):
        try:
            sorted(node)
        except TypeError:
            return True
    return False
