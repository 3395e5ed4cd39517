"""Computing before a loop whatever is the same in each of its passes. XLA leaves that inside."""

from collections.abc import Callable, Collection

import jax
from jax.extend.core import JaxprEqn, Literal, Var

from jaxswarm.base.internals.jaxprs import evaluated, opened
from jaxswarm.base.internals.known import ROWS, require_results
from jaxswarm.base.machine import HUGE
from jaxswarm.base.pytree import PyTree, Tree


def hoisted(body: Callable[..., Tree], *examples: PyTree) -> Callable[..., Tree]:
    closed, shapes = jax.make_jaxpr(body, return_shape=True)(*examples)
    jaxpr = opened(closed)
    outside, inside = [], []
    known = dict.fromkeys(jaxpr.constvars)  # as an ordered set
    for equation in jaxpr.eqns:
        if _belongs_outside(equation, known):
            outside.append(equation)
            known.update(dict.fromkeys(equation.outvars))
        else:
            inside.append(equation)
    before = jaxpr.replace(
        constvars=[], invars=list(jaxpr.constvars), outvars=[*known], eqns=outside
    )
    within = jaxpr.replace(constvars=[], invars=[*known, *jaxpr.invars], eqns=inside)
    values, structure = evaluated(before, *closed.consts), jax.tree.structure(shapes)

    def rest(*arguments: PyTree) -> Tree:
        results = evaluated(within, *values, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(structure, results)

    return rest


def _belongs_outside(equation: JaxprEqn, known: Collection[Var]) -> bool:
    inputs = [var for var in equation.invars if not isinstance(var, Literal)]
    if not inputs or equation.effects or not all(var in known for var in inputs):
        return False
    # What is huge, or grows as a broadcast does, is cheaper to compute again than to read.
    size = max(map(_size, equation.outvars), default=0)
    return size <= min(max(map(_size, inputs)), HUGE)


def _size(var: Var) -> int:
    return int(getattr(var.aval, "size", 0))


def trial() -> None:
    def doubled_and_added(rows: jax.Array) -> jax.Array:
        return hoisted(lambda row: 2 * rows[0] + row, rows[1])(rows[1])

    require_results(doubled_and_added, ROWS, 2 * ROWS[0] + ROWS[1])
