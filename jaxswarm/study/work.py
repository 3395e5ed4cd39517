"""Computing one batch, here or on a worker, until it ends or is due for a checkpoint."""

import contextlib
import dataclasses
import platform
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from jaxswarm.core.checks import InputError
from jaxswarm.solve.batch import Batch
from jaxswarm.solve.checkpoint import pack, unpack
from jaxswarm.solve.files import StorageError
from jaxswarm.solve.launch import launch
from jaxswarm.solve.result import run_results
from jaxswarm.solve.runs import Runs
from jaxswarm.study.identity import package_versions

CHUNK_SECONDS = 1.0

_calling_python = threading.Lock()  # a host objective need not be safe for threads


@dataclasses.dataclass(frozen=True)
class Order:
    """What to compute of a group's table."""

    rows: np.ndarray
    indices: np.ndarray
    capacity: int
    seconds: float
    checkpoint: tuple[Path, bytes] | None


@dataclasses.dataclass(frozen=True)
class Finished:
    columns: dict[str, pa.Array]
    environment: dict[str, str]


@dataclasses.dataclass(frozen=True)
class Paused:
    checkpoint: bytes
    share_done: float


def work(
    table: Runs, order: Order, go_on: Callable[[float], bool] = lambda share_done: True
) -> Finished | Paused:
    with (
        jax.enable_x64(table.x64),
        _calling_python if table.task.host else contextlib.nullcontext(),
    ):
        runs = table.pick(order.rows, order.indices)
        try:
            batch, pause_at = launch(runs, order.capacity, _resumed(runs, order)), None
            for _ in batch.fly(chunk_seconds=min(order.seconds, CHUNK_SECONDS)):
                pause_at = pause_at or time.monotonic() + order.seconds  # compilation apart
                if not (batch.done or (go_on(batch.share_done) and time.monotonic() < pause_at)):
                    return Paused(pack(batch.snapshot(), clock=batch.clock), batch.share_done)
        except (MemoryError, jax.errors.JaxRuntimeError) as error:
            if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            raise InputError(
                f"A batch of {order.capacity:,} runs does not fit in the device's memory. "
                "Run the study again with a smaller --batch-size."
            ) from error
        return Finished(_columns(batch), _environment(runs, order.capacity))


def _resumed(runs: Runs, order: Order) -> tuple[Any, int] | None:
    if order.checkpoint is None:
        return None
    try:
        flight, header = unpack(*order.checkpoint, like=runs.blank(len(runs)))
    except StorageError as error:
        raise StorageError(f"{error} Remove it, and its runs start over.") from None
    return flight, header["clock"]


def _columns(batch: Batch) -> dict[str, pa.Array]:
    results = run_results(batch)
    history = batch.history(results.info.step)
    measures = {name: values for name, values in results.info.items() if values is not None}
    steps = measures.pop("step")
    columns = {"fun": results.fun, "nfev": results.nfev, "status": results.status, "nit": steps}
    columns |= {"x": results.x, **measures}
    arrays = {
        name: pa.array(values) if values.ndim == 1 else _lists(values, values.shape[1])
        for name, values in columns.items()
    }
    # Each run's history ends where the run did, whichever runs shared its batch.
    lengths = np.searchsorted(batch.runs.marks, steps) + 1
    return arrays | {f"history_{name}": _lists(values, lengths) for name, values in history.items()}


def _lists(rows: np.ndarray, lengths: Any) -> pa.Array:
    lengths = np.broadcast_to(lengths, len(rows))
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    return pa.LargeListArray.from_arrays(offsets, rows[np.arange(rows.shape[1]) < lengths[:, None]])


def _environment(runs: Runs, capacity: int) -> dict[str, str]:
    devices = runs.layout(capacity).devices
    return {
        "python": platform.python_version(),
        **package_versions(),
        "device": f"{len(devices)} × {devices[0].device_kind} ({platform.machine()})",
        "precision": runs.task.problem.dtype.name,
    }
