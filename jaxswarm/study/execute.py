"""Handing batches to workers, and storing what comes back."""

import collections
import itertools
import threading
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Protocol

import numpy as np
import pyarrow as pa

from jaxswarm.solve.files import read_bytes
from jaxswarm.solve.progress import Progress
from jaxswarm.study.plan import BATCHES_AT_ONCE, Hardware, Job, Plan, local_hardware
from jaxswarm.study.store import Store
from jaxswarm.study.work import Finished, Order, Paused, work

Outcome = Future[Finished | Paused]


class Workers(Protocol):
    def hardware(self) -> Hardware: ...

    def slots(self) -> int:
        """How many batches to keep under way."""

    def submit(self, job: Job, order: Order) -> Outcome: ...

    def stop(self, pending: Iterable[Outcome]) -> None:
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

        return self._pool.submit(work, job.group.table, order, go_on)

    def stop(self, pending: Iterable[Outcome]) -> None:
        self._stopping.set()
        self._pool.shutdown()


def execute(plan: Plan, store: Store, workers: Workers, seconds: float, shown: Progress) -> None:
    """Compute the plan's batches, with a checkpoint of each after every `seconds`."""
    waiting = collections.deque(plan.jobs)
    pending: dict[Outcome, Job] = {}
    updates, runs_stored = sum(job.updates for job in plan.jobs), plan.runs - plan.runs_left
    updates_stored = 0
    try:
        while waiting or pending:
            while waiting and len(pending) < workers.slots():
                job = waiting.popleft()
                pending[workers.submit(job, _order(job, store, seconds))] = job
            for outcome in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                job = pending.pop(outcome)
                if _keep(job, outcome.result(), store):
                    updates_stored += job.updates
                    runs_stored += len(job.rows)
                else:
                    waiting.appendleft(job)
            under_way = [*pending.values(), *itertools.islice(waiting, workers.slots())]
            done = updates_stored + sum(job.share_done * job.updates for job in under_way)
            shown.update(done / updates, f"{runs_stored:,} of {plan.runs:,} runs stored")
    except KeyboardInterrupt:
        workers.stop(pending)
        for outcome, job in pending.items():
            if outcome.done() and not outcome.cancelled() and outcome.exception() is None:
                _keep(job, outcome.result(), store)
        raise
    finally:
        workers.stop(pending)


def _order(job: Job, store: Store, seconds: float) -> Order:
    path = store.checkpoint_path(job.key)
    checkpoint = (path, read_bytes(path)) if path.exists() else None
    return Order(job.rows, job.indices, job.capacity, seconds, checkpoint)


def _keep(job: Job, result: Finished | Paused, store: Store) -> bool:
    """Store a result, and say whether it finishes the job."""
    if isinstance(result, Paused):
        job.share_done = result.share_done
        store.save_checkpoint(job.key, result.checkpoint)
        return False
    rows, places = np.unique(job.rows, return_inverse=True)
    settings = [job.group.settings[row] for row in rows]
    names = {
        "setting": [setting.key for setting in settings],
        "algorithm": [setting.entry.label for setting in settings],
        "problem": [setting.case.entry.label for setting in settings],
        "dim": [setting.case.problem.dim for setting in settings],
    }
    columns = {name: pa.array(values).take(places) for name, values in names.items()}
    columns["run"] = pa.array(job.indices.astype(np.int64))
    store.save_part(pa.table(result.columns | columns), result.environment)
    store.checkpoint_path(job.key).unlink(missing_ok=True)
    return True
