"""The compiled loop of an accelerator: stretches of a fixed number of passes.

The host must wait for a device before each pass of a loop whose length it does not know. So it is
asked only between stretches, and a run that should stop within one is held still until its end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.base.tracing.hints import hoisted
from jaxswarm.base.tracing.loops import settled
from jaxswarm.base.tracing.packing import Packed, Packing
from jaxswarm.core.info import Info
from jaxswarm.engine.accelerator import passes
from jaxswarm.engine.accelerator.passes import Moved
from jaxswarm.engine.accelerator.side_by_side import taken_apart
from jaxswarm.engine.layout import Stretches
from jaxswarm.engine.loop import BatchState, RunState, Tile


class _Carry(NamedTuple):
    steps: jax.Array  # that each tile has begun
    moved: Packed  # its small arrays stay in one vector from the first stretch to the last
    records: list[Info]


def advance_in_stretches(
    tiles: Sequence[Tile], stretches: Stretches
) -> list[tuple[BatchState, Info]]:
    """Advance each tile to its `until`, in one loop. `n` steps take `n + 1` passes."""
    return _Loop(tiles, stretches).run()


class _Loop:
    def __init__(self, tiles: Sequence[Tile], stretches: Stretches) -> None:
        self._tiles, self._cases = zip(*map(taken_apart, tiles), strict=True)
        self._stretches = stretches
        self._until = jnp.stack([tile.until for tile in tiles])
        states = passes.started(self._tiles, self._cases)
        held = [
            t.each(passes.held, state.run) for t, state in zip(self._tiles, states, strict=True)
        ]
        self._packing = Packing(held, batch_axes=1)
        steps = jnp.stack([tile.first_step for tile in tiles])
        self._first = _Carry(steps, self._packing.pack(held), [state.records for state in states])
        one_record = jax.tree.map(lambda records: records[:, 0], self._first.records)
        self._record_packing = Packing(one_record, batch_axes=1)
        self._take_pass = hoisted(self._pass, self._first.moved, steps, steps)

    def run(self) -> list[tuple[BatchState, Info]]:
        advance = self._to_next_record if self._stretches.pause else self._recording_stretch
        last = lax.while_loop(self._is_going, advance, self._first)
        ends = zip(self._tiles, self._packing.unpack(last.moved), last.records, strict=True)
        return [tile.closed(BatchState(moved.run, records)) for tile, moved, records in ends]

    def _is_going(self, carry: _Carry) -> jax.Array:
        flags = [
            moved.active | (has_steps & moved.run.is_running)
            for moved, has_steps in zip(
                self._packing.unpack(carry.moved), carry.steps < self._until, strict=True
            )
        ]
        return jnp.concatenate(flags).any()

    def _recording_stretch(self, carry: _Carry) -> _Carry:
        """For records that cost next to nothing: each pass takes one, and the due ones stay."""
        after, packed = self._stretch(carry, self._until)
        assert packed is not None
        by_pass = jax.vmap(self._record_packing.unpack)(packed)
        merged = map(_with_records, self._tiles, carry.steps, carry.records, by_pass)
        return after._replace(records=list(merged))

    def _to_next_record(self, carry: _Carry) -> _Carry:
        """Stretches until a tile has come to a record, at which its runs are held and measured."""
        ends = jnp.stack(list(map(_next_pause, self._tiles, carry.steps)))

        def goes_on(now: _Carry) -> jax.Array:
            is_going = self._is_going(now)
            has_arrived = (now.steps == ends) & (carry.steps < ends)
            return is_going & ~jnp.any(has_arrived)

        start = carry._replace(records=[])
        after = lax.while_loop(goes_on, lambda now: self._stretch(now, ends)[0], start)
        # The compiler keeps only as much of this half step as the records need.
        runs = self._finished(self._packing.unpack(after.moved))
        new = jax.tree.map(lambda field: field[None], list(map(Tile.record, self._tiles, runs)))
        merged = map(_with_records, self._tiles, after.steps, carry.records, new)
        return after._replace(records=list(merged))

    def _stretch(self, carry: _Carry, ends: jax.Array) -> tuple[_Carry, Packed | None]:
        def one_pass(moved: Packed, index: jax.Array | np.ndarray) -> tuple[Packed, Packed | None]:
            return self._take_pass(moved, carry.steps + index, ends)

        length = self._stretches.length
        moved, records = lax.scan(one_pass, carry.moved, np.arange(length, dtype=np.int32))
        return carry._replace(steps=jnp.minimum(carry.steps + length, ends), moved=moved), records

    def _pass(
        self, packed: Packed, steps: jax.Array, ends: jax.Array
    ) -> tuple[Packed, Packed | None]:
        runs = self._finished(self._packing.unpack(packed))
        randoms = [jax.vmap(lambda state: state.random)(run.state) for run in runs]
        runs, randoms = settled((runs, randoms))
        active = list(map(_is_active, runs, steps, ends))
        moved = self._packing.pack(
            passes.moved_tiles(self._tiles, self._cases, runs, randoms, active)
        )
        if self._stretches.pause:
            return moved, None
        return moved, self._record_packing.pack(list(map(Tile.record, self._tiles, runs)))

    def _finished(self, by_tile: list[Moved]) -> list[RunState]:
        pairs = zip(self._tiles, by_tile, strict=True)
        return [tile.each(passes.finish, moved) for tile, moved in pairs]


def _is_active(run: RunState, step: jax.Array, end: jax.Array) -> jax.Array:
    """A run that was restored from a later checkpoint than its neighbours waits for them."""
    return (step < end) & run.is_running & (run.state.step <= step)


def _next_pause(tile: Tile, step: jax.Array) -> jax.Array:
    next_record = jnp.where(tile.record_steps > step, tile.record_steps, tile.until).min()
    return jnp.minimum(next_record, tile.until)


def _with_records(tile: Tile, step: jax.Array, records: Info, by_pass: Info) -> Info:
    """The passes began at `step`. A record still to come takes its step's pass, or the last."""
    ahead = tile.record_steps - step
    chosen = jax.tree.map(
        lambda rows: rows[jnp.clip(ahead, 0, len(rows) - 1)].swapaxes(0, 1), by_pass
    )
    is_due = (ahead >= 0)[None] & (chosen.step <= tile.record_steps[None])

    def merged(old: jax.Array, new: jax.Array) -> jax.Array:
        return jnp.where(jnp.expand_dims(is_due, range(2, old.ndim)), new, old)

    return jax.tree.map(merged, records, chosen)
