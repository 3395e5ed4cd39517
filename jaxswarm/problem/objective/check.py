"""Checking that a compiled program computes the user's function."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator

import jax
import numpy as np

from jaxswarm.base.internals import other_warnings_ignored
from jaxswarm.base.jax_settings import full_precision
from jaxswarm.base.pytree import is_traced
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.objective.reference import ROWS, Reference, as_costs, probes_of
from jaxswarm.problem.objective.traced import TracedProblem, trace_problem
from jaxswarm.problem.problem import Problem

PLAIN_PROBES, PLAIN_RESULTS = 3, 2  # points at which the function is called plainly
FLAT_PROBES = 256  # in place of the first, if the trace seems to be a constant
# float32 must resolve this share of a variable's range, and this share of the values' range.
COARSEST_POSITION, COARSEST_VALUE = 1e-4, 1e-5
PLATEAU = 1e-3  # of the box's width


class FlawError(Exception):
    """A reason not to trust the compiled program. The text names the cause."""

    remedy = ""

    @property
    def warning(self) -> str:
        """For where we cannot avoid it ourselves."""
        return f"{self}. The result may be wrong: {self.remedy}."


class UnfaithfulError(FlawError):
    """The trace is another function than the user's."""


class LeakError(FlawError):
    """The function kept a tracer, so it can no longer be called at all."""

    remedy = "set that value anew, and then use host=True if it is meant to change"


class PrecisionError(FlawError):
    """float32 loses what matters."""

    remedy = 'use dtype="float64"'


class MiscompiledError(FlawError):
    """Our compiler options change the values."""


def check_program(reference: Reference, points: np.ndarray, measured: np.ndarray) -> None:
    """Compare what the tuned program measured at these points with the default compiler."""
    ours = reference.measure(points)
    if (wrong := reference.contradicts(points, ours, measured)).any():
        raise MiscompiledError(
            "jaxswarm's compiler options change the objective's value "
            f"({_contrast(measured, ours, wrong)})"
        )


