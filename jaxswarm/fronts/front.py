"""What `pareto` returns."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxswarm.base.checks import InputError, unknown_name
from jaxswarm.base.pytree import PyTree
from jaxswarm.core.info import Info
from jaxswarm.fronts.drawing import (
    default_names,
    draw_front,
    draw_mark,
    draw_shaded,
    shares_of_range,
)
from jaxswarm.fronts.scores import HYPERVOLUME, IGD_PLUS, UNREACHED, Score

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Pick(NamedTuple):
    """One point of a front: its `x`, its `fun`, and its `row` in the front."""

    x: PyTree
    fun: np.ndarray
    row: int


@dataclasses.dataclass(frozen=True, repr=False)
class Front:
    """What `pareto` returns: the feasible points that no other beats in every objective.

    Attributes:
        x: the points, one in each row, in the order of their first objective. If a point is a
            pytree, each of its leaves has a row for each point.
        fun: their values, with a column for each objective.
        success: false if no feasible point with finite values was found, or if the front reaches as
            far as an unlimited variable can go.
        message: how the runs ended, in words.
        nfev, nit: the evaluations of all runs together, and the steps of the longest.
        runs: each run's own `Front`.
        history: `step`, `nfev`, `front_size` and whatever was recorded, of shape (runs, records).
        failures, first_error: the evaluations that raised an error or hung, and the first error.

    `knee`, `weighted` and `nearest` each pick one point, and give its `x`, `fun` and `row`.
    """

    x: PyTree
    fun: np.ndarray
    success: bool
    message: str
    nfev: int
    nit: int
    runs: tuple["Front", ...]
    history: Info
    failures: int
    first_error: Exception | None
    _signs: np.ndarray

    def __len__(self) -> int:
        return len(self.fun)

    def __repr__(self) -> str:
        rows = {"message": self.message, "success": self.success, "points": f"{len(self):,}"}
        if len(self):
            ranges = zip(self.fun.min(axis=0), self.fun.max(axis=0), strict=True)
            rows["fun"] = ", ".join(f"{low:.6g} to {high:.6g}" for low, high in ranges)
        rows |= {"nfev": f"{self.nfev:,}", "nit": f"{self.nit:,}"}
        return "\n".join(f"{name:>7}: {value}" for name, value in rows.items())

    def hypervolume(self, reference: ArrayLike) -> float:
        """The volume between the front and a point that is worse in every objective.

        It comes from the package moocore. From about seven objectives on, it is an estimate from
        131,072 random rays, and its attribute `error` is the standard error.
        """
        volume = Score.of(HYPERVOLUME, reference, self._signs)(self.fun)
        if len(self) and not volume:
            warnings.warn(f"The hypervolume is 0: {UNREACHED}", UserWarning, stacklevel=2)
        return volume

    def igd_plus(self, front: ArrayLike) -> float:
        """The mean distance by which it falls short of a true front's values. 0 is best."""
        return Score.of(IGD_PLUS, front, self._signs)(self.fun)

    def table(self, names: Sequence[str] | None = None) -> "pd.DataFrame":
        """A row for each point: its objectives, which you may name, and then its variables."""
        import pandas as pd

        columns = list(zip(self._names(names), self.fun.T, strict=True))
        for path, rows in jax.tree.leaves_with_path(self.x):
            name = jax.tree_util.keystr(path, simple=True, separator=".")
            name = f"x[{name}]" if name.isdigit() else name or "x"
            for index in np.ndindex(rows.shape[1:]):
                columns.append((name + (str(list(index)) if index else ""), rows[:, *index]))
        return pd.concat([pd.Series(values, name=name) for name, values in columns], axis=1)

    def knee(self) -> Pick:
        """The point at which the front bulges most: its shortfalls have the least sum."""
        return self._pick(self._shares().sum(axis=1))

    def weighted(self, weights: ArrayLike) -> Pick:
        """The point whose largest weighted shortfall is least.

        A shortfall is from an objective's best value, as a share of its range on the front. Unlike
        a weighted sum, this can pick any point of a front that is hollow.
        """
        given = self._for_each_objective("weights", weights)
        if not (np.isfinite(given).all() and (given >= 0).all() and given.any()):
            raise InputError(f"weights must be 0 or more, and not all 0, but are {weights!r}.")
        shortfalls = given / given.max() * self._shares()
        return self._pick(shortfalls.max(axis=1) + 1e-6 * self._shares().sum(axis=1))

    def nearest(self, goal: ArrayLike) -> Pick:
        """The point nearest to these values, in shares of each objective's range on the front.

        `None` stands for an objective that is not to count.
        """
        given = self._for_each_objective("goal", goal)
        if np.isinf(given).any() or np.isnan(given).all():
            raise InputError(f"goal needs at least one number, and only finite ones, not {goal!r}.")
        costs = self.fun * self._signs
        gaps = self._shares() - shares_of_range(given * self._signs, costs)
        return self._pick(np.nansum(gaps**2, axis=1))

    def plot(
        self,
        names: Sequence[str] | None = None,
        ax: "Axes | None" = None,
        *,
        color: str | int | None = None,
        mark: Pick | Sequence[Pick] = (),
    ) -> "Axes":
        """Two objectives against each other, and more as parallel axes. Returns the axes.

        `color` is a column of `table(names)`, by its name or number. With three objectives or more,
        it is the first by default. `mark` has picks to stand out, such as `front.knee()`.
        """
        from matplotlib import pyplot

        labels = [name.replace("$", r"\$") for name in self._names(names)]
        color = 0 if color is None and len(labels) > 2 else color
        shades = None if color is None or not len(self) else _column(self.table(names), color)
        ax = ax or pyplot.subplots(layout="constrained")[1]
        values = self.fun
        if len(labels) > 2 and len(self):
            ends = zip(labels, values.min(axis=0), values.max(axis=0), strict=True)
            labels = [f"{label}\n{low:.3g} to\n{high:.3g}" for label, low, high in ends]
            labels = [
                label + "\n(maximised)" * bool(sign < 0)
                for label, sign in zip(labels, self._signs, strict=True)
            ]
            values = shares_of_range(values, values)
            ax.set_ylabel("share of the range")
        if shades is None:
            draw_front(ax, values, labels, color="#332288")
        else:
            draw_shaded(ax, values, labels, shades)
        for pick in [mark] if isinstance(mark, Pick) else mark or ():
            draw_mark(ax, values[pick.row])
        return ax

    def _shares(self) -> np.ndarray:
        """From 0 for each objective's best value on the front to 1 for its worst."""
        if not len(self):
            raise InputError("The front is empty, so there is no point to pick.")
        costs = self.fun.astype(float) * self._signs
        return shares_of_range(costs, costs)

    def _pick(self, badness: np.ndarray) -> Pick:
        row = int(np.argmin(badness))
        return Pick(point_at(self.x, row), self.fun[row], row)

    def _for_each_objective(self, name: str, given: ArrayLike) -> np.ndarray:
        count = self.fun.shape[1]
        with contextlib.suppress(TypeError, ValueError):
            return np.array(given, float).reshape(count)
        raise InputError(f"{name} must be {count} numbers, one for each objective, not {given!r}.")

    def _names(self, given: Sequence[str] | None) -> list[str]:
        count = self.fun.shape[1]
        if given is not None and (isinstance(given, str) or len(given) != count):
            raise InputError(f"names must list one name for each of the {count} objectives.")
        return default_names(count) if given is None else list(map(str, given))


def point_at(x: PyTree, row: int) -> PyTree:
    """What is no array is a model's setting, and the same for all points."""
    return jax.tree.map(lambda rows: rows[row] if hasattr(rows, "shape") else rows, x)


def _column(table: "pd.DataFrame", name: str | int) -> "pd.Series":
    if isinstance(name, int) and not isinstance(name, bool) and 0 <= name < table.shape[1]:
        return table.iloc[:, name]
    if name not in table:
        raise unknown_name("color", name, table.columns)
    return table.iloc[:, list(table.columns).index(name)]
