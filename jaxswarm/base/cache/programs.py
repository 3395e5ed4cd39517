"""Compiling a program once for each machine.

If all that a program is made from has a name, it is loaded without even being traced. Otherwise it
is traced, and found by its lowered text. Either way it is the program that compiling would give.
"""

import contextlib
import functools
import pickle
import re
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Self, TypeVar

import jax
import numpy as np
from jax.stages import Compiled, Lowered, Wrapped
from jax.tree_util import PyTreeDef

from jaxswarm.base.cache import folder
from jaxswarm.base.cache.names import name_of, name_of_text
from jaxswarm.base.internals import replaced_by, tried, warn_once
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.base.mappings import program_cache
from jaxswarm.base.progress import compiling
from jaxswarm.base.pytree import PyTree

Value = TypeVar("Value")
Options = Mapping[str, str | int]

# Other custom calls work only in a process that has lowered them.
SELF_SUFFICIENT = ("lapack_", "Sharding", "mhlo.")


_tracing = threading.local()


def keep_nothing_of_this_trace() -> None:
    """For a trace that warns: each process is to make it again."""
    _tracing.may_keep = False


class _Entry(NamedTuple):
    executable: bytes
    backend: str
    devices: list[int]
    uses_lapack: bool
    results: PyTreeDef | None  # if it is loaded without tracing


class KeptProgram:
    """`jitted` for arguments of these shapes. `source` is all else that decides what it is."""

    def __init__(
        self,
        jitted: Wrapped,
        shapes: tuple[PyTree, ...],
        source: object,
        options: Callable[[Lowered], Options] = lambda lowered: {},
    ) -> None:
        leaves, self._arguments = jax.tree.flatten((shapes, {}))
        self._compiling = threading.Lock()
        self._name = _name("program", source, self._arguments, leaves)
        self._executable = self._loaded(results=None)
        if self._executable is None:
            _tracing.may_keep = True
            with compiling():
                self._lowered = jitted.lower(*shapes)
            self._options = options(self._lowered)
            self._look_up_by_text(leaves)

    def compiling_ahead(self) -> Self:
        """Begin in another thread, while this one traces the next program."""
        settings = JaxSettings.current()

        def quietly() -> None:
            # The caller's own `compiled` will raise it again.
            with contextlib.suppress(jax.errors.JaxRuntimeError), settings.applied():
                self.compiled()

        if self._executable is None:
            threading.Thread(target=quietly).start()
        return self

    def compiled(self) -> Compiled:
        with self._compiling:
            if self._executable is None:
                with compiling():
                    self._executable = self._lowered.compile(dict(self._options))  # type: ignore[arg-type]
                self._keep(self._executable)
        return self._executable

    def _look_up_by_text(self, leaves: list[jax.ShapeDtypeStruct]) -> None:
        if folder.root() is None or not _tracing.may_keep:
            self._name = None
            return
        text = self._lowered.as_text()
        self._calls = set(re.findall(r'custom_call @"?([\w.$]+)', text))
        self._needs_trace = self._name is None or not all(
            call.startswith(SELF_SUFFICIENT) for call in self._calls
        )
        if not self._needs_trace:
            return
        used = used_arguments(self._lowered)
        if used is None or any("callback" in call for call in self._calls):
            self._name = None
            return
        self._name = name_of_text(text, used, leaves, sorted(self._options.items()))
        self._executable = self._loaded(self._lowered.out_tree)

    def _loaded(self, results: PyTreeDef | None) -> Compiled | None:
        entry, executables = _read(self._name), self._name and tried("executables")
        if not (isinstance(entry, _Entry) and executables):
            return None
        with _costing_only_time():
            if entry.uses_lapack:
                _start_lapack()
            by_id = {device.id: device for device in jax.devices(entry.backend)}
            devices = [by_id[number] for number in entry.devices]
            results = entry.results if results is None else results
            return executables.loaded(entry.executable, self._arguments, results, devices)
        return None

    def _keep(self, executable: Compiled) -> None:
        # A program that JAX has loaded from a cache of its own loses its kernels when it is saved.
        if self._name is None or jax.config.values["jax_compilation_cache_dir"]:
            return
        executables = tried("executables")
        assert executables is not None  # or nothing has a name
        with _costing_only_time():
            content, devices = executables.saved(executable)
            entry = _Entry(
                executable=content,
                backend=devices[0].platform,
                devices=[device.id for device in devices],
                uses_lapack=any(call.startswith("lapack_") for call in self._calls),
                results=None if self._needs_trace else executable.out_tree,
            )
            folder.write(self._name, pickle.dumps(entry))


class KeptFunction:
    """Like `jax.jit(function)`. `source` is all that decides what the function does."""

    def __init__(self, function: Callable[..., PyTree], source: object) -> None:
        self.jitted, self._source = jax.jit(function), source

    def __call__(self, *arguments: PyTree) -> PyTree:
        return self.program(*arguments).compiled()(*arguments)

    def program(self, *arguments: PyTree) -> KeptProgram:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple(map(_shape_of, leaves))
        return _program_of(self, structure, shapes, JaxSettings.current())


def kept(source: object, make: Callable[[], Value]) -> Value:
    """What `make` gives, if `source` is all that decides it."""
    name = _name("value", source)
    stored = _read(name)
    if stored is not None:
        return stored  # type: ignore[return-value]
    value = make()
    if name is not None:
        with _costing_only_time():
            folder.write(name, pickle.dumps(value))
    return value


@functools.partial(program_cache, size=1024)  # these are small, and a study has one for each case
def _program_of(
    function: KeptFunction,
    structure: PyTreeDef,
    shapes: tuple[jax.ShapeDtypeStruct, ...],
    settings: JaxSettings,
) -> KeptProgram:
    return KeptProgram(function.jitted, structure.unflatten(shapes), function._source)


@replaced_by("arguments")
def used_arguments(lowered: Lowered) -> list[int] | None:
    """Their places, if those can be known. Programs of the same text may differ in this alone."""
    return None


@contextlib.contextmanager
def _costing_only_time() -> Iterator[None]:
    """Around saving and loading. Compiling will do instead, but a fault of ours must be seen."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, NotImplementedError):
        pass  # not every device's programs can be saved
    except Exception as fault:
        warn_once(f"saving or loading a compiled program fails with {fault!r}")


def _shape_of(leaf: object) -> jax.ShapeDtypeStruct:
    kind = jax.typeof(leaf)
    sharding = leaf.sharding if isinstance(leaf, jax.Array) and leaf.committed else None
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, sharding=sharding, weak_type=kind.weak_type)


def _name(*values: object) -> str | None:
    return None if folder.root() is None else name_of(*values)


def _read(name: str | None) -> object:
    content = None if name is None else folder.read(name)
    with _costing_only_time():
        return None if content is None else pickle.loads(content)
    return None


@functools.cache
def _start_lapack() -> None:
    """JAX does that only when it lowers such a call. Without it, a loaded program crashes."""
    jax.jit(jax.lax.linalg.cholesky).trace(np.eye(2, dtype="f4")).lower(lowering_platforms=("cpu",))
