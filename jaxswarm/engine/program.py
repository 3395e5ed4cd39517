"""Compiling the loop for a layout, once per structure."""

import collections
import dataclasses
import threading
from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jax import lax
from jax.sharding import Sharding

from jaxswarm.base.mappings import program_cache
from jaxswarm.base.pytree import PyTree
from jaxswarm.core.info import Info
from jaxswarm.engine.accelerator.stretches import advance_in_stretches
from jaxswarm.engine.layout import Layout, Stretches
from jaxswarm.engine.loop import BatchState, Tile, advance_step_by_step
from jaxswarm.engine.program_key import ProgramKey, state_shapes


class Arguments(NamedTuple):
    """What a program takes for a batch, beside its state: arrays, their shapes or shardings."""

    shared: PyTree  # the leaves of the `RunSpec` that are the same for all runs
    varying: PyTree
    record_steps: PyTree
    step: PyTree
    until: PyTree


Executable: TypeAlias = Callable[[list[Arguments], list[BatchState]], list[tuple[BatchState, Info]]]


@dataclasses.dataclass
class Experience:
    """What is known of a program, with batches in certain seats."""

    is_checked: bool = False  # against the default compiler, at starting positions
    steps_per_second: float = 0.0  # as last measured, to size the next chunk


class Program:
    """(arguments, states) -> [(state, summary)], each with one entry for each stack of runs.

    Only an accelerator's program advances more than one.
    """

    def __init__(self, keys: tuple[ProgramKey, ...], layouts: tuple[Layout, ...]) -> None:
        self.keys, self.layouts, self.layout = keys, layouts, layouts[0]
        self.by_run = self.layout.sharding(by_run=True)
        self.shared = self.layout.sharding(by_run=False)
        self._stretches = _common_stretches(layouts)
        self.jitted = self._jitted()
        arguments, states = zip(*map(self._shapes, keys, layouts), strict=True)
        self.shapes = list(arguments), list(states)
        self._kept = self.layout.program(self.jitted, self.shapes, (Program, keys, layouts))
        self.experience: dict[Hashable, Experience] = collections.defaultdict(Experience)

    def compiled(self) -> jax.stages.Compiled:
        with self.keys[0].settings.applied():
            return self._kept.compiled()

    def stride(self, steps: int) -> int:
        """The steps of a chunk that is to have about so many."""
        return steps if self._stretches is None else self._stretches.filled(steps)

    def _shapes(self, key: ProgramKey, layout: Layout) -> tuple[Arguments, BatchState]:
        def placed(tree: PyTree, sharding: Sharding, *rows: int) -> PyTree:
            return jax.tree.map(
                lambda a: jax.ShapeDtypeStruct((*rows, *a.shape), a.dtype, sharding=sharding), tree
            )

        shared, varying = key.parted(key.stacked(layout.runs_per_thread))
        counters = np.zeros(key.records, np.int32), np.int32(0), np.int32(0)
        arguments = Arguments(
            placed(shared, self.shared),
            placed(varying, self.by_run),
            *placed(counters, self.shared),
        )
        return arguments, placed(state_shapes(key), self.by_run, layout.runs_per_thread)

    def _jitted(self) -> jax.stages.Wrapped:
        function = self._on_one_device
        if len(self.layout.devices) > 1:
            rows, all_ = self.by_run.spec, self.shared.spec
            in_specs = [Arguments(all_, rows, all_, all_, all_)] * len(self.keys), rows
            function = jax.shard_map(
                function, mesh=self.layout.mesh, in_specs=in_specs, out_specs=rows, check_vma=False
            )
        return jax.jit(function, donate_argnums=1, out_shardings=self.by_run)

    def _on_one_device(
        self, arguments: list[Arguments], states: list[BatchState]
    ) -> list[tuple[BatchState, Info]]:
        if self._stretches is not None:
            tiles = list(map(_tile, self.keys, arguments, states))
            return advance_in_stretches(tiles, self._stretches)
        (key,), (given,), (state,) = self.keys, arguments, states

        def advance(rows: tuple[list[PyTree], BatchState]) -> tuple[BatchState, Info]:
            varying, state = rows
            return advance_step_by_step(_tile(key, given._replace(varying=varying), state))

        rows, tiling = (given.varying, state), (self.layout.tiles, self.layout.width)
        if self.layout.tiles == 1:
            return [advance(rows)]
        tiled = jax.tree.map(lambda leaf: leaf.reshape(*tiling, *leaf.shape[1:]), rows)
        advanced = lax.map(advance, tiled)
        return [jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2), advanced)]


def _common_stretches(layouts: tuple[Layout, ...]) -> Stretches | None:
    """The stacks share one loop. It has the shortest stretches of those that pause, if any do."""
    wanted = [layout.stretches for layout in layouts if layout.stretches]
    pausing = [stretches for stretches in wanted if stretches.pause]
    return min(pausing or wanted, key=lambda stretches: stretches.length, default=None)


def _tile(key: ProgramKey, given: Arguments, state: BatchState) -> Tile:
    spec = key.joined(given.shared, given.varying)
    return Tile(spec, key.axes, state, given.record_steps, given.step, given.until)


_recent_programs = program_cache(Program)
lowering = threading.RLock()  # or two threads that want the same program would each make one


def program_for(keys: tuple[ProgramKey, ...], layouts: tuple[Layout, ...]) -> Program:
    with lowering:
        return _recent_programs(keys, layouts)
