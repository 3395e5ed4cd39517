"""Telling the CPU's compiler to compute an array once.

It would otherwise compute a velocity, random numbers and all, again inside each of its uses. A
GPU's compiler can write several results from one kernel, and does best without any barrier.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any, TypeVar

import jax
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Tree = TypeVar("Tree")

_kept = contextvars.ContextVar("barriers_kept", default=False)


def materialize(tree: Tree) -> Tree:
    """The same arrays, computed once."""
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, _barrier.bind(*leaves))


@contextlib.contextmanager
def barriers_kept(kept: bool) -> Iterator[None]:
    """Around the lowering of a program: whether its compiler options keep XLA's barriers."""
    before = _kept.set(kept)
    try:
        yield
    finally:
        _kept.reset(before)


def _on_a_cpu(*arrays: Any) -> Any:
    if _kept.get() or jax.__version_info__ >= (0, 12):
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
