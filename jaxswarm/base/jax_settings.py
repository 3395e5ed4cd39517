"""The caller's JAX settings. JAX keeps them per thread, so ours must be handed them."""

import contextlib
import contextvars
import dataclasses
import functools
import threading
import uuid
from collections.abc import Hashable, Iterator

import jax
import numpy as np
from jax.typing import DTypeLike

from jaxswarm.base import machine
from jaxswarm.base.cache import patches
from jaxswarm.base.checks import InputError

SWITCHES = (
    *("enable_x64", "default_device", "default_matmul_precision"),
    *("numpy_dtype_promotion", "numpy_rank_promotion"),
    *("default_prng_impl", "threefry_partitionable"),
)

# JAX knows a function by its identity, and so do our own caches. This stands for whatever else
# the function may read: no trace or program that was made under one value serves under another.
_code_version = jax.make_user_context("")


@dataclasses.dataclass(frozen=True)
class JaxSettings:
    """The settings that can change what a function computes, or where."""

    values: tuple[tuple[str, Hashable], ...]
    code_version: str = ""

    @classmethod
    def current(cls) -> "JaxSettings":
        values = tuple((name, getattr(jax, name).value) for name in SWITCHES)
        return cls(values, _code_version.value)

    @property
    def x64(self) -> bool:
        return bool(dict(self.values)["enable_x64"])

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for name, value in self.values:
                stack.enter_context(getattr(jax, name)(value))
            stack.enter_context(_code_version(self.code_version))
            yield

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Another process has devices of its own."""
        values = tuple(pair for pair in self.values if pair[0] != "default_device")
        return JaxSettings, (values, self.code_version)


@contextlib.contextmanager
def as_process_is_now() -> Iterator[None]:
    """Around a user's call: use nothing that was traced under other patches or settings of JAX."""
    first, now = _first_configuration(), _configuration()
    changed = [f"{name}={now[name]}" for name in first if now[name] != first[name]]
    with _code_version(" ".join(changed) + patches.described(patches.patches())):
        yield


def code_version(version: str) -> contextlib.AbstractContextManager[None]:
    """Within it, use only what was traced under this same version."""
    return _code_version(_code_version.value + version)


def new_code_version() -> str:
    """One under which nothing has been traced."""
    return uuid.uuid4().hex


def _configuration() -> dict[str, object]:
    """But for the `SWITCHES`, which are part of each program's key."""
    values = jax.config.values.items()
    return {name: value for name, value in values if name.removeprefix("jax_") not in SWITCHES}


_first_configuration = functools.cache(_configuration)


@contextlib.contextmanager
def precision(dtype: DTypeLike) -> Iterator[None]:
    """The context of our own work: `dtype` is available, and a caller's mesh does not apply."""
    with contextlib.ExitStack() as stack:
        if np.dtype(dtype) == np.float64:
            if not machine.has_float64():
                raise InputError(machine.NO_FLOAT64)
            stack.enter_context(jax.enable_x64())
        if not jax.sharding.get_abstract_mesh().empty:
            stack.enter_context(jax.set_mesh(None))
        yield


_raises_precision = contextvars.ContextVar("raises_precision", default=True)


def full_precision() -> contextlib.AbstractContextManager[None]:
    """Around a user's function, unless the user has chosen the precision of its products.

    Under our `vmap`, an exact `A @ x` becomes a matrix product, which a GPU rounds to ten bits.
    """
    if jax.default_matmul_precision.value is not None or not _raises_precision.get():
        return contextlib.nullcontext()
    return jax.default_matmul_precision("highest")


@contextlib.contextmanager
def products_as_written() -> Iterator[None]:
    """To trace as jaxswarm 0.2 did, whose digests of traces are stored."""
    before = _raises_precision.set(False)
    try:
        yield
    finally:
        _raises_precision.reset(before)


class _EveryThread:
    """XLA runs a callback in a thread of its own, which has only the process's setting."""

    def __init__(self) -> None:
        self._lock, self._users, self._before = threading.Lock(), 0, False

    @contextlib.contextmanager
    def x64(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._before = jax.enable_x64.get_global()
                jax.config.update("jax_enable_x64", True)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    jax.config.update("jax_enable_x64", self._before)


_every_thread = _EveryThread()


def reaching_callbacks(calls_back: bool) -> contextlib.AbstractContextManager[None]:
    """If a program `calls_back` into Python, let this thread's float64 hold there too."""
    return _every_thread.x64() if calls_back and jax.enable_x64.value else contextlib.nullcontext()
