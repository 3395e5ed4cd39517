"""What `minimize` does between chunks: progress, the callback and the time limit."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxswarm.base import checks
from jaxswarm.base.progress import Progress
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.driver import CHUNK_SECONDS, Checkpoint, Chunk
from jaxswarm.engine.limits import NOISE_PARTS, Status
from jaxswarm.problem.trees import TreeLayout
from jaxswarm.solve.result import Result, ResultMaker

Callback = Callable[[Any], object]  # it gets the result so far: a `Result` or a `Front`

LEAST_ESTIMATE_SECONDS = 0.5  # since compiling may have used up the time that was kept for it


@dataclasses.dataclass(frozen=True)
class EachStep:
    """A callback that is due after every step, rather than at each record."""

    callback: Callback

    def __call__(self, result: Result) -> object:
        return self.callback(result)


class TimeLimit(NamedTuple):
    started: float = 0.0
    seconds: float = math.inf

    @classmethod
    def from_now(cls, max_time: float | None) -> "TimeLimit":
        if max_time is None:
            return cls()
        return cls(time.monotonic(), checks.number("max_time", max_time, positive=True))

    def after(self, share: float) -> float:
        """The moment at which this share of the time is used."""
        return self.started + share * self.seconds


@dataclasses.dataclass
class Monitor:
    batch: Batch
    tree: TreeLayout | None
    record: tuple[str, ...]
    time_limit: TimeLimit
    callback: Callback | None
    progress: Progress
    has_budget: bool
    checkpoint: Checkpoint | None
    make_result: ResultMaker[object]
    _has_worked: bool = False  # in this call
    _search_ended_at: float = math.inf

    def between_chunks(self) -> Chunk | None:
        batch = self.batch
        if batch.ending is None and self._has_worked:
            self._show_progress()
        if batch.ending is None and self._callback_stops():
            batch.end_search(Status.CALLBACK)
        if batch.ending is None and self._search_is_out_of_time():
            batch.end_search(Status.MAX_TIME)
        if batch.ending is None and batch.runs_have_ended:
            batch.end_search(Status.RUNNING)
        if batch.ending is not None and self._finish_is_out_of_time():
            return None
        self._has_worked = True
        return Chunk(self._chunk_seconds(), self._next_callback())

    def result(self, unfinished: Status) -> object:
        return self.make_result(self.batch, self.batch.results(unfinished), self.tree, self.record)

    def _show_progress(self) -> None:
        batch = self.batch
        if self.progress.is_shown:
            summary = batch.summary()
            best = summary.best_fun.max() if batch.spec.problem.maximize else summary.best_fun.min()
            text = f"best {best:.6g}"
            if batch.spec.algorithm.finds_front:
                text = f"{summary.front_size.max()} points in a front"
            share = batch.share_done if self.has_budget else None
            self.progress.update(1.0 if batch.runs_have_ended else share, text)

    def _callback_stops(self) -> bool:
        batch, stops = self.batch, False
        if self.callback is not None and self._callback_is_due():
            try:
                stops = bool(self.callback(self.result(Status.RUNNING)))
            except StopIteration:
                stops = True
        batch.reported_step = batch.step
        return stops

    def _callback_is_due(self) -> bool:
        batch = self.batch
        if batch.step <= batch.reported_step:
            return False
        if isinstance(self.callback, EachStep):
            return batch.step > 0
        return batch.runs_have_ended or batch.step in batch.record_steps

    def _next_callback(self) -> int | None:
        if self.callback is None or self.batch.ending is not None:
            return None
        if isinstance(self.callback, EachStep):
            return max(self.batch.step, 0) + 1
        return self.batch.next_record_step

    def _search_is_out_of_time(self) -> bool:
        """A noisy run keeps the same share of its time for the estimate as of its evaluations."""
        share = 1 - 1 / NOISE_PARTS if self.batch.spec.problem.noisy else 1
        is_going = self._has_worked and not self.batch.runs_have_ended
        return is_going and time.monotonic() >= self.time_limit.after(share)

    def _finish_is_out_of_time(self) -> bool:
        now, spec = time.monotonic(), self.batch.spec
        self._search_ended_at = min(self._search_ended_at, now)
        if not spec.problem.noisy:
            return now >= self.time_limit.after(1)
        if spec.host is None:  # the estimate takes a ninth of the search's time, and is needed
            return False
        return now >= max(self.time_limit.after(1), self._search_ended_at + LEAST_ESTIMATE_SECONDS)

    def _chunk_seconds(self) -> float:
        seconds = CHUNK_SECONDS if self.time_limit.seconds == math.inf else CHUNK_SECONDS / 5
        if self.checkpoint is not None and self.batch.spec.host is not None:
            return min(seconds, self.checkpoint.interval)  # so that a slow one loses little
        return seconds
