"""The fronts of a batch's runs, by a program apart from that of the search."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from jaxswarm.base import machine
from jaxswarm.base.cache.programs import KeptFunction
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.info import Info, only
from jaxswarm.core.state import State
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.loop import OF_THE_FRONT
from jaxswarm.problem.objective.bare import AbsentError, BareProblem
from jaxswarm.problem.problem import Problem

ON_AN_ACCELERATOR = 256  # runs at once; a CPU takes one on each core


def fronts_of(spec: BatchSpec, states: State) -> Info:
    """One program serves any number of runs, and any objective."""
    try:
        return _fronts_of(spec, states, lambda problem: BareProblem.of(problem, None))
    except AbsentError:  # a user's algorithm reads the functions
        return _fronts_of(spec, states, lambda problem: problem)


def _fronts_of(spec: BatchSpec, states: State, shown: Callable[[Problem], Problem]) -> Info:
    width = min(ON_AN_ACCELERATOR, len(spec)) if machine.is_accelerator() else 1
    states = jax.device_get(states)

    def of_run(run: int) -> tuple[AnyAlgorithm, Problem, State]:
        run_spec = spec.rows(run)
        state = jax.tree.map(lambda rows: rows[run], states)
        return run_spec.algorithm, shown(run_spec.problem), state

    def from_run(first: int) -> tuple[AnyAlgorithm, Problem, State]:
        runs = (of_run(min(run, len(spec) - 1)) for run in range(first, first + width))
        return jax.tree.map(lambda *rows: np.stack(rows), *runs)

    program = _fronts.program(*from_run(0)).compiled()

    def fronts(first: int) -> Info:
        with spec.settings.applied():
            return jax.device_get(program(*from_run(first)))

    with ThreadPoolExecutor(machine.cores()) as pool:
        found = list(pool.map(fronts, range(0, len(spec), width)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(spec)], *found)


def _front(algorithm: AnyAlgorithm, problem: Problem, state: State) -> Info:
    return only(algorithm.info(state, problem), OF_THE_FRONT)


_fronts = KeptFunction(jax.vmap(_front), _front)
