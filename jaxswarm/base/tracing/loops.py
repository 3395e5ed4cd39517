"""Loops of a fixed length, in the form that each kind of device runs best.

A GPU launches a kernel for each array that a step changes, and a small one costs it as much as
a large one. So there, all small arrays of the loop's state are kept in one vector.
"""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.base import machine
from jaxswarm.base.pytree import PyTree
from jaxswarm.base.tracing.hints import hoisted
from jaxswarm.base.tracing.operations import passed_through
from jaxswarm.base.tracing.packing import Packed, Packing

Carry = TypeVar("Carry")
Step = Callable[[Carry, jax.Array], tuple[Carry, PyTree]]  # takes the state and the pass's index


def scan(step: Step[Carry], carry: Carry, length: int) -> tuple[Carry, PyTree]:
    """`lax.scan` over 0, 1, ..., for a caller that does not know its device."""
    step = jax.jit(hoisted(step, carry, np.int32(0)))  # traced once, for both forms
    unchanged = passed_through(step, carry, np.int32(0))
    return machine.by_platform(
        carry,
        cpu=functools.partial(plain_scan, step, length=length),
        default=functools.partial(packed_scan, step, length=length, apart=unchanged),
    )


def plain_scan(step: Step[Carry], carry: Carry, length: int) -> tuple[Carry, PyTree]:
    return lax.scan(step, carry, jnp.arange(length, dtype=jnp.int32))


def packed_scan(
    step: Step[Carry], carry: Carry, length: int, apart: Sequence[bool] = ()
) -> tuple[Carry, PyTree]:
    packing, output_packings = Packing(carry, apart=apart), []

    def packed_step(packed: Packed, index: jax.Array) -> tuple[Packed, Packed]:
        carry, output = step(packing.unpack(packed), index)
        output_packings.append(Packing(output))
        return packing.pack(carry), output_packings[-1].pack(output)

    packed, outputs = plain_scan(packed_step, packing.pack(carry), length)
    return packing.unpack(packed), jax.vmap(output_packings[-1].unpack, axis_size=length)(outputs)


def settled(batch: Carry) -> Carry:
    """The same arrays, with the small ones computed here, by one kernel."""
    packing = Packing(batch, 1)
    vectors, large = packing.pack(batch)
    return packing.unpack((lax.optimization_barrier(vectors), large))
