"""Telling the CPU's compiler to compute an array once.

It would otherwise compute a velocity, random numbers and all, again inside each of its uses. A
GPU's compiler can write several results from one kernel, and does best without any barrier.
"""

import jax
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxswarm.base.internals.known import ROWS, require_results
from jaxswarm.base.pytree import Tree
from jaxswarm.base.tracing.hints import keeps_barriers


def materialize(tree: Tree) -> Tree:
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _barrier.bind(*leaves))


def _on_a_cpu(*arrays: jax.Array) -> tuple[jax.Array, ...]:
    if keeps_barriers.get() or jax.__version_info__ >= (0, 12):
        return lax.optimization_barrier(arrays)
    # An older XLA drops its barriers before it fuses, but cannot fuse into a loop that never runs.
    start = lax.optimization_barrier(False), arrays
    return lax.while_loop(lambda carry: carry[0], lax.optimization_barrier, start)[1]


_barrier = Primitive("materialize")
_barrier.multiple_results = True
_barrier.def_impl(lambda *arrays: arrays)
_barrier.def_abstract_eval(lambda *types: types)
ad.primitive_jvps[_barrier] = lambda arrays, tangents: (_barrier.bind(*arrays), tangents)
batching.fancy_primitive_batchers[_barrier] = lambda _, arrays, axes: (_barrier.bind(*arrays), axes)
mlir.register_lowering(_barrier, lambda context, *arrays: arrays)
mlir.register_lowering(_barrier, mlir.lower_fun(_on_a_cpu), platform="cpu")


def trial() -> None:
    slopes = jax.vmap(jax.grad(lambda x: materialize(x) ** 2))
    require_results(slopes, ROWS[0], 2 * ROWS[0])
