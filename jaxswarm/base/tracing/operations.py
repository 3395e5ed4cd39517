"""Questions about what a function does. Without JAX's internals, each has a cautious answer."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
from jax.stages import Wrapped

from jaxswarm.base.internals import replaced_by
from jaxswarm.base.pytree import PyTree


class Operation(NamedTuple):
    name: str  # of JAX's primitive
    operands: list[jax.ShapeDtypeStruct]
    results: list[jax.ShapeDtypeStruct]
    precision: object  # of a product


@replaced_by("reading")
def operations(function: Callable[..., PyTree], *inputs: PyTree) -> Iterable[Operation]:
    """Trace the function, and give those of its operations that can be seen."""
    jax.eval_shape(function, *inputs)
    return []


@replaced_by("reading")
def may_have_effects(jitted: Wrapped, *inputs: PyTree) -> bool:
    """Such as printing."""
    return True


@replaced_by("reading")
def passed_through(step: Wrapped, carry: PyTree, index: PyTree) -> list[bool]:
    """For each leaf of a loop's state, whether the step is known to leave it unchanged."""
    return [False] * len(jax.tree.leaves(carry))
