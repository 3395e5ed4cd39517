"""The report's figures, each one plot at the width of a paper's column."""

import dataclasses
import functools
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxswarm.report.plots import curves, distributions, fronts, maps, overall, style
from jaxswarm.report.statistics import summary as statistics
from jaxswarm.report.statistics.ranks import Friedman
from jaxswarm.report.sweeps.sweep import Agreement, Sweep, leading_parameters

WIDTH, HEIGHT, LINE = 3.4, 2.3, 0.135  # inches
MOST_CURVES, MOST_CURVES_OF_ONE = 14, 4
MOST_SWEEPS, MOST_MARGINALS = 4, 6
_LOOK = {"font.size": 8, "pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "jaxswarm"}


@dataclasses.dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    draw: Callable[..., Any]  # takes ax=
    height: float = HEIGHT

    def saved(self, *formats: str) -> list[bytes]:
        with matplotlib.rc_context(_LOOK), warnings.catch_warnings():  # type: ignore[arg-type]
            # A browser draws an SVG's text, with fonts that may have what matplotlib's lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            figure = Figure((WIDTH, self.height), layout="constrained")
            self.draw(ax=(ax := figure.add_subplot()))
            _legend_below(figure, ax)
            return [_saved(figure, kind) for kind in formats]


def overall_plots(
    table: pd.DataFrame, variants: Sequence[str], test: Friedman | None
) -> list[Plot]:
    shown = table[table["variant"].isin(variants)]
    caption = "The share of runs and targets that are reached within a budget, over all problems."
    plots = [Plot("targets", caption, functools.partial(overall.targets, shown))]
    plots *= "by" not in table.attrs  # COCO's targets are errors
    if test is not None:
        caption = "The best mean ranks. A bar joins those within the critical difference (CD)."
        height = 0.8 + 1.2 * LINE * overall.shown_ranks(test)[1]
        plots.append(Plot("ranks", caption, functools.partial(overall.rank_diagram, test), height))
    return plots


def case_plots(rows: pd.DataFrame, sweeps: Sequence[Sweep]) -> Iterator[Plot]:
    shown = rows[rows["variant"].isin(drawn_variants(statistics.ranking(rows)))]
    chosen = " Each algorithm's best variants are drawn." * (len(shown) < len(rows))
    by, plots = rows.attrs.get("by"), dict[str, tuple[Callable[..., Axes], str]]()
    if "history_best_fun" in shown:
        caption = f"{by or 'The best value'}: medians and quartiles."
        plots["convergence"] = curves.convergence, caption
    plots["final values"] = distributions.ecdf, f"The distribution of {by or 'the final values'}."
    for name in _measures_with_curves(shown):
        caption = f"{'Diversity' if name == 'diversity' else name}: medians and quartiles."
        plots.setdefault(name, (functools.partial(curves.convergence, value=name), caption))
    if fronts.has_fronts(shown) and not by:
        plots = {"fronts": (fronts.fronts, "The front of each variant's median run.")} | plots
    if "history_phase" in shown and shown["history_phase"].notna().any():
        plots["phases"] = curves.phases, "The share of runs that repel or widen."
    for name, (plot, caption) in plots.items():
        yield Plot(name, caption + chosen, functools.partial(plot, shown))
    for sweep in sweeps[:MOST_SWEEPS]:
        label, own = sweep.algorithm, _equal_runs(sweep)
        for name in sweep.importance.index[:MOST_MARGINALS]:
            caption = f"{label} by {name}: median and quartiles, over all other parameters."
            yield Plot(
                f"{label} {name}", caption, functools.partial(distributions.marginal, own, name)
            )


def sweep_maps(own: Sequence[Sweep], agreed: Agreement | None) -> Iterator[Plot]:
    """Of one algorithm, over its two most important parameters, on the same axes for every case."""
    leading, swept = leading_parameters(own), own[0].rows.attrs["parameters"]
    axes = sorted(leading[:2], key=swept.index)
    if not axes or not all(sweep.rows[axes].notna().all(axis=1).any() for sweep in own):
        return
    x, y = axes[0], axes[1] if len(axes) > 1 else None
    label, height = own[0].algorithm, 2.9 if y else 1.3
    if agreed is not None:
        settings = own[0].rows.drop_duplicates("variant")
        settings = settings[settings["variant"].isin(agreed.good_on.index)].dropna(subset=axes)
        places = 100 * settings["variant"].map(agreed.mean_places)
        most = agreed.good_on.index[agreed.good_on == agreed.good_on.max()]
        look = {"title": "mean rank, from 0 to 100", "colours": "viridis_r", "good": most}
        draw = functools.partial(maps.draw_map, settings, places, x, y, **look)
        caption = (
            "All problems: the mean rank, from 0 for the best setting to 100. Outlined are those "
            "that are good on the most problems."
        )
        yield Plot(f"{label} map", caption, draw, height)
    for sweep in own:
        draw = functools.partial(maps.value_map, _equal_runs(sweep), x, y, good=sweep.good.index)
        yield Plot(
            f"{sweep.case} {label} {' '.join(axes)}",
            f"{sweep.case}: the median {sweep.rows.attrs.get('by', 'final value')}.",
            draw,
            height,
        )


def _equal_runs(sweep: Sweep) -> pd.DataFrame:
    """After a race, the good settings would outweigh the others."""
    rows = sweep.rows
    return rows[rows["run"] < rows.groupby("variant").size().min()] if "dropped" in rows else rows


def _measures_with_curves(rows: pd.DataFrame) -> Iterator[str]:
    """Those that are single numbers, but for the one that leads and the phases."""
    for name in dict.fromkeys(["diversity", *rows.attrs.get("measures", ())]):
        histories = rows.get(f"history_{name}", pd.Series()).dropna()
        is_number = len(histories) and all(history.ndim == 1 for history in histories)
        if is_number and name not in (rows.attrs.get("by"), "phase"):
            yield name


def drawn_variants(ranked: pd.DataFrame) -> pd.Series:
    """Each algorithm's best variant, then each one's second best, and so on."""
    if len(ranked) <= MOST_CURVES:
        return ranked["variant"]
    place = ranked.groupby("algorithm").cumcount().sort_values(kind="stable")
    return ranked["variant"][place.index[place < MOST_CURVES_OF_ONE][:MOST_CURVES]]


def _legend_below(figure: Figure, ax: Axes) -> None:
    """The figure grows by the legend's height, so that the plot keeps its own."""
    if (legend := ax.get_legend()) is None:
        return
    legend.remove()
    handles, labels = ax.get_legend_handles_labels()
    columns = max(1, min(3, 58 // (max(map(len, labels)) + 9)))
    labels = [style.wrapped(label, 46) for label in labels]
    lines = -(-sum(label.count("\n") + 1 for label in labels) // columns)
    figure.set_figheight(figure.get_figheight() + 0.1 + LINE * lines)
    options = {"frameon": False, "fontsize": 7, "handlelength": 3, "labelspacing": 0.3}
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, **options)


def _saved(figure: Figure, kind: str) -> bytes:
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    figure.savefig(data := io.BytesIO(), format=kind, dpi=300, metadata=undated)
    return data.getvalue()
