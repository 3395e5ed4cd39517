"""The table for a report. Of a large study, it has only the histories that the report uses."""

from pathlib import Path

import pandas as pd

from jaxswarm.report.figures import drawn_variants
from jaxswarm.report.page import ROWS
from jaxswarm.report.statistics.standard import shown_variants
from jaxswarm.report.statistics.summary import SAMPLE, ranking
from jaxswarm.study.store.load import with_histories

FEW_RUNS = 20_000


def with_shown_histories(table: pd.DataFrame, folder: Path, baseline: str) -> pd.DataFrame:
    if len(table) <= FEW_RUNS:
        return with_histories(table, folder, set(table["variant"]))
    # The ranking needs a sample of each case, which shows its constraints and its first values.
    variants = set(table.groupby("case")["variant"].head(SAMPLE))
    table = with_histories(table, folder, variants)
    ranked = ranking(table)
    variants |= {*ranked.groupby("case")["variant"].head(ROWS), *shown_variants(table, baseline)}
    for _, own in ranked.groupby("case"):
        variants |= set(drawn_variants(own))
    return with_histories(table, folder, variants)
