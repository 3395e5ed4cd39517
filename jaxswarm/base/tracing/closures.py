"""A function apart from the arrays that it closes over, as a custom derivative needs it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jax.tree_util import Partial

from jaxswarm.base.internals import replaced_by
from jaxswarm.base.pytree import PyTree


class Closure(NamedTuple):
    function: Callable[..., jax.Array]  # takes the leaves of its arguments, and then the constants
    constants: list[jax.Array]
    has_refs: bool  # JAX cannot put such mutable arrays under a custom derivative
    are_used: Callable[[], list[bool]]  # for each constant, whether it may affect the result


@replaced_by("closures")
def closure_of(function: Partial, *examples: PyTree, quick_sines: bool = False) -> Closure:
    """Of a function that returns one array. With `quick_sines`, it may be rounded differently."""
    # JAX finds only the constants that have a derivative, so the others must be in the `Partial`.
    leaves, structure = jax.tree.flatten((examples, function))

    def of_leaves(*given: jax.Array) -> jax.Array:
        arguments, same_function = jax.tree.unflatten(structure, given)
        return same_function(*arguments)

    converted, found = jax.closure_convert(of_leaves, *leaves)
    constants = [*leaves[len(jax.tree.leaves(examples)) :], *found]
    return Closure(converted, constants, has_refs=False, are_used=lambda: [True] * len(constants))
