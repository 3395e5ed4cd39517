"""Plots of a study's final values. Each takes the rows of one case, and takes and returns axes."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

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
from jaxswarm.study.store.lead import led_by
from jaxswarm.study.store.values import final_values

MOST_LEVELS = 16  # a sampled parameter is cut into so many bins of equal counts


def ecdf(table: pd.DataFrame, ax: Axes | None = None, *, value: str | None = None) -> Axes:
    """For each variant, the share of runs that ended at or below a value."""
    table, ax = led_by(table, value), axes_or_new(ax)
    for rows, label, style in variants(table):
        values = np.sort(final_values(rows))
        shares = np.arange(len(values) + 1) / len(values)
        style["markevery"] = max(len(values) // 5, 1)
        ax.step([values[0], *values], shares, where="post", label=label, **style)
    set_value_scale(ax, "x", final_values(table))
    ax.set(xlabel=final_title(table), ylabel="share of runs at or below", ylim=(-0.02, 1.02))
    ax.legend(frameon=False, fontsize="small")
    return ax


def marginal(
    table: pd.DataFrame, x: str, ax: Axes | None = None, *, value: str | None = None
) -> Axes:
    """The median final value and its quartiles over one parameter, pooled over any others."""
    table = with_parameters(led_by(table, value), [x])
    levels = [in_bins(table[x], MOST_LEVELS)]
    groups = pd.Series(final_values(table), table.index).groupby(levels, observed=True)
    # Order statistics need no arithmetic, which infinite values would spoil.
    bands = np.array([np.quantile(v, [0.25, 0.5, 0.75], method="inverted_cdf") for _, v in groups])
    ax, (low, middle, high) = axes_or_new(ax), np.where(np.isfinite(bands), bands, np.nan).T
    if is_numeric(table[x]):
        places = np.array([table.loc[values.index, x].median() for _, values in groups])
        ax.plot(places, middle, "o-", color=COLOURS[0], markersize=3)
        ax.fill_between(places, low, high, color=COLOURS[0], alpha=0.15, linewidth=0)
        if value_scale(places)["value"] == "log" and not np.isnan(middle).all():
            ax.set_xscale("log")
    else:
        places = np.arange(len(groups))
        ax.plot(places, middle, "o", color=COLOURS[0])
        ax.vlines(places, low, high, color=COLOURS[0])
        ax.set_xticks(places, [tick(level) for (level,), _ in groups], rotation=35, ha="right")
    set_value_scale(ax, "y", bands.ravel())
    ax.set(xlabel=plain(x), ylabel=final_title(table))
    return ax


def final_title(table: pd.DataFrame) -> str:
    return plain(table.attrs.get("by", "final value"))


def with_parameters(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The rows of one case that have a value for each of these."""
    require_one_case(table)
    for name in names:
        if name not in table:
            raise checks.unknown_name("column", name, table.columns)
    has_all = table[names].notna().all(axis=1)
    if not has_all.any():
        raise InputError(f"No run has a value for {' and '.join(names)}.")
    return table if has_all.all() else table[has_all]


def is_numeric(column: pd.Series | pd.Index) -> bool:
    return pd.api.types.is_numeric_dtype(column) and column.dtype != bool


def in_bins(column: pd.Series, most: int) -> pd.Series:
    if column.nunique() > most and is_numeric(column):
        return pd.qcut(column, most, duplicates="drop", precision=15)
    return column


def tick(level: object) -> str:
    if isinstance(level, pd.Interval):
        return f"≤ {level.right:.3g}"
    return f"{level:.4g}" if isinstance(level, float) else wrapped(plain(level), 18)
