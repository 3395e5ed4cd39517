"""A function that a CPU computes for one row of a `vmap` after another.

One run's arrays stay in the cache, and are too small for XLA to hand to its threads and library
reductions, which cost more than they save here. The engine gets the same from its tiles and
compiler options, but a caller's own `jit` has neither. On an accelerator the `vmap` is as usual.
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Jaxpr, Primitive
from jax.interpreters import ad, batching, mlir

from jaxswarm.base import machine
from jaxswarm.base.internals.jaxprs import constants_first, evaluated, names_in
from jaxswarm.base.internals.known import ROWS, require_results
from jaxswarm.base.pytree import PyTree, Tree

Arrays = list[jax.Array]

BATCH_BOUND = {
    *("dot_general", "conv_general_dilated", "quick_sine"),  # these gain from a wide batch
    *("axis_index", "psum", "pure_callback"),  # these may refer to the caller's `vmap`
}


def row_by_row(function: Callable[..., Tree], *arguments: PyTree) -> Tree:
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    body, inputs = constants_first(closed), [*closed.consts, *jax.tree.leaves(arguments)]
    is_bound = closed.effects or names_in(body) & BATCH_BOUND
    results = (_plain if is_bound else _row_by_row.bind)(*inputs, body=body)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _plain(*inputs: jax.Array, body: Jaxpr) -> Arrays:
    return evaluated(body, *inputs)


def _batched(
    _: object, inputs: Arrays, axes: Sequence[int | None], body: Jaxpr
) -> tuple[Arrays, Sequence[int | None]]:
    if all(axis is None for axis in axes):
        results = _row_by_row.bind(*inputs, body=body)
        return results, [None] * len(results)
    rows_first = [
        array if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in zip(inputs, axes, strict=True)
    ]
    one, rows = _of_chosen(body, rows_first, [axis is not None for axis in axes])
    results = machine.by_platform(rows, cpu=functools.partial(lax.map, one), default=jax.vmap(one))
    return results, [0] * len(results)


def _derivative(
    inputs: Arrays, tangents: Sequence[jax.Array | ad.Zero], body: Jaxpr
) -> tuple[Arrays, list[jax.Array | ad.Zero]]:
    varies = [not isinstance(tangent, ad.Zero) for tangent in tangents]
    of_varying, varying = _of_chosen(body, inputs, varies)
    results, changes = jax.jvp(of_varying, [varying], [list(itertools.compress(tangents, varies))])
    return results, [ad.Zero(jax.typeof(c)) if c.dtype == jax.float0 else c for c in changes]


def _of_chosen(
    body: Jaxpr, inputs: Arrays, chosen: list[bool]
) -> tuple[Callable[[Arrays], Arrays], Arrays]:
    """The body as a function of a list of the chosen inputs alone, and that list."""

    def of_chosen(values: Arrays) -> Arrays:
        rest, pairs = iter(values), zip(inputs, chosen, strict=True)
        return evaluated(body, *(next(rest) if is_chosen else fixed for fixed, is_chosen in pairs))

    return of_chosen, list(itertools.compress(inputs, chosen))


# `jax.custom_batching.custom_vmap` would do, but has no reverse mode.
_row_by_row = Primitive("row_by_row")
_row_by_row.multiple_results = True
_row_by_row.def_impl(_plain)
_row_by_row.def_abstract_eval(lambda *_, body: [var.aval for var in body.outvars])
ad.primitive_jvps[_row_by_row] = _derivative
batching.fancy_primitive_batchers[_row_by_row] = _batched
mlir.register_lowering(_row_by_row, mlir.lower_fun(_plain))


def trial() -> None:
    def square(x: jax.Array) -> jax.Array:
        return row_by_row(lambda factor: factor * x, x)

    def every_way(row: jax.Array) -> Arrays:
        return [square(row), jax.vmap(square)(row), jax.vmap(jax.grad(square))(row)]

    require_results(every_way, ROWS[0], ROWS[0] ** 2, ROWS[0] ** 2, 2 * ROWS[0])
