"""Variants over several cases: Friedman's test, and Nemenyi's after it (Demšar 2006)."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from jaxswarm.report.statistics.summary import LEVEL, tied_costs

SHUFFLES, MOST_SHUFFLED = 20_000, 200  # of so many ranks


class Friedman(NamedTuple):
    mean_ranks: pd.Series  # by variant, best first
    cases: int
    statistic: float
    p: float

    @property
    def is_significant(self) -> bool:
        """If not, no two of the ranks count as different."""
        return self.p < LEVEL

    @property
    def critical_difference(self) -> float:
        """Two mean ranks differ significantly if they are further apart than this."""
        q = stats.studentized_range.isf(LEVEL, len(self.mean_ranks), np.inf)
        return float(q * self._unit)

    def p_against_first(self, count: int) -> np.ndarray:
        """Nemenyi's p for each of the first variants."""
        gaps = self.mean_ranks.to_numpy()[:count] - self.mean_ranks.iloc[0]
        return self.after(
            stats.studentized_range.sf(gaps / self._unit, len(self.mean_ranks), np.inf)
        )

    def after(self, p: np.ndarray) -> np.ndarray:
        """Tests of pairs are too bold on few cases, so they count only if this one does."""
        return p if self.is_significant else np.maximum(p, self.p)

    @property
    def _unit(self) -> float:
        variants = len(self.mean_ranks)
        return math.sqrt(variants * (variants + 1) / (12 * self.cases))


def friedman(
    table: pd.DataFrame, target: float | None = None, floor: float | None = None
) -> Friedman | None:
    """Mean ranks of the medians, among the `finalists`.

    `None` unless there are two such variants and two cases. The statistic is corrected for ties.
    """
    medians = by_case_and_variant(table, "median", target, floor)
    cases, variants = medians.shape
    if cases < 2 or variants < 2:
        return None
    ranks = medians.rank(axis=1)
    centred = ranks.to_numpy() - (variants + 1) / 2
    scatter = (centred**2).sum()
    statistic = (variants - 1) * (centred.sum(axis=0) ** 2).sum() / scatter if scatter else 0.0
    p = stats.chi2.sf(statistic, variants - 1)
    if p < LEVEL and centred.size <= MOST_SHUFFLED and (shuffled := _shuffled_p(centred)) >= LEVEL:
        p = shuffled
    return Friedman(ranks.mean().sort_values(kind="stable"), cases, float(statistic), float(p))


def _shuffled_p(centred: np.ndarray) -> float:
    """On few cases, the chi-squared distribution gives too small a p. So the ranks are shuffled."""
    copies = np.tile(centred, (SHUFFLES, 1, 1))
    sums = np.random.default_rng(0).permuted(copies, axis=2).sum(axis=1)
    return float(np.mean((sums**2).sum(axis=1) >= (centred.sum(axis=0) ** 2).sum()))


def by_case_and_variant(
    table: pd.DataFrame, statistic: str, target: float | None, floor: float | None
) -> pd.DataFrame:
    """The mean or median cost above each case's lowest, with a column for each finalist."""
    signed = table[["case", "variant"]].assign(cost=tied_costs(table, target, floor))
    # From the lowest, so that the means of tied values are exactly equal.
    finite = signed["cost"].where(np.isfinite(signed["cost"]))
    signed["cost"] -= finite.groupby(signed["case"]).transform("min").fillna(0)
    signed = signed[signed["variant"].isin(_finalists(table))]
    return signed.groupby(["case", "variant"])["cost"].agg(statistic).unstack()


def finalists(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the variants that ran on every case, and that no race dropped."""
    return table[table["variant"].isin(_finalists(table))]


def _finalists(table: pd.DataFrame) -> pd.Index:
    names = table[["case", "variant"]]
    kept = names[~table["dropped"]] if "dropped" in table else names
    cases = kept.groupby("variant")["case"].nunique()
    return cases.index[cases == table["case"].nunique()]
