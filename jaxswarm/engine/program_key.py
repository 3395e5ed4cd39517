"""What a compiled program depends on, and the shapes that follow from it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Self, TypeVar

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxswarm.base.cache.programs import kept
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.base.pytree import PyTree
from jaxswarm.engine.loop import NO_KEY, BatchState, RunSpec, start_with_records
from jaxswarm.problem.objective.bare import AbsentError, BareProblem
from jaxswarm.problem.objective.suite import SuiteProblem
from jaxswarm.problem.objective.traced import TracedProblem

Value = TypeVar("Value")


@dataclasses.dataclass(frozen=True)
class ProgramKey:
    """All that a compiled program depends on."""

    run_spec: PyTreeDef  # that of a `RunSpec`
    leaves: tuple[jax.ShapeDtypeStruct, ...]  # of one run
    varies: tuple[bool, ...]  # which leaves differ between runs
    fields: tuple[str, ...]
    records: int
    settings: JaxSettings

    @property
    def shapes(self) -> RunSpec:
        """A `RunSpec` of one run's shapes."""
        return self.run_spec.unflatten(self.leaves)

    @property
    def flags(self) -> RunSpec:
        """A `RunSpec` that says of each leaf whether it differs between runs."""
        return self.run_spec.unflatten(self.varies)

    def each(self, function: Callable[..., PyTree], spec: RunSpec, *rows: PyTree) -> PyTree:
        """`function(spec, *rows)` for each run."""
        return jax.vmap(function, (self.axes, *[0] * len(rows)))(spec, *rows)

    @property
    def axes(self) -> RunSpec:
        """A `RunSpec` of the axes over which `vmap` finds the runs."""
        return self.run_spec.unflatten([0 if varies else None for varies in self.varies])

    def stacked(self, runs: int) -> RunSpec:
        """A `RunSpec` of the shapes for so many runs."""
        spec = _with_rows(self.shapes, self.flags, runs)
        suite, flags = self.shapes.problem, self.flags.problem
        if not (isinstance(suite, SuiteProblem) and suite.widths):
            return spec
        assert isinstance(flags, SuiteProblem)
        counts = (runs * width // sum(suite.widths) for width in suite.widths)
        cases = tuple(map(_with_rows, suite.cases, flags.cases, counts))
        return spec.replace(problem=spec.problem.replace(cases=cases))

    def joined(self, shared: list[PyTree], varying: list[PyTree]) -> RunSpec:
        """The `RunSpec` that has these leaves."""
        shared_left, varying_left = iter(shared), iter(varying)
        leaves = [next(varying_left if varies else shared_left) for varies in self.varies]
        return self.run_spec.unflatten(leaves)

    def parted(self, spec: RunSpec) -> tuple[list[PyTree], list[PyTree]]:
        """The shared leaves, and the varying ones."""
        pairs = list(zip(jax.tree.leaves(spec), self.varies, strict=True))
        shared = [leaf for leaf, varies in pairs if not varies]
        varying = [leaf for leaf, varies in pairs if varies]
        return shared, varying

    def blank(self, runs: int) -> BatchState:
        """Zeros in the shape of the state of so many runs."""
        return jax.tree.map(lambda a: np.zeros((runs, *a.shape), a.dtype), state_shapes(self))

    @functools.cached_property
    def bare(self) -> Self:
        """Without the objective and the constraints, so that like problems have the same key."""
        problem = self.shapes.problem
        if isinstance(problem, SuiteProblem):  # any of its cases has limits of the right shape
            problem = problem.cases[0]
        if not isinstance(problem, TracedProblem):
            return self
        limits = problem.limits and problem.limits.result
        leaves, structure = jax.tree.flatten(bare(self.shapes, limits))
        varies = jax.tree.leaves(bare(self.flags, limits=True))
        return dataclasses.replace(
            self, run_spec=structure, leaves=tuple(leaves), varies=tuple(varies)
        )


def _with_rows(shapes: PyTree, flags: PyTree, runs: int) -> PyTree:
    def stacked(leaf: jax.ShapeDtypeStruct, varies: bool) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((runs, *leaf.shape) if varies else leaf.shape, leaf.dtype)

    return jax.tree.map(stacked, shapes, flags)


def bare(spec: RunSpec, limits: PyTree) -> RunSpec:
    """Without the problem's functions. `limits` are those of its constraints."""
    return spec.replace(problem=BareProblem.of(spec.problem, limits))


def for_any_objective(find: Callable[[ProgramKey], Value]) -> Callable[[ProgramKey], Value]:
    """For what is found by tracing an algorithm: once for like problems, and kept on disk."""

    @functools.lru_cache(maxsize=256)
    def once(key: ProgramKey) -> Value:
        with key.settings.applied():
            return kept((find.__name__, key), lambda: find(key))

    def shared(key: ProgramKey) -> Value:
        try:
            return once(key.bare)
        except AbsentError:
            return once(key)

    return shared


@for_any_objective
def state_shapes(key: ProgramKey) -> BatchState:
    """The shapes of a batch's state, for one run."""
    first = functools.partial(start_with_records, fields=key.fields, count=key.records)
    return jax.eval_shape(first, key.shapes, NO_KEY)
