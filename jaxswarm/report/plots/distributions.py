"""Plots of a study's final values. Each takes the rows of one case, and takes and returns axes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.report.plots.curves import require_one_case, variants
from jaxswarm.report.plots.style import axes_or_new, plain, set_value_scale, value_scale

MOST_LEVELS = 16  # a parameter with more values is cut into bins of equal counts
BINS = 8


def ecdf(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """For each variant, the share of runs that ended at or below a value."""
    ax = axes_or_new(ax)
    for rows, label, style in variants(table):
        values = np.sort(rows["fun"].to_numpy())
        shares = np.arange(len(values) + 1) / len(values)
        ax.step([values[0], *values], shares, where="post", label=label, **style)
    set_value_scale(ax, "x", table["fun"].to_numpy())
    ax.set(xlabel="final value", ylabel="share of runs at or below", ylim=(-0.02, 1.02))
    ax.legend(frameon=False, fontsize="small")
    return ax


def heatmap(table: pd.DataFrame, x: str, y: str | None = None, ax: Axes | None = None) -> Axes:
    """The median final value over one or two parameters, pooled over any others."""
    require_one_case(table)
    names = [x] if y is None else [y, x]
    for name in names:
        if name not in table:
            raise checks.unknown_name("column", name, table.columns)
    table = table.dropna(subset=names)
    if table.empty:
        raise InputError(f"No run has a value for {' and '.join(names)}.")
    medians = table["fun"].groupby([_levels(table[name]) for name in names], observed=True).median()
    grid = medians.to_frame("").T if y is None else medians.unstack()
    values = grid.to_numpy(float)

    ax = axes_or_new(ax)
    scale = value_scale(values.ravel())
    if scale["value"] == "linear":
        shown, norm = values, Normalize()
    else:
        shown, norm = np.maximum(values, scale.get("linthresh", 0)), LogNorm()
    colours = "viridis" if table["maximize"].iloc[0] else "viridis_r"  # bright is good
    image = ax.imshow(np.ma.masked_invalid(shown), colours, norm, aspect="auto", origin="lower")
    ax.figure.colorbar(image, ax=ax, label="median final value")
    ax.set_xticks(range(grid.shape[1]), map(_tick, grid.columns), rotation=35, ha="right")
    ax.set_yticks(range(grid.shape[0]), map(_tick, grid.index))
    ax.set(xlabel=plain(x), ylabel=plain(y or ""))
    ax.tick_params(labelsize="small", length=0)
    ax.grid(False)
    return ax


def _levels(column: pd.Series) -> pd.Series:
    if column.nunique() > MOST_LEVELS and pd.api.types.is_numeric_dtype(column):
        return pd.qcut(column, BINS, duplicates="drop", precision=15)
    return column


def _tick(level: object) -> str:
    if isinstance(level, pd.Interval):
        return f"≤ {level.right:.3g}"
    return f"{level:.4g}" if isinstance(level, float) else plain(level)
