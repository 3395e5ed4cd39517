"""What a study asks of its workers, and the one worker that is this process."""

import itertools
import threading
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

from jaxswarm.base import machine
from jaxswarm.base.checks import InputError
from jaxswarm.study.run.memory import BATCHES_AT_ONCE, Hardware, local_hardware
from jaxswarm.study.run.teams import PlannedSuite, PlannedTeam
from jaxswarm.study.run.work import BatchRequest, Outcomes, compile_ahead, work

Outcome = Future[Outcomes | None]  # None if it was stopped before it began
CORES_PER_COMPILATION, MOST_AHEAD = 3, 6


class WorkersError(InputError):
    """The workers cannot go on."""


class Workers(Protocol):
    def hardware(self) -> Hardware: ...

    def slots(self) -> int:
        """How many teams to keep under way."""

    def submit(self, team: PlannedTeam, requests: list[BatchRequest]) -> Outcome: ...

    def expect(self, teams: Iterable[PlannedTeam]) -> None:
        """These will be submitted next."""

    def stop(self) -> None:
        """End the work under way. Batches that can will pause, and so leave a checkpoint."""


class LocalWorkers:
    """This process, with all its devices."""

    def __init__(self) -> None:
        self._pool, self._stopping = ThreadPoolExecutor(BATCHES_AT_ONCE), threading.Event()
        spare_cores = machine.cores() if machine.is_accelerator() else 0
        self._ahead = min(spare_cores // CORES_PER_COMPILATION, MOST_AHEAD)
        self._compiler = ThreadPoolExecutor(max(self._ahead, 1))
        self._expected: set[tuple[PlannedSuite, ...]] = set()

    def hardware(self) -> Hardware:
        return local_hardware()

    def slots(self) -> int:
        return BATCHES_AT_ONCE

    def submit(self, team: PlannedTeam, requests: list[BatchRequest]) -> Outcome:
        def go_on(share_done: float) -> bool:
            for batch in team.batches:
                batch.share_done = share_done
            return not self._stopping.is_set()

        groups = [group.spec for group in team.groups]
        return self._pool.submit(work, groups, team.numbered_seats, requests, go_on)

    def expect(self, teams: Iterable[PlannedTeam]) -> None:
        """An accelerator leaves the host's cores free to compile the programs of the next few."""
        for team in itertools.islice(teams, self._ahead):
            if team.batches and not team.is_alone and team.suites not in self._expected:
                self._expected.add(team.suites)
                groups = [group.spec for group in team.groups]
                self._compiler.submit(compile_ahead, groups, team.numbered_seats)

    def stop(self) -> None:
        self._stopping.set()
        self._compiler.shutdown(wait=False, cancel_futures=True)
        self._pool.shutdown()
