"""Plots over all the cases of a table. Each takes and returns axes."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxswarm.base.checks import InputError
from jaxswarm.report.plots.style import COLOURS, axes_or_new, curve_style, plain, wrapped
from jaxswarm.report.statistics.ranks import Friedman, friedman
from jaxswarm.study.store.lead import led_by
from jaxswarm.study.store.values import best_histories, optimum_of

ERRORS = np.logspace(2, -8, 51)  # COCO's targets
MOST_RANKED, MOST_LINES = 20, 24
LABEL_WIDTH = 16  # characters


def targets(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """COCO's ECDF: the share of all runs and targets reached, against evaluations per dimension.

    The 51 targets of a case are errors from 100 down to 1e-8. If its optimum is unknown, they span
    ten decades from the runs' median first value down to the best value found.
    """
    ax, needed = axes_or_new(ax), {name: [] for name in table["variant"].unique()}  # type: ignore[var-annotated]
    for _, rows in table.groupby("case", sort=False):
        sign, dim = -1 if rows["maximize"].iloc[0] else 1, rows["dim"].iloc[0]
        costs = [sign * history for history in best_histories(rows)]
        goals = _goals(costs, sign * optimum_of(rows))
        for name, nfev, own in zip(rows["variant"], rows["history_nfev"], costs, strict=True):
            first = np.searchsorted(-np.minimum.accumulate(own), -goals)
            needed[name].append(np.append(nfev / dim, np.inf)[first])
    spent = table["nfev"] / table["dim"]
    start = min(
        nfev[0] / dim for nfev, dim in zip(table["history_nfev"], table["dim"], strict=True)
    )
    budgets = np.geomspace(start, max(spent.max(), 1.01 * start), 100) * (1 + 1e-12)
    for index, (name, counts) in enumerate(needed.items()):
        reached = np.searchsorted(np.sort(np.concatenate(counts)), budgets, side="right")
        ax.plot(budgets, reached / np.size(counts), label=plain(name), **curve_style(index))
    ax.set(xscale="log", xlabel="evaluations / dimension", ylabel="share of targets reached")
    ax.set_ylim(-0.02, 1.02)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _goals(costs: list[np.ndarray], optimum: float) -> np.ndarray:
    if not np.isnan(optimum):
        return optimum + ERRORS
    finite = [own[np.isfinite(own)] for own in costs if np.isfinite(own).any()]
    if not finite:
        return np.zeros_like(ERRORS)
    best = min(own.min() for own in finite)
    return best + (np.median([own[0] for own in finite]) - best) * ERRORS / ERRORS[0]


def critical_difference(
    table: pd.DataFrame, ax: Axes | None = None, *, value: str | None = None
) -> Axes:
    """The best mean ranks. A bar joins variants that Nemenyi's test cannot tell apart."""
    if (test := friedman(led_by(table, value))) is None:
        raise InputError("Mean ranks need two variants that ran on the same two cases or more.")
    return rank_diagram(test, ax)


def shown_ranks(test: Friedman) -> tuple[pd.Series, int]:
    """The best ranks by their wrapped labels, as many as fit, and the lines that a side fills."""
    ranks = test.mean_ranks[:MOST_RANKED].rename(lambda name: wrapped(plain(name), LABEL_WIDTH))
    lines = max(name.count("\n") + 1 for name in ranks.index)
    ranks = ranks[: MOST_LINES // lines]
    return ranks, math.ceil(len(ranks) / 2) * lines


def rank_diagram(test: Friedman, ax: Axes | None) -> Axes:
    """Demšar's: an axis of ranks on top, and from each rank a line down and out to its name."""
    ax, critical = axes_or_new(ax), test.critical_difference
    ranks, lines = shown_ranks(test)
    values, on_left = ranks.to_numpy(), math.ceil(len(ranks) / 2)
    low, high = 1, len(ranks)
    if len(ranks) < len(test.mean_ranks):  # only the best are shown, so the axis keeps to them
        low, high = math.floor(values[0]), math.floor(values[-1]) + 1

    apart = critical if test.is_significant else np.inf
    reaches = np.searchsorted(values, values + apart, side="right") - 1
    groups = [(a, b) for a, b in enumerate(reaches) if b > a and (a == 0 or b > reaches[a - 1])]
    overhang, top = 0.015 * (high - low), 0.7 + 0.35 * len(groups)
    for at, (first, last) in enumerate(groups):
        ends = values[first] - overhang, values[last] + overhang
        ax.plot(ends, [0.45 + 0.35 * at] * 2, color="black", linewidth=2, clip_on=False, zorder=3)
    for at, (name, rank) in enumerate(ranks.items()):
        is_left = at < on_left
        depth = top + lines / on_left * (0.4 + (at if is_left else len(ranks) - 1 - at))
        edge, side = (low - 2 * overhang, "right") if is_left else (high + 2 * overhang, "left")
        ax.plot(
            [rank, rank, edge], [0, depth, depth], color=COLOURS[0], linewidth=0.8, clip_on=False
        )
        ax.text(edge, depth, f" {name} ", size="small", ha=side, va="center")

    if critical <= high - low:  # a longer one joins all, and would not fit
        ax.plot([low, low + critical], [-1.7] * 2, "|-", color="black", linewidth=1, clip_on=False)
    ax.text(low, -2.1, f"CD = {critical:.3g}", size="small")
    ax.set(xlim=(low, high), ylim=(top + lines, -2.8), yticks=[])
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ax.xaxis.tick_top()
    ax.spines[["left", "bottom"]].set_visible(False)
    ax.spines["top"].set(visible=True, position=("data", 0))
    ax.grid(False)
    return ax
