"""Derivatives of an objective that is not finite, or not smooth, at some of the points."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import Partial

from jaxswarm.base.tracing.closures import closure_of

BLOCK = 16  # rows

Function = Callable[..., jax.Array]
Tangents = dict[int, jax.Array]  # by the place of their input


def guarded(evaluate: Partial, x: jax.Array) -> jax.Array:
    """`evaluate(x)`, with a zero derivative in each row where the true one is not finite.

    Masking the result is not enough: zero times NaN would still reach the shared arguments.
    """
    closure = closure_of(evaluate, x, quick_sines=True)
    if closure.has_refs:
        return closure.function(x, *closure.constants)
    return _call(closure.function, closure.function, x, *closure.constants)


def guarded_head(evaluate: Partial, x: jax.Array, count: jax.Array) -> jax.Array:
    """As `guarded`, but only the first `count` rows are sure to be evaluated."""
    closure = closure_of(evaluate, x[:BLOCK], quick_sines=True)
    if closure.has_refs:
        return evaluate(x)
    of_block = closure.function

    def blocks(x: jax.Array) -> jax.Array:
        return jnp.pad(x, ((0, -len(x) % BLOCK), (0, 0)), "edge").reshape(-1, BLOCK, x.shape[1])

    def head(x: jax.Array, count: jax.Array, *constants: jax.Array) -> jax.Array:
        rows = blocks(x)

        def fill(at: jax.Array, values: jax.Array) -> jax.Array:
            return values.at[at].set(of_block(rows[at], *constants))

        unknown = jnp.zeros(rows.shape[:2], x.dtype)
        return lax.fori_loop(jnp.int32(0), -(-count // BLOCK), fill, unknown).ravel()[: len(x)]

    def whole(x: jax.Array, count: jax.Array, *constants: jax.Array) -> jax.Array:
        return jax.vmap(lambda block: of_block(block, *constants))(blocks(x)).ravel()[: len(x)]

    # A loop of unknown length has no reverse mode.
    return _call(head, whole, x, count, *closure.constants)


def moving_tangents(tangents: Sequence[jax.Array]) -> Tangents:
    """Those of the inputs that the caller differentiates by."""
    return {
        at: tangent
        for at, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _call(plain: Function, differentiable: Function, *inputs: jax.Array) -> jax.Array:
    return plain(*inputs)


@functools.partial(_call.defjvp, symbolic_zeros=True)
def _call_jvp(
    plain: Function, function: Function, inputs: Sequence[jax.Array], tangents: Sequence[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    moving, (x, *others) = moving_tangents(tangents), inputs

    def along(directions: Tangents, *inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        def of_moving(moved: dict[int, jax.Array]) -> jax.Array:
            return function(*(moved.get(at, given) for at, given in enumerate(inputs)))

        return jax.jvp(of_moving, ({at: inputs[at] for at in moving},), (directions,))

    values, trial = along({at: jnp.ones_like(inputs[at]) for at in moving}, *inputs)
    is_finite = jnp.isfinite(values) & jnp.isfinite(trial)
    sound = is_finite if values.ndim == 1 else jnp.all(is_finite, axis=1)
    # A sound point stands in for each other one. If there is none, nothing moves.
    stand_ins = jnp.where(sound[:, None], x, x[jnp.argmax(sound)][None])
    masked = {at: jnp.where(jnp.any(sound), t, jnp.zeros_like(t)) for at, t in moving.items()}
    kept = sound if values.ndim == 1 else sound[:, None]
    return values, jnp.where(kept, along(masked, stand_ins, *others)[1], 0)
