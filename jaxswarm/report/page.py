"""The self-contained HTML report."""

import base64
import io
import warnings
from collections.abc import Sequence

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from jaxswarm.report.plots import curves, distributions, style
from jaxswarm.report.statistics import summary as statistics
from jaxswarm.report.templates import template
from jaxswarm.report.verdict import Finding, status_line

MOST_CURVES, MOST_CURVES_OF_ONE = len(style.COLOURS), 4
MOST_ILLUSTRATED_CASES = 60
MOST_HEAT_MAPS = 4


def render(table: pd.DataFrame, title: str, overall: list[Finding], cases: list[Finding]) -> str:
    rows_of = table.groupby("case", sort=False)
    figures = {
        case.title: _figures(rows_of.get_group(case.title), table.attrs["parameters"])
        for case in cases[:MOST_ILLUSTRATED_CASES]
    }
    return template("page.html").render(
        title=title,
        status=status_line(table),
        overall=overall,
        cases=cases,
        figures=figures,
        study=table.attrs,
    )


def _figures(rows: pd.DataFrame, parameters: Sequence[str]) -> list[tuple[str, str]]:
    """The captions and data URLs of one case's figures."""
    shown = rows[rows["variant"].isin(_drawn_variants(rows))]
    plots = [curves.convergence, distributions.ecdf, curves.diversity]
    caption = "Convergence and diversity as medians with quartile bands, and the final values."
    if "history_phase" in shown and shown["history_phase"].notna().any():
        plots.append(curves.phases)
        caption += " The last panel shows the share of runs that repel or widen."
    if shown["variant"].nunique() < rows["variant"].nunique():
        caption += " Drawn are the best variants of each algorithm."
    figure, axes = style.panels(len(plots), columns=2 if len(plots) == 4 else 3)
    for plot, ax in zip(plots, axes, strict=True):
        plot(shown, ax)
    style.shared_legend(figure)
    figures = [(caption, _data_url(figure))]

    swept = [
        (name, own, [parameter for parameter in parameters if own[parameter].nunique() > 1])
        for name, own in rows.groupby("algorithm", sort=False)
    ]
    maps = [
        (name, own, varied[at : at + 2])
        for name, own, varied in swept
        for at in range(0, len(varied), 2)
        if own[varied[at : at + 2]].notna().all(axis=1).any()
    ][:MOST_HEAT_MAPS]
    if maps:
        figure, axes = style.panels(len(maps))
        for (name, own, pair), ax in zip(maps, axes, strict=True):
            distributions.heatmap(own, *pair, ax=ax).set_title(style.plain(name))  # type: ignore[misc, arg-type]
        figures.append(("Median final value by parameter; brighter is better.", _data_url(figure)))
    return figures


def _drawn_variants(rows: pd.DataFrame) -> pd.Series:
    """Each algorithm's best variant, then each one's second best, and so on."""
    ranked = statistics.ranking(rows)
    if len(ranked) <= MOST_CURVES:
        return ranked["variant"]
    place = ranked.groupby("algorithm").cumcount().sort_values(kind="stable")
    return ranked["variant"][place.index[place < MOST_CURVES_OF_ONE][:MOST_CURVES]]


def _data_url(figure: Figure) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # The browser draws the text, with fonts that may have what matplotlib's lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxswarm"}):
            figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
