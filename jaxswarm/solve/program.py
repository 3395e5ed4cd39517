"""Compiling the loop for a layout, once per structure."""

import dataclasses
import functools
import threading
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxswarm.core.info import Info
from jaxswarm.core.jax_settings import JaxSettings
from jaxswarm.solve.flight import Flight, fly, take_off
from jaxswarm.solve.layout import Layout


@dataclasses.dataclass(frozen=True)
class Structure:
    """All that a compiled program depends on."""

    task: Any  # the tree structure of a Task
    leaves: tuple[jax.ShapeDtypeStruct, ...]  # of one run
    varies: tuple[bool, ...]  # which leaves differ between runs
    names: tuple[str, ...]
    points: int
    settings: JaxSettings


@functools.lru_cache(maxsize=256)
def flight_shapes(structure: Structure) -> Flight:
    """The shapes of one run's flight. Tracing them is what checks the objective."""
    first = functools.partial(take_off, names=structure.names, points=structure.points)
    return jax.eval_shape(first, structure.task.unflatten(structure.leaves))


class Program:
    """(shared leaves, varying leaves, flight, marks, clock, until) -> (flight, summary)."""

    def __init__(self, structure: Structure, layout: Layout) -> None:
        self.structure, self.layout = structure, layout
        self._mesh = Mesh(np.array(layout.devices), ("runs",))
        self.by_run = NamedSharding(self._mesh, PartitionSpec("runs"))
        self.shared = NamedSharding(self._mesh, PartitionSpec())
        self.jitted = self._jitted()
        self._lowered = self.jitted.lower(*self.arguments)
        self._compiling = threading.Lock()
        self._executable: Any = None
        self.is_checked = False  # against the default compiler, at starting positions
        self.steps_per_second = 0.0  # as last measured, to size the next chunk

    def compiled(self) -> Any:
        with self._compiling:
            if self._executable is None:
                with self.structure.settings.applied():
                    options = self.layout.compiler_options(self._lowered)
                    self._executable = self._lowered.compile(options)
        return self._executable

    @property
    def arguments(self) -> tuple[Any, ...]:
        """The shapes that the program takes."""

        def whole(leaf: Any) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=self.shared)

        def per_run(leaf: Any) -> jax.ShapeDtypeStruct:
            shape = (self.layout.lane_runs, *leaf.shape)
            return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=self.by_run)

        structure, counter = self.structure, whole(np.int32(0))
        pairs = list(zip(structure.leaves, structure.varies, strict=True))
        return (
            [whole(leaf) for leaf, varies in pairs if not varies],
            [per_run(leaf) for leaf, varies in pairs if varies],
            jax.tree.map(per_run, flight_shapes(structure)),
            whole(np.zeros(structure.points, np.int32)),
            counter,
            counter,
        )

    def _jitted(self) -> Any:
        function = self._on_one_device
        if len(self.layout.devices) > 1:
            rows, all_ = self.by_run.spec, self.shared.spec
            in_specs = (all_, rows, rows, all_, all_, all_)
            function = jax.shard_map(
                function, mesh=self._mesh, in_specs=in_specs, out_specs=rows, check_vma=False
            )
        return jax.jit(function, donate_argnums=2, out_shardings=self.by_run)

    def _on_one_device(
        self, shared: Any, varying: Any, flight: Flight, marks: Any, clock: Any, until: Any
    ) -> tuple[Flight, Info]:
        structure, tiling = self.structure, (self.layout.tiles, self.layout.width)
        axes = structure.task.unflatten([0 if varies else None for varies in structure.varies])

        def tile(rows: tuple[Any, Flight]) -> tuple[Flight, Info]:
            own, common = iter(rows[0]), iter(shared)
            task = structure.task.unflatten([next(own if v else common) for v in structure.varies])
            return fly(task, axes, rows[1], marks, clock, until)

        tiled = jax.tree.map(lambda rows: rows.reshape(*tiling, *rows.shape[1:]), (varying, flight))
        return jax.tree.map(lambda rows: lax.collapse(rows, 0, 2), lax.map(tile, tiled))


_recent_programs = functools.lru_cache(maxsize=64)(Program)
_lowering = threading.Lock()


def program_for(structure: Structure, layout: Layout) -> Program:
    with _lowering:  # or two threads that want the same program would each make one
        return _recent_programs(structure, layout)
