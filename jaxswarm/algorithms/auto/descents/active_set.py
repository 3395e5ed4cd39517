"""The multipliers of a quadratic program, by an active-set method on its dual."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve

from jaxswarm.base import machine
from jaxswarm.base.pytree import select

PASSES_PER_ROW = 4  # rounding can make the method cycle


class _Pass(NamedTuple):
    multipliers: jax.Array
    side: jax.Array  # 1 for a row that is held at its upper limit, -1 at its lower, else 0
    goes_on: jax.Array
    count: jax.Array  # type: ignore[assignment]


def multipliers(
    coupling: jax.Array,
    free: jax.Array,
    limits: jax.Array,
    most: jax.Array,
    guess: jax.Array,
    is_needed: jax.Array,
    may_pause: bool = False,
) -> tuple[jax.Array, jax.Array]:
    """The multipliers `m` that keep `free - coupling @ m` within `limits`, each of at most `most`.

    Where limits contradict each other, the rows that give way have that largest multiplier. Each
    pass holds one more row, or lets one go. A good `guess` thus saves passes.

    Also returns whether they are final. If it `may_pause`, an accelerator makes only one pass,
    since a loop of unknown length would wait for the host. The next call goes on from the result.
    """
    (low, high), eps = limits, float(jnp.finfo(free.dtype).eps)
    identity, rows = jnp.eye(len(free), dtype=free.dtype), jnp.arange(len(free))

    def reached(m: jax.Array) -> jax.Array:
        return free - jnp.sum(coupling * m[None], axis=1)

    def one_pass(now: _Pass) -> _Pass:
        m, side, is_held = now.multipliers, now.side, now.side != 0
        excess = jnp.where(is_held, reached(m) - jnp.where(side > 0, high, low), 0)
        system = jnp.where(is_held[:, None] & is_held[None], coupling, identity)
        factor = jnp.linalg.cholesky(system + 50 * eps * identity)
        change = jnp.nan_to_num(cho_solve((factor, True), excess))
        end = jnp.where(side * change > 0, side * most, 0)
        room = jnp.where(is_held & (change != 0), (end - m) / change, jnp.inf)
        share = jnp.clip(jnp.min(room), 0, 1)
        lets_go = (share < 1) & (rows == jnp.argmin(room))
        m = jnp.where(lets_go, end, m + share * change)

        above, below = reached(m) - high, low - reached(m)
        wrong = jnp.where(m > 0, -above, -below)  # at its largest multiplier, a row may need less
        wrong = jnp.where(m == 0, jnp.maximum(above, below), wrong)
        rounding = 4 * eps * (jnp.abs(free) + jnp.sum(jnp.abs(coupling * m[None]), axis=1))
        wrong = jnp.where(is_held | (most == 0), 0, wrong - rounding)
        holds = (share == 1) & (rows == jnp.argmax(wrong)) & (wrong > 0)
        wanted = jnp.sign(jnp.where(m == 0, above - below, m))
        side = jnp.where(holds, wanted, jnp.where(lets_go, 0, side))
        goes_on = jnp.any(holds | lets_go) & (now.count < PASSES_PER_ROW * len(free))
        return _Pass(m, side, goes_on, now.count + 1)

    guess = jnp.where(
        jnp.isfinite(jnp.where(guess > 0, high, low)), jnp.clip(guess, -most, most), 0
    )
    first = _Pass(guess, jnp.sign(guess), is_needed, jnp.int32(0))

    def to_the_end() -> _Pass:
        return jax.lax.while_loop(lambda now: now.goes_on, one_pass, first)

    def only_one() -> _Pass:
        now = one_pass(first._replace(side=jnp.where(jnp.abs(guess) < most, first.side, 0)))
        paused = now._replace(multipliers=_telling_sides(now, most))
        return select(is_needed, select(now.goes_on, paused, now), first)

    last = machine.by_platform(cpu=to_the_end, default=only_one) if may_pause else to_the_end()
    return last.multipliers, ~last.goes_on


def _telling_sides(now: _Pass, most: jax.Array) -> jax.Array:
    """Nearly the same multipliers, such that a row is held if its size is between 0 and `most`."""
    limits, size = jnp.finfo(most.dtype), jnp.abs(now.multipliers)
    margin = 16 * float(limits.eps)  # the caller's rounding must not undo it
    inside = jnp.clip(size, float(limits.tiny) ** 0.5, (1 - margin) * most)
    return jnp.where(now.side != 0, now.side * inside, (1 + margin) * now.multipliers)
