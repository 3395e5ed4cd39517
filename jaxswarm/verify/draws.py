"""Slips with random numbers, which leave an algorithm running but not doing what was meant."""

import collections
import inspect
import random as python_random
from collections.abc import Callable

import jax
import numpy as np

from jaxswarm.base.files import is_library
from jaxswarm.base.random import Random, listening
from jaxswarm.base.tracing.operations import operations
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.state import State
from jaxswarm.core.step import advance
from jaxswarm.problem.problem import Problem

MARK = 1009  # the length of an axis that no algorithm has of its own


def frozen_draw(algorithm: AnyAlgorithm, state: State, problem: Problem) -> str | None:
    """What shows that some numbers are the same in every step, if anything does."""

    def step(changing: State) -> State:
        return advance(algorithm, changing.replace(key=state.key), problem)

    # Under vmap, all that depends on more of the state than its key gains the marked axis.
    marked = jax.tree.map(lambda a: jax.ShapeDtypeStruct((MARK, *a.shape), a.dtype), state)
    before = _generators()
    of_step = operations(jax.vmap(step), marked)
    if _generators() != before:
        return "a hook draws from NumPy or Python, which happens only once, when it is traced"
    for operation in of_step:
        if operation.name == "random_bits" and MARK not in operation.results[0].shape:
            return "a hook calls jax.random with a key that is the same in every step"
    return None


def _generators() -> tuple[object, ...]:
    _, words, *place = np.random.get_state()
    return np.asarray(words).tobytes(), place, python_random.getstate()


def repeated_draw(algorithm: AnyAlgorithm, state: State, problem: Problem) -> str | None:
    """What shows that one call of a user's hook gets the same numbers twice, if anything does."""
    names = collections.Counter[tuple[object, str]]()
    keys: dict[tuple[object, str], list[tuple[int, bytes]]] = collections.defaultdict(list)

    def listen(random: Random, name: str) -> None:
        if (hook := _running_hook()) is not None:
            names[hook, name] += 1
            jax.debug.callback(_noting(keys[hook, name], names[hook, name]), random.key)

    with listening(listen):
        traced = jax.jit(lambda state: advance(algorithm, state, problem)).trace(state)
    if max(names.values(), default=1) == 1:
        return None
    traced.lower().compile()(state)  # only running tells forks of the generator apart
    jax.effects_barrier()
    for (_, name), noted in keys.items():
        if len(set(noted)) > len({key for _, key in noted}):
            return f"two draws in one hook have the name {name!r}, and so the same numbers"
    return None


def _noting(noted: list[tuple[int, bytes]], draw: int) -> Callable[[np.ndarray], None]:
    return lambda key: noted.append((draw, np.asarray(key).tobytes()))


def _running_hook() -> object:
    """The outermost frame of a user's code within the step."""
    frame, hook = inspect.currentframe(), None
    while frame is not None and frame.f_code is not advance.__code__:
        is_ours = frame.f_globals.get("__name__", "").partition(".")[0] == "jaxswarm"
        if not is_ours and not is_library(frame.f_code.co_filename):
            hook = frame
        frame = frame.f_back
    return hook
