"""Costs and their gradients at chosen points, for a JAX objective or one on the host."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.engine.loop import RunSpec
from jaxswarm.problem.problem import Problem


class Evaluator:
    """Works on one point per run, in the swarm's coordinates, and counts each run's evaluations.

    A gradient by automatic differentiation counts as one.
    """

    def __init__(self, spec: RunSpec, runs: int) -> None:
        self._problem, self._host = spec.problem, spec.host
        box, scales = spec.problem.box, spec.problem.scales
        self.free = (box.lower < box.upper) & (True if scales is None else ~scales.integer)
        self.nfev = np.zeros(runs, np.int64)
        self._automatic = spec.host is None and _is_differentiable(spec.problem, runs)
        self.gradient_evals = 1 if self._automatic else int(self.free.sum())

    def measure(self, x: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Costs and violations. `x` has runs along its first axis, and points along its last."""
        rows = x.reshape(-1, x.shape[-1])
        each = len(rows) // len(x)
        self.nfev += each * wanted
        if self._host is None:
            cost, violation = jax.device_get(_measure(self._problem, rows))
        else:
            asked = np.repeat(wanted, each)
            measured = np.full((len(rows), 2), np.nan)
            measured[asked] = self._host.measure(self.variables(rows)[asked])
            cost, violation = measured.T
            cost = -cost if self._problem.maximize else cost
        return cost.reshape(x.shape[:-1]), violation.reshape(x.shape[:-1])

    def gradient(self, x: np.ndarray, cost: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Zero along integers, and where it is not finite."""
        if self._automatic:
            self.nfev += wanted
            gradient = np.asarray(_gradient(self._problem, x))
        else:
            gradient = self._differences(x, cost, wanted)
        return np.where(self.free & np.isfinite(gradient), gradient, 0)

    def variables(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(_variables(self._problem, x))

    def _differences(self, x: np.ndarray, cost: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """One-sided, towards the farther wall."""
        lower, upper = self._problem.box.lower, self._problem.box.upper
        size = np.sqrt(np.finfo(x.dtype).eps) * np.maximum(np.abs(x), (upper - lower) / 10)
        moved = np.clip(x + np.where(upper - x > x - lower, size, -size), lower, upper)
        along = np.flatnonzero(self.free)[:, None] == np.arange(x.shape[1])
        beside, _ = self.measure(np.where(along, moved[:, None], x[:, None]), wanted)
        gradient = np.zeros_like(x)
        with np.errstate(all="ignore"):
            gradient[:, self.free] = (beside - cost[:, None]) / (moved - x)[:, self.free]
        return gradient


_variables = jax.jit(Problem.variables)


@jax.jit
def _measure(problem: Problem, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    cost, violation = problem.cost(problem.evaluate(x)), problem.violation(x)
    return cost, jnp.zeros_like(cost) if violation is None else violation


@jax.jit
def _gradient(problem: Problem, x: jax.Array) -> jax.Array:
    return jax.grad(lambda x: jnp.sum(problem.cost(problem.evaluate(x))))(x)


def _is_differentiable(problem: Problem, runs: int) -> bool:
    try:
        _gradient.eval_shape(problem, jax.ShapeDtypeStruct((runs, problem.dim), problem.dtype))
    except (ValueError, NotImplementedError):  # such as a while_loop or a callback
        return False
    return True
