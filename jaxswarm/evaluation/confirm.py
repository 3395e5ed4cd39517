"""Calling a plain Python objective at its witnesses, to learn whether it is still the same."""

import contextlib
import dataclasses
import sys

import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.evaluation.evaluator import Answers
from jaxswarm.evaluation.host import HostEvaluator
from jaxswarm.evaluation.witnesses import Witnesses
from jaxswarm.problem.objective.failures import described
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.problem import Problem

DIGITS = 1e-6  # of a value or of the values' range: what another machine may compute otherwise
ROUNDINGS = {"float32": 10, "float64": 1000}  # that cancellation may leave of a usual value
NOISE_FACTOR = 100  # a difference up to so many times that between two calls may be noise


def is_confirmed(
    stored: Witnesses, host: HostObjective, problem: Problem, is_exact: bool = True
) -> bool | None:
    """Whether it gives the stored values; `None` if that cannot be told.

    Unless it `is_exact`, the points are results, which may be a rounding away from the calls.
    """
    if host.has_own_noise or (host.is_noisy and host.vectorized):  # a call's rows share a key
        return None
    now, error = _values(stored, stored.points, host, problem)
    if np.isnan(now).all():
        reason = "" if error is None else f" ({described(error)})"
        print(f"Note: the objective fails at all stored points{reason}.", file=sys.stderr)
        return None
    gaps = _gaps(now, stored.values, problem.dtype)
    if not gaps.any():
        knows_only_a_sum = host.objectives is not None and stored.values.shape[1] == 2
        return None if knows_only_a_sum else True
    points = stored.points if is_exact else _nudged(stored.points, problem)
    again, _ = _values(stored, points, host, problem)
    gaps = np.minimum(gaps, _gaps(again, stored.values, problem.dtype))  # a failure may pass
    noise = np.nan_to_num(_distance(now, again), posinf=0).max(axis=0)
    return None if (gaps <= NOISE_FACTOR * noise).all() else False


def _values(
    stored: Witnesses, points: np.ndarray, host: HostObjective, problem: Problem
) -> tuple[np.ndarray, Exception | None]:
    """As the search would evaluate them, with NaN where that fails; and the first error."""
    wanted = np.arange(stored.runs.max() + 1)[:, None] == stored.runs
    points_by_run = np.broadcast_to(points, (len(wanted), *points.shape))
    keys_by_run = np.broadcast_to(stored.keys, (len(wanted), *stored.keys.shape))
    answers = Answers.blank(points_by_run, keys_by_run, wanted)
    evaluator = HostEvaluator(dataclasses.replace(host, survives_errors=True), problem)
    with contextlib.suppress(InputError):  # such as another number of objectives
        evaluator.fill(answers, np.inf)
    values = np.full(stored.values.shape, np.nan)
    for column, (run, row) in enumerate(zip(stored.runs, values, strict=True)):
        found = answers.row(run * len(values) + column)[: len(row)]
        row[: len(found)] = found
    return values, evaluator.first_error


def _gaps(now: np.ndarray, stored: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The differences that are more than rounding. The scale is found for each column."""
    sizes = np.nan_to_num(np.abs(stored), posinf=0)
    usual = np.median(sizes, axis=0)
    spread = np.ptp(sizes, axis=0) if len(sizes) > 1 else usual
    rounding = ROUNDINGS[dtype.name] * np.finfo(dtype).eps * np.maximum(sizes, usual)
    gaps = _distance(now, stored)
    gaps[gaps <= DIGITS * np.minimum(sizes, spread) + rounding] = 0
    gaps[np.isnan(stored)] = 0
    gaps[:, 2:][np.isnan(now[:, 2:])] = 0  # constraints may vary in length; their violation counts
    return gaps


def _nudged(points: np.ndarray, problem: Problem) -> np.ndarray:
    is_whole = problem.scales is not None and np.asarray(problem.scales.integer)
    return np.where(is_whole, points, np.nextafter(points, np.zeros_like(points)))


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A missing value is infinitely far from any other."""
    is_same = (first == second) | (np.isnan(first) & np.isnan(second))
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.abs(first - second)
    return np.where(is_same, 0, np.where(np.isnan(gaps), np.inf, gaps))
