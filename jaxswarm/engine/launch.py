"""Starting runs in the kind of batch that their objective needs."""

from collections.abc import Sequence

from jaxswarm.engine.batch import Batch, Resume
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.compiled_batch import CompiledBatch
from jaxswarm.engine.host.batch import HostBatch


def launch(spec: BatchSpec, capacity: int | None = None, resume: Resume = None) -> Batch:
    if spec.host is None:
        return CompiledBatch(spec, capacity, resume)
    return HostBatch(spec, resume)


def launch_together(starts: Sequence[tuple[BatchSpec, int, Resume]]) -> Sequence[Batch]:
    """Advancing the first advances all. Several need an accelerator, and one problem."""
    if len(starts) == 1:
        return [launch(*starts[0])]
    first, *others = (CompiledBatch(*start) for start in starts)
    first.companions = others
    return [first, *others]
