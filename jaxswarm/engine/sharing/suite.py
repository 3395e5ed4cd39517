"""A suite: cases that share the program of an algorithm. Each has a seat in it, for one batch.

A CPU computes one seat at a time. An accelerator computes all side by side, as one `vmap`. A seat
may be empty, so that one program serves until the last batch is done.
"""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence

import jax
import numpy as np

from jaxswarm.base.mappings import program_cache
from jaxswarm.base.pytree import PyTree
from jaxswarm.engine.batch_spec import BatchSpec, Leaf
from jaxswarm.engine.layout import Layout
from jaxswarm.engine.loop import RunSpec
from jaxswarm.engine.program_key import ProgramKey, bare
from jaxswarm.problem.objective.suite import SuiteProblem
from jaxswarm.problem.objective.traced import TracedProblem
from jaxswarm.problem.problem import Problem

SMALL = 10_000  # numbers in an array that a call uploads faster than we could beforehand


def suite_kind(spec: BatchSpec, side_by_side: bool) -> Hashable:
    """What the cases of a suite have in common."""
    key, problem = spec.program_key.bare, spec.problem
    if side_by_side:  # they pause at the same records, and any number may differ between them
        return dataclasses.replace(key, varies=()), spec.record_steps.tobytes()
    assert isinstance(problem, TracedProblem)
    # Such a case may change the compiler's options, and with them the rounding of the others.
    has_arctangent = any(
        graph.may_use("atan", "atan2")
        or {"complex64", "complex128"} & set(map(str, graph.result_types))
        for graph in problem.graphs
    )
    return key, problem.vectorized, has_arctangent


@dataclasses.dataclass(frozen=True, eq=False)
class Seat:
    """For a batch of runs like those of `spec`, whose first fills it while it is empty."""

    spec: BatchSpec
    layout: Layout  # that the batch would have alone

    @functools.cached_property
    def idle_problem(self) -> Problem:
        """For a seat that a CPU does not compute. Its data is uploaded once for all batches."""
        rows = np.zeros(self.layout.runs_per_thread, int)
        problem, flags = self.spec.rows(rows).problem, self.spec.program_key.flags.problem
        return jax.tree.map(lambda a, varies: placed(a, self.layout, varies), problem, flags)


class Suite:
    """The key of the seats' program, and the arguments that it takes. A lone batch is one seat."""

    def __init__(self, seats: Sequence[Seat]) -> None:
        self.seats, first = seats, seats[0]
        self.side_by_side = len(seats) > 1 and first.layout.in_stretches
        self.key, self.layout = first.spec.program_key, first.layout
        self._widths: tuple[int, ...] = ()
        varies: tuple[bool, ...] = ()
        if self.side_by_side:
            self._widths = tuple(seat.layout.width for seat in seats)
            width, varies = sum(self._widths), _varies(seats)
            stretches = first.spec.stretches(width, cases=len(seats))
            self.layout = dataclasses.replace(self.layout, width=width, stretches=stretches)
        if len(seats) > 1:
            keys = tuple(seat.spec.program_key for seat in seats)
            self.key = _key_of(keys, varies, self._widths)

    def places(self, seat: int) -> np.ndarray:
        """A seat's rows among those of a thread. Each device has its share of every seat."""
        rows = np.arange(self.layout.runs_per_thread)
        if not self.side_by_side:
            return rows
        start = sum(self._widths[:seat])
        end = start + self._widths[seat]
        return rows.reshape(len(self.layout.devices), -1)[:, start:end].ravel()

    def rows_of(self, seat: int, spec: BatchSpec, thread: int) -> np.ndarray:
        """The runs in those places. Spare places repeat the last, and so end no later."""
        count = self.seats[seat].layout.runs_per_thread
        return np.minimum(thread * count + np.arange(count), len(spec) - 1)

    def leaves(self, specs: Mapping[int, BatchSpec], thread: int) -> tuple[list[Leaf], list[Leaf]]:
        """The shared leaves and the varying ones, for these runs by their seats."""
        taken = {at: spec.rows(self.rows_of(at, spec, thread)) for at, spec in specs.items()}
        if self.side_by_side:
            spec = self._side_by_side(taken)
        else:
            ((chosen, spec),) = taken.items()
            if len(self.seats) > 1:
                cases = [seat.idle_problem for seat in self.seats]
                cases[chosen] = spec.problem
                spec = _in_suite(bare(spec, None), cases, np.int32(chosen), ())
        return self.key.parted(spec)

    def _side_by_side(self, taken: Mapping[int, RunSpec]) -> RunSpec:
        counts = [seat.layout.runs_per_thread for seat in self.seats]
        specs = [
            taken[at] if at in taken else seat.spec.rows(np.zeros(counts[at], int))
            for at, seat in enumerate(self.seats)
        ]
        order = np.argsort(np.concatenate([self.places(at) for at in range(len(specs))]))

        def joined(shape: jax.ShapeDtypeStruct, varies: bool, *leaves: Leaf) -> Leaf:
            if not varies:
                return leaves[0]
            by_seat = [
                np.broadcast_to(leaf, (count, *shape.shape))
                for leaf, count in zip(leaves, counts, strict=True)
            ]
            return np.concatenate(by_seat)[order]

        # By leaves, since a worker has a separate copy of a user's function for each case.
        trees = [bare(spec, None) for spec in (self.key.shapes, self.key.flags, *specs)]
        leaves = map(joined, *map(jax.tree.leaves, trees))
        spec = jax.tree.unflatten(jax.tree.structure(trees[0]), leaves)
        cases = [of_seat.problem for of_seat in specs]
        return _in_suite(spec, cases, None, self._widths)


