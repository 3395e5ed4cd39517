"""Budgets and stopping rules."""

import dataclasses
import enum
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import MAX_COUNT, InputError
from jaxswarm.base.pytree import Pytree
from jaxswarm.core.algorithm import DEFAULT_HORIZON, AnyAlgorithm
from jaxswarm.core.dynamics.dynamics import Skipping
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem

# One number for a run: of NumPy, traced in a program, or in a batch with a row for each run.
Scalar: TypeAlias = np.number | jax.Array | np.ndarray

EVALS_PER_DIMENSION, MOST_DEFAULT_EVALS = 10_000, 1_000_000
# A swarm that skips evaluation could repel for ever without using its budget.
STEPS_PER_EVALUATED_STEP = 10

SMALLEST_ERROR = 1e-8  # that counts, as in the COCO and CEC benchmarks

NOISE_PARTS, LEAST_RESERVE = 10, 8  # of a noisy run's budget, one part is for its result

LIMIT_KEYS = ("steps", "max_evals", "horizon", "target", "patience", "tol")
SHARED_KEYS = ("runs", *LIMIT_KEYS)  # each level of a study may set these over the one above
ENTRY_KEYS = ("label", "samples", "sampler", *SHARED_KEYS)  # of its problems and algorithms


class Status(enum.IntEnum):
    """Why a run ended. Results show the names in lower case."""

    RUNNING = 0
    BUDGET = 1
    TARGET = 2
    STAGNATED = 3
    MAX_TIME = 4
    CALLBACK = 5
    NO_FINITE_VALUE = 6
    INFEASIBLE = 7
    INTERRUPTED = 8
    UNCONFIRMED = 9
    UNBOUNDED = 10


STATUS_NAMES = np.array([status.name.lower() for status in Status])


class Limits(Pytree):
    """When a run ends."""

    steps: Scalar
    max_evals: Scalar
    horizon: Scalar
    target_cost: Scalar | None
    patience: Scalar | None
    tol: Scalar

    def status(self, algorithm: AnyAlgorithm, state: State, stalled_steps: jax.Array) -> jax.Array:
        coming = algorithm.most_evaluations(state)
        spent = (state.step >= self.steps) | (state.nfev > self.max_evals - coming)
        status = jnp.where(spent, Status.BUDGET.value, Status.RUNNING.value)
        if self.patience is not None:
            status = jnp.where(stalled_steps >= self.patience, Status.STAGNATED.value, status)
        if self.target_cost is not None:
            status = jnp.where(state.best_cost <= self.target_cost, Status.TARGET.value, status)
        return status.astype(jnp.int32)


@dataclasses.dataclass(frozen=True)
class StoppingRules:
    """A budget and stopping rules, as the user gives them."""

    steps: int | None = None
    max_evals: int | None = None
    horizon: int | None = None
    target: float | None = None
    patience: int | None = None
    tol: float = 0.0
    timed: bool = False

    def fitted(self, algorithm: AnyAlgorithm, problem: Problem) -> AnyAlgorithm:
        """The algorithm as it is to run on this problem. Rules that count steps need full ones."""
        algorithm = algorithm.for_problem(problem)
        counts_steps = self.steps is not None or self.patience is not None
        algorithm = algorithm if counts_steps else algorithm.without_spare_points()
        # Where patience may end the run, no long stage can be planned.
        limits = self.limits(algorithm, problem)
        is_only_timed = self.timed and limits.max_evals == MAX_COUNT
        is_planned = self.patience is None and not is_only_timed
        evaluations = int(limits.horizon + 1) * algorithm.particles if is_planned else 0
        return algorithm._for_budget(evaluations, problem)

    def limits(self, algorithm: AnyAlgorithm, problem: Problem) -> Limits:
        """Check them, and fill in what is not given."""
        size = algorithm.particles
        steps, max_evals, horizon = self.steps, self.max_evals, self.horizon
        target, patience, tol = self.target, self.patience, checks.number("tol", self.tol, low=0)
        if problem.objectives is not None and (target is not None or patience is not None):
            raise InputError("With several objectives there is no target and no patience.")
        if tol and patience is None:
            raise InputError("tol is the progress that resets patience: give patience= as well.")
        has_budget = steps is not None or max_evals is not None
        open_ended = not has_budget and (self.timed or patience is not None)
        usual_evals = max(min(EVALS_PER_DIMENSION * problem.dim, MOST_DEFAULT_EVALS), 100 * size)
        if max_evals is None:
            max_evals = usual_evals if steps is None and not open_ended else MAX_COUNT
        max_evals = checks.count("max_evals", max_evals)
        if problem.noisy and max_evals < MAX_COUNT:
            max_evals -= noise_reserve(max_evals, size)
        if max_evals < size:
            raise InputError(
                f"max_evals={max_evals} is less than one swarm of {size} particles: "
                "raise it, or use fewer particles."
            )

        affordable = _affordable_steps(algorithm, max_evals)
        possible = affordable
        if not algorithm.skipping:  # whatever its mean_evaluations says
            possible = max_evals // size - 1
        if algorithm.skipping & (Skipping.ROWS | Skipping.TRIALS):
            possible += size  # less than a population may still pay for steps
        if algorithm.skipping:
            possible = min(possible * STEPS_PER_EVALUATED_STEP, MAX_COUNT)
        if steps is not None:
            possible = min(possible, checks.count("steps", steps, minimum=0))
        if horizon is None:
            horizon = DEFAULT_HORIZON if open_ended else min(possible, affordable)
        if target is not None:
            target = checks.number("target", target) * (-1 if problem.maximize else 1)
        return Limits(
            steps=np.int32(possible),
            max_evals=np.int32(max_evals),
            horizon=np.int32(checks.count("horizon", horizon, minimum=0)),
            target_cost=None if target is None else problem.dtype.type(target),
            patience=None if patience is None else np.int32(checks.count("patience", patience)),
            tol=problem.dtype.type(tol),
        )


def planned_steps(algorithm: AnyAlgorithm, limits: Limits) -> int:
    """About what a run takes that uses its whole budget. The runs of a batch have one budget."""
    affordable = _affordable_steps(algorithm, int(np.min(limits.max_evals)))
    return min(int(np.min(limits.steps)), affordable)


def planned_evaluations(algorithm: AnyAlgorithm, limits: Limits) -> int:
    evaluations = (planned_steps(algorithm, limits) + 1) * _mean_evaluations(algorithm)
    return min(int(evaluations), int(np.min(limits.max_evals)))


def _affordable_steps(algorithm: AnyAlgorithm, max_evals: int) -> int:
    share = _mean_evaluations(algorithm) / algorithm.particles
    return min(round((max_evals // algorithm.particles - 1) / share), MAX_COUNT)


def _mean_evaluations(algorithm: AnyAlgorithm) -> float:
    """It may come from a parameter, which in a batch has a row for each run."""
    return float(np.min(algorithm.mean_evaluations()))


def noise_reserve(max_evals: int, particles: int) -> int:
    """The evaluations that a noisy run leaves for choosing its result and measuring it."""
    reserved = max(max_evals // NOISE_PARTS, LEAST_RESERVE)
    if reserved > max_evals - particles:
        raise InputError(f"With noise, max_evals must be {LEAST_RESERVE} more than the particles.")
    return reserved
