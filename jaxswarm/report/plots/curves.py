"""Plots of a study's histories. Each takes the rows of one case, and takes and returns axes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from jaxswarm.base.checks import InputError
from jaxswarm.report.plots.style import axes_or_new, curve_style, plain, set_value_scale
from jaxswarm.study.store.lead import Lead
from jaxswarm.study.store.values import best_histories

TITLES = {"best_fun": "best value", "diversity": "diversity / diagonal"}


def convergence(table: pd.DataFrame, ax: Axes | None = None, *, value: str | None = None) -> Axes:
    """The best value or a recorded measure against evaluations: medians and quartile bands."""
    require_one_case(table)
    field = "best_fun" if value in (None, "fun") else Lead.of(value).name
    histories = table.get(f"history_{field}", pd.Series()).dropna()
    if histories.empty:
        raise InputError(f"The table has no history of {field}: name it in the study's record.")
    if np.ndim(histories.iloc[0]) > 1:
        raise InputError(f"{field} is an array, so record a measure that reduces it to one number.")
    name = table.attrs.get("by", field) if field == "best_fun" else field
    return _bands(table[table[f"history_{field}"].notna()], field, TITLES.get(name, name), ax)


def diversity(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Diversity as a share of the diagonal against evaluations: median and quartile band."""
    return convergence(table, ax, value="diversity")


def phases(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The share of runs that are repelling (ARPSO) or widening (RDPSO-CDC) against evaluations."""
    ax = axes_or_new(ax)
    for rows, label, style in variants(table):
        if "history_phase" in rows and rows["history_phase"].notna().all():
            grid, values = on_common_grid(rows, "phase")
            ax.plot(grid, (values > 0).mean(axis=0), label=label, **style)
    ax.set_ylim(-0.02, 1.02)
    return over_evaluations(ax, "share repelling or widening")


def require_one_case(table: pd.DataFrame) -> None:
    if table["case"].nunique() != 1:
        raise InputError(
            f"A plot shows one case, but the table has {table['case'].nunique()}. "
            "Select one first, for example with table.groupby('case')."
        )


def variants(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, str, dict[str, Any]]]:
    """Each variant's rows, label and line style."""
    require_one_case(table)
    for index, (name, rows) in enumerate(table.groupby("variant", sort=False, observed=True)):
        yield rows, plain(name), curve_style(index)


def on_common_grid(rows: pd.DataFrame, field: str) -> tuple[np.ndarray, np.ndarray]:
    """The evaluation counts of the longest run, and each run's latest record at each of them."""
    counts = list(rows["history_nfev"])
    histories = best_histories(rows) if field == "best_fun" else rows[f"history_{field}"]
    grid = max(counts, key=lambda nfev: nfev[-1])
    values = [
        history[np.maximum(np.searchsorted(nfev, grid, side="right") - 1, 0)]
        for nfev, history in zip(counts, histories, strict=True)
    ]
    return grid, np.array(values, float)


def over_evaluations(ax: Axes, title: str) -> Axes:
    ax.set(xlabel="evaluations", ylabel=title)
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.margins(x=0.01)
    if ax.lines:
        ax.legend(frameon=False, fontsize="small")
    return ax


def _bands(table: pd.DataFrame, field: str, title: str, ax: Axes | None) -> Axes:
    ax, drawn = axes_or_new(ax), []
    for rows, label, style in variants(table):
        grid, values = on_common_grid(rows, field)
        # Order statistics need no arithmetic, which infinite values would spoil.
        quartiles = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
        with np.errstate(invalid="ignore"):
            quartiles[1] = np.median(values, axis=0)  # as in the tables
        low, middle, high = np.where(np.isfinite(quartiles), quartiles, np.nan)
        if np.isnan(middle).all():
            style["markevery"] = None  # matplotlib cannot space markers along nothing
        ax.plot(grid, middle, label=label, **style)
        ax.fill_between(grid, low, high, color=style["color"], alpha=0.13, linewidth=0)
        drawn.append(quartiles.ravel())
    set_value_scale(ax, "y", np.concatenate(drawn))
    return over_evaluations(ax, plain(title))
