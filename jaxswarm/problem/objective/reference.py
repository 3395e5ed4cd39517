"""A traced problem under the default compiler: the yardstick for other values of it."""

import contextlib
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.cache.programs import KeptFunction
from jaxswarm.base.jax_settings import reaching_callbacks
from jaxswarm.base.machine import is_accelerator, off_cpu, on_cpu
from jaxswarm.base.tracing.trace import Graph
from jaxswarm.problem.objective.traced import TracedProblem
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.scales import Scales

ROWS = 8  # points evaluated at once, so that one compilation serves every comparison
NOISE_FACTOR = 10  # a difference up to so many times what rounding was seen to do is rounding
TF32_EPS = 2.0**-10  # of a GPU's float32 matrix products


class Reference:
    """Works on rows of variables. A measurement is a row for each: its cost and its violation.

    Several objectives follow in further columns.
    """

    def __init__(self, problem: TracedProblem, spares_device: bool = False) -> None:
        """If it `spares_device`, it works on the CPU, whose compiler is several times as quick."""
        self._spares_device = spares_device
        self.problem, self._unscaled = problem, problem.replace(scales=None)
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # rows, and their measurement
        limits = problem.box if problem.scales is None else problem.scales.limits
        self.lower, self.upper = np.asarray(limits.lower), np.asarray(limits.upper)
        none = np.zeros(problem.dim, bool)
        self.integer = none if problem.scales is None else np.asarray(problem.scales.integer)
        self._log = none if problem.scales is None else np.asarray(problem.scales.log)
        self._warp = problem.scales and problem.scales.warp

    @functools.cached_property
    def probes(self) -> np.ndarray:
        return probes_of(self.problem)

    @functools.cached_property
    def at_probes(self) -> np.ndarray:
        return self.measure(self.probes)

    def measure(self, points: np.ndarray) -> np.ndarray:
        rows = points[np.arange(ROWS) % len(points)].astype(self.problem.dtype)
        # The same results are checked in two ways, so the last measurement is kept.
        if self._last is None or not np.array_equal(rows, self._last[0]):
            with self._device(), reaching_callbacks(self.problem.calls_back):
                self._last = rows, np.asarray(_measure(self._unscaled, rows), float)
        return self._last[1][: len(points)]

    def compile_ahead(self) -> None:
        rows = np.zeros((ROWS, self.problem.dim), self.problem.dtype)
        with self._device():
            _measure.program(self._unscaled, rows).compiling_ahead()

    def around(self, point: np.ndarray, reach: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Points near this one. `reach` says how far each variable may move, given its span."""
        span = np.where(self._log, np.abs(point), self.upper - self.lower)
        if self._warp:
            span = np.where(self._warp.flags, np.abs(point) + self._warp.unit, span)
        directions = np.random.default_rng(0).uniform(-1, 1, (ROWS, len(point)))
        moved = point + reach(span) * directions
        moved = np.where(self.integer, np.round(moved), moved)
        return np.clip(moved, np.minimum(self.lower, point), np.maximum(self.upper, point))

    def contradicts(self, points: np.ndarray, ours: np.ndarray, other: np.ndarray) -> np.ndarray:
        """For each point, whether another measurement is further from ours than rounding can be.

        In a chaotic function rounding can do anything. So before a point counts as different, we
        look at what changing its last digits does.
        """
        other = np.hstack([other, ours[:, other.shape[1] :]])  # it may lack the further columns
        differs = ~self.close(ours, other)
        for at in np.flatnonzero(differs.any(axis=1)):
            nearby = self._with_other_last_digits(points[at])
            noise = _distance(self.measure(nearby), ours[at]).max(axis=0)
            differs[at] &= ~(_distance(other[at], ours[at]) <= NOISE_FACTOR * noise)
        return np.asarray(differs.any(axis=1))

    def close(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Whether they share half their digits, or differ by what cancellation leaves."""
        size = np.nan_to_num(np.minimum(np.abs(first), np.abs(second)), posinf=0)
        tiny = float(np.finfo(self.problem.dtype).tiny)  # XLA flushes what is smaller to zero
        excess = _distance(first, second) - (self._eps**0.5 * size + tiny)
        if (excess <= 0).all():
            return excess <= 0
        usual = np.sort(np.abs(self.at_probes), axis=0)[ROWS // 4]
        return excess <= 100 * self._eps * np.where(np.isfinite(usual), usual, 0)

    def _with_other_last_digits(self, point: np.ndarray) -> np.ndarray:
        shares = np.geomspace(2 * self._eps, self._eps ** (2 / 3), ROWS)[:, None]
        return self.around(point, lambda span: shares * (np.abs(point) + span / 100))

    def _device(self) -> contextlib.AbstractContextManager[None]:
        """A kernel that the user wrote may exist for the accelerator alone."""
        has_kernel = any(graph.may_use("ffi_call", "pallas_call") for graph in self.problem.graphs)
        return off_cpu() if has_kernel else on_cpu(self._spares_device)

    @functools.cached_property
    def _eps(self) -> float:
        """Of the coarsest type that the functions compute in."""
        graphs = self.problem.graphs
        types = {self.problem.dtype}.union(*(graph.result_types for graph in graphs))
        eps = max(float(jnp.finfo(t).eps) for t in types if jnp.issubdtype(t, jnp.inexact))
        is_coarse = is_accelerator() and any(map(_has_coarse_products, graphs))
        return max(eps, TF32_EPS) if is_coarse else eps


def _has_coarse_products(graph: Graph) -> bool:
    """Whether the user has asked for products in float32 at less than full precision."""
    return any(
        operation.name in ("dot_general", "conv_general_dilated")
        and operation.operands[0].dtype == np.float32
        and operation.precision != (jax.lax.Precision.HIGHEST,) * 2
        for operation in graph.operations()
    )


def probes_of(problem: Problem, count: int = ROWS) -> np.ndarray:
    """Points spread over the box. They must never change: stored studies hold their values."""
    box = problem.init_box if problem.scales and problem.scales.warp else problem.box
    lower, upper = np.asarray(box.lower), np.asarray(box.upper)
    fractions = np.arange(1, count + 1)[:, None] * np.sqrt(np.arange(problem.dim) + 2.5) % 1
    return variables_at(problem, (lower + fractions * (upper - lower)).astype(problem.dtype))


def variables_at(problem: Problem, coordinates: np.ndarray) -> np.ndarray:
    scales = problem.scales
    return coordinates if scales is None else np.asarray(_variables(scales, coordinates))


def as_costs(measured: np.ndarray, maximize: bool) -> np.ndarray:
    """Rows of values and violations as a measurement: lower is better, and NaN is worst."""
    signs = np.ones(measured.shape[1], int)
    signs[0] = -1 if maximize else 1
    signed = measured * signs
    return np.where(np.isnan(signed), np.inf, signed)


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(first == second, 0, np.abs(first - second))


@jax.jit
def _variables(scales: Scales, coordinates: jax.Array) -> jax.Array:
    return scales.values(coordinates)


def _costs_and_violations(problem: TracedProblem, x: jax.Array) -> jax.Array:
    values = problem.evaluate(x)
    cost = problem.cost(problem.combined(values))
    violation = problem.violation(x)
    measured = jnp.stack([cost, jnp.zeros_like(cost) if violation is None else violation], axis=1)
    return measured if problem.objectives is None else jnp.hstack([measured, problem.cost(values)])


_measure = KeptFunction(_costs_and_violations, source=_costs_and_violations)
