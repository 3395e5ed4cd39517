"""Starting runs in the kind of batch that their objective needs."""

from jaxswarm.engine.batch import Batch, Resume
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.compiled_batch import CompiledBatch
from jaxswarm.engine.host_batch import HostBatch


def launch(spec: BatchSpec, capacity: int | None = None, resume: Resume = None) -> Batch:
    if spec.host is None:
        return CompiledBatch(spec, capacity, resume)
    return HostBatch(spec, resume)
