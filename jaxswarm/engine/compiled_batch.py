"""A search whose whole loop is compiled, objective included."""

import weakref

from jaxswarm.core.info import Info
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.limits import Status
from jaxswarm.engine.loop import NOT_STARTED, BatchState
from jaxswarm.engine.samples import ProgramCheck
from jaxswarm.engine.sharing.suite import Seat, Suite
from jaxswarm.engine.storage.archive import Archive, named
from jaxswarm.engine.team import Member, Team
from jaxswarm.evaluation.compiled import CompiledEvaluator


class CompiledBatch(Batch):
    """Its team does the search. Unless it joins one, it is a team by itself."""

    def __init__(
        self, spec: BatchSpec, capacity: int | None = None, check: ProgramCheck | None = None
    ) -> None:
        """Batches of one `capacity` share a program."""
        super().__init__(spec, CompiledEvaluator(spec.problem, spec.problem_varies))
        self._layout = spec.layout(capacity or len(spec))
        # Under noise, values do not repeat. Without our options, there is nothing to compare.
        self._check = check if spec.tuned_compiler and not spec.problem.noisy else None
        self.member = Member(weakref.proxy(self), self._check)
        self._team: Team | None = None

    @property
    def team(self) -> Team:
        if self._team is None:
            self._team = Team([Suite([Seat(self.spec, self._layout)])], [{0: self.member}])
        return self._team

    def join(self, team: Team) -> None:
        self._team = team

    @property
    def has_begun(self) -> bool:
        return self._team is not None and self.member.stack.has_summary

    def summary(self) -> Info:
        if not self.has_begun:  # it was restored, and a chunk of no steps measures it
            self.team.search(0, until=0)
        return self.member.read(lambda runs: runs.summary)  # type: ignore[return-value]

    def check(self) -> None:
        if self._check is not None:
            self._check.at_bests(self.summary())

    def _advance(self, seconds: float, until: int | None) -> None:
        self.team.search(seconds, until)

    def _batch_state(self) -> BatchState:
        return self.member.stored or self.member.read(lambda runs: runs.state)

    def _records(self) -> Info:
        stored = self.member.stored
        return stored.records if stored else self.member.read(lambda runs: runs.state.records)

    def _saved_search(self) -> Archive | None:
        if self.step == NOT_STARTED or (self._team and not self.member.is_whole):
            return None
        return Archive(named(self._batch_state()), {})

    def _restore_search(self, archive: Archive) -> None:
        self.member.stored = stored = self._stored_state(archive)
        self.runs_have_ended = bool((stored.run.status != Status.RUNNING).all())
