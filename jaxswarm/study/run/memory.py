"""The memory that a worker has, and that a run needs."""

import dataclasses
import functools
import math
from collections.abc import Iterable

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxswarm.base import machine
from jaxswarm.base.tracing.operations import Operation, operations
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import State
from jaxswarm.core.step import Step
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.loop import RunSpec, RunState
from jaxswarm.engine.program_key import ProgramKey, for_any_objective, state_shapes
from jaxswarm.evaluation.pure import Request, Values, with_constraints
from jaxswarm.problem.objective.traced import TracedProblem
from jaxswarm.problem.problem import Problem

COPIES = 6  # of a run's state that exist at once: in and out, and temporaries
HOST_COPIES = 4  # that saving a batch takes: from the device, joined, packed, and as bytes
BATCHES_AT_ONCE = 2  # so that one computes while the other is compiled or stored
CPU_BATCH_BYTES = 2**28
TRACED_POINTS = 61  # a prime, so that no array of theirs is likely to be as large as the data
# These take whole arrays from memory, where other operations are fused with what makes them.
UNFUSED = ("dot_general", "conv_general_dilated", "sort", "cumsum", "cholesky")


@dataclasses.dataclass(frozen=True, order=True)
class Hardware:
    """The memory that a batch should keep to, and all that there is."""

    memory: int
    is_cpu: bool
    total_memory: float = math.inf
    host_memory: float = math.inf  # that a batch on an accelerator should keep to
    devices: int = 1
    has_float64: bool = True


def local_hardware(limit: int | None = None) -> Hardware:
    """`limit` is the host's memory that this process may use, if that is less than all."""
    devices, host = machine.devices(), min(machine.memory(), limit or math.inf)
    common = Hardware(
        0, not machine.is_accelerator(), devices=len(devices), has_float64=machine.has_float64()
    )
    device_limit = (devices[0].memory_stats() or {}).get("bytes_limit")
    if not device_limit:
        return dataclasses.replace(
            common, memory=int(min(CPU_BATCH_BYTES, host // 8)), total_memory=host
        )
    total = device_limit * len(devices)
    return dataclasses.replace(
        common,
        memory=int(0.8 * total) // BATCHES_AT_ONCE,
        total_memory=total,
        host_memory=host / 2 / BATCHES_AT_ONCE,
    )


def device_bytes(spec: BatchSpec) -> int:
    """To allow for each run on an accelerator. An operand may be copied once, to lay it out."""
    return COPIES * spec.run_bytes + 2 * _work_bytes(spec)


def _work_bytes(spec: BatchSpec) -> int:
    """About the most that one operation of a run's step takes and makes, the objective included.

    A CPU has this for one tile only, but an accelerator for all runs at once.
    """
    key, problem = spec.program_key, spec.problem
    if not isinstance(problem, TracedProblem):
        return 0
    points = max(spec.algorithm._request_sizes)
    leaves, structure = jax.tree.flatten(key.shapes.problem)
    with spec.settings.applied():
        return max(_algorithm_bytes(key), int(points * _point_bytes(structure, tuple(leaves))))


@functools.lru_cache(maxsize=1024)
def _point_bytes(structure: PyTreeDef, leaves: tuple[jax.ShapeDtypeStruct, ...]) -> float:
    """Of the objective and the constraints, for each point. It is found once for all variants."""
    problem: TracedProblem = structure.unflatten(leaves)
    count = max(problem.objective) or TRACED_POINTS
    points = jax.ShapeDtypeStruct((count, problem.dim), problem.dtype)
    keys = jax.ShapeDtypeStruct((count, 2), np.uint32) if problem.noisy else None

    def values(problem: Problem, points: jax.Array, keys: jax.Array | None) -> Values:
        return with_constraints(problem, Request(points, keys), problem.evaluate(points, keys))

    return _largest(operations(values, problem, points, keys), leaves) / count


@for_any_objective
def _algorithm_bytes(key: ProgramKey) -> int:
    def without_objective(spec: RunSpec, run: RunState) -> State:
        step = Step(spec.algorithm, spec.problem, run.state)
        rows = Rows(0, spec.algorithm.group_size)
        return step.end(step.propose(run.state, run.state.random, rows).state)

    of_step = operations(without_objective, key.shapes, state_shapes(key).run)
    return _largest(of_step, key.parted(key.shapes)[0])


def _largest(found: Iterable[Operation], given: Iterable[jax.ShapeDtypeStruct]) -> int:
    # An operand that is as large as an array that was given is that array, and takes no more room.
    data = {leaf.size for leaf in given}
    by_operation = (
        [array for array in (*operation.operands, *operation.results) if array.size not in data]
        for operation in found
        if operation.name in UNFUSED
    )
    return max(map(_bytes, by_operation), default=0)


def _bytes(arrays: Iterable[jax.ShapeDtypeStruct]) -> int:
    return sum(array.size * array.dtype.itemsize for array in arrays)
