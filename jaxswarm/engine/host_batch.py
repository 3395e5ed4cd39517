"""A batch whose objective runs outside JAX, between a compiled `ask` and `tell`."""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.pytree import select
from jaxswarm.core.info import Info
from jaxswarm.core.state import State
from jaxswarm.engine.batch import Batch, Resume
from jaxswarm.engine.batch_spec import BatchSpec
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


class Pending(NamedTuple):
    """A run that waits for values."""

    run: RunState
    state: State  # with the points in it
    points: jax.Array
    wanted: jax.Array  # not if the run has ended, or skips this step


class HostBatch(Batch):
    def __init__(self, spec: BatchSpec, resume: Resume = None) -> None:
        super().__init__(spec, resume)
        assert spec.host is not None
        self._objective = spec.host
        # Without the objective, all functions on a like problem share one program.
        self._run_spec = jax.device_put(spec.run_spec.replace(host=None))
        self._missed = np.zeros(len(spec), np.int32)  # points asked for, but cut off by an error
        self._kept = jax.tree.map(
            np.array, resume[0].records if resume else spec.blank(len(spec)).records
        )
        self._pending = self._each(_ask, resume[0].run) if resume else self._each(_ask_first)

    def _advance(self, seconds: float, until: int) -> None:
        record_steps, due = set(self.record_steps.tolist()), time.monotonic() + seconds
        while True:
            self._step()
            self.done = bool((np.asarray(self._pending.run.status) != Status.RUNNING).all())
            if self.step in record_steps:
                self._records()
            if self.done or self.step >= until or time.monotonic() >= due:
                return

    @property
    def has_begun(self) -> bool:
        return bool(self.summary().nfev.any())

    def snapshot(self) -> BatchState:
        return BatchState(jax.device_get(self._pending.run), self._records())

    def summary(self) -> Info:
        info = jax.tree.map(np.array, self._each(summary, self._pending.run))
        return Info(info, nfev=info.nfev - self._missed)

    def _records(self) -> Info:
        now = self._each(record, self._pending.run, fields=self.spec.fields)
        slot = np.searchsorted(self.record_steps, self.step)
        for name, values in now.items():
            self._kept[name][:, slot] = (
                np.asarray(values) - self._missed if name == "nfev" else values
            )
        return self._kept

    def _step(self) -> None:
        """Evaluate each particle once. After an error the step is still closed, with NaN."""
        algorithm, failure = self._run_spec.algorithm, None
        for _ in range(algorithm.particles // algorithm.group_size):
            points, wanted = np.asarray(self._pending.points), np.asarray(self._pending.wanted)
            rows = points[wanted].reshape(-1, points.shape[-1])
            measured, done = np.full((len(rows), 2), np.nan), np.zeros(len(rows), bool)
            try:
                if failure is None:
                    self._objective.measure_into(rows, measured, done)
            except BaseException as error:
                failure = error
            answer = np.full((*points.shape[:2], 2), np.nan, points.dtype)
            with np.errstate(over="ignore"):
                answer[wanted] = measured.reshape(-1, algorithm.group_size, 2)
            self._missed[wanted] += (~done).reshape(-1, algorithm.group_size).sum(axis=1)
            self._pending = self._each(_answer, self._pending.run, self._pending.state, answer)
        self.step += 1
        if failure is not None:
            raise failure

    def _each(self, function: Callable[..., Any], *rows: Any, **fixed: Any) -> Any:
        return _batched(function, self.spec.varies, tuple(fixed.items()))(self._run_spec, *rows)


@functools.cache
def _batched(function: Callable[..., Any], varies: tuple[bool, ...], fixed: Any) -> Any:
    def over_runs(spec: RunSpec, *rows: Any) -> Any:
        axes = jax.tree.unflatten(jax.tree.structure(spec), [0 if v else None for v in varies])
        one = functools.partial(function, **dict(fixed))
        return jax.vmap(one, (axes, *[0] * len(rows)))(spec, *rows)

    return jax.jit(over_runs)


def _ask_first(spec: RunSpec) -> Pending:
    run = start(spec).replace(status=jnp.int32(Status.RUNNING.value))
    first = spec.problem.variables(run.state.x[: spec.algorithm.group_size])
    return Pending(run, run.state, first, jnp.bool(True))


def _ask(spec: RunSpec, run: RunState) -> Pending:
    points, asked = spec.algorithm.ask(run.state, spec.problem)
    wanted = (run.status == Status.RUNNING.value) & spec.algorithm.evaluates(run.state)
    return Pending(run, asked, points, wanted)


def _answer(spec: RunSpec, run: RunState, asked: State, measured: jax.Array) -> Pending:
    violation = measured[:, 1] if spec.problem.constrained else None
    state, _ = spec.algorithm.tell(asked, spec.problem, measured[:, 0], violation)
    told = select(
        state.cursor == 0, apply_stopping_rules(spec, run, state), run.replace(state=state)
    )
    return _ask(spec, select(run.status == Status.RUNNING.value, told, run))
