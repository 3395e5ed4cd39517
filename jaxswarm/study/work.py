"""Computing one batch, here or on a worker, until it ends or is due for a checkpoint."""

import contextlib
import dataclasses
import functools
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
from jaxswarm.core.info import recorded_names
from jaxswarm.core.problem import Problem
from jaxswarm.core.traced import trace_problem
from jaxswarm.solve.batch import Batch
from jaxswarm.solve.checkpoint import pack, unpack
from jaxswarm.solve.files import StorageError
from jaxswarm.solve.flight import start
from jaxswarm.solve.launch import launch
from jaxswarm.solve.reference import Reference
from jaxswarm.solve.result import run_results
from jaxswarm.solve.runs import Runs
from jaxswarm.solve.samples import check_bests, check_start
from jaxswarm.study.identity import package_versions

PLOTTED = ("diversity", "phase")  # recorded where the algorithm has them
CHUNK_SECONDS = 1.0

_calling_python = threading.Lock()  # a host objective need not be safe for threads


@dataclasses.dataclass(eq=False)
class Workload:
    """A group's settings as a worker gets them. A trace cannot be pickled, so it makes its own."""

    table: Runs  # one row per setting, with the user's own functions
    problem: Problem  # the first setting's, which has Python's numbers where the table has arrays
    check: bool

    @functools.cached_property
    def runs(self) -> Runs:
        """The table with traces for functions, and with what is to be recorded."""
        algorithm, problem = self.table.task.algorithm, self.problem
        if self.table.task.host is None:
            problem = trace_problem(problem, [algorithm.group_size, algorithm.particles])
        runs = self.table.with_traces_of(problem)
        first = runs.structure.task.unflatten(runs.structure.leaves)
        info = jax.eval_shape(lambda t: t.algorithm.info(start(t).state, t.problem), first)
        return dataclasses.replace(runs, names=recorded_names(n for n in PLOTTED if n in info))

    def __reduce__(self) -> tuple[Any, ...]:
        return Workload, (self.table, self.problem, self.check)


@dataclasses.dataclass(frozen=True)
class Order:
    """What to compute of a group's table."""

    rows: np.ndarray
    indices: np.ndarray
    capacity: int
    seconds: float
    checkpoint: tuple[Path, bytes] | None
    settings: list[str]  # their keys, for the checkpoint to name
    tuned: bool


@dataclasses.dataclass(frozen=True)
class Finished:
    columns: dict[str, pa.Array]
    environment: dict[str, str]


@dataclasses.dataclass(frozen=True)
class Paused:
    checkpoint: bytes
    share_done: float


def work(workload: Workload, order: Order, go_on: Callable[[float], bool]) -> Finished | Paused:
    table = workload.table
    with table.settings.applied(), _calling_python if table.task.host else contextlib.nullcontext():
        runs = dataclasses.replace(workload.runs.pick(order.rows, order.indices), tuned=order.tuned)
        try:
            batch = launch(runs, order.capacity, _resumed(runs, order))
            _advance(batch, order, go_on, workload.check and order.tuned and not table.task.host)
        except (MemoryError, jax.errors.JaxRuntimeError) as error:
            if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            raise InputError(_too_large(order.capacity)) from error
        if batch.done:
            return Finished(_columns(batch), _environment(runs, order.capacity))
        checkpoint = pack(batch.snapshot(), clock=batch.clock, settings=order.settings)
        return Paused(checkpoint, batch.share_done)


def _advance(batch: Batch, order: Order, go_on: Callable[[float], bool], check: bool) -> None:
    """Until the batch is done, is due for a checkpoint, or is told to pause."""
    reference = Reference(batch.runs.problem_of(0)) if check else None
    if reference:
        check_start(batch, reference)
    pause_at = None
    while not batch.done:
        batch.advance(min(order.seconds, CHUNK_SECONDS))
        pause_at = pause_at or time.monotonic() + order.seconds  # compilation apart
        if not go_on(batch.share_done) or time.monotonic() >= pause_at:
            break
    if reference:
        check_bests(batch, reference, order.rows == order.rows[0])


def _too_large(runs: int) -> str:
    if runs == 1:
        return (
            "Even one run does not fit in the device's memory. Use fewer particles or dimensions, "
            'dtype = "float32", or an objective that needs less.'
        )
    return (
        f"A batch of {runs:,} runs does not fit in the device's memory. Run the study again with "
        "a smaller --batch-size."
    )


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
