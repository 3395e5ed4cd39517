"""Work after the search. It asks for points as a step does, from the same evaluator."""

import dataclasses
import functools
import time
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np

from jaxswarm.base.pytree import Arrays, Pytree
from jaxswarm.core.info import Info
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.records.results import RunResults
from jaxswarm.engine.storage.archive import Archive, named
from jaxswarm.evaluation.evaluator import Answers, Evaluator
from jaxswarm.problem.arguments import as_key, split_keys


class Spending(Pytree):
    """The base of a finisher's state. Every array of it has a row for each run."""

    nfev: np.ndarray
    failures: np.ndarray


S = TypeVar("S", bound=Spending)


class _Position(NamedTuple, Generic[S]):
    """It is replaced whole, so that Ctrl-C cannot tear it."""

    state: S
    answers: Answers | None = None  # to the state's request, so far


class Finisher(Generic[S]):
    """A subclass says what its state asks for, and what becomes of the state by the answers."""

    def __init__(self, spec: BatchSpec, evaluator: Evaluator, searched: RunResults) -> None:
        self.spec, self.evaluator, self.searched = spec, evaluator, searched
        self.sign = -1 if spec.problem.maximize else 1
        self._position = _Position(self._first_state())

    @property
    def done(self) -> bool:
        return self._is_done(self._position.state)

    def advance(self, seconds: float) -> None:
        due = time.monotonic() + seconds
        while not self.done:
            answers = self.answers()
            self.evaluator.fill(answers, due - time.monotonic())
            if answers.is_complete:
                self.accept()
            if time.monotonic() >= due:
                return

    def answers(self) -> Answers:
        """To the present request, so far."""
        state, answers = self._position
        if answers is None:
            answers = self._request(state)
            self._position = _Position(state, answers)
        return answers

    def accept(self) -> None:
        """Go on from answers that are complete."""
        self._position = _Position(self._accepted(self._counted(), self.answers()))

    def results(self) -> RunResults:
        """As they stand. The evaluations of a request that is under way count too."""
        state = self._counted()
        runs = self._results(state, self._position.answers)
        info = Info(runs.info)
        if "failures" in info:
            info["failures"] = info["failures"] + state.failures
        return dataclasses.replace(runs, nfev=runs.nfev + state.nfev, info=info)

    def saved(self) -> Arrays:
        state, answers = self._position
        answered = {} if answers is None else answers.saved()
        return named(state, "finish") | named(answered, "finish_answers")

    def restore(self, archive: Archive) -> None:
        self._position = _Position(archive.tree(self._position.state, "finish"))
        if not self.done:
            self.answers().restore(archive.under("finish_answers"))

    def _counted(self) -> S:
        state, answers = self._position
        if answers is None:
            return state
        failures = state.failures + answers.has_failed.sum(axis=1, dtype=np.int32)
        return state.replace(nfev=state.nfev + answers.calls, failures=failures)

    def _first_state(self) -> S:
        raise NotImplementedError

    def _is_done(self, state: S) -> bool:
        raise NotImplementedError

    def _request(self, state: S) -> Answers:
        raise NotImplementedError

    def _accepted(self, state: S, answers: Answers) -> S:
        raise NotImplementedError

    def _results(self, state: S, answers: Answers | None) -> RunResults:
        raise NotImplementedError


def fresh_keys(spec: BatchSpec, requests: np.ndarray, count: int) -> np.ndarray:
    """So many keys for each run's request of this number. No step of the search has them."""
    seeds = np.broadcast_to(spec.run_spec.seed, (len(spec), 2))
    return np.asarray(_keys(seeds, spec.indices, requests.astype(np.uint32), count))


@functools.partial(jax.jit, static_argnames="count")
def _keys(seeds: jax.Array, runs: jax.Array, requests: jax.Array, count: int) -> jax.Array:
    def of_run(seed: jax.Array, run: jax.Array, request: jax.Array) -> jax.Array:
        key = jax.random.fold_in(jax.random.fold_in(as_key(seed), run), ~request)
        return split_keys(jax.random.key_data(key), count)

    return jax.vmap(of_run)(seeds, runs, requests)
