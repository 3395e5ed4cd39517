"""Handing batches to workers, and storing what comes back."""

import collections
import itertools
import sys
import threading
import warnings
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Protocol

import numpy as np
import pyarrow as pa

from jaxswarm.core.checks import InputError
from jaxswarm.solve.check import MiscompiledError
from jaxswarm.solve.checkpoint import DamagedError, read_archive
from jaxswarm.solve.files import StorageError, read_bytes
from jaxswarm.solve.objective import DEFAULT_COMPILER
from jaxswarm.solve.progress import Progress
from jaxswarm.study.plan import BATCHES_AT_ONCE, Group, Hardware, Job, Plan, local_hardware
from jaxswarm.study.store import Store
from jaxswarm.study.work import Finished, Order, Paused, work

Outcome = Future[Finished | Paused | None]  # None if it was stopped before it began
MOST_NAMED = 5


class WorkersError(InputError):
    """The workers cannot go on."""


class Workers(Protocol):
    def hardware(self) -> Hardware: ...

    def slots(self) -> int:
        """How many batches to keep under way."""

    def submit(self, job: Job, order: Order) -> Outcome: ...

    def stop(self) -> None:
        """End the work under way. Batches that can will pause, and so leave a checkpoint."""


class LocalWorkers:
    """This process, with all its devices."""

    def __init__(self) -> None:
        self._pool, self._stopping = ThreadPoolExecutor(BATCHES_AT_ONCE), threading.Event()

    def hardware(self) -> Hardware:
        return local_hardware()

    def slots(self) -> int:
        return BATCHES_AT_ONCE

    def submit(self, job: Job, order: Order) -> Outcome:
        def go_on(share_done: float) -> bool:
            job.share_done = share_done
            return not self._stopping.is_set()

        return self._pool.submit(work, job.group.workload, order, go_on)

    def stop(self) -> None:
        self._stopping.set()
        self._pool.shutdown()


class Execution:
    """Computes a plan's batches, with a checkpoint of each after every `seconds`.

    A batch that fails stops its own group alone. Its error is raised once the others are done.
    """

    def __init__(self, plan: Plan, store: Store, workers: Workers, seconds: float) -> None:
        self._plan, self._store, self._workers, self._seconds = plan, store, workers, seconds
        self._waiting = collections.deque(plan.jobs)
        self._pending: dict[Outcome, Job] = {}
        self._failures: dict[Group, Exception] = {}
        self._untuned: set[Group] = set()
        self._checked: set[Group] = set()
        self._runs_stored, self._updates_stored = plan.runs - plan.runs_left, 0

    def run(self, shown: Progress) -> None:
        try:
            self._run(shown)
        except (KeyboardInterrupt, WorkersError) as error:
            self._workers.stop()
            for outcome, job in self._pending.items():
                if outcome.done() and outcome.exception() is None:
                    self._take(job, outcome)
            error.add_note(f"{self._kept()} Run the study again, in the same way, to resume it.")
            raise
        finally:
            self._workers.stop()
        for failure in self._failures.values():
            names = [group.title for group in self._failures]
            more = f", and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
            failure.add_note(
                f"Failed: {'; '.join(names[:MOST_NAMED])}{more}. All other settings have finished. "
                f"{self._kept()} You can drop the failed settings from the study, or mend the "
                "cause and give the problem's label to --redo (redo= in Python)."
            )
            raise failure

    def _run(self, shown: Progress) -> None:
        waiting, pending, workers = self._waiting, self._pending, self._workers
        updates = sum(job.updates for job in self._plan.jobs)
        while waiting or pending:
            while waiting and len(pending) < workers.slots():
                if (job := waiting.popleft()).group not in self._failures:
                    pending[workers.submit(job, self._order(job))] = job
            for outcome in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                self._take(pending.pop(outcome), outcome)
            under_way = [*pending.values(), *itertools.islice(waiting, workers.slots())]
            done = self._updates_stored + sum(job.share_done * job.updates for job in under_way)
            shown.update(
                done / updates, f"{self._runs_stored:,} of {self._plan.runs:,} runs stored"
            )

    def _order(self, job: Job) -> Order:
        path, checkpoint = self._store.checkpoint_path(job.key), None
        if path.exists():
            try:
                read_archive(path, data := read_bytes(path))
                checkpoint = path, data
            except DamagedError:
                print(f"Note: {path} is damaged, so its runs start over.", file=sys.stderr)
                path.unlink()
        keys = [setting.key for setting in job.settings]
        tuned = job.group not in self._untuned
        return Order(job.rows, job.indices, job.capacity, self._seconds, checkpoint, keys, tuned)

    def _take(self, job: Job, outcome: Outcome) -> None:
        try:
            result = outcome.result()
            if isinstance(result, Finished) and job.group not in self._checked:
                self._check(job, result)
        except MiscompiledError as flaw:
            if job.group not in self._untuned:
                self._untuned.add(job.group)
                warnings.warn(DEFAULT_COMPILER.format(flaw), UserWarning, stacklevel=6)
            result = None
        except (WorkersError, StorageError, Warning):
            raise
        except Exception as error:
            self._failures.setdefault(job.group, error)
            return
        if isinstance(result, Finished):
            self._save(job, result)
            return
        if result is not None:
            job.share_done = result.share_done
            self._store.save_checkpoint(job.key, result.checkpoint)
        self._waiting.appendleft(job)

    def _check(self, job: Job, result: Finished) -> None:
        """The first results of each group are compared with the plain function."""
        own = np.flatnonzero(job.rows == job.rows[0])
        values, points = (result.columns[name].take(own) for name in ("fun", "x"))
        job.settings[0].case.check_results(
            points.flatten().to_numpy().reshape(len(own), -1), values.to_numpy()
        )
        self._checked.add(job.group)

    def _save(self, job: Job, result: Finished) -> None:
        settings, places = job.settings, np.unique(job.rows, return_inverse=True)[1]
        names = {
            "setting": [setting.key for setting in settings],
            "algorithm": [setting.entry.label for setting in settings],
            "problem": [setting.case.entry.label for setting in settings],
            "dim": [setting.case.problem.dim for setting in settings],
        }
        columns = {name: pa.array(values).take(places) for name, values in names.items()}
        columns["run"] = pa.array(job.indices.astype(np.int64))
        self._store.save_part(pa.table(result.columns | columns), result.environment)
        self._store.checkpoint_path(job.key).unlink(missing_ok=True)
        self._updates_stored += job.updates
        self._runs_stored += len(job.rows)

    def _kept(self) -> str:
        checkpoints = len(self._store.checkpoints())
        others = f", and checkpoints of {checkpoints:,} more batches" if checkpoints else ""
        return (
            f"{self._store.folder} holds {self._runs_stored:,} of {self._plan.runs:,} runs{others}."
        )
