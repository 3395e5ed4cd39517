"""Computing a team of batches, here or on a worker, until it ends or is due for a checkpoint."""

import contextlib
import dataclasses
import functools
import platform
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from jaxswarm.base.checks import InputError
from jaxswarm.base.files import StorageError
from jaxswarm.core.info import recorded_names
from jaxswarm.engine.batch import Batch, Resume
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.checkpoint import pack, read_archive, unpack
from jaxswarm.engine.host.batch import HostBatch
from jaxswarm.engine.launch import launch_together
from jaxswarm.engine.loop import start
from jaxswarm.engine.results import run_results
from jaxswarm.engine.samples import check_bests, check_start
from jaxswarm.problem.objective.reference import Reference
from jaxswarm.problem.objective.traced import trace_problem
from jaxswarm.problem.problem import Problem
from jaxswarm.solve.estimate import estimated
from jaxswarm.study.describe.identity import package_versions

PLOTTED = ("diversity", "phase")  # recorded where the algorithm has them
CHUNK_SECONDS = 1.0

_calling_python = threading.Lock()  # a host objective need not be safe for threads


@dataclasses.dataclass(eq=False)
class GroupSpec:
    """A group's settings as a worker gets them. A trace cannot be pickled, so it makes its own."""

    table: BatchSpec  # one row per setting, with the user's own functions
    problem: Problem  # the first setting's, which has Python's numbers where the table has arrays
    check: bool

    @functools.cached_property
    def traced(self) -> BatchSpec:
        """The table with traces for functions, and with what is to be recorded."""
        algorithm, problem = self.table.algorithm, self.problem
        if self.table.host is None:
            problem = trace_problem(problem, [algorithm.group_size, algorithm.particles])
        spec = self.table.with_traces_of(problem)
        first = spec.program_key.run_spec.unflatten(spec.program_key.leaves)
        info = jax.eval_shape(lambda t: t.algorithm.info(start(t).state, t.problem), first)
        names = [*(n for n in PLOTTED if n in info), *["violation"] * problem.constrained]
        return dataclasses.replace(spec, fields=recorded_names(names))

    def __reduce__(self) -> tuple[Any, ...]:
        return GroupSpec, (self.table, self.problem, self.check)


@dataclasses.dataclass(frozen=True)
class BatchRequest:
    """What to compute of a group's table."""

    rows: np.ndarray
    indices: np.ndarray
    capacity: int
    seconds: float
    checkpoint: tuple[Path, bytes] | None
    settings: list[str]  # their keys, for the checkpoint to name
    our_options: bool
    instances: list[np.ndarray]  # if each run has its own


@dataclasses.dataclass(frozen=True)
class Finished:
    columns: dict[str, pa.Array]
    environment: dict[str, str]


@dataclasses.dataclass(frozen=True)
class Paused:
    checkpoint: bytes
    share_done: float


Outcomes = list[Finished | Paused]


def work(
    groups: Sequence[GroupSpec], requests: Sequence[BatchRequest], go_on: Callable[[float], bool]
) -> Outcomes:
    table, first = groups[0].table, requests[0]
    with table.settings.applied(), _calling_python if table.host else contextlib.nullcontext():
        try:
            batches = launch_together(list(map(_start, groups, requests)))
            if isinstance(batches[0], HostBatch) and first.checkpoint:
                header = read_archive(*first.checkpoint)[1]
                batches[0].ledger.failures[:] = header.get("failures", 0)
            _advance(
                batches, first, go_on, groups[0].check and first.our_options and not table.host
            )
        except (MemoryError, jax.errors.JaxRuntimeError) as error:
            if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            raise InputError(_too_large(first.capacity)) from error
        return list(map(_outcome, batches, requests))


def _start(group: GroupSpec, request: BatchRequest) -> tuple[BatchSpec, int, Resume]:
    spec = group.traced.pick(request.rows, request.indices).with_rows(request.instances)
    spec = dataclasses.replace(spec, our_options=request.our_options)
    return spec, request.capacity, _resumed(spec, request)


def _advance(
    batches: Sequence[Batch], request: BatchRequest, go_on: Callable[[float], bool], check: bool
) -> None:
    """Until all are done, are due for a checkpoint, or are told to pause."""
    first, pause_at = batches[0], None
    reference = Reference(first.spec.problem_of(0)) if check else None
    if reference:
        check_start(first, reference)
    while not all(batch.done for batch in batches):
        first.advance(min(request.seconds, CHUNK_SECONDS))
        pause_at = pause_at or time.monotonic() + request.seconds  # compilation apart
        if not go_on(min(batch.share_done for batch in batches)) or time.monotonic() >= pause_at:
            break
    if reference:
        check_bests(first, reference, [0] if request.instances else request.rows == request.rows[0])


def _outcome(batch: Batch, request: BatchRequest) -> Finished | Paused:
    if batch.done:
        return Finished(_columns(batch), _environment(batch.spec, request.capacity))
    # The format's name for the step is "clock".
    failures = batch.ledger.failures.tolist() if isinstance(batch, HostBatch) else []
    header = {"clock": batch.step, "settings": request.settings, "failures": failures}
    checkpoint = pack(batch.snapshot(), None, **header)
    return Paused(checkpoint, batch.share_done)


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


def _resumed(spec: BatchSpec, request: BatchRequest) -> Resume:
    if request.checkpoint is None:
        return None
    try:
        batch_state, header = unpack(*request.checkpoint, like=spec.program_key.blank(len(spec)))
    except StorageError as error:
        raise StorageError(f"{error} Remove it, and its runs start over.") from None
    return batch_state, header["clock"]


def _columns(batch: Batch) -> dict[str, pa.Array]:
    results = run_results(batch)
    if batch.spec.problem.noisy:
        results = estimated(batch, results)
        del results.info["selection_fun"]
    history = batch.history(results.info.step)
    measures = {name: values for name, values in results.info.items() if values is not None}
    steps = measures.pop("step")
    columns = {"fun": results.fun, "nfev": results.nfev, "status": results.status, "nit": steps}
    columns |= {"violation": results.violation} if batch.spec.problem.constrained else {}
    columns |= {"x": results.x, **measures}
    arrays = {
        name: pa.array(values) if values.ndim == 1 else _lists(values, values.shape[1])
        for name, values in columns.items()
    }
    # Each run's history ends where the run did, whichever runs shared its batch.
    lengths = np.searchsorted(batch.spec.record_steps, steps) + 1
    return arrays | {f"history_{name}": _lists(values, lengths) for name, values in history.items()}


def _lists(rows: np.ndarray, lengths: Any) -> pa.Array:
    lengths = np.broadcast_to(lengths, len(rows))
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    return pa.LargeListArray.from_arrays(offsets, rows[np.arange(rows.shape[1]) < lengths[:, None]])


def _environment(spec: BatchSpec, capacity: int) -> dict[str, str]:
    devices = spec.layout(capacity).devices
    return {
        "python": platform.python_version(),
        **package_versions(),
        "device": f"{len(devices)} × {devices[0].device_kind} ({platform.machine()})",
        "precision": spec.problem.dtype.name,
    }
