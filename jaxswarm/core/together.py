"""One step of several algorithms on one problem, with a single call of the objective."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm.base.random import Random
from jaxswarm.base.tracing.guard import guarded
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.problem.problem import Problem


def advance_together(
    algorithms: Sequence[Algorithm[Any]],
    states: Sequence[Any],
    problem: Problem,
    randoms: Sequence[Random],
) -> list[Any]:
    """Each state after one step. Those whose particles move one at a time evaluate their own."""
    in_step = [at for at, algorithm in enumerate(algorithms) if algorithm.moves_at_once]
    finished = {}
    if len(in_step) > 1 and not problem.noisy:  # with noise, each has keys of its own
        proposals = [algorithms[at].propose(states[at], problem, randoms[at]) for at in in_step]
        values = values_of(problem, [proposal.x for proposal in proposals])
        for at, proposal, own in zip(in_step, proposals, values, strict=True):
            finished[at] = algorithms[at].finish(proposal, problem, own)
    return [
        finished[at] if at in finished else algorithm.advance(states[at], problem, randoms[at])
        for at, algorithm in enumerate(algorithms)
    ]


def values_of(problem: Problem, points: Sequence[jax.Array]) -> list[jax.Array]:
    """The objective along the last axis of each of these arrays."""
    rows = [x.reshape(-1, problem.dim) for x in points]
    values = guarded(problem.evaluate, jnp.concatenate(rows))
    pieces = jnp.split(values, list(itertools.accumulate(map(len, rows)))[:-1])
    return [piece.reshape(x.shape[:-1]) for piece, x in zip(pieces, points, strict=True)]
