"""A problem with the user's functions replaced by fresh traces of them.

JAX would reuse its first trace of a function for ever, with the data that it read then.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, Self

import jax
import jax.numpy as jnp

from jaxswarm.base.pytree import reveal
from jaxswarm.base.tracing.trace import Graph, Trace, trace
from jaxswarm.problem.arguments import NO_NOISE, split_keys
from jaxswarm.problem.box import Array
from jaxswarm.problem.problem import Problem


class OuterRefError(TypeError):
    """Evaluations that change a common array must be made one after another, on the host."""


class TracedProblem(Problem):
    """A problem that holds numbers and graphs only, and none of the user's objects."""

    objective: dict[int, Trace]  # by the number of rows, or under 0 if it takes one point
    constraint_values: Trace | None
    limits: Trace | None  # of the constraints

    @property
    def graphs(self) -> list[Graph]:
        return [function.graph for function in self.traces]

    @property
    def digest(self) -> str:
        """Changes with the functions and with the data that they read."""
        return " ".join(function.digest for function in self.traces)

    @property
    def calls_back(self) -> bool:
        return any(graph.calls_back for graph in self.graphs)

    @property
    def has_effects(self) -> bool:
        return any(graph.has_effects for graph in self.graphs)

    def with_numbers_of(self, problem: Problem) -> Self:
        """For a problem that has the same functions as this one had."""
        return self.replace(**_without_objects(problem) | {"objectives": self.objectives})

    @property
    def traces(self) -> list[Trace]:
        constraints = [] if self.constraint_values is None else [self.constraint_values]
        return [*self.objective.values(), *constraints]

    def _values(self, x: jax.Array, key: Array = NO_NOISE) -> jax.Array:
        if not self.vectorized:
            return self._call(self.objective[0], x, key)
        if len(x) in self.objective:
            return self._call(self.objective[len(x)], x, key)
        return self._values_in_blocks(x, key)

    def _values_in_blocks(self, x: jax.Array, key: Array) -> jax.Array:
        """For a number of rows that was not traced. The last row repeats to fill the last block."""
        rows = max(self.objective)
        padded = jnp.pad(x, ((0, -len(x) % rows), (0, 0)), "edge").reshape(-1, rows, self.dim)
        keys = [] if key is NO_NOISE else [split_keys(jnp.asarray(key), len(padded))]

        def of_block(block: list[jax.Array]) -> jax.Array:
            return self._values(*block)

        if self.calls_back:  # a callback may refuse `vmap`
            values = jax.lax.map(of_block, [padded, *keys])
        else:
            values = jax.vmap(of_block)([padded, *keys])
        return jax.lax.collapse(values, 0, 2)[: len(x)]

    def _constraints(self, x: jax.Array, key: Array = NO_NOISE) -> jax.Array:
        assert self.constraint_values is not None
        return self._call(self.constraint_values, x, key)

    def _limits(self) -> jax.Array:
        assert self.limits is not None
        return self.limits(*self.inputs)

    def _call(self, function: Trace, x: jax.Array, key: Array) -> jax.Array:
        keys = [jnp.asarray(key)] if self.noisy else []
        return function(*self.inputs, x, *keys)

    @property
    def inputs(self) -> list[jax.Array]:
        """The numbers among the user's functions and args, which each trace takes first."""
        return [*self.hidden_fun, *self.hidden_args, *self.hidden_constraints]


def trace_problem(
    problem: Problem, rows: Iterable[int], may_clear_caches: bool = True, looks_inside: bool = True
) -> TracedProblem:
    """The problem as its functions compute now. A vectorized one is traced for these `rows`."""
    functions = problem.hidden_fun, problem.hidden_args, problem.hidden_constraints
    inputs, structure = jax.tree.flatten(functions)

    def traced(method: Callable[..., jax.Array], *examples: object) -> Trace:
        def function(*given: jax.Array) -> jax.Array:
            fun, args, constraints = jax.tree.unflatten(structure, given[: len(inputs)])
            copy = problem.replace(hidden_fun=fun, hidden_args=args, hidden_constraints=constraints)
            return method(copy, *given[len(inputs) :])

        return trace(
            function,
            *inputs,
            *examples,
            may_clear_caches=may_clear_caches,
            looks_inside=looks_inside,
        )

    def at_points(method: Callable[..., jax.Array], *shape: int) -> Trace:
        points = jax.ShapeDtypeStruct((*shape, problem.dim), problem.dtype)
        return traced(method, points, NO_NOISE) if problem.noisy else traced(method, points)

    if problem.vectorized:
        objective = {count: at_points(Problem._values, count) for count in sorted(set(rows))}
    else:
        objective = {0: at_points(Problem._values)}
    if problem.objectives is not None:
        count = next(iter(objective.values())).result.shape[-1]
        problem = problem.replace(objectives=dataclasses.replace(problem.objectives, count=count))
    has_constraints = bool(problem.hidden_constraints)
    traced_problem = TracedProblem(
        **_without_objects(problem),
        objective=objective,
        constraint_values=at_points(Problem._constraints) if has_constraints else None,
        limits=traced(Problem._limits) if has_constraints else None,
    )
    data = [array for function in traced_problem.traces for array in reveal(function.arrays)]
    if any(isinstance(array, jax.Ref) for array in data):
        raise OuterRefError(
            "The objective uses a jax.Ref from outside, which all points would share."
        )
    return traced_problem


def _without_objects(problem: Problem) -> dict[str, Any]:
    """Its fields, with only the numbers of its functions and args."""
    return vars(problem) | {
        "hidden_fun": jax.tree.leaves(problem.hidden_fun),
        "hidden_args": jax.tree.leaves(problem.hidden_args),
        "hidden_constraints": jax.tree.leaves(problem.hidden_constraints),
        "tree": None,
    }
