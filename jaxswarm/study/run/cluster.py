"""Batches on a Dask cluster. Only this process touches the study's folder."""

import contextlib
import functools
import logging
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

import distributed

from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.study.run.groups import Group
from jaxswarm.study.run.memory import Hardware, local_hardware
from jaxswarm.study.run.shipping import with_users_code
from jaxswarm.study.run.teams import PlannedTeam
from jaxswarm.study.run.work import BatchRequest, GroupSpec, Outcomes, Seats, work
from jaxswarm.study.run.workers import Outcome, WorkersError

CONNECT_SECONDS = 15
PAUSE_SECONDS = 30  # that Ctrl-C waits for the checkpoints of the batches under way
POLL_SECONDS = 0.5
MOST_LOSSES = 5  # of the worker that has one batch, between two of its checkpoints


@contextlib.contextmanager
def cluster_workers(client: Any) -> Iterator["ClusterWorkers"]:
    """The workers behind a `Client`, which stays open, or behind a scheduler's address."""
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            stack.enter_context(_without_dasks_log())
            try:
                opened = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {client}: {error}") from None
            client = opened
            stack.callback(_close, opened)
        elif not isinstance(client, distributed.Client):
            raise InputError(f"client must be a Dask Client or an address, not {client!r}.")
        yield ClusterWorkers(client)


class ClusterWorkers:
    """Each team has a thread here, which sends it and waits for it."""

    def __init__(self, client: Any) -> None:
        self._client, self._lock = client, threading.RLock()
        self._specs: dict[Group, Any] = {}  # as scattered
        self._pause_name = f"jaxswarm-pause-{uuid.uuid4().hex}"
        self._stopping, self._stopped = threading.Event(), threading.Event()
        self._paused: set[str] = set()  # workers' addresses
        self._threads: list[threading.Thread] = []
        self._workers, self._counted_at = -1, -POLL_SECONDS

    def hardware(self) -> Hardware:
        """That of the smallest worker. Waits for one, as a queueing system may take a while."""
        try:
            with self._connected():
                self._count_workers()
                first = self._wait_for_a_worker()
                return min([first, *self._client.run(_hardware_of).values()])
        except ImportError as error:
            raise InputError(f"Install jaxswarm on every Dask worker: {error}") from None

    def slots(self) -> int:
        with self._connected():
            return 2 * max(1, self._count_workers())

    def submit(self, team: PlannedTeam, requests: list[BatchRequest]) -> Outcome:
        outcome: Outcome = Future()

        def compute() -> None:
            try:
                with self._connected():
                    outcome.set_result(self._compute(team, requests))
            except Exception as error:
                outcome.set_exception(error)

        self._threads = [thread for thread in self._threads if thread.is_alive()]
        self._threads.append(thread := threading.Thread(target=compute, daemon=True))
        thread.start()
        return outcome

    def expect(self, teams: Iterable[PlannedTeam]) -> None:
        """Nothing is prepared, since it is not known which worker will get which."""

    def stop(self) -> None:
        self._stopping.set()
        deadline = time.monotonic() + PAUSE_SECONDS
        try:
            if any(thread.is_alive() for thread in self._threads):
                with contextlib.suppress(WorkersError), self._connected():
                    distributed.Event(self._pause_name, self._client).set()
                    for thread in self._threads:
                        thread.join(max(deadline - time.monotonic(), 0))
        finally:
            self._stopped.set()

    def _compute(self, team: PlannedTeam, requests: list[BatchRequest]) -> Outcomes | None:
        """Data is scattered, to keep it out of Dask's graph, and sent again if its worker dies."""
        losses = 0
        while not self._stopping.is_set():
            if not self._count_workers():
                self._wait_for_a_worker()
                continue
            try:
                specs = list(map(self._scattered, team.groups))
                settings = team.batches[0].group.spec.table.settings
                data = specs, settings, self._scatter((team.numbered_seats, requests))
                task = self._client.submit(_work_on_worker, *data, self._pause_name, pure=False)
                return self._result(task)
            except (CancelledError, OSError, distributed.KilledWorker):
                time.sleep(POLL_SECONDS)  # for the scheduler to learn of the loss
                if (losses := losses + 1) > MOST_LOSSES and self._count_workers():
                    raise WorkersError(
                        "A batch ended each worker that tried it, most likely for lack of memory: "
                        "use a smaller --batch-size."
                    ) from None
        return None

    def _scattered(self, group: Group) -> Any:
        with self._lock:
            if group not in self._specs or self._specs[group].status != "finished":
                self._specs[group] = self._scatter(with_users_code(group.spec))
            return self._specs[group]

    def _scatter(self, value: Any) -> Any:
        return self._client.scatter([value], hash=False, timeout=CONNECT_SECONDS)[0]

    def _wait_for_a_worker(self) -> Any:
        """With a task, since a cluster that adapts starts no worker without one."""
        return self._result(self._client.submit(_hardware_of, pure=False))

    def _result(self, task: Any) -> Any:
        finished = threading.Event()
        task.add_done_callback(lambda _: finished.set())
        while not finished.wait(POLL_SECONDS):
            has_workers = self._count_workers()
            if self._stopped.is_set() or (self._stopping.is_set() and not has_workers):
                task.cancel()
                return None
        if task.status == "lost":
            raise CancelledError
        error = task.exception()
        if isinstance(error, Exception) and not isinstance(error, distributed.KilledWorker):
            raise _TaskError from error
        return task.result()

    def _count_workers(self) -> int:
        with self._lock:
            if self._client.status != "running":
                raise ConnectionError
            if time.monotonic() - self._counted_at > POLL_SECONDS:
                workers = self._client.scheduler_info(n_workers=-1)["workers"]
                before, self._workers = self._workers, len(workers)
                self._report_paused(workers)
                self._counted_at = time.monotonic()
                if before and not self._workers:
                    print("Waiting for a Dask worker to join.", file=sys.stderr, flush=True)
            return self._workers

    def _report_paused(self, workers: dict[str, Any]) -> None:
        """Dask pauses a worker that nears its limit of memory, and its batches then just wait."""
        paused = {address for address, worker in workers.items() if worker["status"] == "paused"}
        for address in paused - self._paused:
            limit = workers[address]["memory_limit"] / 2**30
            print(
                f"The Dask worker {address} has paused, near its memory limit of {limit:.2g} GiB. "
                "If it does not go on, start it again with a higher --memory-limit.",
                file=sys.stderr,
                flush=True,
            )
        self._paused = paused

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        """Tell the loss of the scheduler from an error in a task, which passes as it is."""
        try:
            yield
        except _TaskError as error:
            raise error.__cause__ from None  # type: ignore[misc]
        except Exception as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise WorkersError("The connection to the Dask scheduler was lost.") from None
            raise


