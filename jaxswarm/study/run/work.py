"""Computing a team of batches, here or on a worker, until it ends or is due for a checkpoint."""

import contextlib
import dataclasses
import functools
import math
import platform
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from jaxswarm.base import machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.files import StorageError
from jaxswarm.base.pytree import Arrays
from jaxswarm.core.info import ALWAYS_RECORDED, Info, Recording
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.driver import Chunk, drive
from jaxswarm.engine.launch import JointBatches, launch
from jaxswarm.engine.layout import Layout
from jaxswarm.engine.loop import NO_KEY, RunSpec, start
from jaxswarm.engine.program import program_for
from jaxswarm.engine.program_key import ProgramKey, for_any_objective
from jaxswarm.engine.samples import ProgramCheck
from jaxswarm.engine.sharing.suite import Seat, Suite
from jaxswarm.engine.storage.archive import Archive
from jaxswarm.evaluation.host import HostEvaluator
from jaxswarm.fronts.in_studies import scored
from jaxswarm.fronts.scores import Score
from jaxswarm.identity.identity import package_versions
from jaxswarm.problem.objective.reference import Reference
from jaxswarm.problem.objective.traced import TracedProblem, trace_problem
from jaxswarm.problem.problem import Problem

PLOTTED = ("diversity", "phase", "violation")  # recorded where the algorithm has them
CHUNK_SECONDS = 1.0

_calling_python = threading.Lock()  # a host objective need not be safe for threads


@dataclasses.dataclass(eq=False)
class GroupSpec:
    """A group's settings as a worker gets them. A trace cannot be pickled, so it makes its own."""

    table: BatchSpec  # one row per setting, with the user's own functions
    problem: Problem  # the first setting's, which has Python's numbers where the table has arrays
    check: bool
    recording: Recording  # that the study asks for
    trace: Problem | None = None  # of that problem, if this process has made one already
    _seats: dict[Layout, Seat] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def traced(self) -> BatchSpec:
        """The table with traces for functions, and with what is to be recorded."""
        algorithm, problem = self.table.algorithm, self.problem
        if self.trace is not None and not problem.vectorized:
            problem = self.trace
        elif self.table.host is None:
            problem = trace_problem(problem, algorithm._request_sizes)
        spec = self.table.with_traces_of(problem)
        functions = self.recording.functions
        known = {*_info_shapes(spec.program_key), *functions}
        scored_by = "population_fun" if "population_fun" in known else "front_fun"
        wanted = (*ALWAYS_RECORDED, *PLOTTED, scored_by, *self.recording.names)
        names = tuple(name for name in dict.fromkeys(wanted) if name in known)
        return spec.recorded(Recording(names, functions), self.problem)

    @property
    def final_shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the measures of one run, whether they are recorded or not."""
        spec = self.traced
        own = {each.name: each.trace.result.shape for each in spec.run_spec.measures}
        return _info_shapes(spec.recorded(Recording(), self.problem).program_key) | own

    def seat(self, capacity: int) -> Seat:
        """Its place in a program. That is kept, with the data that it has uploaded."""
        layout = self.traced.layout(capacity)
        return self._seats.setdefault(layout, Seat(self.traced, layout))

    def __reduce__(self) -> tuple[Any, ...]:
        return GroupSpec, (self.table, self.problem, self.check, self.recording)


@for_any_objective
def _info_shapes(key: ProgramKey) -> dict[str, tuple[int, ...]]:
    def first_info(spec: RunSpec) -> Info:
        return spec.algorithm.info(start(spec, NO_KEY).state, spec.problem)

    return {name: np.shape(v) for name, v in jax.eval_shape(first_info, key.shapes).items()}


@dataclasses.dataclass(frozen=True)
class BatchRequest:
    """What to compute of a group's table."""

    group: int  # among those of the team
    seat: tuple[int, int]  # which of the team's suites, and where in it
    rows: np.ndarray
    indices: np.ndarray
    capacity: int
    seconds: float
    checkpoint: Archive | None
    settings: list[str]  # their keys, for the checkpoint to name
    tuned_compiler: bool
    instances: list[np.ndarray]  # if each run has its own
    scores: Sequence[Score | None] = ()  # of each run's case
    is_all_work: bool = False
    recorded: tuple[str, ...] = ()  # at the study's request


@dataclasses.dataclass(frozen=True)
class Finished:
    columns: dict[str, pa.Array]
    environment: dict[str, str]
    witnesses: Arrays


@dataclasses.dataclass(frozen=True)
class Paused:
    checkpoint: bytes
    share_done: float


Outcomes = list[Finished | Paused]


Seats = Sequence[Sequence[tuple[int, int]]]  # of each suite: the group's number, and the capacity


def work(
    groups: Sequence[GroupSpec],
    seats: Seats,
    requests: Sequence[BatchRequest],
    go_on: Callable[[float], bool],
) -> Outcomes:
    table, first = groups[0].table, requests[0]
    lock = contextlib.nullcontext() if table.host is None else _calling_python
    with table.settings.applied(), lock, machine.on_cpu(table.host is not None):
        try:
            batches = [_launched(groups[request.group], request) for request in requests]
            pauses = _Pauses(batches, first.seconds, go_on)
            is_alone = sum(map(len, seats)) == 1
            drive(
                batches[0] if is_alone else _joint(groups, seats, requests, batches),
                pauses.between_chunks,
            )
        except (MemoryError, jax.errors.JaxRuntimeError) as error:
            if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
                raise
            raise InputError(_too_large(sum(request.capacity for request in requests))) from error
        # A team stays whole, or the clock would decide which program computes a run.
        outcome = _finished if all(batch.done for batch in batches) else _paused
        return list(map(outcome, batches, requests))


