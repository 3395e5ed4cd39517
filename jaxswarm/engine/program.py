"""Compiling the loop for a layout, once per structure."""

import dataclasses
import functools
import threading
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.core.info import Info
from jaxswarm.engine.layout import Layout
from jaxswarm.engine.loop import BatchState, advance_tile, start_with_records


@dataclasses.dataclass(frozen=True)
class ProgramKey:
    """All that a compiled program depends on."""

    run_spec: Any  # the tree structure of a RunSpec
    leaves: tuple[jax.ShapeDtypeStruct, ...]  # of one run
    varies: tuple[bool, ...]  # which leaves differ between runs
    fields: tuple[str, ...]
    records: int
    settings: JaxSettings


@functools.lru_cache(maxsize=256)
def state_shapes(key: ProgramKey) -> BatchState:
    """The shapes of a batch's state, for one run."""
    first = functools.partial(start_with_records, fields=key.fields, count=key.records)
    return jax.eval_shape(first, key.run_spec.unflatten(key.leaves))


class Program:
    """(shared leaves, varying leaves, state, record steps, step, until) -> (state, summary)."""

    def __init__(self, key: ProgramKey, layout: Layout) -> None:
        self.key, self.layout = key, layout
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
                with self.key.settings.applied():
                    options = self.layout.compiler_options(self._lowered)
                    self._executable = self._lowered.compile(options)
        return self._executable

    @property
    def arguments(self) -> tuple[Any, ...]:
        """The shapes that the program takes."""

        def whole(leaf: Any) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=self.shared)

        def per_run(leaf: Any) -> jax.ShapeDtypeStruct:
            shape = (self.layout.runs_per_thread, *leaf.shape)
            return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=self.by_run)

        key, counter = self.key, whole(np.int32(0))
        pairs = list(zip(key.leaves, key.varies, strict=True))
        return (
            [whole(leaf) for leaf, varies in pairs if not varies],
            [per_run(leaf) for leaf, varies in pairs if varies],
            jax.tree.map(per_run, state_shapes(key)),
            whole(np.zeros(key.records, np.int32)),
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
        self,
        shared: Any,
        varying: Any,
        batch_state: BatchState,
        record_steps: Any,
        step: Any,
        until: Any,
    ) -> tuple[BatchState, Info]:
        key, tiling = self.key, (self.layout.tiles, self.layout.width)
        axes = key.run_spec.unflatten([0 if varies else None for varies in key.varies])

        def tile(rows: tuple[Any, BatchState]) -> tuple[BatchState, Info]:
            own, common = iter(rows[0]), iter(shared)
            run_spec = key.run_spec.unflatten([next(own if v else common) for v in key.varies])
            return advance_tile(run_spec, axes, rows[1], record_steps, step, until)

        tiled = jax.tree.map(
            lambda rows: rows.reshape(*tiling, *rows.shape[1:]), (varying, batch_state)
        )
        return jax.tree.map(lambda rows: lax.collapse(rows, 0, 2), lax.map(tile, tiled))


_recent_programs = functools.lru_cache(maxsize=64)(Program)
_lowering = threading.Lock()


def program_for(key: ProgramKey, layout: Layout) -> Program:
    with _lowering:  # or two threads that want the same program would each make one
        return _recent_programs(key, layout)
