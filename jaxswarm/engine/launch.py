"""Starting runs in the kind of batch that their objective needs, alone or as a team."""

from collections.abc import Mapping, Sequence

from jaxswarm.engine.batch import Batch
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.compiled_batch import CompiledBatch
from jaxswarm.engine.host.batch import HostBatch
from jaxswarm.engine.samples import ProgramCheck
from jaxswarm.engine.sharing.suite import Suite
from jaxswarm.engine.team import Team


def launch(
    spec: BatchSpec, capacity: int | None = None, check: ProgramCheck | None = None
) -> Batch:
    return CompiledBatch(spec, capacity, check) if spec.host is None else HostBatch(spec)


class JointBatches:
    """Batches that search as a team, and then finish one by one."""

    def __init__(self, suites: Sequence[Suite], seated: Sequence[Mapping[int, Batch]]) -> None:
        """`seated` has the batches of each suite, by their seats."""
        self._batches = [batch for by_seat in seated for batch in by_seat.values()]
        busy_suites, members = [], []
        joining: list[CompiledBatch] = []
        for suite, by_seat in zip(suites, seated, strict=True):
            if searching := _searching(by_seat):
                busy_suites.append(suite)
                members.append({seat: batch.member for seat, batch in searching.items()})
                joining.extend(searching.values())
        if joining:
            team = Team(busy_suites, members)
            for batch in joining:
                batch.join(team)

    @property
    def done(self) -> bool:
        return all(batch.done for batch in self._batches)

    def advance(self, seconds: float, until: int | None) -> None:
        searching = [batch for batch in self._batches if not batch.runs_have_ended]
        if searching:
            searching[0].search(seconds, until)  # and with it, all of its team
        for batch in self._batches:
            if batch.runs_have_ended and not batch.done:
                batch.advance(seconds)


def _searching(seated: Mapping[int, Batch]) -> dict[int, CompiledBatch]:
    """One that was restored after its search needs no seat."""
    return {
        seat: batch
        for seat, batch in seated.items()
        if isinstance(batch, CompiledBatch) and batch.ending is None
    }
