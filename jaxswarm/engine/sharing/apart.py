"""The loop in Python that calls an algorithm's programs and an objective's in turn.

It does what a joined `Program` does, with the same results. A new objective then needs no new
compilation of the algorithm, but each step takes some tenths of a millisecond more. Once that has
added up to the time of a compilation, the joined program takes over.
"""

import collections
import math
import threading
from collections.abc import Hashable

import jax
import numpy as np
from jax.stages import Compiled

from jaxswarm.base.internals import warn_once
from jaxswarm.base.mappings import program_cache
from jaxswarm.core.info import Info
from jaxswarm.engine.layout import Layout
from jaxswarm.engine.limits import Status
from jaxswarm.engine.loop import NOT_STARTED, BatchState
from jaxswarm.engine.program import Arguments, Executable, Experience, lowering, program_for
from jaxswarm.engine.program_key import ProgramKey, bare, state_shapes
from jaxswarm.engine.sharing.algorithm import (
    AcceleratorPrograms,
    AlgorithmPrograms,
    CpuPrograms,
    SideEffectsError,
)
from jaxswarm.engine.sharing.objective import ObjectivePrograms
from jaxswarm.engine.sharing.vectors import Vectors
from jaxswarm.problem.objective.bare import AbsentError

MOST_CALLS = 20_000  # whose overhead is about the time that `auto` takes to compile
AUTO_ARRAYS = 80  # about those of its state; the time to compile grows with their number
CALL_BYTES = 2**16  # of state, whose copying takes about as long as a call
MOST_BYTES = 2**19  # of a batch's state
# On an accelerator, a state is not copied. One of many arrays takes long enough to compile.
MANY_ARRAYS, MOST_DEVICE_BYTES = 50, 2**24
STEPS_PER_LOOK = 16  # at whether all runs have ended, which makes Python wait for the programs
COMPARED_STEPS = 200


def is_small(key: ProgramKey, layout: Layout, steps: int) -> bool:
    """Whether so many steps of this batch are likely to end before a joined program is ready."""
    if len(layout.devices) > 1 or layout.tiles > 1:
        return False
    return steps <= _affordable_steps(key, layout)


def _affordable_steps(key: ProgramKey, layout: Layout) -> float:
    """Those for which working apart costs about as much time as a compilation."""
    state = jax.tree.leaves(state_shapes(key).run)
    bytes_per_run = sum(leaf.size * leaf.dtype.itemsize for leaf in state)
    size = layout.threads * layout.width * bytes_per_run
    if layout.is_accelerator and len(state) >= MANY_ARRAYS and size <= MOST_DEVICE_BYTES:
        return MOST_CALLS
    return MOST_CALLS / (1 + size / CALL_BYTES) if size <= MOST_BYTES else -1


def _compile_share(key: ProgramKey) -> float:
    """About what its joined program takes to compile, as a share of what that of `auto` takes."""
    arrays = len(jax.tree.leaves(state_shapes(key).run))
    return min(arrays / AUTO_ARRAYS, 1)


