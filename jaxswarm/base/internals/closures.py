"""All that a function closes over, from its jaxpr. `jax.closure_convert` finds only some."""

import functools

import jax
from jax.extend.core import Jaxpr
from jax.tree_util import Partial

from jaxswarm.base.internals import tried
from jaxswarm.base.internals.jaxprs import constants_first, evaluated, names_in, opened
from jaxswarm.base.internals.known import ROWS, require, require_results
from jaxswarm.base.pytree import PyTree
from jaxswarm.base.tracing.closures import Closure


def closure_of(function: Partial, *examples: PyTree, quick_sines: bool = False) -> Closure:
    closed = jax.make_jaxpr(lambda *given: function(*given))(*examples)  # new, so not cached
    names = names_in(closed)
    if quick_sines and names & {"sin", "cos"} and (sines := tried("sines")):
        closed = sines.with_quick_sines(closed)
    jaxpr, count = constants_first(closed), len(jax.tree.leaves(examples))

    def of_leaves(*given: jax.Array) -> jax.Array:
        return evaluated(jaxpr, *given[count:], *given[:count])[0]

    are_used = functools.partial(_are_used, opened(closed))
    return Closure(of_leaves, list(closed.consts), bool(names & {"new_ref", "get"}), are_used)


def _are_used(jaxpr: Jaxpr) -> list[bool]:
    used = set(map(id, jaxpr.outvars))
    for equation in reversed(jaxpr.eqns):
        if not used.isdisjoint(map(id, equation.outvars)):
            used.update(map(id, equation.invars))
    return [id(variable) in used for variable in jaxpr.constvars]


def trial() -> None:
    def with_another_constant(rows: jax.Array) -> jax.Array:
        first, second = rows
        closure = closure_of(Partial(lambda x: x - first), second)
        require(closure.are_used() == [True], "a constant is found")
        return closure.function(first, second)

    require_results(with_another_constant, ROWS, ROWS[0] - ROWS[1])
