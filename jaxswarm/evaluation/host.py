"""The evaluator of a plain Python objective."""

import os
import platform
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxswarm.base import machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.base.pytree import Arrays
from jaxswarm.evaluation.cache import Cache
from jaxswarm.evaluation.evaluator import Answers
from jaxswarm.evaluation.witnesses import Recorder
from jaxswarm.problem.objective.failures import StoredError, described, portable
from jaxswarm.problem.objective.host import HostObjective, Measured
from jaxswarm.problem.problem import Problem

# What one call evaluates: a place in a flattened `Answers` or, if it is vectorized, several.
Places: TypeAlias = int | np.ndarray
Calls: TypeAlias = Sequence[Places]
Inputs: TypeAlias = tuple[np.ndarray, int, np.ndarray | None]  # a call's points, run and keys


class _Submitted(NamedTuple):
    places: Places
    future: Future[Measured | Exception]


class HostEvaluator:
    """If there are discrete variables and no noise, no point is paid for twice."""

    def __init__(self, objective: HostObjective, problem: Problem) -> None:
        self._objective = objective
        has_choices = objective.tree is not None and objective.tree.choices
        repeats_points = (problem.has_integers or has_choices) and not problem.noisy
        self._cache = Cache(objective) if repeats_points else None
        self._submitted: list[_Submitted] = []
        self.witnesses = Recorder(problem.maximize)
        self.first_error: Exception | None = None
        self.limits: np.ndarray | None = None
        self.objective_count = 0  # if there are several, once an answer has shown it

    def fill(self, answers: Answers, seconds: float) -> None:
        try:
            self._fill(answers, seconds)
        finally:
            self.witnesses.see(answers)

    def _fill(self, answers: Answers, seconds: float) -> None:
        if self._cache is None:
            self._evaluate(answers, np.flatnonzero(answers.missing).tolist(), seconds)
        else:
            names = self._cache.names(answers)
            places = self._cache.new_places(answers, names)
            self._evaluate(answers, places, seconds)
            if not answers.missing.flat[places].any():
                self._cache.complete(answers, names, self.objective_count)
        if self.limits is None:
            self.limits = answers.limits

    def cancel(self) -> None:
        for _, future in self._submitted:
            future.cancel()
        self._submitted = []

    def saved(self) -> Arrays:
        arrays = {f"witness.{name}": rows for name, rows in self.witnesses.saved().items()}
        if self.limits is not None:
            arrays["limits"] = self.limits
        if self.objective_count:
            arrays["objective_count"] = np.array(self.objective_count)
        if self._cache is not None:
            arrays |= self._cache.saved()
        if self.first_error is not None:
            arrays["first_error"] = np.array(described(self.first_error))
        return arrays

    def restore(self, arrays: Arrays) -> None:
        if self._cache is not None and "points" in arrays:
            self._cache.restore(arrays)
        self.limits = arrays.get("limits")
        self.objective_count = int(arrays.get("objective_count", 0))
        witnesses = (name for name in arrays if name.startswith("witness."))
        self.witnesses.restore({name.removeprefix("witness."): arrays[name] for name in witnesses})
        if text := str(arrays.get("first_error", "")):
            self.first_error = StoredError(text)

    def _evaluate(self, answers: Answers, places: list[int], seconds: float) -> None:
        """The clock is read between the calls."""
        if not places:
            return
        due, calls = time.monotonic() + seconds, self._calls(answers, places)
        with machine.off_cpu():  # we keep away from the accelerator, but the objective need not
            if self._objective.executor is None:
                self._one_by_one(answers, calls, due)
            else:
                self._in_parallel(self._objective.executor, answers, calls, due)
        self._objective.warn_once()

    def _calls(self, answers: Answers, places: list[int]) -> Calls:
        if not self._objective.vectorized:
            return places
        if self._objective.differs_by_run:
            runs = np.array(places) // answers.wanted.shape[1]
            return np.split(np.array(places), np.flatnonzero(np.diff(runs)) + 1)
        pieces = 1 if self._objective.executor is None else min(machine.cores(), len(places))
        return np.array_split(np.array(places), pieces)

    def _inputs(self, answers: Answers, calls: Calls) -> Iterator[Inputs]:
        columns = answers.wanted.shape[1]
        points = answers.points.reshape(-1, answers.points.shape[2])
        keys = None if answers.keys is None else answers.keys.reshape(-1, 2)
        for call in calls:
            first = call if isinstance(call, int) else call[0]
            yield points[call], first // columns, None if keys is None else keys[call]

    def _one_by_one(self, answers: Answers, calls: Calls, due: float) -> None:
        attempt, outcomes = self._objective.attempt, []
        try:
            for x, run, keys in self._inputs(answers, calls):
                outcomes.append(attempt(x, run, keys))
                if time.monotonic() > due:
                    return
        finally:
            self._keep_all(answers, calls[: len(outcomes)], outcomes)

    def _in_parallel(self, executor: Executor, answers: Answers, calls: Calls, due: float) -> None:
        """What has not ended when it is `due` stays with the executor, for the next `fill`."""
        try:
            if not self._submitted:
                for call, inputs in zip(calls, self._inputs(answers, calls), strict=True):
                    self._submitted.append(_Submitted(call, self._submit(executor, *inputs)))
            while self._submitted:
                call, future = self._submitted[0]
                self._keep(answers, call, future.result())
                del self._submitted[0]
                if time.monotonic() > due:
                    break
        except BaseException:
            self._keep_finished(answers)
            self.cancel()
            raise
        self._keep_finished(answers)

    def _submit(
        self, executor: Executor, x: np.ndarray, run: int, keys: np.ndarray | None
    ) -> Future[Measured | Exception]:
        attempt = self._objective.for_worker(run).attempt
        # The ticket keeps Dask from taking two calls at the same point for one.
        return executor.submit(
            _task, _Whole(attempt), x, keys, JaxSettings.current(), uuid.uuid4().hex
        )

    def _keep_finished(self, answers: Answers) -> None:
        """Those that have ended out of turn, so that a checkpoint has them."""
        waiting = []
        for call, future in self._submitted:
            if future.done() and not future.cancelled() and future.exception() is None:
                self._keep(answers, call, future.result())
            else:
                waiting.append(_Submitted(call, future))
        self._submitted = waiting

    def _keep_all(
        self, answers: Answers, calls: Calls, outcomes: list[Measured | Exception]
    ) -> None:
        """Single values are kept at once, since one by one would take longer than a cheap call."""
        values = [outcome.objective for outcome in outcomes if isinstance(outcome, Measured)]
        if len(values) == len(calls) and self._objective.gives_single_values:
            answers.set(np.array(calls, int), Measured(np.array(values)))
            return
        for call, outcome in zip(calls, outcomes, strict=True):
            self._keep(answers, call, outcome)

    def _keep(self, answers: Answers, call: Places, outcome: Measured | Exception) -> None:
        if isinstance(outcome, Exception):
            self.first_error = self.first_error or outcome
            answers.set_failed(call)
        else:
            if outcome.objectives is not None:
                self._count_objectives(outcome.objectives.shape[-1])
            answers.set(call, outcome)

    def _count_objectives(self, now: int) -> None:
        if (before := self.objective_count) not in (0, now):
            raise InputError(f"The objective returned {before} values at first, and now {now}.")
        self.objective_count = now


class _Whole:
    """A function whose data Dask is not to look into."""

    def __init__(self, attempt: Callable[..., Measured | Exception]) -> None:
        self.attempt, self._process = attempt, (platform.node(), os.getpid())

    @property
    def is_at_home(self) -> bool:
        return self._process == (platform.node(), os.getpid())


def _task(
    whole: _Whole, x: np.ndarray, keys: np.ndarray | None, settings: JaxSettings, ticket: str
) -> Measured | Exception:
    """An error that cannot be sent back would break the whole pool."""
    try:
        with settings.applied():
            outcome = whole.attempt(x, 0, keys)
    except Exception as error:
        if whole.is_at_home or (sent := portable(error)) is error:
            raise
        raise sent from None
    return outcome if isinstance(outcome, Measured) or whole.is_at_home else portable(outcome)
