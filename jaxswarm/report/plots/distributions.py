"""Plots of a study's final values. Each takes the rows of one case, and takes and returns axes."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.report.plots.curves import require_one_case, variants
from jaxswarm.report.plots.style import (
    COLOURS,
    axes_or_new,
    plain,
    set_value_scale,
    value_scale,
    wrapped,
)
from jaxswarm.report.statistics.summary import final_values

MOST_LEVELS, MOST_CELLS = 16, 8  # a sampled parameter is cut into so many bins of equal counts
MOST_WRITTEN = 12  # rows of a heat map whose cells show their values


def ecdf(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """For each variant, the share of runs that ended at or below a value."""
    ax = axes_or_new(ax)
    for rows, label, style in variants(table):
        values = np.sort(final_values(rows))
        shares = np.arange(len(values) + 1) / len(values)
        style["markevery"] = max(len(values) // 5, 1)
        ax.step([values[0], *values], shares, where="post", label=label, **style)
    set_value_scale(ax, "x", final_values(table))
    ax.set(xlabel="final value", ylabel="share of runs at or below", ylim=(-0.02, 1.02))
    ax.legend(frameon=False, fontsize="small")
    return ax


def marginal(table: pd.DataFrame, x: str, ax: Axes | None = None) -> Axes:
    """The median final value and its quartiles over one parameter, pooled over any others."""
    groups = _grouped(table, [x], MOST_LEVELS)
    # Order statistics need no arithmetic, which infinite values would spoil.
    bands = np.array([np.quantile(v, [0.25, 0.5, 0.75], method="inverted_cdf") for _, v in groups])
    ax, (low, middle, high) = axes_or_new(ax), np.where(np.isfinite(bands), bands, np.nan).T
    if pd.api.types.is_numeric_dtype(table[x]) and table[x].dtype != bool:
        places = np.array([table.loc[values.index, x].median() for _, values in groups])
        ax.plot(places, middle, "o-", color=COLOURS[0], markersize=3)
        ax.fill_between(places, low, high, color=COLOURS[0], alpha=0.15, linewidth=0)
        if value_scale(places)["value"] == "log" and not np.isnan(middle).all():
            ax.set_xscale("log")
    else:
        places = np.arange(len(groups))
        ax.plot(places, middle, "o", color=COLOURS[0])
        ax.vlines(places, low, high, color=COLOURS[0])
        ax.set_xticks(places, [_tick(level) for (level,), _ in groups], rotation=35, ha="right")
    set_value_scale(ax, "y", bands.ravel())
    ax.set(xlabel=plain(x), ylabel="final value")
    return ax


def _grouped(table: pd.DataFrame, names: list[str], most: int) -> Any:
    """The final values, by the levels of these parameters."""
    require_one_case(table)
    for name in names:
        if name not in table:
            raise checks.unknown_name("column", name, table.columns)
    table = table.dropna(subset=names)
    if table.empty:
        raise InputError(f"No run has a value for {' and '.join(names)}.")
    # On a grid, every value of a parameter meets several of the others. A sample has no repeats.
    settings, counts = table.drop_duplicates("variant"), table[names].nunique()
    is_grid = len(names) > 1 and counts.min() > 1 and counts.prod() <= len(settings)
    levels = [table[name] if is_grid else _levels(table[name], most) for name in names]
    return pd.Series(final_values(table), table.index).groupby(levels, observed=True)


def heatmap(table: pd.DataFrame, x: str, y: str | None = None, ax: Axes | None = None) -> Axes:
    """The median final value over one or two parameters, pooled over any others."""
    medians = _grouped(table, [x] if y is None else [y, x], MOST_CELLS).median()
    grid = medians.to_frame("").T if y is None else medians.unstack()
    values = grid.to_numpy(float)

    ax = axes_or_new(ax)
    scale = value_scale(values.ravel())
    if scale["value"] == "linear":
        shown, norm = values, Normalize()
    else:
        shown, norm = np.maximum(values, scale.get("linthresh", 0)), LogNorm()
    digits = 3 if grid.shape[1] < 7 or scale["value"] == "linear" else 2
    colours = "viridis" if table["maximize"].iloc[0] else "viridis_r"  # bright is good
    image = ax.imshow(np.ma.masked_invalid(shown), colours, norm, aspect="auto", origin="lower")
    is_written = grid.shape[0] <= MOST_WRITTEN and grid.shape[1] <= MOST_CELLS
    if not is_written:
        ax.figure.colorbar(image, ax=ax, label="median final value")
    for (row, column), value in np.ndenumerate(values) if is_written else ():
        red, green, *_, opacity = image.to_rgba(image.get_array()[row : row + 1, column])[0]  # type: ignore[index]
        colour = "black" if not opacity or red + 2 * green > 1.4 else "white"
        text = "" if np.isnan(value) else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{digits}g}")
        ax.text(column, row, text, color=colour, fontsize="x-small", ha="center", va="center")
    ax.set_xticks(*_ticks(grid.columns, MOST_CELLS), rotation=35, ha="right")
    ax.set_yticks(*_ticks(grid.index, MOST_WRITTEN))
    ax.set(xlabel=plain(x), ylabel=plain(y or ""))
    ax.tick_params(labelsize="small", length=0)
    ax.grid(False)
    return ax


def _levels(column: pd.Series, most: int) -> pd.Series:
    if column.nunique() > most and pd.api.types.is_numeric_dtype(column):
        return pd.qcut(column, most, duplicates="drop", precision=15)
    return column


def _ticks(levels: pd.Index, most: int) -> tuple[range, list[str]]:
    """Places and labels. Only numbers can be left out."""
    stride = math.ceil(len(levels) / most) if pd.api.types.is_numeric_dtype(levels) else 1
    return range(0, len(levels), stride), list(map(_tick, levels[::stride]))


def _tick(level: object) -> str:
    if isinstance(level, pd.Interval):
        return f"≤ {level.right:.3g}"
    return f"{level:.4g}" if isinstance(level, float) else wrapped(plain(level), 18)
