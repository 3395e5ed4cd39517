"""A map of a sweep over one or two of its parameters."""

import dataclasses
import math
import re
from collections.abc import Collection
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from scipy.spatial import KDTree

from jaxswarm.report.plots.distributions import (
    final_title,
    in_bins,
    is_numeric,
    tick,
    with_parameters,
)
from jaxswarm.report.plots.style import axes_or_new, plain, value_scale
from jaxswarm.study.store.lead import led_by
from jaxswarm.study.store.values import final_values

MOST_BINS = 8  # of a sampled parameter beside one that is no number
MOST_WRITTEN = 12, 8  # rows and columns of a map whose cells show their values
SURFACE_CELLS, FEWEST_FOR_A_SURFACE, MOST_DOTS = 64, 16, 600
MARK = "#e8442e"


def heatmap(
    table: pd.DataFrame,
    x: str,
    y: str | None = None,
    ax: Axes | None = None,
    *,
    value: str | None = None,
) -> Axes:
    """The median final value or measure over one or two parameters, pooled over any others.

    A grid keeps its cells, and a sample becomes a surface. An axis of numbers is in the
    parameter's own units if they are evenly spaced or sampled, so you can draw over the map.

    Each point of a surface has the median of the nearest settings: about a quarter of the square
    root of their number.
    """
    return value_map(led_by(table, value), x, y, ax)


def value_map(
    table: pd.DataFrame, x: str, y: str | None, ax: Axes | None, good: Collection[str] = ()
) -> Axes:
    """`good` has variants to mark, the best first."""
    table = with_parameters(table, [x] if y is None else [y, x])
    values = pd.Series(final_values(table), table.index)
    colours = "viridis" if table["maximize"].iloc[0] else "viridis_r"  # bright is good
    return draw_map(table, values, x, y, ax, f"median {final_title(table)}", colours, good)


def draw_map(
    table: pd.DataFrame,
    values: pd.Series,
    x: str,
    y: str | None,
    ax: Axes | None,
    title: str,
    colours: str,
    good: Collection[str] = (),
) -> Axes:
    """Of a value for each row of the table."""
    names = [x] if y is None else [y, x]
    settings = table.drop_duplicates("variant").set_index("variant")[names]
    is_good = settings.index.isin(list(good))
    # On a grid, a parameter's values meet several of the other's. A sample has no repeats.
    points = settings.assign(is_good=is_good).groupby(names)["is_good"].any()
    counts = settings.nunique()
    is_grid = counts.min() > 1 and 2 * counts.max() <= len(points) if y else _is_even(settings[x])
    is_grid = is_grid and counts.prod() <= 4 * len(points)
    is_surface = y and not is_grid and counts.min() >= FEWEST_FOR_A_SURFACE
    if is_surface and all(is_numeric(settings[name]) for name in names):
        medians = values.groupby([table[name] for name in names]).median()
        cells = _Cells.of_sample(points.index.to_frame(), medians.to_numpy(), points.to_numpy())
    else:
        levels = table[names] if is_grid else table[names].apply(in_bins, most=MOST_BINS)
        cells = _Cells.of_levels(levels, values, table["variant"].isin(list(good)))

    ax = axes_or_new(ax)
    image = cells.draw(ax, colours)
    if np.all(np.less_equal(cells.values.shape, MOST_WRITTEN)):
        cells.write_values(ax, image)
    else:
        ax.figure.colorbar(image, ax=ax, label=title)
    if cells.is_surface and len(settings) <= MOST_DOTS:
        ax.scatter(settings[x], settings[y], s=2, c="#999999", linewidths=0, rasterized=True)
    if is_good.any() and not is_good.all():
        cells.outline_good(ax)
    ax.set(xlabel=plain(x), ylabel=plain(y or ""))
    ax.tick_params(labelsize="small", length=0)
    ax.grid(False)
    ax.autoscale(False)  # so that a curve that is drawn over it does not move it
    return ax


@dataclasses.dataclass(frozen=True)
class _Axis:
    edges: np.ndarray
    is_log: bool = False
    levels: pd.Index | None = None  # one for each cell, if the cells are to be named

    @classmethod
    def of_levels(cls, levels: pd.Index) -> Self:
        if is_numeric(levels) and len(levels) > 1 and _is_even(levels, only_linear=True):
            half = (levels[-1] - levels[0]) / (len(levels) - 1) / 2
            edges = np.linspace(levels[0] - half, levels[-1] + half, len(levels) + 1)
            return cls(edges, levels=levels if len(levels) <= MOST_BINS else None)
        return cls(np.arange(len(levels) + 1) - 0.5, levels=levels)

    @classmethod
    def of_sample(cls, values: pd.Series) -> Self:
        """Logarithmic if that puts the middle value nearer to the middle."""
        low, middle, high = values.quantile([0, 0.5, 1])
        is_log = (
            low > 0 and middle < (math.sqrt(low * high) + (low + high) / 2) / 2 and high > 8 * low
        )
        spaced = np.geomspace if is_log else np.linspace
        return cls(spaced(low, high, SURFACE_CELLS + 1), bool(is_log))

    @property
    def centres(self) -> np.ndarray:
        low, high = self.edges[:-1], self.edges[1:]
        return np.sqrt(low * high) if self.is_log else (low + high) / 2

    def shares(self, values: np.ndarray) -> np.ndarray:
        """From 0 at one end to 1 at the other."""
        return np.interp(values, self.edges, np.linspace(0, 1, len(self.edges)))

    def ticks(self, most: int) -> tuple[np.ndarray, list[str]]:
        """Only numbers can be left out."""
        assert self.levels is not None
        stride = math.ceil(len(self.levels) / most) if is_numeric(self.levels) else 1
        return self.centres[::stride], list(map(tick, self.levels[::stride]))


