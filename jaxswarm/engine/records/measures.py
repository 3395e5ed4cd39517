"""A user's measure as a fresh trace, so that a program never keeps its earlier code or data."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp

from jaxswarm.base.pytree import PyTree
from jaxswarm.base.tracing.trace import Graph, Trace, fresh_trace
from jaxswarm.core.info import Measure, measured
from jaxswarm.core.state import State
from jaxswarm.problem.objective.bare import AbsentError, BareProblem
from jaxswarm.problem.problem import SPACE_FIELDS, Problem


@dataclasses.dataclass(frozen=True)
class TracedMeasure:
    name: str
    graph: Graph
    digest: str
    reads_args: bool  # or any other number of the problem's functions
    trace: Trace = dataclasses.field(compare=False)

    @classmethod
    def of(
        cls, name: str, function: Measure, state: State, shapes: Problem, source: Problem
    ) -> Self:
        """`state` and `shapes` are the shapes of one run. `source` has the untraced functions."""
        if shapes.objectives is not None and not shapes.objective_count:
            function = _until_objectives_are_counted
        structure = jax.tree.structure(_functions(source))

        def of_arrays(state: State, space: dict[str, PyTree], *numbers: jax.Array) -> jax.Array:
            problem = source.replace(**space, objectives=shapes.objectives)
            if numbers:
                fun, args, constraints = jax.tree.unflatten(structure, numbers)
                problem = problem.replace(
                    hidden_fun=fun, hidden_args=args, hidden_constraints=constraints
                )
            return measured(name, function, state, problem)

        numbers = jax.tree.leaves(_functions(shapes))
        trace = fresh_trace(of_arrays, state, _space(shapes), *numbers)
        reads_args = trace.graph.reads_last(len(numbers))
        if numbers and not reads_args:  # without them, it is the same trace for a whole suite
            trace = fresh_trace(of_arrays, state, _space(shapes))
        return cls(name, trace.graph, trace.digest, reads_args, trace)

    @property
    def suits_any_objective(self) -> bool:
        """Whether a program without the objective can compute it, even for a seat that is empty."""
        return not (self.reads_args or self.graph.has_effects)

    def __call__(self, state: State, problem: Problem) -> jax.Array:
        if self.reads_args and isinstance(problem, BareProblem):
            raise AbsentError
        numbers = _functions(problem) if self.reads_args else ()
        return jnp.asarray(self.trace(*jax.tree.leaves((state, _space(problem), numbers))))


def _functions(problem: Problem) -> PyTree:
    return problem.hidden_fun, problem.hidden_args, problem.hidden_constraints


def _space(problem: Problem) -> dict[str, PyTree]:
    return {name: getattr(problem, name) for name in SPACE_FIELDS}


def _until_objectives_are_counted(state: State, problem: Problem) -> float:
    """A plain objective shows their number by its first values, and no record is taken before."""
    return 0.0
