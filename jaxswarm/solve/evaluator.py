"""Costs and their gradients at chosen points, for a JAX objective or one on the host."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.engine.batch import Batch
from jaxswarm.engine.host.batch import HostBatch
from jaxswarm.problem.objective.host import Measurements
from jaxswarm.problem.problem import Problem


class Evaluator:
    """Works on the runs of a batch, in the swarm's coordinates, and counts each one's evaluations.

    Each array has the runs along its first axis. A gradient by automatic differentiation counts as
    one evaluation.
    """

    def __init__(self, batch: Batch) -> None:
        spec = self._spec = batch.spec
        self._closing = batch.closing if isinstance(batch, HostBatch) else None
        self.nfev, self._calls = np.zeros(len(spec), np.int64), 0

    @functools.cached_property
    def free(self) -> np.ndarray:
        box, scales = self._spec.problem.box, self._spec.problem.scales
        return (box.lower < box.upper) & (True if scales is None else ~scales.integer)

    @property
    def gradient_evals(self) -> int:
        return 1 if self._automatic else int(self.free.sum())

    def measure(self, x: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Costs and violations. Where there is noise, each call has keys of its own."""
        rows, self._calls = x.reshape(len(x), -1, x.shape[-1]), self._calls + 1
        spec, shape = self._spec, x.shape[:-1]
        noise = _noise(spec.run_spec.seed, spec.run_spec.index, np.uint32(self._calls))
        self.nfev += rows.shape[1] * wanted
        if self._closing is None:
            cost, violation = jax.device_get(self._each(_measure, rows, noise))
            return cost.reshape(shape), violation.reshape(shape)
        points, keys = (np.asarray(own)[wanted] for own in self._each(_points, rows, noise))
        runs = np.repeat(np.flatnonzero(wanted), rows.shape[1])
        found = Measurements(points.reshape(len(runs), x.shape[-1]), runs, keys.reshape(-1, 2))
        values, free = self._closing.measure(found)
        self.nfev -= free
        measured = np.full((*rows.shape[:2], 2), np.nan)
        measured[wanted] = values.reshape(-1, rows.shape[1], 2)
        cost, violation = measured.reshape(-1, 2).T
        return (-cost if spec.problem.maximize else cost).reshape(shape), violation.reshape(shape)

    def gradient(self, x: np.ndarray, cost: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Zero along integers, and where it is not finite."""
        if self._automatic:
            self.nfev += wanted
            gradient = np.asarray(self._each(_gradient, x))
        else:
            gradient = self._differences(x, cost, wanted)
        return np.where(self.free & np.isfinite(gradient), gradient, 0)

    def variables(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._each(Problem.variables, x))

    def _each(self, function: Callable[..., Any], *rows: Any) -> Any:
        """`function(problem, *rows)` for each run, whose problem may be its own."""
        varies = self._spec.varies[len(jax.tree.leaves(self._spec.algorithm)) :]
        count = len(jax.tree.leaves(self._spec.problem))
        return _by_run(function, varies[:count], self._spec.problem, *rows)

    @functools.cached_property
    def _automatic(self) -> bool:
        if self._closing is not None:
            return False
        problem = self._spec.problem
        x = jax.ShapeDtypeStruct((len(self._spec), problem.dim), problem.dtype)
        try:
            jax.eval_shape(functools.partial(self._each, _gradient), x)
        except (ValueError, NotImplementedError):  # such as a while_loop or a callback
            return False
        return True

    def _differences(self, x: np.ndarray, cost: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """One-sided, towards the farther wall."""
        lower, upper = self._spec.problem.box.lower, self._spec.problem.box.upper
        size = np.sqrt(np.finfo(x.dtype).eps) * np.maximum(np.abs(x), (upper - lower) / 10)
        moved = np.clip(x + np.where(upper - x > x - lower, size, -size), lower, upper)
        along = np.flatnonzero(self.free)[:, None] == np.arange(x.shape[1])
        beside, _ = self.measure(np.where(along, moved[:, None], x[:, None]), wanted)
        gradient = np.zeros_like(x)
        with np.errstate(all="ignore"):
            gradient[:, self.free] = (beside - cost[:, None]) / (moved - x)[:, self.free]
        return gradient


@functools.partial(jax.jit, static_argnums=(0, 1))
def _by_run(function: Any, varies: tuple[bool, ...], problem: Problem, *rows: Any) -> Any:
    axes = jax.tree.unflatten(jax.tree.structure(problem), [0 if own else None for own in varies])
    return jax.vmap(function, (axes, *[0] * len(rows)))(problem, *rows)


@jax.jit
def _noise(seed: jax.Array, runs: jax.Array, call: jax.Array) -> jax.Array:
    def words(seed: jax.Array, run: jax.Array) -> jax.Array:
        key = jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), run)
        return jax.random.key_data(jax.random.fold_in(key, ~call))

    return jax.vmap(words, (0 if seed.ndim > 1 else None, 0))(seed, runs)


def _measure(problem: Problem, x: jax.Array, noise: jax.Array) -> tuple[jax.Array, jax.Array]:
    cost, violation = problem.cost(problem.evaluate(x, noise)), problem.violation(x)
    return cost, jnp.zeros_like(cost) if violation is None else violation


def _points(problem: Problem, x: jax.Array, noise: jax.Array) -> tuple[jax.Array, jax.Array]:
    return problem.variables(x), problem.keys(noise, len(x))


def _gradient(problem: Problem, x: jax.Array) -> jax.Array:
    return jax.grad(lambda x: problem.cost(problem.evaluate(x[None]))[0])(x)
