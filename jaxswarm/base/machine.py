"""What this process may use of its machine."""

import contextlib
import contextvars
import functools
import importlib.metadata
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import jax
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import PyTree

Result = TypeVar("Result")
Device: TypeAlias = Any  # a `jax.Device`, which JAX does not type

NO_FLOAT64 = (
    'This device has no float64. Give dtype="float32" in Python and in study files, or '
    "--dtype float32 on the command line; or use the CPU, with JAX_PLATFORMS=cpu."
)

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
UNKNOWN_MEMORY, ALWAYS_FITS = 2**33, 2**28
HUGE = 2**20  # numbers in an array that no longer fits a cache

_device_before: contextvars.ContextVar[list[Device] | None] = contextvars.ContextVar(
    "device", default=None
)


def devices() -> list[Device]:
    """The local devices, or only the one that the caller has made JAX's default."""
    chosen = jax.default_device.value
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


@contextlib.contextmanager
def on_cpu(is_wanted: bool = True) -> Iterator[None]:
    """Around work that needs no accelerator. JAX takes most of a GPU's memory at its first use."""
    cpu = cpu_device() if is_wanted and is_accelerator() else None
    if cpu is None:
        yield
        return
    before = _device_before.set([jax.default_device.value])
    try:
        with jax.default_device(cpu):
            yield
    finally:
        _device_before.reset(before)


def off_cpu() -> contextlib.AbstractContextManager[None]:
    """Within `on_cpu`, around the user's own code: the default device is the user's again."""
    before = _device_before.get()
    return contextlib.nullcontext() if before is None else jax.default_device(before[0])


def cpu_device() -> Device | None:
    """`None` if JAX_PLATFORMS rules it out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def plugins() -> list[str]:
    """The installed ones, whether or not they have found their device."""
    return sorted(plugin.name for plugin in importlib.metadata.entry_points(group="jax_plugins"))


def is_accelerator() -> bool:
    return bool(devices()[0].platform != "cpu")


def by_platform(
    *arguments: PyTree, cpu: Callable[..., Result], default: Callable[..., Result]
) -> Result:
    """One of two forms of a computation, for whichever kind of device it is compiled for."""
    if not knows_accelerators():  # then tracing and differentiating both would be wasted
        return cpu(*arguments)
    return jax.lax.platform_dependent(*arguments, cpu=cpu, default=default)


@functools.cache
def knows_accelerators() -> bool:
    """A plugin can compile for its device even where there is none."""
    return jax.default_backend() != "cpu" or bool(plugins())


def has_float64() -> bool:
    return _computes_in_float64(devices()[0])


@functools.cache
def _computes_in_float64(device: Device) -> bool:
    """Its last bit counts, and can be read as an integer, as our own logarithm reads it."""
    if device.platform == "cpu":
        return True
    with jax.enable_x64(), jax.ensure_compile_time_eval():
        try:
            above_one = jax.device_put(np.float64(1), device) + np.finfo(np.float64).eps
            return bool(np.asarray(jax.lax.bitcast_convert_type(above_one, np.int64)) % 2)
        except (jax.errors.JaxRuntimeError, TypeError):
            return False


def cores() -> int:
    """Those that it may run on, or fewer if a container's quota allows only fewer."""
    has_affinity = hasattr(os, "sched_getaffinity")
    allowed = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return math.ceil(min(allowed, _cpu_quota()))


def memory() -> int:
    """The machine's memory in bytes, or a container's limit."""
    total = UNKNOWN_MEMORY
    if hasattr(os, "sysconf"):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limits = (*_limits("", "memory.max"), *_limits("memory", "memory.limit_in_bytes"))
    return min([total, *(limit for (limit,) in limits)])


def require_room(what: str, size: float) -> None:
    """Refuse work that cannot fit, before it fills the memory and the system ends the process."""
    if size < ALWAYS_FITS:
        return
    limit = min(memory(), _address_space())
    if is_accelerator() and (card := (devices()[0].memory_stats() or {}).get("bytes_limit")):
        limit = card * len(devices())
    if size > limit:
        raise InputError(
            f"{what} needs at least {size / 1e9:,.0f} GB of memory, "
            f"and the limit here is {limit / 1e9:,.0f} GB."
        )


def _address_space() -> float:
    with contextlib.suppress(ImportError):  # Windows has no such limit
        import resource

        limit = resource.getrlimit(resource.RLIMIT_AS)[0]
        return math.inf if limit == resource.RLIM_INFINITY else limit
    return math.inf


@functools.cache
def _cpu_quota() -> float:
    shares = (*_limits("", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return min((quota / period for quota, period in shares if quota > 0), default=math.inf)


def _limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for our control group and each one above it that has them."""
    groups = {Path("/")}
    with contextlib.suppress(OSError):
        lines = (line.split(":", 2) for line in OWN_CGROUPS.read_text().splitlines())
        groups |= {Path(path) for _, kinds, path in lines if controller in kinds.split(",")}
    for group in groups.union(*(group.parents for group in groups)):
        with contextlib.suppress(OSError, ValueError):  # no file, or "max"
            folder = CGROUPS / controller / group.relative_to("/")
            yield [int(word) for name in names for word in (folder / name).read_text().split()]
