"""What `sensitivity` returns, and its figure."""

import dataclasses

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxswarm.report.plots import style

UNITS = (
    "effect, low, high: the change in the error from down to up, in decades.\n"
    "slope, se: the change in the error's natural logarithm, per unit of the parameter."
)


@dataclasses.dataclass(frozen=True, repr=False)
class Sensitivity:
    """`table` has a row for each problem and parameter."""

    table: pd.DataFrame

    def __repr__(self) -> str:
        return f"{self.table.to_string(index=False, float_format='{:.3g}'.format)}\n{UNITS}"

    def figure(self) -> Figure:
        """The effects with their 95% intervals, in a panel for each problem.

        A schedule of three knots or more has a panel of its own, with its slopes over time.
        """
        schedules = self.table["parameter"].str.extract(r"^(.*)\.knots\[\d+\]$")[0].fillna("")
        groups = self.table.groupby([self.table["problem"], schedules], sort=False)
        figure, axes = style.panels(len(groups))
        longest = max((len(rows) for (_, schedule), rows in groups if not schedule), default=0)
        figure.set_figheight(figure.get_figheight() * max(1, longest / 12))
        for ((problem, schedule), rows), ax in zip(groups, axes, strict=True):
            (_draw_over_time if schedule else _draw_effects)(style.axes_or_new(ax), rows)
            ax.set_title(style.plain(f"{problem}: {schedule}" if schedule else problem))
        return figure


def _draw_effects(ax: Axes, rows: pd.DataFrame) -> None:
    labels = [f"{row.parameter}: {row.down:.2g} → {row.up:.2g}" for row in rows.itertuples()]
    reach, places = rows["high"] - rows["effect"], range(len(rows))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.errorbar(rows["effect"], places, xerr=reach, fmt="o", color=style.COLOURS[0])
    ax.set_yticks(places, map(style.plain, labels))
    ax.set_xlabel("change in the error (decades)")
    ax.invert_yaxis()


def _draw_over_time(ax: Axes, knots: pd.DataFrame) -> None:
    times = np.linspace(0, 1, len(knots))
    slope, reach = knots["slope"], 1.96 * knots["se"]
    ax.axhline(0, color="black", linewidth=0.8)
    ax.fill_between(
        times, slope - reach, slope + reach, color=style.COLOURS[0], alpha=0.2, linewidth=0
    )
    ax.plot(times, slope, "o-", color=style.COLOURS[0])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="the knot's time in the run", ylabel="slope of ln(error)")