class ApartProgram:
    """For one tile of runs, on one device."""

    def __init__(self, key: ProgramKey, layout: Layout, algorithm: AlgorithmPrograms) -> None:
        self.layout, self._key, self._algorithm = layout, key, algorithm
        self._objective = ObjectivePrograms(key, layout)
        self.experience: dict[Hashable, Experience] = collections.defaultdict(Experience)
        self._steps_left = layout.threads * _affordable_steps(key, layout) * _compile_share(key)
        self._joined: Executable | None = None
        self._joining = threading.Lock()

    def compiled(self) -> Executable:
        with self._key.settings.applied():
            self._algorithm.step.compiled()  # here, and not on the clock of the first chunk
        return self._advance

    def stride(self, steps: int) -> int:
        return steps

    def _advance(
        self, arguments: list[Arguments], states: list[BatchState]
    ) -> list[tuple[BatchState, Info]]:
        (given,), (state,) = arguments, states
        with self._joining:
            if self._steps_left <= 0:
                self._join(given, state)
        if self._joined is not None:
            return self._joined(arguments, states)
        return [self._in_turns(given, state)]

    def _join(self, given: Arguments, state: BatchState) -> None:
        """Only if the joined program gives the same bits, since no result may depend on history."""
        joined = program_for((self._key,), (self.layout,)).compiled()
        until = np.int32(COMPARED_STEPS)
        record_steps = np.full_like(given.record_steps, until)
        trial = given._replace(record_steps=record_steps, step=np.int32(NOT_STARTED), until=until)
        in_turns = self._in_turns(trial, state)
        copy = jax.tree.map(np.array, state)  # which the joined program may write over
        (at_once,) = joined([trial], [copy])
        if _bits(*in_turns) == _bits(*at_once):
            self._joined = joined
        self._steps_left = math.inf

    def _in_turns(self, given: Arguments, state: BatchState) -> tuple[BatchState, Info]:
        algorithm, objective = self._algorithm, self._objective
        run_spec = self._key.joined(given.shared, given.varying)
        problem = jax.device_put(jax.tree.leaves(run_spec.problem))
        limits = None
        if objective.limits is not None:
            limits = objective.limits.compiled()(problem, np.zeros(self.layout.width, np.int32))
        spec = algorithm.spec.from_host(bare(run_spec, limits))

        if given.step == NOT_STARTED:
            keys = state.run.state.key
            points = algorithm.first_points.compiled()(spec, keys)
            values = objective.for_points(points).compiled()(problem, points)
            waiting = algorithm.start.compiled()(spec, keys, values)
        else:
            values = algorithm.no_values
            waiting = algorithm.waiting.from_host(algorithm.at_rest(state.run))

        evaluate: Compiled | None = None
        record_steps, recorded = set(given.record_steps.tolist()), {}
        step = first = max(int(given.step), 0)
        until, ends_unevenly = int(given.until), run_spec.ends_unevenly
        while step < until:
            has_values, records = step > first, step in record_steps
            waiting, points, _, record = algorithm.turn(spec, waiting, values, has_values, records)
            evaluate = evaluate or objective.for_points(points).compiled()
            values = evaluate(problem, points)
            if records:
                recorded[step] = record
            step += 1
            if ends_unevenly and step % STEPS_PER_LOOK == 0 and self._have_ended(waiting):
                break
        last = algorithm.turn(spec, waiting, values, has_values=step > first, records=True)
        recorded[step] = last.record
        self._steps_left -= step - first

        summary = algorithm.summary.compiled()(spec, last.whole)
        run = algorithm.waiting.to_host(last.whole, lambda waiting: waiting.run)
        run = run.replace(status=np.asarray(summary.status))
        return BatchState(run, self._with_records(state.records, given, recorded)), summary

    def _have_ended(self, waiting: Vectors) -> bool:
        status = self._algorithm.waiting.to_host(waiting, lambda waiting: waiting.run.status)
        return bool((status != Status.RUNNING.value).all())

    def _with_records(self, records: Info, given: Arguments, recorded: dict[int, Vectors]) -> Info:
        """`recorded` has the records by step. The last may be before the step of its slot."""
        slots = np.searchsorted(given.record_steps, list(recorded))
        fetched = jax.device_get(list(recorded.values()))  # all at once
        stacked = [np.stack(vectors) for vectors in zip(*fetched, strict=True)]
        records = jax.tree.map(np.array, records)
        for name, new in self._algorithm.records_on_host(stacked).items():
            records[name][:, slots] = new.swapaxes(0, 1)
        return records


def _bits(state: BatchState, summary: Info) -> list[bytes]:
    first_records = jax.tree.map(lambda records: np.asarray(records)[:, 0], state.records)
    leaves = jax.tree.leaves((state.run, first_records, summary))
    return [np.asarray(leaf).tobytes() for leaf in leaves]


@program_cache
def _algorithm_programs(key: ProgramKey, layout: Layout) -> AlgorithmPrograms | None:
    try:
        return (AcceleratorPrograms if layout.is_accelerator else CpuPrograms)(key, layout)
    except (AbsentError, SideEffectsError):
        return None


@program_cache
def _recent_programs(key: ProgramKey, layout: Layout) -> ApartProgram | None:
    try:
        algorithm = _algorithm_programs(key.bare, layout)
    except Exception as error:
        failure = repr(error)
    else:
        return None if algorithm is None else ApartProgram(key, layout, algorithm)
    program_for((key,), (layout,))  # if the fault is in a user's hook, this raises it again
    warn_once(f"compiling the algorithm apart from the objective fails with {failure}")
    return None


def apart_program_for(key: ProgramKey, layout: Layout) -> ApartProgram | None:
    """`None` if the algorithm has to be compiled with the objective."""
    with lowering:
        return _recent_programs(key, layout)
