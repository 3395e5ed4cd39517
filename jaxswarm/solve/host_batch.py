"""A batch whose objective runs outside JAX, between a compiled `ask` and `tell`."""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.core.pytree import select
from jaxswarm.core.state import State
from jaxswarm.solve.batch import Batch, Resume
from jaxswarm.solve.flight import Flight, Run, Task, judge, record, start, summary
from jaxswarm.solve.limits import Status
from jaxswarm.solve.runs import Runs


class Question(NamedTuple):
    """A run that waits for values."""

    run: Run
    asked: State
    points: jax.Array
    wanted: jax.Array  # not if the run has ended, or skips this step


class HostBatch(Batch):
    def __init__(self, runs: Runs, resume: Resume = None) -> None:
        super().__init__(runs, resume)
        assert runs.task.host is not None
        self._objective = runs.task.host
        # Without the objective, all functions on a like problem share one program.
        self._task = jax.device_put(runs.task.replace(host=None))
        self._missed = np.zeros(len(runs), np.int32)  # points asked for, but cut off by an error
        self._kept = jax.tree.map(
            np.array, resume[0].records if resume else runs.blank(len(runs)).records
        )
        self._question = self._each(_ask, resume[0].run) if resume else self._each(_ask_first)

    def _advance(self, seconds: float, until: int) -> None:
        marks, due = set(self.marks.tolist()), time.monotonic() + seconds
        while True:
            self._step()
            self.done = bool((np.asarray(self._question.run.status) != Status.RUNNING).all())
            if self.clock in marks:
                self._records()
            if self.done or self.clock >= until or time.monotonic() >= due:
                return

    @property
    def has_begun(self) -> bool:
        return bool(self.summary().nfev.any())

    def snapshot(self) -> Flight:
        return Flight(jax.device_get(self._question.run), self._records())

    def summary(self) -> Info:
        info = jax.tree.map(
            np.array, self._each(_report, self._question.run, names=self.runs.names)[0]
        )
        return Info(info, nfev=info.nfev - self._missed)

    def _records(self) -> Info:
        _, now = self._each(_report, self._question.run, names=self.runs.names)
        slot = np.searchsorted(self.marks, self.clock)
        for name, values in now.items():
            self._kept[name][:, slot] = (
                np.asarray(values) - self._missed if name == "nfev" else values
            )
        return self._kept

    def _step(self) -> None:
        """Evaluate each particle once. After an error the step is still closed, with NaN."""
        algorithm, failure = self._task.algorithm, None
        for _ in range(algorithm.particles // algorithm.group_size):
            points, wanted = np.asarray(self._question.points), np.asarray(self._question.wanted)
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
            self._question = self._each(_answer, self._question.run, self._question.asked, answer)
        self.clock += 1
        if failure is not None:
            raise failure

    def _each(self, function: Callable[..., Any], *rows: Any, **fixed: Any) -> Any:
        return _batched(function, self.runs.varies, tuple(fixed.items()))(self._task, *rows)


@functools.cache
def _batched(function: Callable[..., Any], varies: tuple[bool, ...], fixed: Any) -> Any:
    def over_runs(task: Task, *rows: Any) -> Any:
        axes = jax.tree.unflatten(jax.tree.structure(task), [0 if v else None for v in varies])
        one = functools.partial(function, **dict(fixed))
        return jax.vmap(one, (axes, *[0] * len(rows)))(task, *rows)

    return jax.jit(over_runs)


def _ask_first(task: Task) -> Question:
    run = start(task).replace(status=jnp.int32(Status.RUNNING.value))
    first = task.problem.variables(run.state.x[: task.algorithm.group_size])
    return Question(run, run.state, first, jnp.bool(True))


def _ask(task: Task, run: Run) -> Question:
    points, asked = task.algorithm.ask(run.state, task.problem)
    wanted = (run.status == Status.RUNNING.value) & task.algorithm.evaluates(run.state)
    return Question(run, asked, points, wanted)


def _answer(task: Task, run: Run, asked: State, measured: jax.Array) -> Question:
    violation = measured[:, 1] if task.problem.constrained else None
    state, _ = task.algorithm.tell(asked, task.problem, measured[:, 0], violation)
    told = select(state.cursor == 0, judge(task, run, state), run.replace(state=state))
    return _ask(task, select(run.status == Status.RUNNING.value, told, run))


def _report(task: Task, run: Run, names: tuple[str, ...]) -> tuple[Info, Info]:
    return summary(task, run), record(task, run, names)
