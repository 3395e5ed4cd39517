"""XLA's CUDA compiler for an A100 that is not there, and counts of what it makes.

Nothing is run. Import this before JAX, so that the CUDA plugin does not look for a driver.
"""

import contextlib
import dataclasses
import math
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAXSWARM_CACHE"] = ""  # a program for a device that is not there cannot be loaded

import jax
from jax._src import xla_bridge  # the public way to a topology needs a working GPU

from jaxswarm.base import machine

HARDWARE = {  # of the A100-SXM4-80GB
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 85_100_068_864,
    "memory_bandwidth": 2_039_040_000_000,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "shared_memory_per_core": 164 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
KERNELS = ("fusion", "copy", "custom-call", "sort", "call")
COLLECTIVES = ("all-", "collective-", "reduce-scatter")


def devices(count: int = 1) -> list[Any]:
    jax.devices()  # loads the plugins
    if "cuda" not in xla_bridge._topology_factories:
        raise SystemExit('This needs the CUDA plugin, but no GPU: pip install ".[cuda]"')
    info = " ".join(f"{name}: {value}" for name, value in HARDWARE.items())
    target = (
        'platform_name: "CUDA" device_description_str: "NVIDIA A100-SXM4-80GB" '
        f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {info} }}"
    )
    topology = xla_bridge._topology_factories["cuda"]
    described = topology("a100", target_config=target, topology=f"1x1x{count}")
    return described._make_compile_only_devices()


@contextlib.contextmanager
def attached(count: int = 1) -> Iterator[None]:
    """Within this, the engine plans for so many A100s."""
    with mock.patch.object(machine, "devices", return_value=devices(count)):
        yield


def compiled(function: Any, *arguments: Any) -> Any:
    place = jax.sharding.SingleDeviceSharding(devices()[0])
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place), arguments
    )
    return jax.jit(function).lower(*shapes).compile()


class Instruction(NamedTuple):
    kind: str
    bytes: int  # of its operands and results, each counted whole
    line: str


@dataclasses.dataclass
class Loop:
    """One pass of a loop, without the loops inside it."""

    launches: int
    bytes: int
    waits: int  # of the host, for a condition that the device computes
    passes: int | None
    inner: list["Loop"]

    def descendants(self) -> Iterator["Loop"]:
        for loop in self.inner:
            yield loop
            yield from loop.descendants()

    def total(self, count: str) -> int:
        """With the inner loops. One of unknown length counts once."""
        inner = sum((loop.passes or 1) * loop.total(count) for loop in self.inner)
        return getattr(self, count) + inner


def loops(text: str) -> Loop:
    """A compiled program as a loop of one pass."""
    computations, entry = _computations(text)

    def counted(names: list[str], passes: int | None) -> Loop:
        own = [instruction for name in names for instruction in computations[name]]
        kernels = [instruction for instruction in own if instruction.kind in KERNELS]
        waits = (passes is None) + sum(instruction.kind == "conditional" for instruction in own)
        inner = [inside(instruction.line) for instruction in own if instruction.kind == "while"]
        return Loop(len(kernels), sum(kernel.bytes for kernel in kernels), waits, passes, inner)

    def inside(line: str) -> Loop:
        body, condition = (
            re.search(rf"{part}=%([\w.-]+)", line)[1] for part in ("body", "condition")
        )
        known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
        return counted([body], int(known[1])) if known else counted([body, condition], None)

    return counted([entry], 1)


def collectives(text: str) -> int:
    """How many instructions pass data between devices."""
    return sum(i.kind.startswith(COLLECTIVES) for c in _computations(text)[0].values() for i in c)


def _computations(text: str) -> tuple[dict[str, list[Instruction]], str]:
    computations, sizes, entry = {}, {}, ""
    for line in text.splitlines():
        if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
            instructions = computations[head[2]] = []
            entry = head[2] if head[1] else entry
        elif found := re.match(r"\s+(?:ROOT )?%(\S+) = (.+?) ([a-z][\w-]*)\(([^)]*)\)", line):
            name, shape, kind, operands = found.groups()
            sizes[name] = _size(shape)
            read = sum(sizes.get(operand, 0) for operand in re.findall(r"%([\w.-]+)", operands))
            instructions.append(Instruction(kind, sizes[name] + read, line))
    return computations, entry


def _size(shape: str) -> int:
    arrays = re.findall(r"(?:pred|[a-z](\d+))\[([\d,]*)\]", shape)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", dims))) for bits, dims in arrays
    )
