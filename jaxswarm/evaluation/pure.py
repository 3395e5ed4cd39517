"""Evaluating the points of one run, as a pure function. Every compiled program uses it."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.tree_util import Partial

from jaxswarm.base import machine
from jaxswarm.base.pytree import Pytree, static
from jaxswarm.base.tracing.guard import BLOCK, guarded, guarded_head
from jaxswarm.problem.problem import Problem


class Request(NamedTuple):
    """Points whose values are asked for, one in each row."""

    points: jax.Array
    keys: jax.Array | None = None  # of a noisy problem: one for each point
    wanted: jax.Array | bool = True  # whether the values count: for all points, or for each
    head: jax.Array | int | None = None  # if known, no point after so many is wanted


class Points(Pytree):
    """A request to an objective that is compiled apart. In a batch, `wanted` saves no time."""

    rows: jax.Array
    keys: jax.Array | None
    head: jax.Array | None = None
    fixed_head: int | None = static(default=None)

    @classmethod
    def of(cls, request: Request) -> "Points":
        points, head = cls(request.points, request.keys), request.head
        if isinstance(head, int):
            return points.replace(fixed_head=head)
        return points.replace(head=head) if len(request.points) > 2 * BLOCK else points


class Values(NamedTuple):
    """The answer to a request, with a row for each point. Rows that were not wanted are junk."""

    objective: jax.Array
    violation: jax.Array | None = None  # of all constraints together
    constraints: jax.Array | None = None  # their single values, with a column for each
    objectives: jax.Array | None = None  # likewise, if there are several; `objective` is their sum

    @classmethod
    def of_table(cls, table: jax.Array, objective_count: int) -> "Values":
        """From one array with the columns of `Answers.row`, which a host sends more quickly."""
        objectives, constraints = jnp.split(table[:, 2:], [objective_count], axis=1)
        return cls(table[:, 0], table[:, 1], constraints, objectives)


def evaluate(problem: Problem, request: Request) -> Values:
    return with_constraints(problem, request, _objective(problem, request))


def evaluate_points(problem: Problem, points: Points) -> Values:
    head = points.fixed_head if points.head is None else points.head
    return evaluate(problem, Request(points.rows, points.keys, head=head))


def with_constraints(problem: Problem, request: Request, objective: jax.Array) -> Values:
    """Complete the objective's values by those of the constraints that the problem can compute."""
    several = None if problem.objectives is None else objective
    values = Values(problem.combined(objective), objectives=several)
    if not problem.hidden_constraints:
        return values
    violation, constraints = problem.evaluate_constraints(request.points, request.keys)
    return values._replace(violation=violation, constraints=constraints)


def evaluate_together(problem: Problem, points: Sequence[jax.Array]) -> list[Values]:
    """The values along the last axis of each array, by one call. The problem has no noise."""
    rows = [array.reshape(-1, problem.dim) for array in points]
    values = evaluate(problem, Request(jnp.concatenate(rows)))
    ends = itertools.accumulate(map(len, rows))

    def share_of(array: jax.Array, start: int, end: int) -> Values:
        shape = array.shape[:-1]
        return jax.tree.map(lambda all_: all_[start:end].reshape(shape + all_.shape[1:]), values)

    spans = itertools.pairwise([0, *ends])
    return [share_of(array, *span) for array, span in zip(points, spans, strict=True)]


def _objective(problem: Problem, request: Request) -> jax.Array:
    """Unwanted points are left out where that saves time."""
    x, count, wanted = request.points, request.head, request.wanted
    function = Partial(type(problem).evaluate, problem, keys=request.keys)

    def of_all() -> jax.Array:
        return guarded(function, x)

    if isinstance(wanted, jax.Array) and wanted.ndim == 0:
        return lax.cond(wanted, of_all, lambda: jnp.full(len(x), jnp.nan, problem.dtype))
    if count is None or problem.vectorized or problem.noisy:
        return of_all()
    if isinstance(count, int):
        values = guarded(function, x[:count])
        return jnp.pad(values, (0, len(x) - count)) if count < len(x) else values
    if len(x) <= 2 * BLOCK:
        return of_all()
    # A GPU would have to wait for the host to learn the count.
    return machine.by_platform(cpu=lambda: guarded_head(function, x, count), default=of_all)
