"""The compiled halves of a move. Like problems share them, whatever their objective."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Compiled

from jaxswarm.base.cache.programs import KeptFunction, kept
from jaxswarm.base.mappings import program_cache
from jaxswarm.base.pytree import select
from jaxswarm.base.tracing.packing import Packed, Packing
from jaxswarm.core.info import Info
from jaxswarm.core.state import State
from jaxswarm.core.step import Proposal, accept_next, pending, propose_next
from jaxswarm.engine.limits import Status
from jaxswarm.engine.loop import RunSpec, RunState, apply_stopping_rules, record, start, summary
from jaxswarm.engine.program_key import ProgramKey
from jaxswarm.evaluation.pure import Values

EVERY_RANK = 3


class Asked(NamedTuple):
    """What the host needs of a run after each answer."""

    points: jax.Array  # their variables
    keys: jax.Array | None
    wanted: jax.Array  # for each point; not if the run has ended, or skips it
    status: jax.Array
    record: Info


class Waiting(NamedTuple):
    """A run that waits for values."""

    run: RunState
    moved: State  # its state with the points in it


class HostProgram:
    """`answer` is called for every move, so its many arrays stay packed between calls."""

    def __init__(self, key: ProgramKey, runs: int) -> None:
        self._key = key
        source = HostProgram, key
        self.ask_first = KeptFunction(partial(key.each, self._ask_first), (source, "ask first"))
        self.ask = KeptFunction(partial(key.each, self._ask), (source, "ask"))
        self.summary = KeptFunction(partial(key.each, summary), (source, "summary"))
        self._answering = KeptFunction(self._answer, (source, "answer", runs))
        self._compiled_answer: Compiled | None = None
        spec, keys = key.stacked(runs), jax.ShapeDtypeStruct((runs, 2), np.uint32)
        self.spec = Packing(spec, rank=EVERY_RANK)
        first = self.ask_first.jitted
        waiting = kept((source, "shapes", runs), lambda: first.eval_shape(spec, keys)[0])
        self.waiting = Packing(waiting, rank=EVERY_RANK)

    def answer(self, spec: Packed, waiting: Packed, table: np.ndarray) -> tuple[Packed, Asked]:
        """Its shapes never change, and looking them up would take as long as the call."""
        if self._compiled_answer is None:
            self._compiled_answer = self._answering.program(spec, waiting, table).compiled()
        return self._compiled_answer(spec, waiting, table)

    def _answer(self, spec: Packed, waiting: Packed, table: jax.Array) -> tuple[Packed, Asked]:
        """The table has each run's `Values`, in one array."""

        def of_run(spec: RunSpec, waiting: Waiting, table: jax.Array) -> tuple[Waiting, Asked]:
            return self._ask(spec, _accepted(spec, waiting, table))

        after, asked = self._key.each(
            of_run, self.spec.unpack(spec), self.waiting.unpack(waiting), table
        )
        return self.waiting.pack(after), asked

    def _ask_first(self, spec: RunSpec, key: jax.Array) -> tuple[Waiting, Asked]:
        run = start(spec, key).replace(status=jnp.int32(Status.RUNNING.value))
        return self._asked(spec, run, pending(spec.algorithm, run.state, spec.problem))

    def _ask(self, spec: RunSpec, run: RunState) -> tuple[Waiting, Asked]:
        return self._asked(spec, run, propose_next(spec.algorithm, run.state, spec.problem))

    def _asked(
        self, spec: RunSpec, run: RunState, proposal: Proposal[State]
    ) -> tuple[Waiting, Asked]:
        request = proposal.request
        wanted = (run.status == Status.RUNNING.value) & request.wanted
        # A user's measure may be costly, so the batch takes it from a summary, at records only.
        users = {measure.name for measure in spec.measures}
        fields = tuple(name for name in self._key.fields if name not in users)
        return Waiting(run, proposal.state), Asked(
            points=spec.problem.variables(request.points),
            keys=request.keys,
            wanted=jnp.broadcast_to(wanted, len(request.points)),
            status=run.status,
            record=record(spec.replace(measures=()), run, fields),
        )


host_program = program_cache(HostProgram)


def _accepted(spec: RunSpec, waiting: Waiting, table: jax.Array) -> RunState:
    run, values = waiting.run, Values.of_table(table, spec.problem.objective_count)
    state = accept_next(spec.algorithm, waiting.moved, spec.problem, values)
    ends_step = state.cursor == 0
    after = select(ends_step, apply_stopping_rules(spec, run, state), run.replace(state=state))
    return select(run.status == Status.RUNNING.value, after, run)
