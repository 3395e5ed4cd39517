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
        self._batches = [batch for own in seated for batch in own.values()]
        searching = [(suite, _searching(own)) for suite, own in zip(suites, seated, strict=True)]
        searching = [(suite, own) for suite, own in searching if own]
        if searching:
            members = [{at: batch.member for at, batch in own.items()} for _, own in searching]
            team = Team([suite for suite, _ in searching], members)
            for batch in (batch for _, own in searching for batch in own.values()):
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
        at: batch
        for at, batch in seated.items()
        if isinstance(batch, CompiledBatch) and batch.ending is None
    }
