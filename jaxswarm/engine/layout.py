"""How runs are spread over devices, threads and tiles. Every hardware choice is made here."""

import dataclasses
import functools
import math
import os
import re
from typing import TypeAlias

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Wrapped

from jaxswarm.base import machine
from jaxswarm.base.cache.programs import KeptProgram
from jaxswarm.base.internals import warn_once
from jaxswarm.base.machine import cores
from jaxswarm.base.pytree import PyTree
from jaxswarm.base.tracing.hints import barriers_kept, materialize

# A CPU tile is as many runs as keep one step's arrays in cache. Coordinates moved at once:
TILE_COORDINATES = 25_000
# With fewer coordinates than this, XLA's threads cost a single run more than they save.
THREADED_COORDINATES = 200_000
# From here on, the kernels of an accelerator's step outlast their launches.
FULL_COORDINATES = 4_000_000
STRETCH = 32  # passes, unless the runs pause for their records

CompilerOptions: TypeAlias = dict[str, str | int]


@dataclasses.dataclass(frozen=True)
class Stretches:
    """The shape of an accelerator's loop, which asks the host only after so many passes."""

    length: int = STRETCH
    pause: bool = False  # whether runs are held and measured at each record, or else in each pass

    @classmethod
    def pausing(cls, gaps: np.ndarray, is_light: bool = False) -> "Stretches":
        """For these gaps between records. Long ones idle at each, and short ones wait often."""
        wait = 1 if is_light else 0.1  # about what asking the host takes, in passes

        def total_time(length: int) -> float:
            stretches = np.ceil(gaps / length).sum()
            return stretches * (length + wait)

        return cls(min((2, 4, 8, 16, STRETCH), key=total_time), pause=True)

    def filled(self, steps: int) -> int:
        """About so many steps, but such that no pass of their last stretch is idle."""
        passes = max(1, steps // self.length) * self.length
        return max(1, passes - 1)  # n steps take n + 1 passes


@dataclasses.dataclass(frozen=True)
class Layout:
    """Each of `threads` threads drives all `devices`; each device takes `tiles` of `width` runs."""

    devices: tuple[machine.Device, ...]
    threads: int
    tiles: int
    width: int
    xla_threads: bool
    stretches: Stretches | None  # of an accelerator's loop
    tuned_compiler: bool = True

    @property
    def in_stretches(self) -> bool:
        return self.stretches is not None

    @property
    def is_accelerator(self) -> bool:
        return self.in_stretches or self.devices[0].platform != "cpu"

    @property
    def runs_per_thread(self) -> int:
        return len(self.devices) * self.tiles * self.width

    @property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("runs",))

    def sharding(self, by_run: bool) -> NamedSharding:
        return NamedSharding(self.mesh, PartitionSpec("runs") if by_run else PartitionSpec())

    def program(self, jitted: Wrapped, shapes: tuple[PyTree, ...], source: object) -> KeptProgram:
        """With our compiler options. `source` is all else that decides what the function does."""
        with barriers_kept(self.tuned_compiler):
            return KeptProgram(jitted, shapes, (source, self), self.compiler_options)

    def compiler_options(self, lowered: jax.stages.Lowered) -> CompilerOptions:
        """The options with which this lowered program is to be compiled."""
        platform = self.devices[0].platform
        if not self.tuned_compiler or platform not in ("cpu", "gpu"):
            return {}
        if platform == "gpu":
            return _gpu_options()
        options = dict(_cpu_options(self.xla_threads))
        # Before JAX 0.12, 512-bit vectors give zeros for half of the values of arctan. XLA also
        # makes an arctan of atan2 and of complex functions.
        if jax.__version_info__ < (0, 12) and re.search("atan|complex<", lowered.as_text()):
            options.pop("xla_cpu_prefer_vector_width", None)
        return options


def choose_layout(runs: int, coordinates: int) -> Layout:
    """The layout for runs that each move this many coordinates at once."""
    devices = tuple(machine.devices()[:runs])
    if machine.is_accelerator():
        width = math.ceil(runs / len(devices))
        devices = devices[: devices_for(runs, len(devices))]
        return Layout(devices, 1, 1, width, xla_threads=True, stretches=Stretches())

    # A process has one CPU device unless told otherwise before JAX starts, so threads stand in.
    threads = max(1, min(cores(), runs) // len(devices))
    runs_per_device = math.ceil(runs / (threads * len(devices)))
    widest = max(1, min(runs_per_device, TILE_COORDINATES // coordinates))
    # Of the widths that are more than half of that, the one that needs the least padding.
    width = min(range(widest, widest // 2, -1), key=lambda width: -runs_per_device % width)
    tiles = math.ceil(runs_per_device / width)
    threads = math.ceil(runs / (len(devices) * tiles * width))  # none is to hold only padding
    xla_threads = runs < cores() and coordinates >= THREADED_COORDINATES
    return Layout(devices, threads, tiles, width, xla_threads, stretches=None)


def devices_for(runs: int, available: int) -> int:
    """As few as give each the same number of runs, so that none holds only padding."""
    return math.ceil(runs / math.ceil(runs / available))


@functools.cache
def _cpu_options(xla_threads: bool) -> CompilerOptions:
    """They go with each program, so that JAX's settings stay as the user has them."""
    # XLA would drop the barriers of `materialize` before it fuses, and cannot compile a small
    # loop into one kernel while they are there.
    passes = ["cse_barrier_expander", "small-while-loop-hoisting"]
    passes.append("tree_reduction_rewriter")  # it parts a sum from the terms that it adds
    if not xla_threads:
        passes.append("cpu-parallel-task-assigner")
    options: CompilerOptions = {
        "xla_disable_hlo_passes": ",".join(passes),
        # Library reductions are slower at our sizes, and round differently for each tile width.
        "xla_cpu_experimental_ynn_fusion_type": "",
        "xla_cpu_prefer_vector_width": 512,  # where the CPU has it
    }
    return _known(options)


@functools.cache
def _gpu_options() -> CompilerOptions:
    """Kernels that do not depend on each other, such as those of a suite's cases, run at once.

    With ten functions on an H200, that cut a step's time by a third, and changed no result.
    """
    options: CompilerOptions = {
        "xla_gpu_command_buffer_scheduling_mode": "CONCURRENT",
        "xla_gpu_graph_min_graph_size": 1,
    }
    users_flags = os.environ.get("XLA_FLAGS", "")
    return _known({name: value for name, value in options.items() if name not in users_flags})


def _known(options: CompilerOptions) -> CompilerOptions:
    """Those that this XLA accepts. Each trial is a compilation, so the first is of all at once."""
    if _compiles_with(options):
        return options
    known: CompilerOptions = {}
    for name, value in options.items():
        if _compiles_with(known | {name: value}):
            known[name] = value
    if unknown := [name for name in options if name not in known]:
        warn_once(f"the compiler refuses {', '.join(unknown)}")
    return known


def _compiles_with(options: CompilerOptions) -> bool:
    try:
        jax.jit(_probe, compiler_options=options).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _probe(count: jax.Array) -> jax.Array:
    return jax.lax.fori_loop(0, count, lambda index, total: materialize(total + index), count)
