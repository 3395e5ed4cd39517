"""A plot of the Pareto fronts of one case."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxswarm.base.checks import InputError
from jaxswarm.fronts.drawing import default_names, draw_front, shares_of_range
from jaxswarm.report.plots.curves import variants
from jaxswarm.report.plots.style import axes_or_new
from jaxswarm.study.store.values import costs


def has_fronts(table: pd.DataFrame) -> bool:
    return "front_fun" in table and bool(table["front_fun"].notna().any())


def fronts(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """For each variant, the front of the run that has the median score."""
    if not has_fronts(table):
        raise InputError("These runs have no fronts, since their problem has one objective.")
    ax, drawn = axes_or_new(ax), []
    for rows, label, style in variants(table):
        middle = np.argsort(costs(rows), kind="stable")[len(rows) // 2]
        drawn.append((rows["front_fun"].iloc[middle], label, style))
    everything = np.concatenate([values for values, _, _ in drawn])
    names = default_names(everything.shape[1])
    for values, label, style in drawn:
        shown = values if len(names) == 2 else shares_of_range(values, everything)
        draw_front(ax, shown, names, **style | {"label": label, "markevery": None, "markersize": 2})
    if len(names) > 2:
        ax.set_ylabel("share of the range")
    ax.legend(frameon=False, fontsize="small")
    return ax
