"""The name of a cache's entry: a digest of all that it depends on.

Only values whose whole meaning we know get a name. A user's class or function could read anything.
"""

import dataclasses
import enum
import functools
import hashlib
import os
import platform
import sys
import time
import types
from pathlib import Path

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxswarm.base import machine
from jaxswarm.base.cache.patches import patches
from jaxswarm.base.internals import tried
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.base.pytree import Opaque
from jaxswarm.base.tracing.trace import Graph

PACKAGE, IMPORTED_AT = Path(__file__).parents[2], time.time()
# What these do under `vmap` is decided by code that their lowered text does not show.
OPEN_OPERATIONS = ("*callback*", "custom_vmap*", "custom_partitioning*", "ffi_call*", "*pallas*")


class _UnknownError(Exception):
    pass


def name_of(*values: object) -> str | None:
    """For what these values make here and now; `None` if one of them is beyond our knowledge."""
    return None if patches() else name_of_text(*values)


def name_of_text(*values: object) -> str | None:
    """For a program that has been lowered already. Its text shows what any patch has done."""
    installation, executables = _installation(), tried("executables")
    if installation is None or executables is None:
        return None
    try:
        described = _described([values, machine.devices()])
    except _UnknownError:
        return None
    settings = sorted((name, str(value)) for name, value in jax.config.values.items())
    compiler = executables.compiler(machine.devices())
    text = repr([described, settings, compiler, _surroundings(), installation])
    return hashlib.sha256(text.encode()).hexdigest()


def _surroundings() -> list[object]:
    """What else shapes XLA's kernels, such as the number of its threads."""
    variables = [os.environ.get(name) for name in ("XLA_FLAGS", "NPROC", "PJRT_NPROC")]
    return [variables, machine.cores(), machine.knows_accelerators()]


def _described(value: object) -> object:
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, list | tuple):
        return [_described(type(value)), *map(_described, value)]
    if isinstance(value, PyTreeDef):
        return _described([value.node_data(), *value.children()])
    if isinstance(value, jax.ShapeDtypeStruct):
        return [repr(value), _described(value.sharding)]
    if isinstance(value, jax.sharding.Sharding):
        return [repr(value), _described(sorted(value.device_set, key=str))]
    if isinstance(value, jax.Device):
        return value.id, value.platform, value.device_kind
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, Graph):
        return value.digest, _lowered_digest(value)
    if isinstance(value, JaxSettings):  # the code of what has a name has only one version
        return _described(value.values)
    if isinstance(value, Opaque):
        return ["opaque", _described(value.value)]
    if isinstance(value, type | types.FunctionType):
        return _known_name(value)
    if isinstance(value, enum.Enum) and type(value).__module__.startswith(("jax.", "jaxswarm.")):
        return repr(value)
    if dataclasses.is_dataclass(value):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return _known_name(type(value)), _described(fields)
    raise _UnknownError


def _known_name(code: type | types.FunctionType) -> str:
    """Of our own code, which `_installation` covers, and of Python's containers."""
    # By identity, since `functools.wraps` gives a user's function the name of ours.
    is_as_named = getattr(sys.modules.get(code.__module__), code.__qualname__, None) is code
    is_ours = is_as_named and code.__module__.startswith("jaxswarm.")
    if not (is_ours or code in (tuple, list, dict, type(None))):
        raise _UnknownError
    return f"{code.__module__}.{code.__qualname__}"


@functools.lru_cache(maxsize=256)
def _lowered_digest(graph: Graph) -> str:
    """A graph's own digest has only the names of its primitives, and a user may define one."""
    if graph.may_use(*OPEN_OPERATIONS):
        raise _UnknownError
    try:
        text = graph.lowered_text()
    except (NotImplementedError, ValueError):  # no rule to lower it here, or a `checkify.check`
        raise _UnknownError from None
    return hashlib.sha256(text.encode()).hexdigest()


@functools.cache
def source_digest() -> str | None:
    """Of our source, and not of our version, since a clone may be edited.

    `None` if the files may not be those that this process runs, as after an upgrade.
    """
    source, paths = hashlib.sha256(), sorted(PACKAGE.rglob("*.py"))
    try:
        for path in paths:
            source.update(path.read_bytes())
        if not paths or max(path.stat().st_ctime for path in paths) > IMPORTED_AT:
            return None
    except OSError:
        return None
    return source.hexdigest()


def _installation() -> list[str] | None:
    source = source_digest()
    versions = [sys.version, jax.__version__, np.__version__]
    return None if source is None else [source, *versions, *_processor()]


@functools.cache
def _processor() -> list[str]:
    """Machines that share a home folder may have other instructions."""
    try:
        with Path("/proc/cpuinfo").open() as file:
            lines = list(iter(lambda: file.readline().strip(), ""))  # those of the first core
    except OSError:  # then no other machine can be trusted to be alike
        return [platform.machine(), platform.node()]
    kinds = ("model", "cpu family", "flags", "Features", "CPU part", "isa", "cpu\t")
    return [platform.machine(), *(line for line in lines if line.startswith(kinds))]
