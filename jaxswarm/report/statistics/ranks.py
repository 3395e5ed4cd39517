"""Variants over several cases: Friedman's test, and Nemenyi's after it (Demšar 2006)."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from jaxswarm.report.statistics.summary import LEVEL, with_ties


class Friedman(NamedTuple):
    mean_ranks: pd.Series  # by variant, best first
    cases: int
    statistic: float
    p: float

    @property
    def critical_difference(self) -> float:
        """Two mean ranks differ significantly if they are further apart than this."""
        q = stats.studentized_range.isf(LEVEL, len(self.mean_ranks), np.inf)
        return float(q * self._unit)

    def p_against_first(self, count: int) -> np.ndarray:
        """Nemenyi's p for each of the first variants."""
        gaps = self.mean_ranks.to_numpy()[:count] - self.mean_ranks.iloc[0]
        return stats.studentized_range.sf(gaps / self._unit, len(self.mean_ranks), np.inf)

    @property
    def _unit(self) -> float:
        variants = len(self.mean_ranks)
        return math.sqrt(variants * (variants + 1) / (12 * self.cases))


def friedman(
    table: pd.DataFrame, target: float | None = None, floor: float | None = None
) -> Friedman | None:
    """Mean ranks of the medians, among the variants that ran on every case.

    `None` unless there are two such variants and two cases. The statistic is corrected for ties.
    """
    tied = np.empty(len(table))
    for places in table.groupby("case").indices.values():
        tied[places], _ = with_ties(table.iloc[places], target, floor)
    signed = table[["case", "variant"]].assign(cost=tied)
    medians = signed.groupby(["case", "variant"])["cost"].median().unstack().dropna(axis=1)
    cases, variants = medians.shape
    if cases < 2 or variants < 2:
        return None
    ranks = medians.rank(axis=1)
    centred = ranks.to_numpy() - (variants + 1) / 2
    scatter = (centred**2).sum()
    statistic = (variants - 1) * (centred.sum(axis=0) ** 2).sum() / scatter if scatter else 0.0
    p = stats.chi2.sf(statistic, variants - 1)
    return Friedman(ranks.mean().sort_values(kind="stable"), cases, float(statistic), float(p))
