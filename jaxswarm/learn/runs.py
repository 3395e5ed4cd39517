"""Runs on one problem or a family of them, each with an algorithm of its own, in the engine."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from jaxswarm.base import machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.base.pytree import leaf_kinds
from jaxswarm.base.random import usual_generator
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.info import recorded_names
from jaxswarm.core.schedule import trace_schedules
from jaxswarm.engine.batch_spec import BatchSpec, canonical
from jaxswarm.engine.driver import drive
from jaxswarm.engine.launch import launch
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.engine.loop import RunSpec
from jaxswarm.identity.algorithm import behaviour_of
from jaxswarm.identity.behaviour import as_it_behaves
from jaxswarm.problem.bounds import BYTES_PER_COORDINATE
from jaxswarm.problem.objective.check import Check, FlawError, UnfaithfulError
from jaxswarm.problem.objective.traced import TracedProblem, trace_problem
from jaxswarm.problem.problem import Problem

Family = Callable[[jax.Array], Problem]


def example_of(given: Any) -> Problem:
    """The problem, or one of the family."""
    first = given(_key(0)) if callable(given) else given
    if not isinstance(first, Problem) or first.fun is None:
        raise InputError(
            f"problems must be js.Problems with a fun, or make them from a key, not {first!r}."
        )
    if first.constrained:
        raise InputError("Runs are judged here by their values alone, so give no constraints.")
    if callable(given):
        forms = [(jax.tree.structure(own), leaf_kinds(own)) for own in (first, given(_key(1)))]
        if forms[0] != forms[1]:
            raise InputError("A family must keep its function: put what changes into args.")
    return first


def require_room(problems: Iterable[Problem | Family], runs: int) -> None:
    """Each run has at least a few points."""
    dim = max(example_of(problem).dim for problem in problems)
    machine.require_room(f"runs={runs:,} with dim={dim:,}", runs * BYTES_PER_COORDINATE * dim)


def _key(seed: int) -> jax.Array:
    return jax.random.key(seed, impl="threefry2x32")


class ProblemRuns:
    def __init__(
        self,
        given: Problem | Family,
        algorithm: AnyAlgorithm,
        steps: int,
        optimum: float,
        check: bool,
    ) -> None:
        example = example_of(given)
        algorithm = algorithm.for_problem(example)
        self.problem, self.optimum, self.steps = _traced(example, algorithm, check), optimum, steps
        self._limits = StoppingRules(steps).limits(algorithm, example)
        self._size = algorithm.particles
        self.example, self.behaviour = example, behaviour_of(algorithm, self.problem)
        self._draw = jax.jit(_drawing(given)) if callable(given) else None

    def problems(self, seed: np.ndarray, runs: np.ndarray) -> TracedProblem:
        """Of a family, its numbers have a row for each of these runs."""
        if self._draw is None:
            return self.problem
        return self.problem.with_numbers_of(jax.device_get(self._draw(seed, runs)))

    def errors(
        self, algorithms: AnyAlgorithm, seed: np.ndarray, runs: np.ndarray, capacity: int = 0
    ) -> np.ndarray:
        """Each number of `algorithms` has a row for each of the `runs`, which may repeat."""
        runs, capacity, found = runs.astype(np.uint32), capacity or len(runs), []
        algorithms = trace_schedules(jax.device_get(algorithms).replace(particles=self._size))
        for first in range(0, len(runs), capacity):
            rows = np.minimum(first + np.arange(capacity), len(runs) - 1)
            own = jax.tree.map(lambda leaf, rows=rows: leaf[rows], algorithms)
            found.append(self._costs(own, seed, runs[rows]))
        sign = -1 if self.problem.maximize else 1
        errors = np.concatenate(found, dtype=float)[: len(runs)] - sign * self.optimum
        if errors.min() < -1e-6 * (1 + abs(self.optimum)):
            raise InputError(
                f"A problem has values better than {self.optimum:g}: "
                "give its best possible value, or a bound on it, as the optimum."
            )
        limits = np.finfo(self.problem.dtype)
        return np.clip(errors, float(limits.tiny), float(limits.max))

    def _costs(self, algorithms: AnyAlgorithm, seed: np.ndarray, runs: np.ndarray) -> np.ndarray:
        problem = self.problems(seed, runs)
        run_spec = RunSpec(algorithms, problem, self._limits, seed, runs)
        fixed = {id(leaf) for leaf in jax.tree.leaves((self.problem, self._limits, seed))}
        varies = tuple(id(leaf) not in fixed for leaf in jax.tree.leaves(run_spec))
        steps, run_spec = np.array([0, self.steps], np.int32), jax.tree.map(canonical, run_spec)
        with as_it_behaves(self.behaviour):
            settings = JaxSettings.current()
            drive(batch := launch(BatchSpec(run_spec, varies, recorded_names(()), steps, settings)))
            best = batch.summary().best_fun
        return -best if problem.maximize else best


def _drawing(family: Family) -> Callable[[Any, Any], Problem]:
    def draw(seed: jax.Array, runs: jax.Array) -> Problem:
        with usual_generator():
            key = jax.random.wrap_key_data(~seed)  # not the key of the runs themselves
            return jax.vmap(lambda run: family(jax.random.fold_in(key, run)))(runs)

    return draw


def _traced(problem: Problem, algorithm: Any, check: bool) -> TracedProblem:
    """These runs need a trace, so one that is unfaithful is refused."""
    try:
        traced = trace_problem(problem, algorithm._request_sizes, looks_inside=check)
    except OverflowError:
        raise InputError(
            'An integer is too large: write it as a float, or replace float32 by dtype="float64".'
        ) from None
    try:
        if check:
            (checker := Check(problem, traced)).before()
            checker.require_relief()
    except UnfaithfulError as flaw:
        raise InputError(f"{flaw}. This needs an objective that JAX can trace as it is.") from None
    except FlawError as flaw:
        warnings.warn(flaw.warning, UserWarning, stacklevel=5)
    return traced


def per_problem(name: str, given: Any, count: int) -> list[Any]:
    """One value for all problems, or one for each."""
    values = list(given) if np.ndim(given) else [given] * count
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} values for {count} problems.")
    return values
