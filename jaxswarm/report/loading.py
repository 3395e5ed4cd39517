"""The table for a report. Of a large study, it has only the histories that the report uses."""

from pathlib import Path

import pandas as pd

from jaxswarm.report.figures import drawn_variants
from jaxswarm.report.page import ROWS
from jaxswarm.report.statistics.standard import baseline_of, shown_variants
from jaxswarm.report.statistics.summary import SAMPLE, ranking
from jaxswarm.study.store.lead import led_by, needs_histories
from jaxswarm.study.store.load import with_histories

FEW_RUNS, MOST_TIMED_RUNS = 20_000, 100_000


def with_shown_histories(
    table: pd.DataFrame,
    folder: Path,
    baseline: str | None,
    by: str | None = None,
    target: float | None = None,
    floor: float | None = None,
) -> pd.DataFrame:
    """It is led by that measure. `target` and `floor` are the report's."""

    def led(variants: set[str]) -> pd.DataFrame:
        return led_by(with_histories(table, folder, variants), by, target)

    if len(table) <= FEW_RUNS or needs_histories(by):
        return led(set(table["variant"]))
    # The ranking needs a sample of each case, which shows its constraints and its first values.
    variants = set(led_by(table, by).groupby("case")["variant"].head(SAMPLE))
    ranked = ranking(found := led(variants), target, floor, keeps_tied=True)
    # Their histories decide between those that tie for the first place.
    figures = ranked[["tied_median", "tied_mean"]]
    leaders = ranked[(figures == figures.groupby(ranked["case"]).transform("first")).all(axis=1)]
    leaders = leaders[
        leaders.groupby("case")["runs"].cumsum() <= MOST_TIMED_RUNS / table["case"].nunique()
    ]
    if not variants.issuperset(leaders["variant"]):
        variants |= set(leaders["variant"])
        ranked = ranking(found := led(variants), target, floor)
    variants |= set(ranked.groupby("case")["variant"].head(ROWS))
    variants |= set(shown_variants(found, baseline_of(found, baseline)))
    for _, own in ranked.groupby("case"):
        variants |= set(drawn_variants(own))
    return led(variants)
