"""A user's objective and constraints, called as plain Python."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple, Self, TypeAlias

import jax
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import PyTree
from jaxswarm.problem.arguments import NO_NOISE, Args, PerRun, of_run, with_key
from jaxswarm.problem.box import Array
from jaxswarm.problem.constraints import (
    Constraint,
    all_args,
    is_declared_noisy,
    limits_of,
    takes_key,
    with_args,
)
from jaxswarm.problem.objective.failures import EvaluationTimeoutError, TimeLimiter
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.several import Objectives, checked_values
from jaxswarm.problem.trees import TreeLayout

ConstraintValues: TypeAlias = list[Array]  # at one point: a vector for each constraint


class Measured(NamedTuple):
    """The `Values` of one point, or with a row for each of several; and the constraints' limits."""

    objective: float | np.ndarray
    violation: float | np.ndarray = 0.0
    constraints: np.ndarray | None = None
    objectives: np.ndarray | None = None
    limits: np.ndarray | None = None  # a row of the lower ones, and one of the upper


@dataclasses.dataclass(frozen=True, eq=False)
class HostObjective:
    """The functions, their arguments as the user gave them, and how to call them."""

    fun: Callable[..., object]
    args: Args
    constraints: tuple[Constraint, ...]
    vectorized: bool
    tree: TreeLayout | None
    objectives: Objectives | None = None
    executor: Executor | None = None
    needs_jax_arrays: bool = False
    survives_errors: bool = False
    timeout: float | None = None
    limiter: TimeLimiter = dataclasses.field(default_factory=TimeLimiter)
    pending_warnings: list[str] = dataclasses.field(default_factory=list)

    @classmethod
    def of(
        cls,
        problem: Problem,
        fun: Callable[..., object],
        args: Args,
        constraints: tuple[Constraint, ...],
    ) -> Self:
        return cls(fun, args, constraints, problem.vectorized, problem.tree, problem.objectives)

    @functools.cached_property
    def differs_by_run(self) -> bool:
        return any(isinstance(arg, PerRun) for arg in all_args(self.args, self.constraints))

    @functools.cached_property
    def _takes_key(self) -> bool:
        return takes_key(self.args, self.constraints)

    @property
    def has_own_noise(self) -> bool:
        """Whether its values differ even for the same key."""
        return is_declared_noisy(self.fun, self.constraints)

    @property
    def is_noisy(self) -> bool:
        return self._takes_key or self.has_own_noise

    @property
    def gives_single_values(self) -> bool:
        return not (self.vectorized or self.constraints or self.objectives)

    @property
    def may_fail(self) -> bool:
        return self.survives_errors or self.timeout is not None

    def for_worker(self, run: int) -> Self:
        """With only this run's data, and without the executor, which cannot be sent."""
        args, constraints = with_args(lambda args: of_run(args, run), self.args, self.constraints)
        return dataclasses.replace(self, args=args, constraints=constraints, executor=None)

    def attempt(self, x: np.ndarray, run: int, keys: np.ndarray | None) -> Measured | Exception:
        """One call of the objective, at a point or rows of points. An error may be the answer."""
        if self.differs_by_run:
            return self.for_worker(run).attempt(x, run, keys)
        try:
            if self.timeout is None:
                objective, constraint_values = self._call(x, keys)
            else:
                call = functools.partial(self._call, x, keys)
                objective, constraint_values = self.limiter.within(self.timeout, call)
        except EvaluationTimeoutError as error:
            return error
        except Exception as error:
            if not self.survives_errors or isinstance(error, InputError):
                raise
            return error
        measured = Measured(objective)
        if self.constraints:
            with np.errstate(all="ignore"):  # whatever the user has set, a violation may overflow
                if x.ndim == 1:
                    measured = self._of_point(objective, constraint_values[0])
                else:
                    measured = self._of_rows(objective, constraint_values)
        return measured if self.objectives is None else _with_total(measured, self.objectives)

    def measure(self, points: np.ndarray, run: int = 0) -> np.ndarray:
        """For checks and pictures, outside any budget: a row of value and violation for each.

        Several objectives follow in further columns, if their number is known.
        """
        count = 0 if self.objectives is None else self.objectives.count
        measured = np.full((len(points), 2 + count), np.nan)
        for rows in [slice(None)] if self.vectorized else range(len(points)):
            outcome = self.attempt(points[rows], run, None)
            if isinstance(outcome, Measured):
                measured[rows, 0] = outcome.objective
                measured[rows, 1] = outcome.violation
                if count and outcome.objectives is not None:
                    measured[rows, 2:] = outcome.objectives
        return measured

    def warn_once(self) -> None:
        """Say why it runs on the host. That is held back until it has shown that it works."""
        if self.pending_warnings:
            warnings.warn(self.pending_warnings.pop(), UserWarning, stacklevel=2)

    def _call(
        self, x: np.ndarray, keys: np.ndarray | None
    ) -> tuple[float | np.ndarray, list[ConstraintValues]]:
        """All that the user's code can make fail: calling it, and reading what it returns."""
        if x.ndim == 1:
            objective = self._objective_at(x, keys)
            return objective, [self._constraints_at(x, keys)] if self.constraints else []
        objective = self._objective_at(x, None if keys is None else keys[0])
        if not self.constraints:
            return objective, []
        row_keys = [None] * len(x) if keys is None else keys
        return objective, [self._constraints_at(x[row], row_keys[row]) for row in range(len(x))]

    def _objective_at(self, x: np.ndarray, key: np.ndarray | None) -> float | np.ndarray:
        try:
            args = self._keyed(self.args, key) if self.args else ()
            returned = self.fun(self._copy(x), *args)
            # The usual answer needs no checks, and they would take longer than a cheap function.
            if x.ndim == 1 and isinstance(returned, float) and self.objectives is None:
                return returned
            return np.asarray(checked_values(returned, x.shape, np, self.objectives))
        except OverflowError as error:
            error.add_note("If that is a large integer such as 10**20, write it as 1e20.")
            raise

    def _constraints_at(self, x: np.ndarray, key: np.ndarray | None) -> ConstraintValues:
        values = []
        for constraint in self.constraints:
            args = self._keyed(constraint.args_beside(self.args), key)
            values.append(constraint.values(self._copy(x), args, np, x.dtype))
        return values

    def _of_point(self, objective: float | np.ndarray, values: ConstraintValues) -> Measured:
        limits = limits_of(self.constraints, list(map(len, values)), np)
        return Measured(objective, self._violation(values), np.concatenate(values), limits=limits)

    def _of_rows(self, objective: float | np.ndarray, values: list[ConstraintValues]) -> Measured:
        violations = np.array([self._violation(of_point) for of_point in values])
        rows = [np.concatenate(of_point) for of_point in values]
        if len(set(map(len, rows))) > 1:  # then only their violations can be compared
            return Measured(objective, violations)
        limits = limits_of(self.constraints, list(map(len, values[0])), np)
        return Measured(objective, violations, np.array(rows), limits=limits)

    def _violation(self, values: ConstraintValues) -> float:
        violation = 0.0
        for constraint, value in zip(self.constraints, values, strict=True):
            violation += float(constraint.violation(value, np))
        return violation

    def _keyed(self, args: Args, key: np.ndarray | None) -> Args:
        return with_key(args, NO_NOISE if key is None else key) if self._takes_key else args

    def _copy(self, x: np.ndarray) -> PyTree:
        """One that the user's function may keep or change."""
        copy = jax.device_put(x.copy()) if self.needs_jax_arrays else x.copy()
        return copy if self.tree is None else self.tree.unflatten(copy, not self.needs_jax_arrays)


def _with_total(measured: Measured, objectives: Objectives) -> Measured:
    """With the sum of the costs as its one number."""
    values = np.asarray(measured.objective, float)
    if not values.size:  # a failure, before their number is known
        return Measured(np.nan, measured.violation)
    with np.errstate(invalid="ignore", over="ignore"):
        total = objectives.costs(values).sum(axis=-1)
    return measured._replace(
        objective=np.where(np.isfinite(total), total, np.nan), objectives=values
    )
