"""L-BFGS from each run's best point, all runs at once."""

import dataclasses
import functools
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.pytree import select
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.loop import RunSpec
from jaxswarm.engine.results import RunResults
from jaxswarm.solve.evaluator import Evaluator

MOST_TRIALS = 1000
BACKTRACK = 0.25


def reserve(spec: RunSpec) -> int:
    """The evaluations that the swarm leaves for polishing: up to a tenth of the budget."""
    useful = MOST_TRIALS * (2 if spec.host is None else spec.problem.dim + 1)
    budget = int(spec.limits.max_evals)
    return min(budget // 10, useful, budget - spec.algorithm.particles)


class Polish:
    """A trial is clipped to the box, and accepted only if it is feasible and better."""

    def __init__(self, batch: Batch, runs: RunResults, max_evals: int) -> None:
        spec = self._spec = batch.spec.run_spec
        self._runs, self._evaluator = runs, Evaluator(batch)
        self._allowed = max_evals - runs.nfev
        scales, self._sign = spec.problem.scales, -1 if spec.problem.maximize else 1
        self._x = np.array(runs.x if scales is None else scales.coordinates(runs.x))
        self._cost = self._sign * runs.fun

    def descend(self, deadline: float) -> None:
        evaluator, box, target = (
            self._evaluator,
            self._spec.problem.box,
            self._spec.limits.target_cost,
        )
        active = np.isin(self._runs.status, ("budget", "stagnated")) & evaluator.free.any()
        active &= np.isfinite(self._cost)
        direction, moved = _Direction(box, self._x), active
        for _ in range(MOST_TRIALS):
            active = active & (evaluator.nfev + evaluator.gradient_evals * moved < self._allowed)
            if target is not None:
                active &= self._cost > target
            if not active.any() or time.monotonic() >= deadline:
                return
            if (moved := moved & active).any():
                direction.update(self._x, evaluator.gradient(self._x, self._cost, moved), moved)
            trial, stuck = direction.trial(self._x)
            active &= ~stuck
            cost, violation = evaluator.measure(trial, active)
            moved = active & (cost < self._cost) & (violation == 0)
            self._x[moved], self._cost[moved] = trial[moved], cost[moved]
            direction.shorten(~moved)

    def results(self) -> RunResults:
        runs, target = self._runs, self._spec.limits.target_cost
        better = self._cost < self._sign * runs.fun
        reached = better & (self._cost <= (-np.inf if target is None else target))
        return dataclasses.replace(
            runs,
            x=np.where(better[:, None], self._evaluator.variables(self._x), runs.x),
            fun=self._sign * self._cost,
            nfev=runs.nfev + self._evaluator.nfev,
            status=np.where(reached, "target", runs.status),
        )


class _Direction:
    """Each run's direction and step length. L-BFGS works in box widths."""

    def __init__(self, box: Any, x: np.ndarray) -> None:
        self._box, self._width, self._origin = box, box.upper - box.lower, x.copy()
        self._gradient, self._direction = np.zeros_like(x), np.zeros_like(x)
        self._unit = np.zeros(len(x), x.dtype)  # the first gradient's size
        self._length, self._steepest = np.ones(len(x), x.dtype), np.ones(len(x), bool)
        self._memory = _no_memory(x)

    def update(self, x: np.ndarray, gradient: np.ndarray, rows: np.ndarray) -> None:
        """Take in the gradients at these rows' new points."""
        blocked = np.where(gradient > 0, x <= self._box.lower, x >= self._box.upper)
        gradient = np.where(blocked, 0, gradient * self._width)
        self._unit = np.where(self._unit > 0, self._unit, np.abs(gradient).max(axis=1) * rows)
        self._gradient[rows] = (gradient / np.where(self._unit > 0, self._unit, 1)[:, None])[rows]
        self._aim(x, rows, afresh=False)

    def trial(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next points, and the rows in which not even the steepest descent moves."""
        if (failed := self._no_way(x) & ~self._steepest).any():
            self._aim(x, failed, afresh=True)
        return self._ahead(x), self._no_way(x)

    def shorten(self, rows: np.ndarray) -> None:
        self._length[rows] *= BACKTRACK

    def _aim(self, x: np.ndarray, rows: np.ndarray, afresh: bool) -> None:
        place = (x - self._origin) / np.where(self._width > 0, self._width, 1)
        direction, self._memory = _lbfgs(self._memory, place, self._gradient, rows, afresh)
        self._direction[rows] = np.where(self._gradient == 0, 0, direction)[rows]
        self._length[rows], self._steepest[rows] = 1, np.asarray(self._memory.count)[rows] == 1

    def _ahead(self, x: np.ndarray) -> np.ndarray:
        step = np.nan_to_num(self._length[:, None] * self._direction).clip(-1, 1)
        return np.clip(x - step * self._width, self._box.lower, self._box.upper)

    def _no_way(self, x: np.ndarray) -> np.ndarray:
        uphill = ~(np.sum(self._direction * self._gradient, axis=1) > 0)
        return uphill | (self._ahead(x) == x).all(axis=1) | (self._length < np.finfo(x.dtype).eps)


@functools.cache
def _transform() -> Any:
    import optax  # slow to import

    return optax.scale_by_lbfgs()


@jax.jit
def _no_memory(x: jax.Array) -> Any:
    memory = jax.vmap(_transform().init)(x)
    return memory._replace(weights_memory=memory.weights_memory.astype(x.dtype))


@jax.jit
def _lbfgs(memory: Any, x: Any, gradient: Any, rows: Any, afresh: Any) -> tuple[jax.Array, Any]:
    with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
        blank = select(afresh, _no_memory(x), memory)
        direction, updated = jax.vmap(_transform().update)(gradient, blank, x)
    return jnp.asarray(direction), jax.vmap(select)(rows, updated, memory)
