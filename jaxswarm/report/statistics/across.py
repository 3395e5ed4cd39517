"""One variant against each of the others over all cases, as Demšar (2006) advises."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from jaxswarm.report.statistics.ranks import Friedman, by_case_and_variant
from jaxswarm.report.statistics.summary import holm


def against_baseline(
    table: pd.DataFrame,
    test: Friedman,
    baseline: str,
    statistic: str = "mean",
    target: float | None = None,
    floor: float | None = None,
) -> pd.DataFrame | None:
    """A row for each other variant of Friedman's test; None if the baseline took no part."""
    ranks = test.mean_ranks
    if baseline not in ranks:
        return None
    centres = by_case_and_variant(table, statistic, target, floor)
    others = ranks.drop(baseline)
    signed = pd.DataFrame(
        [
            signed_rank(centres[baseline].to_numpy(), centres[name].to_numpy())
            for name in others.index
        ],
        columns=["r_plus", "r_minus", "p_signed_rank"],
    )
    error = math.sqrt(len(ranks) * (len(ranks) + 1) / (6 * test.cases))
    z = (others.to_numpy() - ranks[baseline]) / error
    return pd.DataFrame(
        {
            "variant": others.index,
            "mean_rank": others.to_numpy(),
            "z": z,
            "p_friedman_holm": test.after(holm(2 * stats.norm.sf(np.abs(z)))),
            **signed,
            "p_signed_rank_holm": holm(signed["p_signed_rank"].to_numpy()),
        }
    )


def signed_rank(first: np.ndarray, second: np.ndarray) -> tuple[float, float, float]:
    """Wilcoxon's sums of ranks where `first` is lower and where it is higher, and the two-sided p.

    Equal pairs are left out.
    """
    differs = first != second
    gains = np.nan_to_num(second[differs] - first[differs])
    if not len(gains):
        return 0.0, 0.0, 1.0
    ranks = stats.rankdata(np.abs(gains))
    p = stats.wilcoxon(np.sign(gains) * ranks).pvalue
    return float(ranks[gains > 0].sum()), float(ranks[gains < 0].sum()), float(p)