def placed(leaf: Leaf, layout: Layout, by_run: bool) -> Leaf:
    """On the devices, unless it is small."""
    if not isinstance(leaf, jax.Array) and leaf.size <= SMALL:
        return leaf
    sharding = layout.sharding(by_run)
    return leaf if getattr(leaf, "sharding", None) == sharding else jax.device_put(leaf, sharding)


def _varies(seats: Sequence[Seat]) -> tuple[bool, ...]:
    """Which of the bare leaves differ within a seat, or between any two."""

    def differs(flags: Sequence[bool], leaves: Sequence[Leaf]) -> bool:
        return any(flags) or not all(np.array_equal(leaves[0], leaf) for leaf in leaves[1:])

    flags = (jax.tree.leaves(bare(seat.spec.program_key.flags, None)) for seat in seats)
    leaves = (jax.tree.leaves(bare(seat.spec.run_spec, None)) for seat in seats)
    return tuple(map(differs, zip(*flags, strict=True), zip(*leaves, strict=True)))


def _in_suite(
    spec: RunSpec, cases: list[PyTree], chosen: PyTree, widths: tuple[int, ...]
) -> RunSpec:
    return spec.replace(problem=SuiteProblem.of_cases(spec.problem, tuple(cases), chosen, widths))


@program_cache
def _key_of(
    keys: tuple[ProgramKey, ...], varies: tuple[bool, ...], widths: tuple[int, ...]
) -> ProgramKey:
    """`varies` is of the bare leaves, if the seats are side by side."""
    shapes, flags = bare(keys[0].shapes, None), bare(keys[0].flags, None)
    chosen, chosen_varies = None, None
    if not widths:  # the program is told which seat to compute
        chosen, chosen_varies = jax.ShapeDtypeStruct((), np.int32), False
    else:
        flags = jax.tree.unflatten(jax.tree.structure(flags), varies)
    shapes = _in_suite(shapes, [key.shapes.problem for key in keys], chosen, widths)
    flags = _in_suite(flags, [key.flags.problem for key in keys], chosen_varies, widths)
    leaves, structure = jax.tree.flatten(shapes)
    return dataclasses.replace(
        keys[0], run_spec=structure, leaves=tuple(leaves), varies=tuple(jax.tree.leaves(flags))
    )
