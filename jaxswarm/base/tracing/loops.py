"""Loops of a fixed length, in the form that each kind of device runs best.

A GPU launches a kernel for each array that a step changes, and a small one costs it as much as
a large one. So there, all small arrays of the loop's state are kept in one vector.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.base import machine
from jaxswarm.base.tracing.hoisting import hoisted
from jaxswarm.base.tracing.packing import Packing

Carry = TypeVar("Carry")
Step = Callable[[Carry, jax.Array], tuple[Carry, Any]]  # takes the state and the pass's index


def scan(step: Step[Carry], carry: Carry, length: int) -> tuple[Carry, Any]:
    """`lax.scan` over 0, 1, ..., for a caller that does not know its device."""
    step = jax.jit(hoisted(step, carry, np.int32(0)))  # traced once, for both forms
    graph = step.trace(carry, np.int32(0)).jaxpr.jaxpr
    inputs = graph.invars[-1 - len(jax.tree.leaves(carry)) : -1]  # between constants and the index
    unchanged = [old is new for old, new in zip(inputs, graph.outvars, strict=False)]
    return machine.by_platform(
        carry,
        cpu=functools.partial(plain_scan, step, length=length),
        default=functools.partial(packed_scan, step, length=length, apart=unchanged),
    )


def plain_scan(step: Step[Carry], carry: Carry, length: int) -> tuple[Carry, Any]:
    return lax.scan(step, carry, jnp.arange(length, dtype=jnp.int32))


def packed_scan(
    step: Step[Carry], carry: Carry, length: int, apart: Sequence[bool] = ()
) -> tuple[Carry, Any]:
    packing, output_packings = Packing(carry, apart=apart), []

    def packed_step(packed: Any, index: jax.Array) -> tuple[Any, Any]:
        carry, output = step(packing.unpack(packed), index)
        output_packings.append(Packing(output))
        return packing.pack(carry), output_packings[-1].pack(output)

    packed, outputs = plain_scan(packed_step, packing.pack(carry), length)
    return packing.unpack(packed), jax.vmap(output_packings[-1].unpack, axis_size=length)(outputs)


def settled(batch: Carry) -> Carry:
    """The same arrays, with the small ones computed here, by one kernel."""
    packing = Packing(batch, 1)
    vectors, large = packing.pack(batch)
    return packing.unpack((lax.optimization_barrier(vectors), large))  # type: ignore[no-any-return]
