"""What a Python value consists of: its code, its helpers and the data that they read."""

import array
import contextlib
import functools
import numbers
import os
import sys
import types
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxswarm.base.digests import digest, plain
from jaxswarm.base.pytree import is_key
from jaxswarm.identity import code

MOST_NAMED = 32  # a longer list or dict has one path for all its items
LIBRARY_DEPTH, MOST_DEPTH = 3, 40

# What a library wraps or binds is still the user's.
_WRAPPERS = (functools.partial, types.MethodType, types.SimpleNamespace, property, staticmethod)

Parts = Iterator[tuple[str, object]]


class Contents:
    """Digests by path, such as "function.helper.SCALE", in four kinds.

    A change in `code` or `data` makes another function. One in `text` may not, since that can be
    the name of a scratch folder. Nor may one in `hints`, the insides of libraries' objects.
    Our own code is known by its names alone, so that a new release is no change.
    """

    containers: tuple[type, ...] = (Mapping, list, tuple, set, frozenset, deque, array.array)

    def __init__(self, roots: Mapping[str, object], packages: Collection[str] = ()) -> None:
        """`packages` count as the user's own although they are installed."""
        self.code: dict[str, str] = {}
        self.data: dict[str, str] = {}
        self.text: dict[str, str] = {}
        self.hints: dict[str, str] = {}
        # Hints that 0.3 did not have. Among the others, they would change a long list's digest.
        self.more: dict[str, str] = {}
        self.floats: dict[str, tuple[str, list[np.ndarray]]] = {}  # of `data`, after all else in it
        self.functions: list[types.FunctionType] = []  # the user's
        self._packages = packages
        self._entered: dict[int, tuple[str, object]] = {}  # kept, so that no id is used again
        for name, root in roots.items():
            self._visit(name, root, MOST_DEPTH)

    def _visit(self, path: str, value: object, depth: int) -> None:
        with contextlib.suppress(Exception):  # an object may do anything when it is looked at
            self._read(path, value, depth)

    def _read(self, path: str, value: object, depth: int) -> None:
        is_users = depth > LIBRARY_DEPTH
        if value is None or isinstance(value, numbers.Number | np.generic):
            described = plain(value) if isinstance(value, numbers.Real) else str(value)
            self._add_data(path, digest(described), value, is_users)
        elif isinstance(value, str | bytes | os.PathLike):
            (self.text if is_users else self.hints)[path] = digest(str(value))
        elif isinstance(value, np.ndarray | jax.Array) or _is_table(value):
            self._add_data(path, _digest_of_array(value), value, self._counts_arrays_at(depth))
        elif isinstance(value, types.ModuleType):
            self.hints[path] = digest(value.__name__)
            self._add_installed(path, value, depth)
        elif id(value) in self._entered:
            if callable(value) and is_users:
                self.more[f"{path}.same_as"] = digest(self._entered[id(value)][0])
        elif depth:
            self._entered[id(value)] = path, value
            if isinstance(value, self.containers):
                self._enter_collection(path, value, depth - 1)
            else:
                self._enter_object(path, value, depth - 1)

    def _add_data(self, path: str, exact: str, value: object, is_data: bool) -> None:
        (self.data if is_data else self.hints)[path] = exact
        if is_data and is_float(value):
            floats = np.asarray(value)
            self.floats[path] = f"{floats.dtype}{floats.shape}", [floats]
        if is_data and is_complex(value):  # `plain` does not tell a few of these apart
            self.more[f"{path}.complex"] = digest(np.asarray(value).tobytes())

    def _add_installed(self, path: str, value: object, depth: int) -> None:
        if depth > LIBRARY_DEPTH and (source := code.installed_digest(value)):
            self.more[f"{path}.source"] = source

    def _enter_object(self, path: str, value: object, depth: int) -> None:
        is_users = self._is_users(value)
        self._name(path, value, is_users, depth)
        if callable(value):
            self._add_installed(path, value, depth)
        is_open = is_users or isinstance(value, _WRAPPERS) or self._is_ours(value)
        for name, part in self._parts(value, is_users):
            below = depth if is_open or name == "__wrapped__" else min(depth, LIBRARY_DEPTH)
            is_users_function = isinstance(part, types.FunctionType) and self._is_users(part)
            self._visit(f"{path}.{name}", part, MOST_DEPTH if is_users_function else below)

    def _name(self, path: str, value: object, is_users: bool, depth: int) -> None:
        if isinstance(value, types.FunctionType) and is_users:
            self.code[path] = code.code_digest(value.__code__)
            self.functions.append(value)
            for name, text in code.variables_of_environment(value.__code__).items():
                self.more[f"{path}.environ.{name}"] = digest(text)
        else:
            (self.text if depth > LIBRARY_DEPTH else self.hints)[path] = digest_of_name(value)

    def _enter_collection(self, path: str, items: Any, depth: int) -> None:
        is_users = depth > LIBRARY_DEPTH
        named = self._named(items)
        if named is not None:
            (self.data if is_users else self.hints)[path] = digest(sorted(named))
            for name, item in named.items():
                self._visit(f"{path}.{name}", item, depth)
            return
        listed, inner = _listed(items), self._inner()
        for at, item in enumerate(listed):
            inner._visit(str(at), item, depth)
        (self.data if is_users else self.hints)[path] = digest([len(listed), inner.data])
        self.code[path] = digest(inner.code)
        self._add_doubtful(f"{path}[]", inner)
        self.more[f"{path}[].more"] = digest(inner.more)
        if inner.floats:
            outlines = {name: outline for name, (outline, _) in inner.floats.items()}
            arrays = [floats for _, arrays in inner.floats.values() for floats in arrays]
            self.floats[path] = digest([len(listed), inner.data | outlines]), arrays

    def _inner(self) -> Self:
        inner = type(self)({}, self._packages)
        inner._entered, inner.functions = self._entered, self.functions
        return inner

    def _add_doubtful(self, path: str, inner: Self) -> None:
        self.text[path] = digest(inner.text)
        self.hints[f"{path}.libraries"] = digest(inner.hints)

    def _named(self, items: Any) -> dict[str, object] | None:
        """The items by the names in their paths, if they are few."""
        if len(items) > MOST_NAMED:
            return None
        if isinstance(items, Mapping) and all(isinstance(key, str) for key in items):
            return dict(items)
        listed = _listed(items)
        return dict(
            zip(getattr(items, "_fields", map(str, range(len(listed)))), listed, strict=True)
        )

    def _parts(self, value: object, is_users: bool) -> Parts:
        if isinstance(value, types.FunctionType):
            yield from self._read_by(value, is_users)
        elif isinstance(value, functools.partial):
            yield from {"func": value.func, "args": value.args, **value.keywords}.items()
        elif isinstance(value, types.MethodType):
            yield from {"self": value.__self__, "method": value.__func__}.items()
        elif isinstance(value, property):
            yield "get", value.fget
        elif isinstance(value, type):
            for base in filter(self._is_users, reversed(value.__mro__)):
                yield from (pair for pair in list(vars(base).items()) if self._is_member(*pair))
        else:
            yield "type", type(value)
            slots = [
                name for base in type(value).__mro__ for name in getattr(base, "__slots__", ())
            ]
            names = [*getattr(value, "__dict__", ()), *slots, "__wrapped__"]
            yield from ((name, getattr(value, name, None)) for name in names if name != "__doc__")

    def _read_by(self, function: types.FunctionType, is_users: bool) -> Parts:
        read = code.enclosed_by(function)
        if is_users:
            read |= code.globals_of(function, read)
        return iter(read.items())

    def _is_member(self, name: str, member: object) -> bool:
        """Not what Python or `dataclasses` has put into a class."""
        function = getattr(member, "__wrapped__", member)
        if isinstance(function, types.FunctionType):
            return not function.__code__.co_qualname.startswith("__create_fn__")
        return not name.startswith(("__", "_abc_"))

    def _is_users(self, value: object) -> bool:
        return code.is_users(value) or code.package_of(value) in self._packages

    def _is_ours(self, value: object) -> bool:
        return code.package_of(value) == "jaxswarm"

    def _counts_arrays_at(self, depth: int) -> bool:
        """Those in a library's object, such as an interpolator's, are data too."""
        return True


