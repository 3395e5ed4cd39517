"""What has been replaced in jaxswarm and JAX at run time. No digest of their files shows that."""

import itertools
import operator
import sys
import types
from collections.abc import Iterator, Mapping

from jaxswarm.base.files import is_library

WATCHED_IN_JAX = ("jax", "jax.lax", "jax.nn", "jax.numpy", "jax.numpy.linalg", "jax.random")

_ABSENT = object()
_insides = operator.attrgetter("__code__", "__defaults__")


class _Namespace:
    """A module or a class as it was when we first saw it."""

    def __init__(self, name: str, owner: types.ModuleType | type) -> None:
        self._name, self._now = name, vars(owner)
        self._is_class = isinstance(owner, type)
        self._first = {
            key: _ABSENT if _is_foreign(value) else value for key, value in list(self._now.items())
        }
        home = name if isinstance(owner, types.ModuleType) else owner.__module__
        self._functions = {
            key: value
            for key, value in self._first.items()
            if type(value) is types.FunctionType and value.__module__ == home
        }
        self._first_insides = list(map(_insides, self._functions.values()))

    def may_be_patched(self) -> bool:
        """A quick look, since each call of ours takes it at a thousand of these."""
        try:
            insides = list(map(_insides, self._functions.values()))
            return self._now != self._first or insides != self._first_insides
        except (ValueError, TypeError):  # from comparing an array with another
            return True

    def patches(self) -> Iterator[tuple[str, object]]:
        for key, value in list(self._now.items()):
            if not (self._is_class and (callable(value) or not key.startswith("__"))):
                self._first.setdefault(key, value)  # a new name here replaces nothing
            if value is not self._first.get(key, _ABSENT):
                yield f"{self._name}.{key}", value
        for key in self._first.keys() - self._now.keys():
            yield f"{self._name}.{key}", None
        for (key, function), first in zip(
            self._functions.items(), self._first_insides, strict=True
        ):
            if any(map(operator.is_not, _insides(function), first)):
                yield f"{self._name}.{key}", _insides(function)


_watched: dict[str, list[_Namespace]] = {}
_watched_count = [0]  # the length of `sys.modules` at the last look
_seen: dict[int, object] = {}  # every patch is kept, so that no other gets its id


def watch() -> None:
    """Remember the modules that have been imported since the last look."""
    if len(sys.modules) == _watched_count[0]:
        return
    _watched_count[0] = len(sys.modules)
    for name, module in list(sys.modules.items()):
        if name not in _watched and (name.startswith("jaxswarm.") or name in WATCHED_IN_JAX):
            classes: dict[str, types.ModuleType | type] = {
                f"{name}.{key}": value
                for key, value in vars(module).items()
                if isinstance(value, type) and value.__module__ == name
            }
            _watched[name] = [_Namespace(*pair) for pair in (classes | {name: module}).items()]


def patches() -> dict[str, object]:
    """The values that are not the original ones, by their full names."""
    watch()
    namespaces = itertools.chain.from_iterable(list(_watched.values()))
    suspects = filter(_Namespace.may_be_patched, namespaces)
    return dict(patch for namespace in suspects for patch in namespace.patches())


def described(found: Mapping[str, object]) -> str:
    """A text that no other patches have in this process."""
    parts = {
        name: value if type(value) is tuple else (value,) for name, value in sorted(found.items())
    }
    _seen.update((id(part), part) for of_patch in parts.values() for part in of_patch)
    return "".join(f"{name}={list(map(id, of_patch))} " for name, of_patch in parts.items())


def _is_foreign(value: object) -> bool:
    """Whether a function was put here by the user's own code, before we looked."""
    if type(value) is not types.FunctionType:
        return False
    home = value.__globals__
    is_ours = str(home.get("__name__")).partition(".")[0] in ("jax", "jaxlib", "jaxswarm")
    is_generated = value.__code__.co_filename == "<string>" and "__name__" not in home
    return not (is_ours or is_generated or is_library(value.__code__.co_filename))
