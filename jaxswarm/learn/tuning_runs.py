"""The runs by which `tune` judges a variant: their errors, and their gradients."""

import dataclasses
import functools
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.random import split
from jaxswarm.core.run import near_divisor, run
from jaxswarm.core.schedule import trace_schedules
from jaxswarm.core.swarm import Swarm
from jaxswarm.learn.parameters import ParameterVector
from jaxswarm.problem.objective.check import Check, FlawError, UnfaithfulError
from jaxswarm.problem.objective.traced import TracedProblem, trace_problem
from jaxswarm.problem.problem import Problem

RECORDS, JUDGED = 15, 5  # the loss is the mean log error over the last third of a run


@dataclasses.dataclass(frozen=True)
class TuningRuns:
    tunable: ParameterVector
    problems: list[TracedProblem]
    optima: list[float]
    steps: int

    def errors(self, vector: np.ndarray, key: jax.Array, runs: int) -> np.ndarray:
        """Of the exact algorithm, as problems × runs."""
        algorithm, rows = trace_schedules(self.tunable.algorithm(vector)), []
        for at, (problem, optimum) in enumerate(zip(self.problems, self.optima, strict=True)):
            gaps = np.asarray(_gaps(algorithm, problem, optimum, key, at, runs, self.steps), float)
            if gaps.min() < -1e-6 * (1 + abs(optimum)):
                raise InputError(
                    f"Problem {at} has values better than {optimum:g}: "
                    "give its best possible value, or a bound on it, as the optimum."
                )
            rows.append(np.maximum(gaps, float(np.finfo(problem.dtype).tiny)))
        return np.array(rows)

    def directions(
        self, vector: np.ndarray, key: jax.Array, runs: int, temperature: Any, truncate: Any
    ) -> np.ndarray:
        """Each run's gradient, scaled to length 1."""
        options = {"temperature": temperature, "truncate": truncate}
        slopes = [
            _slopes(self.tunable, vector, problem, optimum, key, at, runs, self.steps, options)
            for at, (problem, optimum) in enumerate(zip(self.problems, self.optima, strict=True))
        ]
        rows = np.concatenate(slopes, dtype=float)
        rows[~np.isfinite(rows).all(axis=1)] = 0
        lengths = np.hypot.reduce(rows, axis=1, keepdims=True, initial=0)
        return (rows / np.where(lengths > 0, lengths, 1)).astype(np.float32)


def traced_for_tuning(problem: Problem, algorithm: Any, check: bool) -> TracedProblem:
    """Gradients need a trace, so one that is unfaithful is refused."""
    if problem.fun is None:
        raise InputError("tune needs problems that have a fun.")
    algorithm = algorithm.for_problem(problem)
    try:
        traced = trace_problem(problem, [algorithm.group_size, algorithm.particles])
    except OverflowError:
        raise InputError(
            'An integer is too large: write it as a float, or replace float32 by dtype="float64".'
        ) from None
    try:
        if check:
            (checker := Check(problem, traced)).before()
            checker.require_relief()
    except UnfaithfulError as flaw:
        raise InputError(f"{flaw}. tune needs an objective that JAX can trace as it is.") from None
    except FlawError as flaw:
        warnings.warn(flaw.warning, UserWarning, stacklevel=3)
    return traced


@functools.partial(jax.jit, static_argnames=("runs", "steps"))
def _gaps(
    algorithm: Any, problem: Problem, optimum: Any, key: jax.Array, at: Any, runs: int, steps: int
) -> jax.Array:
    def gap(key: jax.Array) -> jax.Array:
        state, _ = run(key, algorithm, problem, steps, every=steps)
        return state.signed(state.best_fun - optimum)

    return jax.vmap(gap)(split(jax.random.fold_in(key, at), runs))


@functools.partial(jax.jit, static_argnames=("tunable", "runs", "steps"))
def _slopes(
    tunable: ParameterVector,
    vector: jax.Array,
    problem: Problem,
    optimum: Any,
    key: jax.Array,
    at: Any,
    runs: int,
    steps: int,
    options: dict[str, Any],
) -> jax.Array:
    def loss(vector: jax.Array, key: jax.Array) -> jax.Array:
        every = near_divisor(steps, max(steps // RECORDS, 1))
        algorithm = tunable.algorithm(vector)
        field = "pbest_fun" if isinstance(algorithm, Swarm) else "best_fun"  # many are less noisy
        state, history = run(key, algorithm, problem, steps, record=field, every=every, **options)
        gaps = state.signed(history[field] - optimum)
        gaps = gaps[-max(len(gaps) * JUDGED // RECORDS, 1) :]
        return jnp.mean(jnp.log(jnp.maximum(gaps, float(jnp.finfo(problem.dtype).tiny))))

    # Forward mode: there are few parameters, and it needs no memory of the steps.
    keys = split(jax.random.fold_in(key, at), runs)
    return jax.vmap(jax.jacfwd(loss), (None, 0))(vector.astype(problem.dtype), keys)
