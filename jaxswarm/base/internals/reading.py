"""The exact answers to the questions of `tracing/operations.py`."""

from collections.abc import Callable, Iterable

import jax
from jax.stages import Wrapped

from jaxswarm.base.internals.jaxprs import opened, operations_in
from jaxswarm.base.internals.known import ROWS, require, usual_settings
from jaxswarm.base.pytree import PyTree
from jaxswarm.base.tracing.operations import Operation


def operations(function: Callable[..., PyTree], *inputs: PyTree) -> Iterable[Operation]:
    return operations_in(jax.make_jaxpr(function)(*inputs))


def may_have_effects(jitted: Wrapped, *inputs: PyTree) -> bool:
    return bool(jitted.trace(*inputs).jaxpr.effects)


def passed_through(step: Wrapped, carry: PyTree, index: PyTree) -> list[bool]:
    jaxpr, count = opened(step.trace(carry, index).jaxpr), len(jax.tree.leaves(carry))
    before = jaxpr.invars[-1 - count : -1]  # between the constants and the index
    return [old is new for old, new in zip(before, jaxpr.outvars[:count], strict=True)]


def trial() -> None:
    step = jax.jit(lambda pair, index: (pair[0], pair[1] @ pair[1].T))
    given = (ROWS, ROWS), 0
    with usual_settings():
        products = [each for each in operations(step, *given) if each.name == "dot_general"]
        require([each.results[0].shape for each in products] == [(2, 2)], "products are seen")
        require(passed_through(step, *given) == [True, False], "what is unchanged is seen")
        require(may_have_effects(jax.jit(lambda: jax.debug.print(""))), "printing is seen")
