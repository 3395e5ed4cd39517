"""A whole run as one `lax.scan`."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.core import checks
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.checks import InputError
from jaxswarm.core.info import Info, only, recorded_names
from jaxswarm.core.problem import Problem
from jaxswarm.core.state import State


def run(
    key: jax.Array | State,
    algorithm: Algorithm[Any],
    problem: Problem,
    steps: int = 1000,
    *,
    horizon: int | None = None,
    record: str | Iterable[str] = (),
    every: int = 1,
) -> tuple[Any, Info]:
    """Take `steps` steps and return the last state and a history. Pure: jit or vmap it freely.

    Args:
        key: a JAX random key to start a run, or a state to continue one.
        horizon: the steps over which schedules run; by default `steps`, or the state's own.
        record: `Info` fields to keep beside `step`, `nfev` and `best_fun`.
        every: keep one record after this many steps, and one after the last.

    >>> import jax, jaxswarm as js
    >>> problem = js.Problem(js.benchmarks.sphere, (-5, 5), dim=3)
    >>> state, history = js.run(jax.random.key(0), js.pso(), problem, steps=200)
    >>> bool(state.best_fun < 1e-6), history.best_fun.shape
    (True, (200,))
    """
    steps, every = checks.count("steps", steps, minimum=0), checks.count("every", every)
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"algorithm must be one such as js.pso(), not {algorithm!r}.")
    if not isinstance(key, State):
        state = algorithm.init(key, problem, steps if horizon is None else horizon)
    elif horizon is None:
        state = key
    else:
        state = key.replace(horizon=jnp.int32(checks.count("horizon", horizon)))
    return _scan(state, algorithm, problem, steps, every, recorded_names(record))


@functools.partial(jax.jit, static_argnames=("steps", "every", "names"))
def _scan(
    state: State,
    algorithm: Algorithm[Any],
    problem: Problem,
    steps: int,
    every: int,
    names: tuple[str, ...],
) -> tuple[State, Info]:
    def one_step(state: State, _: None) -> tuple[State, None]:
        return algorithm.advance(state, problem), None

    def stretches(state: State, count: int, length: int) -> tuple[State, Info]:
        def stretch(state: State, _: None) -> tuple[State, Info]:
            state, _ = lax.scan(one_step, state, length=length)
            return state, only(algorithm.info(state, problem), names)

        return lax.scan(stretch, state, length=count)

    state, history = stretches(state, steps // every, every)
    if steps % every:
        state, last = stretches(state, 1, steps % every)
        history = jax.tree.map(lambda *parts: jnp.concatenate(parts), history, last)
    return state, history
