"""Objectives that are called as plain Python, outside JAX."""

import dataclasses
import uuid
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.base.machine import cores
from jaxswarm.problem.constraints import Constraint
from jaxswarm.problem.problem import checked_values
from jaxswarm.problem.trees import TreeLayout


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
    # Held back until the objective has shown that it works.
    pending_warnings: list[str] = dataclasses.field(default_factory=list)

    def measure(self, points: np.ndarray) -> np.ndarray:
        """A row for each point, with its value and its violation."""
        measured = np.zeros((len(points), 2))
        self.measure_into(points, measured, np.zeros(len(points), bool))
        return measured

    def measure_into(self, points: np.ndarray, into: np.ndarray, done: np.ndarray) -> None:
        """As `measure`, and mark each row as `done`, so that an exception loses none."""
        if not len(points):
            return
        if self.executor is not None:
            parts = min(cores(), len(points)) if self.vectorized else len(points)
            self._in_parallel(points, np.array_split(np.arange(len(points)), parts), into, done)
        elif self.vectorized:
            into[:], done[:] = self._measured(points), True
        else:
            for row, point in enumerate(points):
                into[row], done[row] = (self._values(point), self._violation(point)), True
        if self.pending_warnings:
            warnings.warn(self.pending_warnings.pop(), stacklevel=2, category=UserWarning)

    def _in_parallel(
        self, points: np.ndarray, shares: Sequence[np.ndarray], into: np.ndarray, done: np.ndarray
    ) -> None:
        task, settings = dataclasses.replace(self, executor=None)._task, JaxSettings.current()
        # The ticket keeps Dask from taking two calls at the same point for one.
        futures = [
            self.executor.submit(task, points[rows], settings, uuid.uuid4().hex) for rows in shares
        ]
        try:
            for rows, future in zip(shares, futures, strict=True):
                into[rows], done[rows] = future.result(), True
        except BaseException:
            for rows, future in zip(shares, futures, strict=True):
                if not future.done():
                    future.cancel()
                elif not future.cancelled() and future.exception() is None:
                    into[rows], done[rows] = future.result(), True
            raise

    def _task(self, points: np.ndarray, settings: JaxSettings, ticket: str) -> np.ndarray:
        with settings.applied():
            return self._measured(points)

    def _measured(self, points: np.ndarray) -> np.ndarray:
        values = self._values(points if self.vectorized else points[0])
        measured = np.zeros((len(points), 2))
        measured[:, 0] = values
        if self.constraints:
            measured[:, 1] = [self._violation(point) for point in points]
        return measured

    def _values(self, x: np.ndarray) -> Any:
        try:
            returned = self.fun(self._own(x), *self.args)
            # The usual answer needs no checks, and they would take longer than a cheap function.
            is_plain = x.ndim == 1 and isinstance(returned, float)
            return returned if is_plain else checked_values(returned, x.shape, np)
        except OverflowError as error:
            error.add_note("If that is a large integer such as 10**20, write it as 1e20.")
            raise

    def _violation(self, x: np.ndarray) -> float:
        total = 0.0
        for constraint in self.constraints:
            total += float(constraint.violation(self._own(x), self.args, np, x.dtype))
        return total

    def _own(self, x: np.ndarray) -> Any:
        """A copy that the user's function may keep or change."""
        own = jax.device_put(x.copy()) if self.needs_jax_arrays else x.copy()
        return own if self.tree is None else self.tree.unflatten(own, not self.needs_jax_arrays)