@dataclasses.dataclass(frozen=True)
class _Cells:
    values: np.ndarray  # with a row for each y
    is_good: np.ndarray
    x: _Axis
    y: _Axis
    is_surface: bool = False

    @classmethod
    def of_levels(cls, levels: pd.DataFrame, values: pd.Series, is_good: pd.Series) -> Self:
        """A cell is good if any of its settings is."""
        keys = [levels[name] for name in levels]
        grids = [
            own.to_frame("").T if len(keys) == 1 else own.unstack()
            for own in (
                values.groupby(keys, observed=True).median(),
                is_good.groupby(keys, observed=True).mean(),
            )
        ]
        medians, shares = (grid.to_numpy(float) for grid in grids)
        y, x = map(_Axis.of_levels, grids[0].axes)
        return cls(medians, shares > 0, x, y)

    @classmethod
    def of_sample(cls, settings: pd.DataFrame, medians: np.ndarray, is_good: np.ndarray) -> Self:
        """A cell has the median of the nearest settings, which keeps edges and invents no value."""
        y, x = axes = [_Axis.of_sample(settings[name]) for name in settings]
        pairs = zip(axes, settings, strict=True)
        points = np.column_stack([axis.shares(settings[name].to_numpy()) for axis, name in pairs])
        cells = np.stack(np.meshgrid(y.shares(y.centres), x.shares(x.centres), indexing="ij"), -1)
        count = 2 * round(len(points) ** 0.5 / 8) + 1  # odd, so the median is one of the values
        nearest = KDTree(points).query(cells, np.arange(1, count + 1))[1]
        is_mostly_good = is_good[nearest].mean(axis=-1) > 0.5
        return cls(np.median(medians[nearest], axis=-1), is_mostly_good, x, y, is_surface=True)

    def draw(self, ax: Axes, colours: str) -> ScalarMappable:
        """An infinite value gets the colour at its end of the scale."""
        finite, scale = self.values[np.isfinite(self.values)], value_scale(self.values.ravel())
        shown = np.clip(self.values, finite.min(), finite.max()) if finite.size else self.values
        is_log = scale["value"] != "linear"
        shown = np.ma.masked_invalid(np.maximum(shown, scale.get("linthresh", -np.inf)))
        norm = LogNorm() if is_log else Normalize()
        image: ScalarMappable
        if self.x.is_log or self.y.is_log:
            image = ax.pcolormesh(
                self.x.edges, self.y.edges, shown, cmap=colours, norm=norm, rasterized=True
            )
            ax.set(**{f"{n}scale": "log" for n in "xy" if getattr(self, n).is_log})
        else:
            extent = (*self.x.edges[[0, -1]], *self.y.edges[[0, -1]])
            image = ax.imshow(
                shown,
                colours,
                norm,
                aspect="auto",
                origin="lower",
                extent=extent,
                interpolation="none",
            )
        if self.x.levels is not None:
            ax.set_xticks(*self.x.ticks(MOST_WRITTEN[1]), rotation=35, ha="right")
        if self.y.levels is not None:
            ax.set_yticks(*self.y.ticks(MOST_WRITTEN[0]))
        return image

    def write_values(self, ax: Axes, image: ScalarMappable) -> None:
        digits = 2 if self.values.shape[1] >= 7 and isinstance(image.norm, LogNorm) else 3
        shades = image.to_rgba(np.ma.asarray(image.get_array()))
        for (row, column), value in np.ndenumerate(self.values):
            red, green, _, opacity = shades[row, column]
            colour = "black" if not opacity or red + 2 * green > 1.4 else "white"
            text = "" if np.isnan(value) else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{digits}g}")
            place = self.x.centres[column], self.y.centres[row]
            ax.text(*place, text, color=colour, fontsize="x-small", ha="center", va="center")

    def outline_good(self, ax: Axes) -> None:
        padded, xs, ys = np.pad(self.is_good, 1), self.x.edges, self.y.edges
        rows, columns = np.nonzero(np.diff(padded[1:-1], axis=1))
        upright = ax.vlines(xs[columns], ys[rows], ys[rows + 1], MARK)
        rows, columns = np.nonzero(np.diff(padded[:, 1:-1], axis=0))
        for lines in upright, ax.hlines(ys[rows], xs[columns], xs[columns + 1], MARK):
            lines.set(
                linewidth=1.2, capstyle="projecting", rasterized=True, clip_on=False, zorder=3
            )


def _is_even(values: pd.Series | pd.Index, only_linear: bool = False) -> bool:
    """Whether the distinct values are numbers with equal differences, or with equal ratios."""
    if not is_numeric(values):
        return False
    distinct = np.unique(values).astype(float)
    scales = [distinct] if only_linear or distinct[0] <= 0 else [distinct, np.log(distinct)]
    steps = map(np.diff, scales)
    return any(len(own) > 0 and np.allclose(own, own.mean(), rtol=0.01, atol=0) for own in steps)
