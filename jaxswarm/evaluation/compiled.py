"""The evaluator of a traced objective, which is compiled apart from any algorithm."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from jaxswarm.base.pytree import Arrays
from jaxswarm.evaluation.evaluator import Answers
from jaxswarm.evaluation.pure import Request, Values, evaluate
from jaxswarm.problem.problem import Problem

Output = TypeVar("Output")


class CompiledEvaluator:
    """`varies` says which of the problem's leaves have a row for each run."""

    first_error: Exception | None = None

    def __init__(self, problem: Problem, varies: tuple[bool, ...]) -> None:
        self._problem, self._varies = problem, varies

    @functools.cached_property
    def limits(self) -> np.ndarray | None:
        if not self._problem.constrained:
            return None
        leaves, structure = jax.tree.flatten(self._problem)
        pairs = zip(leaves, self._varies, strict=True)
        of_first_run = [leaf[0] if varies else leaf for leaf, varies in pairs]
        first = jax.tree.unflatten(structure, of_first_run)
        return np.asarray(jax.jit(Problem.constraint_limits)(first))

    def fill(self, answers: Answers, seconds: float) -> None:
        values = for_each_run(_values, self._varies, self._problem, answers.points, answers.keys)
        objective, violation, answers.constraints, _ = jax.device_get(values)
        answers.objective = objective
        answers.violation = np.zeros_like(objective) if violation is None else violation
        answers.missing[:] = False

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Of the cost, at one point for each run. Both are in the swarm's coordinates."""
        return np.asarray(for_each_run(_gradient, self._varies, self._problem, x))

    def has_gradient(self, runs: int) -> bool:
        x = jax.ShapeDtypeStruct((runs, self._problem.dim), self._problem.dtype)
        try:
            for_each_run.eval_shape(_gradient, self._varies, self._problem, x)
        except (ValueError, NotImplementedError):  # such as a while_loop or a callback
            return False
        return True

    def cancel(self) -> None:
        """Nothing is ever left waiting."""

    def saved(self) -> Arrays:
        return {}

    def restore(self, arrays: Arrays) -> None:
        """It remembers nothing."""


@functools.partial(jax.jit, static_argnums=(0, 1))
def for_each_run(
    function: Callable[..., Output], varies: tuple[bool, ...], problem: Problem, *rows: jax.Array
) -> Output:
    """`function(problem, *rows)` for each run. `varies` marks the leaves with a row for each."""
    axes = [0 if has_rows else None for has_rows in varies]
    problem_axes = jax.tree.unflatten(jax.tree.structure(problem), axes)
    return jax.vmap(function, (problem_axes, *[0] * len(rows)))(problem, *rows)


def _values(problem: Problem, variables: jax.Array, keys: jax.Array | None) -> Values:
    return evaluate(problem.replace(scales=None), Request(variables, keys))


def _gradient(problem: Problem, x: jax.Array) -> jax.Array:
    return jax.grad(lambda x: problem.cost(problem.evaluate(x[None]))[0])(x)
