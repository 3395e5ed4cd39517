"""Derivatives of an objective that is not finite, or not smooth, at some of the points."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero


def guarded(evaluate: Callable[[jax.Array], jax.Array], x: jax.Array) -> jax.Array:
    """`evaluate(x)`, with a zero derivative in each row where the true one is not finite.

    Masking the result is not enough: zero times NaN would still reach the shared arguments.
    """
    traced = jax.make_jaxpr(evaluate)(x)  # which finds all that the objective closes over
    return _call(
        lambda x, *consts: jax.core.eval_jaxpr(traced.jaxpr, consts, x)[0], x, *traced.consts
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _call(function: Callable[..., jax.Array], *inputs: Any) -> jax.Array:
    return function(*inputs)


@functools.partial(_call.defjvp, symbolic_zeros=True)
def _call_jvp(function: Callable[..., jax.Array], inputs: Any, tangents: Any) -> Any:
    moving = {
        at: tangent
        for at, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }

    def along(directions: dict[int, Any], *inputs: Any) -> tuple[jax.Array, jax.Array]:
        def of_moving(own: dict[int, Any]) -> jax.Array:
            return function(*(own.get(at, given) for at, given in enumerate(inputs)))

        return jax.jvp(of_moving, ({at: inputs[at] for at in moving},), (directions,))

    values, trial = along({at: jnp.ones_like(inputs[at]) for at in moving}, *inputs)
    sound, x = jnp.isfinite(values) & jnp.isfinite(trial), inputs[0]
    stand_ins = jnp.where(sound[:, None], x, x[jnp.argmax(sound)][None])
    masked = {at: jnp.where(jnp.any(sound), t, jnp.zeros_like(t)) for at, t in moving.items()}
    return values, jnp.where(sound, along(masked, stand_ins, *inputs[1:])[1], 0)
