"""A problem with the user's functions replaced by fresh traces of them.

JAX would reuse its first trace of a function for ever, with the data that it read then.
"""

from collections.abc import Iterable
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxswarm.base.tracing.trace import Graph, Trace, trace
from jaxswarm.problem.problem import NO_NOISE, Problem


class TracedProblem(Problem):
    """A problem that holds numbers and graphs only, and none of the user's objects."""

    objective: dict[int, Trace]  # by the number of rows, or under 0 if it takes one point
    total_violation: Trace | None
    each_constraint: Trace | None

    @property
    def graphs(self) -> list[Graph]:
        return [own.graph for own in self._traces]

    @property
    def digest(self) -> str:
        """Changes with the functions and with the data that they read."""
        return " ".join(own.digest for own in self._traces)

    @property
    def calls_back(self) -> bool:
        return any("callback" in name for graph in self.graphs for name in graph.operations)

    def with_numbers_of(self, problem: Problem) -> Self:
        """For a problem that has the same functions as this one had."""
        return self.replace(**_without_objects(problem))

    @property
    def _traces(self) -> list[Trace]:
        return [own for own in (*self.objective.values(), self.total_violation) if own]

    def _values(self, x: jax.Array, key: Any = NO_NOISE) -> jax.Array:
        if not self.vectorized or len(x) in self.objective:
            own = self.objective[len(x) if self.vectorized else 0]
            return own(*_inputs(self), x, *[jnp.asarray(key)] * self.noisy)
        rows = max(self.objective)
        padded = jnp.pad(x, ((0, -len(x) % rows), (0, 0)), "edge").reshape(-1, rows, self.dim)
        given = padded, self.keys(key, len(padded))

        def of_block(block: Any) -> jax.Array:
            return self._values(*block[: 1 + (key is not NO_NOISE)])

        # A callback may refuse `vmap`.
        blocks = jax.lax.map(of_block, given) if self.calls_back else jax.vmap(of_block)(given)
        return blocks.ravel()[: len(x)]

    def _violation(self, x: jax.Array) -> jax.Array:
        assert self.total_violation is not None
        return self.total_violation(*_inputs(self), x)

    def _constraint_values(self, x: jax.Array) -> jax.Array:
        assert self.each_constraint is not None
        return self.each_constraint(*_inputs(self), x)


def trace_problem(problem: Problem, rows: Iterable[int], **options: Any) -> TracedProblem:
    """The problem as its functions compute now. A vectorized one is traced for these `rows`."""
    functions = problem.hidden_fun, problem.hidden_args, problem.hidden_constraints
    inputs, structure = jax.tree.flatten(functions)

    def traced(method: Any, *shape: int) -> Trace:
        def function(*given: Any) -> jax.Array:
            fun, args, constraints = jax.tree.unflatten(structure, given[: len(inputs)])
            own = problem.replace(hidden_fun=fun, hidden_args=args, hidden_constraints=constraints)
            return method(own, *given[len(inputs) :])

        key = [NO_NOISE] * (problem.noisy and method is Problem._values)
        point = jax.ShapeDtypeStruct((*shape, problem.dim), problem.dtype)
        return trace(function, *inputs, point, *key, **options)

    if problem.vectorized:
        objective = {count: traced(Problem._values, count) for count in sorted(set(rows))}
    else:
        objective = {0: traced(Problem._values)}
    methods = {"total_violation": Problem._violation, "each_constraint": Problem._constraint_values}
    constraints: Any = {
        n: traced(own) if problem.hidden_constraints else None for n, own in methods.items()
    }
    return TracedProblem(**_without_objects(problem), objective=objective, **constraints)


def _without_objects(problem: Problem) -> dict[str, Any]:
    functions = ("hidden_fun", "hidden_args", "hidden_constraints")
    fields = vars(problem)
    return fields | {name: jax.tree.leaves(fields[name]) for name in functions} | {"tree": None}


def _inputs(problem: Problem) -> list[Any]:
    return [*problem.hidden_fun, *problem.hidden_args, *problem.hidden_constraints]
