"""Batches that advance in one program: for each of its algorithms, the seats of a suite."""

import dataclasses
import functools
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from jaxswarm.base.jax_settings import reaching_callbacks
from jaxswarm.base.pytree import Tree
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.limits import Status
from jaxswarm.engine.loop import NOT_STARTED, BatchState
from jaxswarm.engine.program import Arguments, Executable, Experience, Program, program_for
from jaxswarm.engine.samples import ProgramCheck
from jaxswarm.engine.sharing.apart import ApartProgram, apart_program_for
from jaxswarm.engine.sharing.suite import Suite
from jaxswarm.engine.stack import Stack, ThreadRuns
from jaxswarm.problem.objective.reference import ROWS

# Each chunk allocates its work space and measures the swarm, so larger swarms get longer chunks.
CHUNK_COORDINATES = 2_000_000


@dataclasses.dataclass(eq=False)
class Member:
    """A batch, and where its runs are."""

    batch: Batch  # a weak proxy: a cycle would hold the device's memory until Python collects it
    check: ProgramCheck | None
    stored: BatchState | None = None  # from a checkpoint, until it has a team
    stack: Stack = dataclasses.field(init=False)
    seat: int = dataclasses.field(init=False)

    @property
    def is_whole(self) -> bool:
        """Not if an interruption has left its runs at unlike steps, or ahead of `batch.step`."""
        return self.stack.step is not None and self.stack.step <= self.batch.step

    def read(self, part: Callable[[ThreadRuns], Tree]) -> Tree:
        return self.stack.read(self.seat, part)


class Team:
    """Several suites need an accelerator, and must have the same cases in the same seats."""

    def __init__(self, suites: Sequence[Suite], members: Sequence[Mapping[int, Member]]) -> None:
        """`members` has those of each suite, by their seats."""
        self._members_by_stack = [list(by_seat.values()) for by_seat in members]
        self._members = [member for by_seat in members for member in by_seat.values()]
        self._taken_seats = tuple(tuple(by_seat) for by_seat in members)
        self.stacks = list(map(self._stacked, suites, members))
        self._spec = spec = self._members[0].batch.spec
        is_alone = len(suites) == len(suites[0].seats) == 1
        self._is_small = is_alone and spec.is_all_work and spec.suits_apart(suites[0].layout)

    @property
    def program(self) -> Program | ApartProgram:
        keys = tuple(stack.suite.key for stack in self.stacks)
        layouts = tuple(stack.suite.layout for stack in self.stacks)
        apart = apart_program_for(keys[0], layouts[0]) if self._is_small else None
        return apart or program_for(keys, layouts)

    def search(self, seconds: float, until: int | None) -> None:
        """One chunk of all members."""
        program = self.program
        experience = program.experience[self._taken_seats]
        new = [member for member in self._members if member.batch.step == NOT_STARTED]
        to_check = [member for member in new if member.check is not None]
        if to_check and not experience.is_checked:
            self._run(program, experience, 0, until=0)  # which evaluates the starting positions
            for member in to_check:
                assert member.check is not None
                member.check.at_start(*member.stack.first_particles(member.seat, ROWS))
            experience.is_checked = True
        self._run(program, experience, seconds, until)

    def _stacked(self, suite: Suite, members: Mapping[int, Member]) -> Stack:
        specs = {seat: member.batch.spec for seat, member in members.items()}
        stored = {seat: member.stored for seat, member in members.items() if member.stored}
        stack = Stack(suite, specs, stored, _step_of(members.values()))
        for seat, member in members.items():
            member.stack, member.seat, member.stored = stack, seat, None
        return stack

    def _run(
        self,
        program: Program | ApartProgram,
        experience: Experience,
        seconds: float,
        until: int | None,
    ) -> None:
        executable = program.compiled()
        coordinates = self._spec.algorithm.particles * self._spec.problem.dim
        seconds *= max(1, coordinates / CHUNK_COORDINATES)
        stride = program.stride(max(1, int(experience.steps_per_second * seconds)))
        starts, stops = [], []
        for members in self._members_by_stack:
            start = max(_step_of(members), 0)
            stop = min(start + stride, members[0].batch.last_step(until))
            starts.append(start)
            stops.append(max(start, stop))  # one that was restored may be past `until` already
        started, threads = time.perf_counter(), len(self.stacks[0].by_thread)
        try:
            # Ctrl-C reaches this thread only, and leaving the pool waits for the chunks under way.
            with (
                reaching_callbacks(self._spec.problem.calls_back),
                ThreadPoolExecutor(threads) as pool,
            ):
                run_thread = functools.partial(self._run_thread, executable, stops)
                list(pool.map(run_thread, range(threads)))
        finally:
            for members, stop in zip(self._members_by_stack, stops, strict=True):
                _note_arrival(members, stop)
        if all(_may_have_ended_early(member.batch) for member in self._members):
            return  # it is not known how many steps were taken
        steps = int(np.subtract(stops, starts).max())
        pace = steps / (time.perf_counter() - started)
        # A chunk shorter than the stride is mostly overhead, so it may only raise the pace.
        if steps == stride or pace > experience.steps_per_second:
            experience.steps_per_second = pace

    def _run_thread(self, executable: Executable, stops: list[int], thread: int) -> None:
        shares = [stack.by_thread[thread] for stack in self.stacks]
        with self._spec.settings.applied(), jax.transfer_guard_host_to_device("allow"):
            arguments = []
            for stack, runs, members, stop in zip(
                self.stacks, shares, self._members_by_stack, stops, strict=True
            ):
                stack.upload(runs)
                runs.step = None
                step, until = np.int32(_step_of(members)), np.int32(stop)
                record_steps = members[0].batch.record_steps
                arguments.append(Arguments(runs.shared, runs.varying, record_steps, step, until))
            results = executable(arguments, [runs.state for runs in shares])
        for runs, stop, (state, summary) in zip(shares, stops, results, strict=True):
            # It stays on the device until it is read: fetching a large one takes many steps' time.
            runs.summary = jax.block_until_ready(summary)
            runs.state, runs.step = state, stop


def _step_of(members: Iterable[Member]) -> int:
    """Of a stack: that of the batch which is furthest behind."""
    return min(member.batch.step for member in members)


def _may_have_ended_early(batch: Batch) -> bool:
    return batch.runs_have_ended and batch.spec.run_spec.ends_unevenly


def _note_arrival(members: Sequence[Member], stop: int) -> None:
    """The batches of a stack are at this step if all its threads are, unless they were ahead."""
    stack = members[0].stack
    if stack.step == stop and stack.has_summary:
        for member in members:
            statuses = member.read(lambda runs: runs.summary and runs.summary.status)
            member.batch.step = max(member.batch.step, stop)
            member.batch.runs_have_ended = bool(np.all(statuses != Status.RUNNING))
