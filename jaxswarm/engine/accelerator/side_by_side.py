"""Evaluating the runs of several tiles from outside their `vmap`s, one case at a time."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax
from jax import lax

from jaxswarm.base.pytree import PyTree, Tree
from jaxswarm.engine.loop import Tile
from jaxswarm.engine.program_key import bare
from jaxswarm.evaluation.pure import Request, Values, evaluate, evaluate_together
from jaxswarm.problem.objective.suite import SuiteProblem
from jaxswarm.problem.problem import Problem


class Case(NamedTuple):
    """A problem, and the runs of a tile that have it."""

    problem: Problem
    axes: PyTree  # 0 for each leaf that has a row per run, and None for the others
    rows: slice


def taken_apart(tile: Tile) -> tuple[Tile, list[Case]]:
    """The tile as its algorithm is to see it, and its cases."""
    problem, axes = tile.spec.problem, tile.axes.problem
    if not isinstance(problem, SuiteProblem):
        return tile, [Case(problem, axes, slice(None))]
    assert isinstance(axes, SuiteProblem)
    spans = itertools.pairwise([0, *itertools.accumulate(problem.widths)])
    cases = list(map(Case, problem.cases, axes.cases, itertools.starmap(slice, spans)))
    limits = _joined(list(map(_limits, cases, problem.widths)))
    return tile._replace(spec=bare(tile.spec, limits), axes=bare(tile.axes, 0)), cases


def evaluate_tiles(cases: Sequence[list[Case]], requests: Sequence[Request]) -> list[Values]:
    """For each tile, the values of all its points. Several tiles must have the same cases.

    No point is left out, since the device would have to wait for the host to learn which.
    """
    asked = [(request.points, request.keys) for request in requests]
    if len(cases[0]) == 1:
        return _of_case([of_tile[0] for of_tile in cases], asked)
    # Behind barriers, a case's kernels are the same wherever it is evaluated, and compiled once.
    asked = lax.optimization_barrier(asked)
    by_case = [_of_case(same, asked) for same in zip(*cases, strict=True)]
    by_tile = [_joined(of_tile) for of_tile in zip(*by_case, strict=True)]
    return lax.optimization_barrier(by_tile)


def _of_case(
    by_tile: Sequence[Case], asked: Sequence[tuple[jax.Array, jax.Array | None]]
) -> list[Values]:
    case = by_tile[0]
    if len(by_tile) > 1:  # then its problem is the same in all runs, and has no noise
        rows = [points[in_tile.rows] for in_tile, (points, _) in zip(by_tile, asked, strict=True)]
        return evaluate_together(case.problem, rows)
    points, keys = jax.tree.map(lambda all_: all_[case.rows], asked[0])
    return [_evaluate(case.problem, points, keys, axes=case.axes)]


def _evaluate(problem: Problem, points: jax.Array, keys: jax.Array | None, axes: PyTree) -> Values:
    def of_run(problem: Problem, points: jax.Array, keys: jax.Array | None) -> Values:
        return evaluate(problem, Request(points, keys))

    return jax.vmap(of_run, (axes, 0, 0))(problem, points, keys)


def _limits(case: Case, width: int) -> jax.Array | None:
    return jax.vmap(Problem.constraint_limits, (case.axes,), axis_size=width)(case.problem)


def _joined(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *rows: lax.concatenate(rows, 0), *trees)
