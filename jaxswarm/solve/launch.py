"""Starting runs in the kind of batch that their objective needs."""

from jaxswarm.solve.batch import Batch, Resume
from jaxswarm.solve.compiled_batch import CompiledBatch
from jaxswarm.solve.host_batch import HostBatch
from jaxswarm.solve.runs import Runs


def launch(runs: Runs, capacity: int | None = None, resume: Resume = None) -> Batch:
    if runs.task.host is None:
        return CompiledBatch(runs, capacity, resume)
    return HostBatch(runs, resume)
