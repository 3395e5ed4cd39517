"""One flag for a whole `vmap`, so that `lax.cond` can skip what no run needs."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxswarm.base.internals.known import require_results


def in_any_run(flag: jax.Array) -> jax.Array:
    return _in_any_run.bind(flag)


def _batched(
    _: object, flags: Sequence[jax.Array], axes: Sequence[int | None]
) -> tuple[jax.Array, None]:
    return in_any_run(flags[0] if axes[0] is None else jnp.any(flags[0])), None


_in_any_run = Primitive("in_any_run")
_in_any_run.def_impl(lambda flag: flag)
_in_any_run.def_abstract_eval(lambda flag: flag)
batching.fancy_primitive_batchers[_in_any_run] = _batched
mlir.register_lowering(_in_any_run, lambda context, flag: [flag])


def trial() -> None:
    of_runs = jax.vmap(in_any_run, out_axes=None)
    flags = np.array([False, True]), np.array([False, False])
    require_results(lambda flags: jax.tree.map(of_runs, flags), flags, True, False)
