"""The distinct optima that the runs of a call hold."""

import dataclasses
import warnings
from collections.abc import Iterator
from typing import NamedTuple, SupportsIndex, overload

import numpy as np

from jaxswarm.base.pytree import PyTree
from jaxswarm.core.info import Info
from jaxswarm.engine.records.held import Held
from jaxswarm.engine.records.results import RunResults
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.trees import TreeLayout

ROUNDINGS = 8  # by which the values of equal minima may differ
FINEST = 1e-12  # share of a value that a search resolves
AS_GOOD = 1e-8  # the same for a personal best, which lags behind the swarm's
MOST_SHOWN = 20
USUAL_DISTANCE, RESOLUTION = 0.01, 1e-6  # shares of a variable's range


class _Points(NamedTuple):
    runs: np.ndarray
    x: np.ndarray
    fun: np.ndarray


class Found(NamedTuple):
    x: PyTree
    fun: float
    runs: int


@dataclasses.dataclass(frozen=True, repr=False)
class Optima:
    """Best first. `x`, `fun` and `runs` have a row for each, and indexing gives one of them."""

    x: PyTree
    fun: np.ndarray
    runs: np.ndarray  # how many reached it
    _each: list[Found]

    def __repr__(self) -> str:
        rows = [f"{'fun':>14}  runs  x"]
        with np.printoptions(precision=6, threshold=12, linewidth=1000):
            rows += [f"{one.fun:14.8g}  {one.runs:4}  {one.x}" for one in self._each[:MOST_SHOWN]]
        if len(self) > MOST_SHOWN:
            rows.append(f"and {len(self) - MOST_SHOWN:,} more")
        return "\n".join(rows)

    def __len__(self) -> int:
        return len(self._each)

    @overload
    def __getitem__(self, index: SupportsIndex) -> Found: ...

    @overload
    def __getitem__(self, index: slice) -> list[Found]: ...

    def __getitem__(self, index: SupportsIndex | slice) -> Found | list[Found]:
        return self._each[index]

    def __iter__(self) -> Iterator[Found]:
        return iter(self._each)


