"""Work that only some steps need, in a batch of runs.

Under `vmap`, `lax.cond` computes both branches. A CPU can still skip work that no run needs. An
accelerator would have to wait for the host to decide that, so it always does the work.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxswarm.base import machine
from jaxswarm.base.pytree import select

Tree = TypeVar("Tree")


def updated_if(is_needed: jax.Array, update: Callable[[], Tree], old: Tree) -> Tree:
    """`update()` in the runs where it is needed, and `old` in the others."""
    always = jax.jit(lambda: select(is_needed, update(), old))  # traced once, for both forms
    return machine.by_platform(
        is_needed,
        cpu=lambda own: lax.cond(_in_any_run.bind(own), always, lambda: old),
        default=lambda _: always(),
    )


def _over_runs(flags: Any, _: Any) -> tuple[jax.Array, None]:
    return _in_any_run.bind(jnp.any(flags[0])), None


_in_any_run = Primitive("in_any_run")
_in_any_run.def_impl(lambda flag: flag)
_in_any_run.def_abstract_eval(lambda flag: flag)
batching.primitive_batchers[_in_any_run] = _over_runs
mlir.register_lowering(_in_any_run, lambda context, flag: [flag])
