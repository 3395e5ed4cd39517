"""Figures as the papers draw them: means over the runs."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxswarm.report.plots import curves, style


def mean_curves(rows: pd.DataFrame, ax: Axes, field: str = "best_fun", scale: float = 1) -> None:
    style.axes_or_new(ax)
    drawn = []
    for own, label, line in curves.variants(rows):
        grid, values = curves.on_common_grid(own, field)
        drawn.append(scale * values.mean(axis=0))
        ax.plot(grid, drawn[-1], label=label, **line)
    style.set_value_scale(ax, "y", np.concatenate(drawn))
    curves.over_evaluations(ax, "mean best value" if field == "best_fun" else field)
    ax.set_title(rows["case"].iloc[0], fontsize="medium")


def convergence_panels(rows: pd.DataFrame) -> Figure:
    """One panel for each case."""
    cases = rows.groupby("case", sort=False)
    figure, axes = style.panels(len(cases))
    for (_, own), ax in zip(cases, axes, strict=True):
        mean_curves(own, ax)
    style.shared_legend(figure)
    return figure
