"""What a plain Python function consists of: its code, its helpers and the data that they read."""

import dis
import functools
import numbers
import os
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxswarm.base.digests import digest, plain

MOST_NAMED = 32  # a longer dict is one entry, as a list is
LIBRARY_DEPTH, MOST_DEPTH = 3, 40


def is_local(module: Any) -> bool:
    """Whether a module is the user's own file, rather than installed or ours."""
    file = vars(module).get("__file__") if isinstance(module, types.ModuleType) else None
    if not file or not file.endswith(".py") or module.__name__ not in sys.modules:
        return False
    return not _is_library(file) and module.__name__.partition(".")[0] != "jaxswarm"


class Contents:
    """Digests by path, such as "function.helper.SCALE", in three kinds.

    A change in `code` or `data` makes another function. One in `hints` may not: they are text,
    which can be the name of a scratch folder, and the insides of libraries' objects.
    """

    def __init__(self, **roots: Any) -> None:
        self.code: dict[str, str] = {}
        self.data: dict[str, str] = {}
        self.hints: dict[str, str] = {}
        self._open: dict[int, Any] = {}  # what has been entered, kept so that its id stays its own
        for name, root in roots.items():
            self._visit(name, root, MOST_DEPTH)

    def _visit(self, path: str, value: Any, depth: int) -> None:
        into = self.data if depth > LIBRARY_DEPTH else self.hints
        if value is None or isinstance(value, numbers.Number | np.generic):
            into[path] = digest(plain(value) if isinstance(value, numbers.Real) else str(value))
        elif isinstance(value, str | bytes | os.PathLike):
            self.hints[path] = digest(str(value))
        elif isinstance(value, np.ndarray | jax.Array) or _is_table(value):
            into[path] = _digest_of_array(value)
        elif isinstance(value, types.ModuleType):
            self.hints[path] = digest(value.__name__)
        elif depth and id(value) not in self._open:
            self._open[id(value)] = value
            self._enter(path, value, depth - 1)

    def _enter(self, path: str, value: Any, depth: int) -> None:
        if isinstance(value, Mapping | list | tuple | set | frozenset):
            self._enter_collection(path, value, depth)
            return
        is_own = _is_own(value)
        if isinstance(value, types.FunctionType):
            (self.code if is_own else self.hints)[path] = _digest_of_code(value)
        else:
            name = getattr(value, "__name__", "") if callable(value) else ""
            self.hints[path] = digest([type(value).__name__, str(name)])
        for name, part in _parts(value, is_own):
            # What a library wraps or binds is still the user's, as in `functools.partial`.
            is_users = is_own or isinstance(value, _WRAPPERS) or name == "__wrapped__"
            below = depth if is_users else min(depth, LIBRARY_DEPTH)
            is_own_function = isinstance(part, types.FunctionType) and _is_own(part)
            self._visit(f"{path}.{name}", part, MOST_DEPTH if is_own_function else below)

    def _enter_collection(self, path: str, items: Any, depth: int) -> None:
        into = self.data if depth > LIBRARY_DEPTH else self.hints
        if isinstance(items, Mapping):
            if len(items) <= MOST_NAMED and all(isinstance(key, str) for key in items):
                into[path] = digest(sorted(items))
                for key, item in list(items.items()):
                    self._visit(f"{path}.{key}", item, depth)
                return
            items = [part for pair in items.items() for part in pair]
        elif isinstance(items, set | frozenset):
            items = sorted(items, key=repr)
        inner = Contents()
        inner._open = self._open
        for at, item in enumerate(list(items)):
            inner._visit(str(at), item, depth)
        into[path] = digest([len(items), inner.data])
        self.code[path] = digest(inner.code)
        self.hints[f"{path}[]"] = digest(inner.hints)


_WRAPPERS = (functools.partial, types.MethodType, types.SimpleNamespace, property, staticmethod)


def _parts(value: Any, is_own: bool) -> Iterator[tuple[str, Any]]:
    if isinstance(value, types.FunctionType):
        yield from _read_by(value, is_own)
    elif isinstance(value, functools.partial):
        yield from {"func": value.func, "args": value.args, **value.keywords}.items()
    elif isinstance(value, types.MethodType):
        yield from {"self": value.__self__, "method": value.__func__}.items()
    elif isinstance(value, property):
        yield "get", value.fget
    elif isinstance(value, type):
        for base in filter(_is_own, reversed(value.__mro__)):
            for name, member in list(vars(base).items()):
                if not name.startswith("_") or callable(member) or isinstance(member, property):
                    yield name, member
    else:
        yield "type", type(value)
        slots = [name for base in type(value).__mro__ for name in getattr(base, "__slots__", ())]
        names = [*getattr(value, "__dict__", ()), *slots, "__wrapped__"]
        yield from ((name, getattr(value, name, None)) for name in names if name != "__doc__")


def _read_by(function: Any, is_own: bool) -> Iterator[tuple[str, Any]]:
    """Defaults, enclosed variables and, in the user's own code, globals and their members."""
    code = function.__code__
    read = {"defaults": function.__defaults__, **(function.__kwdefaults__ or {})}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        read[name] = None if cell == types.CellType() else cell.cell_contents
    if is_own:
        steps = [step for own in _nested(code) for step in dis.get_instructions(own)]
        for opname, known in ("LOAD_GLOBAL", function.__globals__), ("IMPORT_NAME", sys.modules):
            read |= {s.argval: known.get(s.argval) for s in steps if s.opname == opname}
        members = dict.fromkeys(name for own in _nested(code) for name in own.co_names)
        modules = [(name, value) for name, value in read.items() if is_local(value)]
        for name, module in modules:  # which grows, by the submodules that the function names
            found = {f"{name}.{m}": vars(module)[m] for m in members if m in vars(module)}
            modules += [(n, v) for n, v in found.items() if is_local(v) and v not in read.values()]
            read |= found
    return ((name, value) for name, value in read.items() if value is not None)


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _digest_of_code(function: Any) -> str:
    """Of its instructions, so that comments, layout and the docstring do not count."""

    def operand(value: Any) -> str:
        if isinstance(value, types.CodeType):
            return ""
        return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)

    steps = (step for code in _nested(function.__code__) for step in dis.get_instructions(code))
    return digest([[s.opname, operand(s.argval)] for s in steps if s.opname != "NOP"])


def _is_table(value: Any) -> bool:
    pd = sys.modules.get("pandas")  # slow to import, and without it there is no table
    return pd is not None and isinstance(value, pd.DataFrame | pd.Series | pd.Index)


def _digest_of_array(array: Any) -> str:
    if _is_table(array):
        pd = sys.modules["pandas"]
        try:
            rows = pd.util.hash_pandas_object(array)
        except TypeError:  # cells that cannot be hashed, such as lists
            rows = pd.util.hash_pandas_object(array.astype(str))
        return digest([list(map(str, getattr(array, "columns", ()))), plain(rows.to_numpy())])
    mask = np.ma.getmaskarray(array) if isinstance(array, np.ma.MaskedArray) else None
    return digest(plain([array, mask]))


def _is_own(value: Any) -> bool:
    if isinstance(value, types.FunctionType):
        file, module = value.__code__.co_filename, value.__module__
        return not _is_library(file) and str(module).partition(".")[0] != "jaxswarm"
    name = (value if isinstance(value, type) else type(value)).__module__
    return name == "__main__" or name not in sys.modules or is_local(sys.modules[name])


@functools.cache
def _is_library(file: str) -> bool:
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return bool(installed) or file.startswith((sysconfig.get_path("stdlib"), "<frozen"))
