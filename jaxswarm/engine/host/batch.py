"""A batch whose objective runs outside JAX, between a compiled `ask` and `tell`."""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.mappings import program_cache
from jaxswarm.base.pytree import select
from jaxswarm.base.tracing.packing import Packed, Packing
from jaxswarm.core.info import Info
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import State
from jaxswarm.engine.batch import Batch, Resume
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.host.closing import Closing
from jaxswarm.engine.host.ledger import Ledger
from jaxswarm.engine.limits import Status
from jaxswarm.engine.loop import (
    BatchState,
    RunSpec,
    RunState,
    apply_stopping_rules,
    record,
    start,
    summary,
)
from jaxswarm.engine.program import ProgramKey
from jaxswarm.problem.objective.host import Measurements

EVERY_RANK = 3


class Request(NamedTuple):
    """What the host needs of a run after each answer."""

    points: Any
    wanted: Any  # for each point; not if the run has ended, or skips it
    keys: Any  # of a noisy objective
    status: Any
    record: Info


class Pending(NamedTuple):
    """A run that waits for values."""

    run: RunState
    state: State  # with the points in it


class _Programs:
    """The compiled functions of a batch. Like problems share them, whatever their objective.

    `answer` is called for every evaluation, so its many arrays stay packed between calls.
    """

    def __init__(self, key: ProgramKey, runs: int) -> None:
        def each(function: Callable[..., Any], spec: RunSpec, *rows: Any) -> Any:
            return jax.vmap(function, (key.axes, *[0] * len(rows)))(spec, *rows)

        def with_request(function: Callable[..., RunState], spec: RunSpec, *rows: Any) -> Any:
            return each(lambda own, *a: _ask(own, function(own, *a), key.fields), spec, *rows)

        def answer(spec: Packed, pending: Packed, measured: jax.Array) -> tuple[Packed, Request]:
            given = self.spec.unpack(spec), self.pending.unpack(pending), measured
            pending, request = with_request(_tell, *given)
            return self.pending.pack(pending), request

        self.ask_first = jax.jit(lambda spec: each(lambda own: _ask_first(own, key.fields), spec))
        self.ask = jax.jit(functools.partial(with_request, lambda _, run: run))
        self.answer, self.summary = jax.jit(answer), jax.jit(functools.partial(each, summary))
        shapes = [
            jax.ShapeDtypeStruct((runs,) * varies + leaf.shape, leaf.dtype)
            for leaf, varies in zip(key.leaves, key.varies, strict=True)
        ]
        spec = key.run_spec.unflatten(shapes)
        self.spec = Packing(spec, rank=EVERY_RANK)
        self.pending = Packing(self.ask_first.eval_shape(spec)[0], rank=EVERY_RANK)


_programs = program_cache(_Programs)