def is_float(value: object) -> bool:
    """Whether it is a number or a plain array that rounding can have touched."""
    if isinstance(value, np.ma.MaskedArray) or is_key(value):
        return False
    is_array = isinstance(value, np.ndarray | np.generic | jax.Array)
    return isinstance(value, float) or (is_array and np.asarray(value).dtype.char in "efd")


def is_complex(value: object) -> bool:
    return isinstance(value, complex | np.ndarray | np.generic | jax.Array) and (
        not is_key(value) and np.iscomplexobj(value)
    )


def digest_of_name(value: object) -> str:
    name = getattr(value, "__name__", "") if callable(value) else ""
    return digest([type(value).__name__, str(name)])


def _listed(items: Any) -> list[object]:
    if isinstance(items, Mapping):
        return [part for pair in items.items() for part in pair]
    return sorted(items, key=repr) if isinstance(items, set | frozenset) else list(items)


def _is_table(value: object) -> bool:
    pd = sys.modules.get("pandas")  # slow to import, and without it there is no table
    return pd is not None and isinstance(value, pd.DataFrame | pd.Series | pd.Index)


def _digest_of_array(data: Any) -> str:
    if _is_table(data):
        pd = sys.modules["pandas"]
        try:
            rows = pd.util.hash_pandas_object(data)
        except TypeError:  # cells that cannot be hashed, such as lists
            rows = pd.util.hash_pandas_object(data.astype(str))
        return digest([list(map(str, getattr(data, "columns", ()))), plain(rows.to_numpy())])
    mask = np.ma.getmaskarray(data) if isinstance(data, np.ma.MaskedArray) else None
    return digest(plain([data, mask]))