def _hardware_of(dask_worker: Any = None) -> Hardware:
    """On a worker. Dask passes it by this name, except to a task."""
    return local_hardware((dask_worker or distributed.get_worker()).memory_manager.memory_limit)


class _TaskError(Exception):
    """Its cause was raised on a worker."""


def _close(client: Any) -> None:
    with contextlib.suppress(OSError, distributed.TimeoutError, CancelledError):
        client.close(timeout=2)


@contextlib.contextmanager
def _without_dasks_log() -> Iterator[None]:
    """Our own client would log a traceback for each attempt to reach a lost scheduler."""
    # Tornado logs a fault of Dask's if Ctrl-C comes while a call to the scheduler is under way.
    logs = [logging.getLogger(name) for name in ("distributed.client", "tornado.application")]
    with contextlib.ExitStack() as stack:
        for log in logs:
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        yield


@functools.lru_cache(maxsize=128)  # the groups of a few suites
def _unpickled(spec: bytes, settings: JaxSettings) -> GroupSpec:
    """Once for all its batches, so that they share the data and the trace."""
    with settings.applied():
        return pickle.loads(spec)


def _work_on_worker(
    specs: list[bytes],
    settings: JaxSettings,
    order: tuple[Seats, list[BatchRequest]],
    pause_name: str,
) -> Outcomes | None:
    pause = distributed.Event(pause_name)
    if pause.is_set():
        return None
    with _unpickling:
        groups = [_unpickled(spec, settings) for spec in specs]
    return work(groups, *order, lambda share_done: not pause.is_set())


_unpickling = threading.Lock()
