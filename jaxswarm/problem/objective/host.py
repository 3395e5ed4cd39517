"""Objectives that are called as plain Python, outside JAX."""

import dataclasses
import uuid
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.base.machine import cores
from jaxswarm.problem.arguments import FreshKey, PerRun
from jaxswarm.problem.constraints import Constraint
from jaxswarm.problem.objective.failures import EvaluationTimeoutError, within
from jaxswarm.problem.problem import as_key, checked_values
from jaxswarm.problem.trees import TreeLayout


class Measurements:
    """Points to measure, and what is known of each so far, so that an exception loses none."""

    def __init__(self, points: np.ndarray, runs: Any = 0, keys: Any = 0) -> None:
        count = len(points)
        self.points, self.runs = points, np.zeros(count, int) + runs
        self.keys = np.zeros((count, 2), np.uint32) + keys  # for `fresh_key`
        self.measured = np.full((count, 2), np.nan)  # each one's value and violation
        self.done = np.zeros(count, bool)
        self.errors: dict[int, Exception] = {}  # by row, of those that count as worst


@dataclasses.dataclass(frozen=True, eq=False)
class HostObjective:
    """A user's functions as plain Python, with their own objects for arguments."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    constraints: tuple[Constraint, ...]
    vectorized: bool
    tree: TreeLayout | None
    executor: Any = None
    needs_jax_arrays: bool = False
    survives_errors: bool = False
    timeout: float | None = None
    # Held back until the objective has shown that it works.
    pending_warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def differs_by_run(self) -> bool:
        return any(isinstance(arg, PerRun) for arg in self.args)

    def measure(self, points: np.ndarray) -> np.ndarray:
        """A row for each point, with its value and its violation."""
        self.fill(found := Measurements(points), np.arange(len(points)))
        return found.measured

    def fill(self, found: Measurements, rows: np.ndarray) -> None:
        """Measure these rows."""
        if not len(rows):
            return
        shares: Any = rows.tolist()  # each is measured by one call
        if self.vectorized and self.differs_by_run:
            shares = np.split(rows, np.flatnonzero(np.diff(found.runs[rows])) + 1)
        elif self.vectorized:
            shares = np.array_split(rows, min(cores(), len(rows)) if self.executor else 1)
        if self.executor is not None:
            self._in_parallel(found, shares)
        else:
            varies = any(isinstance(arg, PerRun | FreshKey) for arg in self.args)
            for own in shares:
                args = self._args(found, own) if varies else self.args
                _keep(found, own, self._outcome(found.points[own], args))
        if self.pending_warnings:
            warnings.warn(self.pending_warnings.pop(), stacklevel=2, category=UserWarning)

    def _args(self, found: Measurements, rows: Any) -> tuple[Any, ...]:
        def given(arg: Any, row: int = np.ravel(rows)[0]) -> Any:
            if isinstance(arg, FreshKey):
                return as_key(found.keys[row])
            return arg.of_run(found.runs[row]) if isinstance(arg, PerRun) else arg

        return tuple(map(given, self.args))

    def _in_parallel(self, found: Measurements, shares: Sequence[Any]) -> None:
        task = dataclasses.replace(self, executor=None, args=())._task
        settings = JaxSettings.current()
        # The ticket keeps Dask from taking two calls at the same point for one.
        futures = [
            self.executor.submit(
                task,
                found.points[rows],
                _Whole(self._args(found, rows)),
                settings,
                uuid.uuid4().hex,
            )
            for rows in shares
        ]
        try:
            for rows, future in zip(shares, futures, strict=True):
                _keep(found, rows, future.result())
        except BaseException:
            for rows, future in zip(shares, futures, strict=True):
                if not future.done():
                    future.cancel()
                elif not future.cancelled() and future.exception() is None:
                    _keep(found, rows, future.result())
            raise

    def _task(self, x: np.ndarray, args: "_Whole", settings: JaxSettings, ticket: str) -> Any:
        with settings.applied():
            return self._outcome(x, args.items)

    def _outcome(self, x: np.ndarray, args: tuple[Any, ...]) -> Any:
        """Values and violations at a point or rows of points, or an error that is survived."""
        try:
            if self.timeout is None:
                return self._measured(x, args)
            return within(self.timeout, lambda: self._measured(x, args))
        except EvaluationTimeoutError as error:
            return error
        except Exception as error:
            if not self.survives_errors or isinstance(error, InputError):
                raise
            return error

    def _measured(self, x: np.ndarray, args: tuple[Any, ...]) -> tuple[Any, Any]:
        try:
            returned = self.fun(self._own(x), *args)
            # The usual answer needs no checks, and they would take longer than a cheap function.
            is_plain = x.ndim == 1 and isinstance(returned, float)
            values = returned if is_plain else checked_values(returned, x.shape, np)
        except OverflowError as error:
            error.add_note("If that is a large integer such as 10**20, write it as 1e20.")
            raise
        if not self.constraints:
            return values, 0.0
        violations = [
            sum(float(c.violation(self._own(point), args, np, x.dtype)) for c in self.constraints)
            for point in np.atleast_2d(x)
        ]
        return values, np.reshape(violations, x.shape[:-1])

    def _own(self, x: np.ndarray) -> Any:
        """A copy that the user's function may keep or change."""
        own = jax.device_put(x.copy()) if self.needs_jax_arrays else x.copy()
        return own if self.tree is None else self.tree.unflatten(own, not self.needs_jax_arrays)


class _Whole:
    """Arguments that Dask is not to look into."""

    def __init__(self, items: tuple[Any, ...]) -> None:
        self.items = items


def _keep(found: Measurements, rows: Any, outcome: Any) -> None:
    if isinstance(outcome, Exception):
        found.errors |= dict.fromkeys(np.ravel(rows).tolist(), outcome)
    else:
        found.measured[rows, 0], found.measured[rows, 1] = outcome
    found.done[rows] = True
