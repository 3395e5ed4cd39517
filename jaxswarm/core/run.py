"""A whole run as one `lax.scan`."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import is_traced, select
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.info import Info, only, recorded_names
from jaxswarm.core.soft import checked_temperature
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem

UNBLOCKED_STEPS = 16


def run(
    key: jax.Array | State,
    algorithm: Algorithm[Any],
    problem: Problem,
    steps: int = 1000,
    *,
    horizon: int | None = None,
    record: str | Iterable[str] = (),
    every: int = 1,
    temperature: Any = None,
    truncate: int | None = None,
) -> tuple[Any, Info]:
    """Take `steps` steps and return the last state and a history. Pure: jit, vmap or grad it.

    Args:
        key: a JAX random key to start a run, or a state to continue one.
        horizon: the steps over which schedules run; by default `steps`, or the state's own.
        record: `Info` fields to keep beside `step`, `nfev` and `best_fun`.
        every: keep one record after this many steps, and one after the last.
        temperature: relax the choice of bests and phases, so that gradients see their effect.
            The run tends to the exact one as this goes to 0.
        truncate: cut the gradient through the swarm after every so many steps.

    >>> import jax, jaxswarm as js
    >>> problem = js.Problem(js.benchmarks.sphere, (-5, 5), dim=3)
    >>> state, history = js.run(jax.random.key(0), js.pso(), problem, steps=200)
    >>> bool(state.best_fun < 1e-6), history.best_fun.shape
    (True, (200,))
    """
    steps, every = checks.count("steps", steps, minimum=0), checks.count("every", every)
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"algorithm must be one such as js.pso(), not {algorithm!r}.")
    if truncate is not None and not is_traced(truncate):
        truncate = checks.count("truncate", truncate)
    if isinstance(key, State):
        state = _continued(key, horizon, temperature)
    else:
        state = algorithm.init(key, problem, steps if horizon is None else horizon, temperature)
    return _scan(state, algorithm, problem, truncate, steps, every, recorded_names(record))


def _continued(state: State, horizon: int | None, temperature: Any) -> State:
    if horizon is not None:
        state = state.replace(horizon=jnp.int32(checks.count("horizon", horizon)))
    if temperature is None:
        return state
    if state.temperature is None:
        raise InputError("An exact run cannot go on relaxed: give the temperature from its start.")
    temperature = checked_temperature(temperature)
    return state.replace(temperature=jnp.asarray(temperature, state.temperature.dtype))


@functools.partial(jax.jit, static_argnames=("steps", "every", "names"))
def _scan(
    state: State,
    algorithm: Algorithm[Any],
    problem: Problem,
    truncate: Any,
    steps: int,
    every: int,
    names: tuple[str, ...],
) -> tuple[State, Info]:
    def one_step(state: State) -> tuple[State, None]:
        if truncate is not None:
            state = select((state.step > 0) & (state.step % truncate == 0), _cut(state), state)
        return algorithm.advance(state, problem), None

    def stretch(state: State, length: int = every) -> tuple[State, Info]:
        state, _ = _repeat(one_step, state, length)
        return state, only(algorithm.info(state, problem), names)

    state, history = _repeat(stretch, state, steps // every)
    if steps % every:
        state, last = stretch(state, steps % every)
        history = jax.tree.map(lambda rows, row: jnp.concatenate([rows, row[None]]), history, last)
    return state, history


def _cut(state: State) -> State:
    """The best value keeps its gradient from the stretch in which it was found."""
    return lax.stop_gradient(state).replace(
        best_cost=state.best_cost, feasibility=state.feasibility, temperature=state.temperature
    )


def near_divisor(count: int, most: int, above: int = 0) -> int:
    """The largest divisor of `count` that is at most `most` and above `above`; or else `most`."""
    return min(range(most, above, -1), key=lambda n: count % n > 0)


def _repeat(step: Callable[[State], tuple[State, Any]], state: State, count: int) -> Any:
    """`lax.scan` in about sqrt(count) blocks, which reverse mode recomputes one at a time."""

    def block(state: State, length: int) -> tuple[State, Any]:
        return lax.scan(lambda state, _: step(state), state, length=length)

    if count <= UNBLOCKED_STEPS:
        return block(state, count)
    root = math.isqrt(count)
    length = near_divisor(count, root, root // 3)  # a rest compiles again
    recomputed = jax.checkpoint(lambda state, _: block(state, length), prevent_cse=False)
    state, outputs = lax.scan(recomputed, state, length=count // length)
    outputs = jax.tree.map(lambda rows: lax.collapse(rows, 0, 2), outputs)
    if count % length:
        state, rest = block(state, count % length)
        outputs = jax.tree.map(lambda *rows: jnp.concatenate(rows), outputs, rest)
    return state, outputs
