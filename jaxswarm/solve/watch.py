"""What happens between the chunks of a `minimize` call: progress, callbacks, limits, Ctrl-C."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

from jaxswarm.solve.batch import CHUNK_SECONDS, Batch
from jaxswarm.solve.limits import Status
from jaxswarm.solve.polish import Polish
from jaxswarm.solve.progress import Progress
from jaxswarm.solve.result import Result, make_result, run_results


@dataclasses.dataclass
class Watch:
    batch: Batch
    deadline: float
    callback: Callable[[Result], Any] | None
    shown: Progress
    has_end: bool
    _polish: Polish | None = None

    def until_done(self, polish_within: int | None) -> Result:
        """Fly and polish. Whatever interrupts that carries the result so far."""
        try:
            ending = self._fly()
            if polish_within is not None:
                runs = run_results(self.batch, ending)
                self._polish = Polish(self.batch.runs.task, runs, polish_within)
                self._polish.descend(self.deadline)
        except BaseException as error:
            with contextlib.suppress(Exception):  # it must not hide the error itself
                self._attach_result(error)
            raise
        return self._result(ending)

    def _fly(self) -> Status:
        """Why the runs that are still going have to stop."""
        batch = self.batch
        seconds = CHUNK_SECONDS if self.deadline == math.inf else CHUNK_SECONDS / 5
        with contextlib.closing(batch.fly(self.callback is not None, seconds)) as chunks:
            for _ in chunks:
                values = batch.summary().best_fun
                best = values.max() if batch.runs.task.problem.maximize else values.min()
                share = batch.share_done if self.has_end or batch.done else None
                self.shown.update(share, f"best {best:.6g}")
                if (batch.done or batch.clock in batch.runs.marks) and self._wants_stop():
                    return Status.CALLBACK
                if time.monotonic() >= self.deadline:
                    return Status.MAX_TIME
        return Status.RUNNING

    def _wants_stop(self) -> bool:
        try:
            return bool(self.callback and self.callback(self._result(Status.RUNNING)))
        except StopIteration:
            return True

    def _result(self, ending: Status) -> Result:
        runs = self._polish.results() if self._polish else run_results(self.batch, ending)
        return make_result(self.batch, runs)

    def _attach_result(self, error: Any) -> None:
        if self.batch.has_begun and not hasattr(error, "result"):
            error.result = result = self._result(Status.INTERRUPTED)
            if isinstance(error, KeyboardInterrupt):
                error.add_note(
                    "The best so far is this exception's `result`; at a prompt, "
                    f"`sys.last_value.result`.\n{result}"
                )
