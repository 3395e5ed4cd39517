"""What happens between the chunks of a `minimize` call: checks, callbacks, limits, Ctrl-C."""

import contextlib
import dataclasses
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

from jaxswarm.base.progress import Progress
from jaxswarm.engine.batch import CHUNK_SECONDS, Batch
from jaxswarm.engine.limits import Status
from jaxswarm.engine.results import RunResults, run_results
from jaxswarm.engine.samples import check_bests, check_start, leading_points
from jaxswarm.problem.objective.check import FlawError, PrecisionError
from jaxswarm.problem.objective.evaluation import Objective
from jaxswarm.solve.estimate import estimated
from jaxswarm.solve.polish import Polish
from jaxswarm.solve.result import Result, make_result
from jaxswarm.solve.resume import Checkpoint


@dataclasses.dataclass(frozen=True)
class EachStep:
    """A callback that is due after every step, rather than at each record."""

    callback: Callable[[Result], Any]

    def __call__(self, result: Result) -> Any:
        return self.callback(result)


@dataclasses.dataclass
class Monitor:
    batch: Batch
    objective: Objective
    deadline: float
    callback: Callable[[Result], Any] | None
    shown: Progress
    has_end: bool
    checkpoint: Checkpoint | None
    compared_runs: Any  # those whose problem is the one that the checks know
    _polish: Polish | None = None

    def until_done(self, polish_within: int | None) -> Result:
        """Advance and polish. Whatever interrupts that carries the result so far."""
        try:
            ending = self._advance()
            if self.checkpoint:
                self.checkpoint.follow_closing(self.batch)
            if polish_within is not None:
                self._polish = Polish(self.batch, self._runs(ending), polish_within)
                self._polish.descend(self.deadline)
            runs = self._runs(ending)
            runs = estimated(self.batch, runs) if self.batch.spec.problem.noisy else runs
            self._save(is_last=True)
            self._check_results(runs)
        except FlawError:
            raise
        except BaseException as error:
            with contextlib.suppress(Exception):  # it must not hide the error itself
                self._attach_result(error)
                self.batch.rewind()
                self._save(is_last=True)
            raise
        return make_result(self.batch, runs, self.objective.tree)

    def _advance(self) -> Status:
        """Why the runs that are still going have to stop."""
        batch, check = self.batch, self.objective.check
        reference = check.reference if check and batch.spec.our_options else None
        seconds = CHUNK_SECONDS if self.deadline == math.inf else CHUNK_SECONDS / 5
        due, ending = self._next_callback(), None
        if reference:
            check_start(batch, reference)
        while ending is None:
            if not batch.done and batch.step != due:
                is_slow = self.checkpoint and batch.spec.host
                batch.advance(self.checkpoint.chunk_seconds if is_slow else seconds, due)  # type: ignore[union-attr]
            ending = self._after_chunk(due)
            self._save(is_last=ending is not None)
            due = self._next_callback() if ending is None else None
        if reference:
            check_bests(batch, reference, self.compared_runs)
        return ending

    def _save(self, is_last: bool) -> None:
        if self.checkpoint:
            self.checkpoint.save(self.batch, is_last)

    def _after_chunk(self, due: int | None) -> Status | None:
        batch = self.batch
        values = batch.summary().best_fun
        best = values.max() if batch.spec.problem.maximize else values.min()
        share = batch.share_done if self.has_end or batch.done else None
        self.shown.update(share, f"best {best:.6g}")
        is_last = batch.done and batch.step > 0
        if (batch.step == due or is_last) and self._wants_stop():
            return Status.CALLBACK
        if batch.done:
            return Status.RUNNING
        return Status.MAX_TIME if time.monotonic() >= self.deadline else None

    def _next_callback(self) -> int | None:
        if isinstance(self.callback, EachStep):
            return max(self.batch.step, 0) + 1
        return None if self.callback is None else self.batch.next_record_step

    def _wants_stop(self) -> bool:
        try:
            return bool(self.callback and self.callback(self._result(Status.RUNNING)))
        except StopIteration:
            return True

    def _check_results(self, runs: RunResults) -> None:
        if (check := self.objective.check) is None:
            return
        try:
            maximize = self.objective.problem.maximize
            own = (rows[self.compared_runs] for rows in (runs.x, runs.fun, runs.violation))
            check.at_results(leading_points(*own, maximize))  # type: ignore[call-arg]
        except PrecisionError as flaw:
            if self.objective.evaluation.avoiding(flaw, check):
                raise
            warnings.warn(flaw.warning, UserWarning, stacklevel=5)

    def _runs(self, ending: Status) -> RunResults:
        return self._polish.results() if self._polish else run_results(self.batch, ending)

    def _result(self, ending: Status) -> Result:
        return make_result(self.batch, self._runs(ending), self.objective.tree)

    def _attach_result(self, error: Any) -> None:
        if self.batch.has_begun and not hasattr(error, "result"):
            error.result = result = self._result(Status.INTERRUPTED)
            if isinstance(error, KeyboardInterrupt):
                error.add_note(
                    "The best so far is this exception's `result`; at a prompt, "
                    f"`sys.last_value.result`.\n{result}"
                )