class Ends:
    """The runs' flat points, with what it takes to compare them. It holds no user's function."""

    def __init__(
        self,
        runs: RunResults,
        history: Info,
        held: Held | None,
        problem: Problem,
        tree: TreeLayout | None,
    ) -> None:
        self._runs, self._history, self._held, self._tree = runs, history, held, tree
        self._scales = problem.scales
        self._sign = -1 if problem.maximize else 1
        start_widths = np.asarray(problem.init_box.upper - problem.init_box.lower)
        box_widths = np.asarray(problem.box.upper - problem.box.lower)
        self._widths = np.where(start_widths > 0, start_widths, box_widths)

    def optima(self, distance: float | None) -> Optima:
        if warning := full_archives(self._runs.info):
            warnings.warn(warning.strip(), UserWarning, stacklevel=3)
        points = self._reached()
        leaders, counts = self._grouped(points, distance)
        x, fun, tree = points.x[leaders], points.fun[leaders], self._tree
        each_x = (row if tree is None else tree.unflatten(row, plain=True) for row in x)
        each = list(map(Found, each_x, fun.tolist(), counts))
        return Optima(x if tree is None else tree.unflatten(x), fun, np.array(counts), each)

    def _grouped(self, points: _Points, distance: float | None) -> tuple[list[int], list[int]]:
        """The best point of each group of neighbours, and how many runs have a point in it."""
        places, is_discrete = self._places(points.x)
        widths = np.where(self._widths > 0, self._widths, 1)
        are_apart = distance is None and self._held is not None and self._held.are_apart
        left = np.argsort(self._sign * points.fun, kind="stable")  # those in no group yet
        leaders, counts = [], []
        while len(left):
            leader = left[0]
            offsets = np.abs(places[left] - places[leader])
            shares = (offsets / widths).max(axis=1)
            shares[offsets[:, is_discrete].any(axis=1)] = np.inf
            reach = USUAL_DISTANCE if distance is None else distance
            if are_apart:  # so no two points of one run may fall together
                reach = np.clip(_second_nearest(shares, points.runs[left]) / 2, RESOLUTION, reach)
            is_near = shares <= reach
            leaders.append(leader)
            counts.append(len(set(points.runs[left[is_near]])))
            left = left[~is_near]
        return leaders, counts

    def _places(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates in which points are compared, and which of them are discrete."""
        places, is_discrete = x, np.zeros(x.shape[1], bool)
        if self._scales is not None:
            places = np.asarray(self._scales.coordinates(x))
            is_discrete = np.asarray(self._scales.integer)
        if self._tree is not None:
            places = self._tree.with_indices(places)
            is_discrete = is_discrete | self._tree.is_chosen
        return places, is_discrete

    def _reached(self) -> _Points:
        """The end of each run, the optima that it holds, and its earlier bests that are as good.

        Among equal minima, a run ends at whichever rounding favours.
        """
        ends, history, held = self._runs, self._history, self._held
        is_sound = np.isfinite(ends.fun) & (ends.violation == 0)
        is_feasible = np.isfinite(history.best_fun) & (history.get("violation", 0) == 0)
        with np.errstate(invalid="ignore"):
            gaps = np.where(is_feasible, np.abs(history.best_fun - ends.fun[:, None]), np.nan)
        # What a typical run has gained gives the scale of a value near 0.
        gains = np.nan_to_num(gaps[is_sound]).max(axis=1)
        scale = np.abs(ends.fun) * ROUNDINGS + (np.median(gains) if len(gains) else 0)
        eps = float(np.finfo(ends.fun.dtype).eps)

        def chosen(flags: np.ndarray, x: np.ndarray, fun: np.ndarray) -> _Points:
            flags = flags & is_sound[:, None]
            return _Points(flags.nonzero()[0], x[flags], fun[flags])

        if held is not None and held.are_apart:  # they include the best point
            return chosen(np.isfinite(held.fun), *self._polished(held))
        found = [chosen(np.ones((len(is_sound), 1), bool), ends.x[:, None], ends.fun[:, None])]
        if "best_x" in history:
            ties = gaps <= max(eps, FINEST) * scale[:, None]
            found.append(chosen(ties, history.best_x, history.best_fun))
        if held is not None:
            with np.errstate(invalid="ignore"):
                ties = np.abs(held.fun - ends.fun[:, None]) <= max(eps, AS_GOOD) * scale[:, None]
            is_optimum = np.isfinite(held.fun) & (held.are_handed_in | ties)
            found.append(chosen(is_optimum, held.x, held.fun))
        return _Points(*map(np.concatenate, zip(*found, strict=True)))

    def _polished(self, held: Held) -> tuple[np.ndarray, np.ndarray]:
        """Its points and values. A run's end replaces the nearest one, if it is better."""
        ends, x, fun = self._runs, held.x.copy(), held.fun.copy()
        extent = np.maximum(np.ptp(x, axis=1, keepdims=True), 1e-30)
        distances = np.abs(x - ends.x[:, None]) / extent
        nearest = np.where(np.isfinite(fun), distances.max(axis=2), np.inf).argmin(axis=1)
        nearest_fun = fun[np.arange(len(x)), nearest]
        (better,) = np.nonzero(self._sign * ends.fun < self._sign * nearest_fun)
        x[better, nearest[better]] = ends.x[better]
        fun[better, nearest[better]] = ends.fun[better]
        return x, fun


def full_archives(info: Info) -> str:
    """A sentence, if an algorithm reports `archive_full`."""
    if not (count := np.count_nonzero(info.get("archive_full", False))):
        return ""
    whose = "The archive" if len(info["archive_full"]) == 1 else f"In {count} runs, the archive"
    return (
        f" {whose} is full, so optima may be missing. Raise the algorithm's capacity, unless "
        "the optima form a curve or a surface, of which these are only samples."
    )


def _second_nearest(distances: np.ndarray, runs: np.ndarray) -> float:
    """The shortest distance within which some run has two points."""
    order = np.argsort(distances, kind="stable")
    firsts = np.unique(runs[order], return_index=True)[1]
    return float(np.delete(distances[order], firsts).min(initial=np.inf))
