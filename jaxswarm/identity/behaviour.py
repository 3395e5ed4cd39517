"""What code does now, by a fresh trace. No reading of it could tell that for sure."""

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.internals import other_warnings_ignored
from jaxswarm.base.jax_settings import code_version, new_code_version
from jaxswarm.base.pytree import PyTree, leaf_kinds
from jaxswarm.base.tracing.trace import Trace, fresh_trace
from jaxswarm.core.algorithm import DEFAULT_HORIZON, AnyAlgorithm
from jaxswarm.core.info import Info
from jaxswarm.core.state import State
from jaxswarm.core.step import accept_next, propose_next
from jaxswarm.evaluation.pure import Values
from jaxswarm.problem.arguments import as_key
from jaxswarm.problem.objective.bare import AbsentError, BareProblem
from jaxswarm.problem.objective.traced import TracedProblem
from jaxswarm.problem.problem import Problem

CUSTOM_RULES = ("custom_jvp_call", "custom_vjp_call")


class Behaviour(NamedTuple):
    trace: Trace | None  # None if no trace shows all that it does
    version: str  # the same only for code that does the same

    @classmethod
    def of(cls, function: Callable[..., PyTree], *inputs: PyTree) -> "Behaviour":
        with other_warnings_ignored():  # the work itself will give them
            try:
                trace = fresh_trace(function, *inputs)
            except AbsentError:
                raise
            except Exception:  # the work itself will raise it, if it matters; nothing is reused
                return cls(None, new_code_version())
        return cls.of_trace(trace)

    @classmethod
    def of_trace(cls, trace: Trace) -> "Behaviour":
        if not trace.graph.is_apart_from_data:
            return cls(None, new_code_version())
        return cls(trace, trace.digest)


def as_it_behaves(*behaviours: Behaviour | None) -> contextlib.AbstractContextManager[None]:
    """Within it, no trace or program is used that was made while the code did something else."""
    return code_version("".join(dict.fromkeys(each.version for each in behaviours if each)))


def behaviours_of(pairs: Iterable[tuple[AnyAlgorithm, Problem]]) -> list[Behaviour]:
    """Of each algorithm on its problem, which is traced or has no functions.

    The objective is left out if it can be, so that editing it compiles no algorithm again.
    """
    known: dict[object, Behaviour] = {}

    def once(*pair: PyTree) -> Behaviour:
        kind = jax.tree.structure(pair), leaf_kinds(pair)
        if kind not in known:
            known[kind] = Behaviour.of(_start_and_step, *jax.tree.map(_shape, pair))
        return known[kind]

    found = []
    for algorithm, problem in pairs:
        try:
            found.append(once(algorithm, _without_functions(problem)))
        except AbsentError:
            found.append(once(algorithm, problem))
    return found


def derivative_of(problem: Problem) -> Behaviour | None:
    """`None` unless the objective has rules of its own, which its trace does not show."""
    if not isinstance(problem, TracedProblem):
        return None
    if not any(graph.may_use(*CUSTOM_RULES) for graph in problem.graphs):
        return None
    points = np.zeros((1, problem.dim), problem.dtype)
    gradient = jax.grad(lambda x, problem: problem.evaluate(x).sum())
    return Behaviour.of(gradient, points, problem)


def _without_functions(problem: Problem) -> Problem:
    if not isinstance(problem, TracedProblem):
        return problem
    return BareProblem.of(problem, problem.limits and problem.limits.result)


def _shape(leaf: PyTree) -> jax.ShapeDtypeStruct:
    dtype = leaf.dtype if hasattr(leaf, "dtype") else type(leaf)
    return jax.ShapeDtypeStruct(np.shape(leaf), jax.dtypes.canonicalize_dtype(dtype))


def _start_and_step(algorithm: AnyAlgorithm, problem: Problem) -> tuple[State, Info, PyTree]:
    """Calls every hook that a run does. Its values are stand-ins, and its result is never known."""
    words = jnp.zeros(2, jnp.uint32)
    if algorithm._has_own_init:
        state = algorithm.init(as_key(words), problem)
    else:
        state = algorithm._start_from(words, problem, DEFAULT_HORIZON, None)
    proposal = propose_next(algorithm, state, problem)
    count = len(proposal.request.points)

    def rows_like(known: jax.Array | None) -> jax.Array:
        return jnp.zeros((count, 0 if known is None else known.shape[1]), problem.dtype)

    each = jnp.zeros(count, problem.dtype)
    values = Values(each, each, rows_like(state.constraint_values), rows_like(state.objectives))
    state = accept_next(algorithm, proposal.state, problem, values)
    return state, algorithm.info(state, problem), proposal.request.points
