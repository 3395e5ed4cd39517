"""Ways to make a program quicker that do not change what it computes.

These are the plain forms, which give no hint at all. `base/internals` has the quick ones.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

import jax
from jax import lax

from jaxswarm.base import machine
from jaxswarm.base.internals import replaced_by
from jaxswarm.base.pytree import PyTree, Tree, select

keeps_barriers = contextvars.ContextVar("keeps_barriers", default=False)


@replaced_by("barrier")
def materialize(tree: Tree) -> Tree:
    """The same arrays, computed once."""
    return tree


@contextlib.contextmanager
def barriers_kept(kept: bool) -> Iterator[None]:
    """Around the lowering of a program: whether its compiler options keep XLA's barriers."""
    before = keeps_barriers.set(kept)
    try:
        yield
    finally:
        keeps_barriers.reset(before)


@replaced_by("hoisting")
def hoisted(body: Callable[..., Tree], *examples: PyTree) -> Callable[..., Tree]:
    """A loop's body. Its small results that do not depend on its arguments are computed now."""
    return body


@replaced_by("unbatching")
def row_by_row(function: Callable[..., Tree], *arguments: PyTree) -> Tree:
    """`function(*arguments)`. Under `vmap`, a CPU computes it for one row after another."""
    return function(*arguments)


def updated_if(is_needed: jax.Array, update: Callable[[], Tree], old: Tree) -> Tree:
    """`update()` in the runs where it is needed, and `old` in the others.

    Under `vmap`, `lax.cond` computes both branches. A CPU can still skip work that no run needs. An
    accelerator would have to wait for the host to decide that, so it always does the work.
    """
    always = jax.jit(lambda: select(is_needed, update(), old))  # traced once, for both forms
    return machine.by_platform(
        is_needed,
        cpu=lambda flag: lax.cond(in_any_run(flag), always, lambda: old),
        default=lambda _: always(),
    )


@replaced_by("skipping")
def in_any_run(flag: jax.Array) -> jax.Array:
    """True where `flag` is. Under `vmap`, it is one flag for all runs if it can be."""
    return flag
