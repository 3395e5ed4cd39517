"""A search whose objective is plain Python. It can pause between any two evaluations."""

import time
from typing import NamedTuple

import jax
import numpy as np

from jaxswarm.base.tracing.packing import Packed
from jaxswarm.core.info import Info, only
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.batch_spec import BatchSpec, single_values
from jaxswarm.engine.host.program import Asked, Waiting, host_program
from jaxswarm.engine.limits import Status
from jaxswarm.engine.loop import NOT_STARTED, BatchState, RunState
from jaxswarm.engine.storage.archive import Archive, named
from jaxswarm.evaluation.evaluator import Answers
from jaxswarm.evaluation.host import HostEvaluator


class _Position(NamedTuple):
    """How far the search is. It is replaced whole, so that Ctrl-C cannot tear it."""

    waiting: Packed
    asked: Asked
    answers: Answers  # to that, so far
    step: int
    moves: int  # that the step under way has finished
    repeats: np.ndarray  # for each run, the points that were known already
    failures: np.ndarray
    missed: np.ndarray  # the points that went without a value, when a step was cut short


class HostBatch(Batch):
    evaluator: HostEvaluator

    def __init__(self, spec: BatchSpec) -> None:
        assert spec.host is not None
        super().__init__(spec, HostEvaluator(spec.host, spec.problem))
        self._use(spec)
        self._position: _Position | None = None

    def _use(self, spec: BatchSpec) -> None:
        self.spec, self._run_spec = spec, spec.run_spec.replace(host=None)
        self._program = host_program(spec.program_key, len(spec))
        self._kept = jax.tree.map(np.array, spec.program_key.blank(len(spec)).records)
        self._packed_spec = jax.device_put(self._program.spec.pack(self._run_spec, np))

    def _with_limits(self, first: _Position) -> _Position:
        """Only the first answers show how many values the constraints or objectives have.

        An algorithm that takes those starts again with room for them, from the same points.
        """
        spec = self.spec.as_told(self.evaluator.limits, self.evaluator.objective_count)
        if spec is self.spec:
            return first
        self._position = None  # until it fits the new program
        self._use(spec)
        self._position = self._first_position()._replace(answers=first.answers)
        return self._position

    @property
    def has_begun(self) -> bool:
        position = self._position
        if position is None:
            return False
        return position.step != NOT_STARTED or _is_within_step(position)

    def summary(self) -> Info:
        position = self._closed()
        info = jax.tree.map(np.array, self._program.summary(self._run_spec, self._run(position)))
        info["nfev"] = info.nfev - self._unpaid(position)
        was_cut = (position.missed > 0) & (info.status != Status.TARGET)
        info["status"] = np.where(was_cut, Status.RUNNING, info.status)
        if self.spec.host is not None and self.spec.host.may_fail:
            info["failures"] = position.failures
        return info

    def _advance(self, seconds: float, until: int | None) -> None:
        """It ends with the step in which the time is up, or else after as long again."""
        position = self._position or self._first_position()
        record_steps, last_step = set(self.record_steps.tolist()), self.last_step(until)
        due = time.monotonic() + seconds
        overdue = due + seconds
        while True:
            self.evaluator.fill(position.answers, overdue - time.monotonic())
            if not position.answers.is_complete:
                return
            if position.step == NOT_STARTED and not position.moves:
                position = self._with_limits(position)
            position = self._answered(position)
            self._arrive(position)
            if position.moves:
                if time.monotonic() >= overdue:
                    return
                continue
            if position.step in record_steps:
                self._record(position, self._kept)
            if self.runs_have_ended or position.step >= last_step or time.monotonic() >= due:
                return

    def _first_position(self) -> _Position:
        none = np.zeros(len(self.spec), np.int32)
        waiting, asked = self._packed(*self._program.ask_first(self._run_spec, self.spec.run_keys))
        self._position = _Position(waiting, asked, _blank(asked), NOT_STARTED, 0, none, none, none)
        return self._position

    def _packed(self, waiting: Waiting, asked: Asked) -> tuple[Packed, Asked]:
        return jax.device_put(self._program.waiting.pack(jax.device_get(waiting), np)), asked

    def _arrive(self, position: _Position) -> None:
        self._position, self.step = position, position.step
        statuses = np.asarray(position.asked.status).tolist()
        self.runs_have_ended = Status.RUNNING.value not in statuses

    def _answered(self, position: _Position) -> _Position:
        """The position after its answers. Any that are missing count as NaN."""
        answers, algorithm = position.answers, self._run_spec.algorithm
        objectives, constraints = single_values(self._run_spec.problem)
        shape = *answers.wanted.shape, 2 + objectives + constraints
        table = np.full(shape, np.nan, answers.points.dtype)
        with np.errstate(over="ignore"):
            table[..., 0], table[..., 1] = answers.objective, answers.violation
            if answers.objectives is not None and objectives:
                table[..., 2 : 2 + objectives] = answers.objectives
            if answers.constraints is not None and answers.constraints.shape[2] == constraints:
                table[..., 2 + objectives :] = answers.constraints
        waiting, asked = self._program.answer(self._packed_spec, position.waiting, table)
        steps, moves = divmod(position.moves + 1, algorithm.particles // algorithm.group_size)
        return _Position(
            waiting=waiting,
            asked=asked,
            answers=_blank(asked),
            step=position.step + steps,
            moves=moves,
            repeats=_with_counts(position.repeats, answers.is_repeat),
            failures=_with_counts(position.failures, answers.has_failed),
            missed=_with_counts(position.missed, answers.missing),
        )

    def _closed(self) -> _Position:
        """For results: as if the step under way had ended without the values that it lacks."""
        position = self._position
        assert position is not None
        while _is_within_step(position):
            position = self._answered(position)
        return position

    def _unpaid(self, position: _Position) -> np.ndarray:
        return position.missed + position.repeats * self.spec.counts_calls

    def _run(self, position: _Position) -> RunState:
        return self._program.waiting.unpack(jax.device_get(position.waiting)).run

    def _record(self, position: _Position, records: Info) -> Info:
        """Write the record of a position between two steps into its slot."""
        slot = np.searchsorted(self.record_steps, position.step)
        record = position.asked.record
        if measures := self._run_spec.measures:
            summary = self._program.summary(self._run_spec, self._run(position))
            record = Info(record, **only(summary, [measure.name for measure in measures]))
        for name, values in jax.tree.map(np.asarray, record).items():
            records[name][:, slot] = values - self._unpaid(position) if name == "nfev" else values
        return records

    def _records(self) -> Info:
        position = self._closed()
        is_closed_copy = position is not self._position
        records = jax.tree.map(np.array, self._kept) if is_closed_copy else self._kept
        return self._record(position, records)

    def _batch_state(self) -> BatchState:
        return BatchState(self._run(self._closed()), self._records())

    def _saved_search(self) -> Archive | None:
        position = self._position
        if position is None or not self.has_begun:
            return None
        self._arrive(position)
        if not position.moves:
            self._record(position, self._kept)
        arrays = named(BatchState(self._run(position), self._kept))
        arrays |= named(position.answers.saved(), "answers")
        arrays |= {"repeats": position.repeats, "failures": position.failures}
        return Archive(arrays, {"moves": position.moves})

    def _restore_search(self, archive: Archive) -> None:
        stored = archive.under("run.state")  # which has room for single values once it is told
        limits = self.evaluator.limits if "constraint_values" in stored else None
        objective_count = stored["objectives"].shape[-1] if "objectives" in stored else 0
        self._use(self.spec.as_told(limits, objective_count))
        state, none = self._stored_state(archive), np.zeros(len(self.spec), np.int32)
        self._kept = state.records
        waiting, asked = self._packed(*self._program.ask(self._run_spec, state.run))
        answers = _blank(asked)
        answers.restore(archive.under("answers"))
        position = _Position(
            waiting=waiting,
            asked=asked,
            answers=answers,
            step=self.step,
            moves=archive.header.get("moves", 0),
            repeats=archive.arrays.get("repeats", none),
            failures=archive.arrays.get("failures", none),
            missed=none,
        )
        self._arrive(position)


def _blank(asked: Asked) -> Answers:
    keys = None if asked.keys is None else np.asarray(asked.keys)
    return Answers.blank(np.asarray(asked.points), keys, np.asarray(asked.wanted))


def _is_within_step(position: _Position) -> bool:
    answers = position.answers
    return position.moves > 0 or not np.array_equal(answers.missing, answers.wanted)


def _with_counts(counts: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Most moves have no flag, and looking takes less time than adding."""
    return counts + flags.sum(axis=1, dtype=np.int32) if np.count_nonzero(flags) else counts