class Check:
    """Compares a trace with the plain function and, in float32, with a trace in float64."""

    def __init__(
        self, problem: Problem, traced: TracedProblem, plain: HostObjective | None = None
    ) -> None:
        self.reference, self._problem = Reference(traced), problem
        plain = plain or HostObjective.of(problem, problem.fun, problem.args, problem.constraints)
        self.plain = dataclasses.replace(plain, objectives=traced.objectives)
        self.judges_precision = problem.dtype == np.float32
        self._rows = max(traced.objective)  # 0 unless it is vectorized

    def before(self) -> None:
        """Raise a `FlawError` for what shows without any result."""
        reference = self.reference
        self._require_same_trace_again()
        if self.judges_precision:  # so that it is compiled beside the one in float64
            reference.compile_ahead()
            _ = self._wide
        self._require_plain_values(reference.probes, reference.at_probes, PLAIN_PROBES)
        if (reference.at_probes == reference.at_probes[0]).all():
            # Perhaps a guard's penalty, in a box where the plain function mostly gives it too.
            for points in np.split(probes_of(reference.problem, FLAT_PROBES), FLAT_PROBES // ROWS):
                self._require_plain_values(points, reference.measure(points), ROWS)
        if self.judges_precision:
            require_resolved_box(reference.problem)
            self._require_wide_values(reference.probes, reference.at_probes)

    def at_results(self, points: np.ndarray) -> None:
        """Raise a `FlawError` for what shows at these points, of which the first is the best."""
        ours = self.reference.measure(points)
        self._require_plain_values(points, ours, PLAIN_RESULTS)
        if self.judges_precision:
            self._require_wide_values(points, ours)
            cost_columns = 0, *range(2, ours.shape[1])  # column 1 has the violation
            for column in cost_columns:
                self._require_resolved_values(points[0], ours[0, column], column)

    def require_relief(self) -> None:
        """For work that has no best point: look for a plateau at the best of the probes."""
        costs = self.reference.at_probes[:, 0]
        at = int(np.argmin(costs))
        self._require_resolved_values(self.reference.probes[at], costs[at])

    def _require_resolved_values(self, point: np.ndarray, cost: float, column: int = 0) -> None:
        """Refuse a plateau around this point that only float32 has."""
        reference = self.reference
        if not np.isfinite(cost):
            return
        resolution = max(float(np.spacing(np.float32(abs(cost)))), float(np.finfo("f4").tiny))
        gaps = np.abs(reference.at_probes[:, column] - cost)
        usual_gap = np.sort(gaps)[ROWS // 4]
        if resolution <= COARSEST_VALUE * usual_gap or self._wide is None:
            return
        nearby = reference.around(point, lambda span: np.maximum(PLATEAU * span, reference.integer))
        costs = self._in_float64(nearby)[:, column]
        if np.isfinite(costs).all() and 1e-14 * abs(cost) < np.ptp(costs) < 2 * resolution:
            raise PrecisionError(
                f"float32 flattens the objective: near {abs(cost):.6g} it cannot tell values "
                f"apart that differ by less than {resolution:.1g}"
            )

    def _require_same_trace_again(self) -> None:
        try:
            with _quiet():
                rows = self.reference.problem.objective
                again = trace_problem(self._problem, rows, looks_inside=False)
        except jax.errors.UnexpectedTracerError:
            again = None
        if again is None or is_traced(again):
            raise LeakError(
                "The objective keeps a JAX value from call to call, such as a key that it splits, "
                "and the trace has frozen it"
            )
        if again.digest != self.reference.problem.digest:
            self._call_plainly(self.reference.probes[:1])  # to learn which arrays it takes
            raise UnfaithfulError(
                "The objective or a constraint changes from call to call, as NumPy's random "
                "numbers do, and a trace would freeze it"
            )

    def _require_plain_values(self, points: np.ndarray, ours: np.ndarray, count: int) -> None:
        points, ours = points[: self._rows or count], ours[: self._rows or count]
        plain = self._call_plainly(points)
        plain = np.where(np.isnan(plain), ours, plain)
        wrong = self.reference.contradicts(points, ours, plain)
        if wrong.any() and self._wide is not None:  # NumPy may just have kept more digits
            wrong &= ~self.reference.close(self._in_float64(points), plain).all(axis=1)
        if wrong.any():
            raise UnfaithfulError(
                "The objective or a constraint gives other values when JAX traces it than when it "
                f"is called plainly ({_contrast(ours, plain, wrong)}); a try/except or a test of "
                "x's type can do that"
            )

    def _require_wide_values(self, points: np.ndarray, ours: np.ndarray) -> None:
        draws = any(graph.draws for graph in self.reference.problem.graphs)
        if self._wide is None or draws:  # float64 draws other numbers
            return
        wide = self._in_float64(points)
        overflows = np.isinf(ours) & np.isfinite(wide)
        if not overflows[:, 0].all():  # in part of a wide box that is usual, and ranks worst
            wide = np.where(overflows, ours, wide)
        if (wrong := self.reference.contradicts(points, ours, wide)).any():
            raise PrecisionError(
                "float32, with its 32-bit integers, cuts the objective's data or values "
                f"({_contrast(ours, wide, wrong)} in float64)"
            )

    def _call_plainly(self, points: np.ndarray) -> np.ndarray:
        """The measurement, with NaN where the function raises for both kinds of array."""
        measured = np.full((len(points), self.reference.at_probes.shape[1]), np.nan)
        if self._rows:  # one call, in which the points repeat until it has its usual size
            calls = [np.arange(self._rows) % len(points)]
        else:
            calls = [np.array([row]) for row in range(len(points))]
        for rows in calls:
            if (values := self._plain_values(points[rows])) is not None:
                costs = as_costs(values, self._problem.maximize)
                measured[rows[::-1]] = costs[::-1]  # a point that repeats keeps its first value
        return measured

    def _plain_values(self, points: np.ndarray) -> np.ndarray | None:
        """With NumPy's arrays, or else with JAX's. `self.plain` keeps the kind that worked."""
        for plain in self.plain, dataclasses.replace(self.plain, needs_jax_arrays=True):
            with _quiet(), full_precision():
                try:
                    values = plain.measure(points)
                except Exception:  # the user's function may refuse such an array in any way
                    continue
            self.plain = plain
            return values
        return None

    def _in_float64(self, points: np.ndarray) -> np.ndarray:
        assert self._wide is not None
        with jax.enable_x64():
            return self._wide.measure(points)

    @functools.cached_property
    def _wide(self) -> Reference | None:
        """The functions in float64, if that is wider and they can be computed in it."""
        problem = self._problem
        if problem.dtype == np.float64:
            return None
        box = jax.tree.map(lambda limit: np.asarray(limit, float), problem.box)
        widened = problem.replace(box=box, scales=None)
        probes = self.reference.probes
        with _quiet(), jax.enable_x64():
            try:  # the user's function may insist on float32, when it is traced or when it runs
                wide = Reference(trace_problem(widened, [self._rows], may_clear_caches=False))
                wide.measure(probes)
            except Exception:
                return None
        return wide


def require_resolved_box(problem: Problem) -> None:
    """Refuse a box in which float32 has too few points."""
    scales = problem.scales
    limits = problem.box if scales is None else scales.limits
    lower, upper = np.asarray(limits.lower, float), np.asarray(limits.upper, float)
    size = np.maximum(np.abs(lower), np.abs(upper))
    resolution = np.spacing(size.astype(np.float32))
    coarse = (lower < upper) & (resolution > COARSEST_POSITION * (upper - lower))
    if scales is not None:
        # On a log scale, the rounding of the logarithm is magnified.
        largest_integer = np.where(scales.log, 2**19, 2**24)
        coarse = np.where(scales.integer, size > largest_integer, coarse)
        if scales.warp is not None:
            coarse &= ~scales.warp.flags
    if coarse.any():
        at = int(np.argmax(coarse))
        raise PrecisionError(
            f"float32 skips values of coordinate {at}, from {lower[at]:.9g} to {upper[at]:.9g}"
        )


def _contrast(first: np.ndarray, second: np.ndarray, wrong: np.ndarray) -> str:
    """The first two numbers that differ, at the first point that is wrong."""
    at = int(np.argmax(wrong))
    width = min(first.shape[1], second.shape[1])
    column = int(np.argmin(np.isclose(first[at, :width], second[at, :width], atol=0)))
    return f"{first[at, column]:.6g} against {second[at, column]:.6g}"


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """The user did not ask for these calls, so they are not to warn."""
    with other_warnings_ignored(), np.errstate(all="ignore"):
        yield
