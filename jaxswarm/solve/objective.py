"""Objectives that run outside JAX, and telling whether one has to."""

import dataclasses
import uuid
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxswarm.core import checks
from jaxswarm.core.checks import InputError
from jaxswarm.core.constraints import Constraint, as_constraints
from jaxswarm.core.problem import Problem, as_args, checked_values, float_dtype
from jaxswarm.core.trees import TreeLayout
from jaxswarm.solve.layout import cores


@dataclasses.dataclass(frozen=True, eq=False)
class HostObjective:
    """A user's functions as plain Python, with their own objects for arguments."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    constraints: tuple[Constraint, ...]
    vectorized: bool
    tree: TreeLayout | None
    executor: Any
    unsaid: list[str]  # a warning, held back until the objective has shown that it works

    def measure(self, points: np.ndarray, into: np.ndarray, done: np.ndarray) -> None:
        """Write each point's value and violation `into` its row, and mark it as `done`.

        What was finished before an exception is thus not lost.
        """
        if not len(points):
            return
        parts = (1 if self.executor is None else cores()) if self.vectorized else len(points)
        shares = np.array_split(np.arange(len(points)), min(parts, len(points)))
        if self.executor is None:
            for rows in shares:
                into[rows], done[rows] = self._measured(points[rows]), True
        else:
            self._in_parallel(points, shares, into, done)
        if self.unsaid:
            warnings.warn(self.unsaid.pop(), stacklevel=2, category=UserWarning)

    def _in_parallel(
        self, points: np.ndarray, shares: Sequence[np.ndarray], into: np.ndarray, done: np.ndarray
    ) -> None:
        portable = dataclasses.replace(self, executor=None)
        # The ticket keeps Dask from taking two calls at the same point for one.
        futures = [
            self.executor.submit(portable._measured, points[rows], uuid.uuid4().hex)
            for rows in shares
        ]
        try:
            for rows, future in zip(shares, futures, strict=True):
                into[rows], done[rows] = future.result(), True
        except BaseException:
            for rows, future in zip(shares, futures, strict=True):
                if not future.done():
                    future.cancel()
                elif not future.cancelled() and future.exception() is None:
                    into[rows], done[rows] = future.result(), True
            raise

    def _measured(self, points: np.ndarray, ticket: str = "") -> np.ndarray:
        x = points if self.vectorized else points[0]
        measured = np.zeros((len(points), 2))
        measured[:, 0] = checked_values(self.fun(self._own(x), *self.args), x.shape, np)
        for constraint in self.constraints:
            measured[:, 1] += [
                constraint.violation(self._own(point), self.args, np, points.dtype)
                for point in points
            ]
        return measured

    def _own(self, x: np.ndarray) -> Any:
        """A copy that the user's function may keep or change."""
        return x.copy() if self.tree is None else self.tree.unflatten(x.copy(), plain=True)


def on_host(
    fun: Callable[..., Any],
    *,
    args: Any = (),
    constraints: Any = (),
    executor: Any = None,
    because: BaseException | None = None,
    **definition: Any,
) -> tuple[Problem, HostObjective]:
    """The problem as the swarm sees it, with no functions, and the objective that goes with it."""
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor must be one from concurrent.futures or Dask, not {executor!r}.")
    dtype = float_dtype(definition.get("dtype"))
    constraints = as_constraints(constraints, definition.pop("equality_tol", None), dtype)
    problem = Problem(None, constraints=bool(constraints) or (), **definition)
    unsaid = [] if because is None else [_fallback_warning(because)]
    objective = HostObjective(
        fun, as_args(args), constraints, problem.vectorized, problem.tree, executor, unsaid
    )
    has_equality = any(constraint.has_equality for constraint in constraints)
    return problem.replace(tree=None, vectorized=False, has_equality=has_equality), objective


def wants_host(host: Any, executor: Any = None) -> bool | None:
    """`None` if it depends on whether the objective can be traced."""
    host = None if host is None else checks.flag("host", host)
    if executor is not None and host is False:
        raise InputError("An executor runs the objective outside JAX: drop host=False.")
    return True if executor is not None else host


def tracing_failure(problem: Problem, count: int) -> Exception | None:
    """Why the problem's functions cannot be traced on so many points, if they cannot."""
    points = jax.ShapeDtypeStruct((count, problem.dim), problem.dtype)
    try:
        _measured.eval_shape(problem, points)
    except InputError:
        raise
    except Exception as error:  # libraries refuse a tracer in every way; a real fault will recur
        return error
    return None


@jax.jit
def _measured(problem: Problem, x: jax.Array) -> Any:
    return problem.evaluate(x), problem.violation(x)


def _fallback_warning(error: BaseException) -> str:
    return (
        f"The objective or a constraint cannot be traced by JAX ({type(error).__name__}), so it is "
        "called as plain Python, which is slower. Pass host=True to ask for that, or host=False "
        "to see the error."
    )