def compile_ahead(groups: Sequence[GroupSpec], seats: Seats) -> None:
    """The program that `work` will need for these seats. If that fails, `work` will say why."""
    with contextlib.suppress(Exception), groups[0].table.settings.applied():
        keys, layouts = zip(*((s.key, s.layout) for s in _suites(groups, seats)), strict=True)
        program_for(keys, layouts).compiled()


def _suites(groups: Sequence[GroupSpec], seats: Seats) -> list[Suite]:
    return [Suite([groups[at].seat(capacity) for at, capacity in own]) for own in seats]


def _joint(
    groups: Sequence[GroupSpec],
    seats: Seats,
    requests: Sequence[BatchRequest],
    batches: Sequence[Batch],
) -> JointBatches:
    suites = _suites(groups, seats)
    seated: list[dict[int, Batch]] = [{} for _ in suites]
    for request, batch in zip(requests, batches, strict=True):
        suite, seat = request.seat
        seated[suite][seat] = batch
    return JointBatches(suites, seated)


def _launched(group: GroupSpec, request: BatchRequest) -> Batch:
    spec = group.traced.pick(request.rows, request.indices).with_instances(request.instances)
    spec = dataclasses.replace(
        spec, tuned_compiler=request.tuned_compiler, is_all_work=request.is_all_work
    )
    problem, check = spec.rows(0).problem, None
    if group.check and isinstance(problem, TracedProblem):
        alike = slice(1) if request.instances else request.rows == request.rows[0]
        check = ProgramCheck(Reference(problem, spares_device=True), alike)
    batch = launch(spec, request.capacity, check)
    if request.checkpoint is not None:
        try:
            batch.restore(request.checkpoint)
        except StorageError as error:
            raise StorageError(f"{error} Remove it, and its runs start over.") from None
    return batch


@dataclasses.dataclass
class _Pauses:
    """What a study does between chunks: it pauses when a checkpoint is due, or it is told to."""

    batches: Sequence[Batch]
    seconds: float
    go_on: Callable[[float], bool]
    _chunks: int = 0
    _due: float = math.inf

    def between_chunks(self) -> Chunk | None:
        if self._chunks == 1:  # the time counts from here, since the first chunk compiles
            self._due = time.monotonic() + self.seconds
        self._chunks += 1
        if self._chunks > 1:
            share_done = min(batch.share_done for batch in self.batches)
            if not self.go_on(share_done) or time.monotonic() >= self._due:
                return None
        return Chunk(min(self.seconds, CHUNK_SECONDS))


def _finished(batch: Batch, request: BatchRequest) -> Finished | Paused:
    evaluator, environment = batch.evaluator, _environment(batch.spec, request.capacity)
    witnesses = evaluator.witnesses.saved() if isinstance(evaluator, HostEvaluator) else {}
    return Finished(_columns(batch, request), environment, witnesses)


def _paused(batch: Batch, request: BatchRequest) -> Finished | Paused:
    batch.check()
    archive = batch.saved()
    assert archive is not None
    return Paused(archive.with_more(settings=request.settings).to_bytes(), batch.share_done)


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


def _columns(batch: Batch, request: BatchRequest) -> dict[str, pa.Array]:
    results = batch.results()
    results.info.pop("selection_fun", None)
    history = batch.history(results.info.step)
    fronts: dict[str, list[np.ndarray]] = {}
    if batch.spec.algorithm.finds_front:
        results, fronts = scored(request.scores, results, history)
        for name in {"front_fun", "population_fun"} - set(request.recorded):
            history.pop(name, None)
    measures = {name: values for name, values in results.info.items() if values is not None}
    steps = measures.pop("step")
    columns = {"fun": results.fun, "nfev": results.nfev, "status": results.status, "nit": steps}
    columns |= {"violation": results.violation} if batch.spec.problem.constrained else {}
    columns |= {"x": results.x, **measures}
    arrays = {
        name: pa.array(values) if values.ndim == 1 else _lists(values, values.shape[1])
        for name, values in columns.items()
    }
    # Arrays are stored flat. These are the shapes of one value, where a list would not show them.
    shapes = {name: values.shape[1:] for name, values in columns.items() if values.ndim > 2}
    shapes |= {name: values.shape[2:] for name, values in history.items() if values.ndim > 2}
    for name, shape in shapes.items():
        arrays[f"shape_of_{name}"] = _lists(np.tile(shape, (len(steps), 1)), len(shape))
    arrays |= {name: pa.array(rows, pa.large_list(pa.float64())) for name, rows in fronts.items()}
    # Each run's history ends where the run did, whichever runs shared its batch.
    lengths = np.searchsorted(batch.spec.record_steps, steps) + 1
    return arrays | {f"history_{name}": _lists(values, lengths) for name, values in history.items()}


def _lists(rows: np.ndarray, lengths: int | np.ndarray) -> pa.Array:
    """The first so many entries of each row, as one flat list."""
    lengths = np.broadcast_to(lengths, len(rows))
    offsets = np.concatenate([[0], np.cumsum(lengths)]) * math.prod(rows.shape[2:])
    kept = rows[np.arange(rows.shape[1]) < lengths[:, None]]
    return pa.LargeListArray.from_arrays(offsets, kept.ravel())


def _environment(spec: BatchSpec, capacity: int) -> dict[str, str]:
    devices = spec.layout(capacity).devices
    return {
        "python": platform.python_version(),
        **package_versions(),
        "device": f"{len(devices)} × {devices[0].device_kind} ({platform.machine()})",
        "precision": spec.problem.dtype.name,
    }
