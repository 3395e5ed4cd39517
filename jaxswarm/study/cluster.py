"""Batches on a Dask cluster. Only this process touches the study's folder."""

import contextlib
import functools
import pickle
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import distributed
import jax

from jaxswarm.core.checks import InputError
from jaxswarm.solve.runs import Runs
from jaxswarm.study.execute import Outcome
from jaxswarm.study.plan import Group, Hardware, Job, local_hardware
from jaxswarm.study.work import Finished, Order, Paused, work

CONNECT_SECONDS = 15


@contextlib.contextmanager
def cluster_workers(client: Any) -> Iterator["ClusterWorkers"]:
    """The workers behind a `Client`, which stays open, or behind a scheduler's address."""
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                opened = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {client}: {error}") from None
            client = stack.enter_context(opened)
        elif not isinstance(client, distributed.Client):
            raise InputError(f"client must be a Dask Client or an address, not {client!r}.")
        try:
            yield ClusterWorkers(client)
        except distributed.KilledWorker as error:
            raise InputError(
                "A batch ended each worker that tried it, most likely for lack of memory. Run "
                "the study again with a smaller --batch-size; finished runs are kept."
            ) from error


class ClusterWorkers:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._tables: dict[Group, Any] = {}

    def hardware(self) -> Hardware:
        """That of the smallest worker. Waits for one, as a queueing system may take a while."""
        if not self._client.nthreads():
            print("Waiting for a Dask worker to join.", file=sys.stderr, flush=True)
            self._client.wait_for_workers(1)
        try:
            return min(self._client.run(local_hardware).values(), key=lambda each: each.memory)
        except ImportError as error:
            raise InputError(f"Install jaxswarm on every Dask worker: {error}") from None

    def slots(self) -> int:
        return 2 * max(1, len(self._client.nthreads()))

    def submit(self, job: Job, order: Order) -> Outcome:
        table = job.group.table
        if job.group not in self._tables:
            # A task, unlike scattered data, can be run again if its worker dies.
            self._tables[job.group] = self._client.submit(bytes, _with_users_code(table))
        return self._executor.submit(_work_on_worker, self._tables[job.group], table.x64, order)

    def stop(self, pending: Iterable[Outcome]) -> None:
        self._executor.shutdown(wait=False)


def _with_users_code(table: Runs) -> bytes:
    """Pickle modules that are not installed by value: a worker has no copy of their files."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        m for m in list(sys.modules.values()) if _is_local(m) and m.__name__ not in registered
    ]
    modules = list({module.__name__: module for module in modules}.values())
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(table)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"The objective cannot be sent to the workers: {error}.") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_local(module: ModuleType) -> bool:
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    if not file or not file.endswith(".py") or module.__name__ not in sys.modules:
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    standard = file.startswith(sysconfig.get_path("stdlib"))
    return not (installed or standard or module.__name__.partition(".")[0] == "jaxswarm")


@functools.lru_cache(maxsize=16)
def _unpickled(table: bytes, x64: bool) -> Runs:
    """Once per table, because each copy of the objective would be compiled anew."""
    with jax.enable_x64(x64):
        return cloudpickle.loads(table)


def _work_on_worker(table: bytes, x64: bool, order: Order) -> Finished | Paused:
    with _unpickling:
        runs = _unpickled(table, x64)
    return work(runs, order)


_unpickling = threading.Lock()