class HostBatch(Batch):
    def __init__(self, spec: BatchSpec, resume: Resume = None) -> None:
        super().__init__(spec, resume)
        assert spec.host is not None
        self.ledger, self._run_spec = Ledger(spec), spec.run_spec.replace(host=None)
        self.closing = Closing(self.ledger, len(spec) * spec.algorithm.particles)
        self._whole: Any = None  # what `rewind` goes back to
        self._programs = programs = _programs(spec.program_key, len(spec))
        self._missed = np.zeros(len(spec), np.int32)  # points asked for, but cut off by an error
        self._kept = jax.tree.map(
            np.array, resume[0].records if resume else spec.program_key.blank(len(spec)).records
        )
        pending, self._request = jax.device_get(
            programs.ask(self._run_spec, resume[0].run)
            if resume
            else programs.ask_first(self._run_spec)
        )
        self._packed_spec = jax.device_put(programs.spec.pack(self._run_spec, np))
        self._pending = jax.device_put(programs.pending.pack(pending, np))
        self.done = bool(resume) and self._have_all_ended

    @property
    def _have_all_ended(self) -> bool:
        return bool((np.asarray(self._request.status) != Status.RUNNING).all())

    def _advance(self, seconds: float, until: int | None) -> None:
        record_steps, due = set(self.record_steps.tolist()), time.monotonic() + seconds
        while True:
            self._step()
            self.done = self._have_all_ended
            if self.step in record_steps:
                self._records()
            if self.done or self.step >= self.last_step(until) or time.monotonic() >= due:
                return

    @property
    def has_begun(self) -> bool:
        return bool(self.summary().nfev.any())

    def snapshot(self) -> BatchState:
        return BatchState(self._run(), self._records())

    def summary(self) -> Info:
        info = jax.tree.map(np.array, self._programs.summary(self._run_spec, self._run()))
        may_fail = self.spec.host and (self.spec.host.survives_errors or self.spec.host.timeout)
        failures = {"failures": self.ledger.failures.copy()} if may_fail else {}
        return Info(info, nfev=info.nfev - self._unpaid, **failures)

    def rewind(self) -> None:
        if self._whole is not None:
            self._pending, self._request, self.step, mark = self._whole
            self.ledger.rewind(mark)
            self._missed[:], self._whole = 0, None

    @property
    def _unpaid(self) -> np.ndarray:
        return self._missed + self.ledger.free * self.spec.counts_calls

    def _run(self) -> Any:
        return self._programs.pending.unpack(jax.device_get(self._pending)).run

    def _records(self) -> Info:
        slot = np.searchsorted(self.record_steps, self.step)
        for name, values in jax.tree.map(np.asarray, self._request.record).items():
            self._kept[name][:, slot] = values - self._unpaid if name == "nfev" else values
        return self._kept

    def _step(self) -> None:
        """Evaluate each particle once. After an error the step is still closed, with NaN."""
        algorithm, failure = self._run_spec.algorithm, None
        self._whole = self._pending, self._request, self.step, self.ledger.mark()
        for _ in range(algorithm.particles // algorithm.group_size):
            points, wanted = np.asarray(self._request.points), np.asarray(self._request.wanted)
            keys = 0 if self._request.keys is None else np.asarray(self._request.keys)[wanted]
            found = Measurements(points[wanted], wanted.nonzero()[0], keys)
            try:
                if failure is None:
                    self.ledger.fill(found)
            except BaseException as error:
                failure = error
            answer = np.full((*points.shape[:2], 2), np.nan, points.dtype)
            with np.errstate(over="ignore"):
                answer[wanted] = found.measured
            if failure is not None:
                np.add.at(self._missed, found.runs, ~found.done)
            given = self._packed_spec, self._pending, answer
            self._pending, self._request = self._programs.answer(*given)
        self.step += 1
        if failure is not None:
            raise failure
        self._whole = None


def _ask_first(spec: RunSpec, fields: tuple[str, ...]) -> tuple[Pending, Request]:
    run = start(spec).replace(status=jnp.int32(Status.RUNNING.value))
    first = spec.problem.variables(run.state.x[: spec.algorithm.group_size])
    request = Request(
        first,
        jnp.ones(len(first), bool),
        _keys(spec, run.state),
        run.status,
        record(spec, run, fields),
    )
    return Pending(run, run.state), request


def _ask(spec: RunSpec, run: RunState, fields: tuple[str, ...]) -> tuple[Pending, Request]:
    points, asked = spec.algorithm.ask(run.state, spec.problem)
    wanted = (run.status == Status.RUNNING.value) & spec.algorithm.evaluates(asked)
    wanted = jnp.broadcast_to(wanted, len(points))
    return Pending(run, asked), Request(
        points, wanted, _keys(spec, run.state), run.status, record(spec, run, fields)
    )


def _keys(spec: RunSpec, state: State) -> Any:
    if not spec.problem.noisy:
        return None
    count, rows = len(state.cost), Rows(state.cursor, spec.algorithm.group_size)
    first = rows.take(spec.problem.keys(state.random_at(0).noise(0), count))
    later = spec.problem.keys(state.random.noise(state.cursor), rows.count)
    return jnp.where(state.nfev < count, first, later)


def _tell(spec: RunSpec, pending: Pending, measured: jax.Array) -> RunState:
    run, violation = pending.run, measured[:, 1] if spec.problem.constrained else None
    state, _ = spec.algorithm.tell(pending.state, spec.problem, measured[:, 0], violation)
    told = select(
        state.cursor == 0, apply_stopping_rules(spec, run, state), run.replace(state=state)
    )
    return select(run.status == Status.RUNNING.value, told, run)
