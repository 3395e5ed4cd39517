"""Summaries and tests of a study's table. Lower is better unless a row says `maximize`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

LEVEL = 0.05
RESAMPLES = 2000
SMALLEST_ERROR = 1e-8  # as in the COCO and CEC benchmarks
ROUNDINGS = 16


def costs(rows: pd.DataFrame) -> np.ndarray:
    """The rows' values, signed so that lower is better."""
    return np.where(rows["maximize"], -rows["fun"], rows["fun"])


def ranking(table: pd.DataFrame) -> pd.DataFrame:
    """One row per case and variant, ranked within each case by median, then by mean."""
    signed = table[["case", "variant", "algorithm", "maximize"]].assign(cost=costs(table))
    ranked = signed.groupby(["case", "variant"], sort=False).agg(
        algorithm=("algorithm", "first"),
        maximize=("maximize", "first"),
        runs=("cost", "size"),
        median=("cost", "median"),
        mean=("cost", "mean"),
        std=("cost", "std"),
        best=("cost", "min"),
    )
    ranked = ranked.reset_index().assign(order=lambda rows: pd.factorize(rows["case"])[0])
    ranked = ranked.sort_values(["order", "median", "mean"], kind="stable", ignore_index=True)
    ranked.loc[ranked["maximize"], ["median", "mean", "best"]] *= -1
    ranked.insert(1, "rank", ranked.groupby("order").cumcount() + 1)
    return ranked.drop(columns=["order", "maximize"])


def bootstrap_interval(values: np.ndarray, statistic: Any) -> tuple[float, float]:
    """A 95% percentile interval, the same at every call."""
    if len(values) < 2:
        return np.nan, np.nan
    random, block = np.random.default_rng(0), max(1, 2**22 // len(values))
    sizes = np.diff([*range(0, RESAMPLES, block), RESAMPLES])
    with np.errstate(all="ignore"):  # runs without a finite value make a statistic infinite
        draws = [statistic(random.choice(values, (size, len(values))), axis=1) for size in sizes]
        low, high = np.quantile(np.concatenate(draws), [0.025, 0.975], method="inverted_cdf")
    return float(low), float(high)


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Holm's step-down adjustment for testing all of them at once."""
    order = np.argsort(p_values, kind="stable")
    raised = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(raised, 1)[np.argsort(order)]


def rank_sum(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The two-sided p of the Wilcoxon rank-sum test, and Vargha and Delaney's A.

    A is the chance that a run of `first` has a lower cost than one of `second`; ties count half.
    """
    if len(np.unique(np.concatenate([first, second]))) == 1:
        return 1.0, 0.5
    test = stats.mannwhitneyu(second, first)
    return float(test.pvalue), float(test.statistic) / (len(first) * len(second))


def optimum_of(rows: pd.DataFrame) -> float:
    """Of one case; NaN if it is unknown."""
    return float(rows["known_optimum"].iloc[0]) if "known_optimum" in rows else np.nan


def target_of(rows: pd.DataFrame, given: float | None) -> float:
    """The target asked for, or else the study's, or else 1e-8 above a known optimum; or NaN."""
    if given is not None:
        return given
    if rows["target"].notna().any():
        return float(rows["target"].dropna().iloc[0])
    return optimum_of(rows) + SMALLEST_ERROR


def with_ties(
    rows: pd.DataFrame, target: float | None, floor: float | None
) -> tuple[np.ndarray, float]:
    """One case's costs with those below the floor made equal, and that floor.

    It is measured from the optimum. If that is unknown, the best value found stands in for it, and
    the floor is the rounding of that value or, for one near zero, of the first values.
    """
    values, optimum = costs(rows), optimum_of(rows)
    if not (finite := values[np.isfinite(values)]).size:
        return values, 0.0
    best = float(finite.min()) if np.isnan(optimum) else optimum
    if floor is None and np.isnan(optimum):
        firsts = np.abs([history[0] for history in rows["history_best_fun"].iloc[:1000]])
        eps = float(np.finfo(rows.attrs.get("dtype", "float64")).eps)
        near_zero = min(eps * np.median(firsts), SMALLEST_ERROR)
        floor = max(ROUNDINGS * eps * abs(best), near_zero)
    elif floor is None:
        floor = float(np.clip(target_of(rows, target) - optimum, 0, SMALLEST_ERROR))
    return np.where(np.abs(values - best) <= floor, best, values), floor


def evaluations_to(rows: pd.DataFrame, target: float) -> np.ndarray:
    """Each run's evaluations at its first record that reaches the target; inf if none does."""
    sign = -1 if rows["maximize"].iloc[0] else 1
    counts = np.full(len(rows), np.inf)
    nfev, best = rows["history_nfev"].to_numpy(), rows["history_best_fun"].to_numpy()
    for at in np.flatnonzero(costs(rows) <= sign * target):
        counts[at] = nfev[at][np.argmax(sign * best[at] <= sign * target)]
    return counts


def expected_running_time(to_target: np.ndarray, used: np.ndarray) -> float:
    """All evaluations spent before reaching the target, per run that reached it."""
    reached = np.isfinite(to_target)
    spent = np.where(reached, to_target, used).sum()
    return float(spent / reached.sum()) if reached.any() else np.inf


def summary(
    table: pd.DataFrame,
    target: float | None = None,
    top: int | None = None,
    floor: float | None = None,
) -> pd.DataFrame:
    """The ranking with intervals, success, and each variant tested against its case's first.

    Only the `top` variants of each case get intervals and success, which are slow to compute.
    """
    cases, runs_of = [], table.groupby("case", sort=False)
    for case, rows in ranking(table).groupby("case", sort=False):
        runs = runs_of.get_group(case)
        places = runs.groupby("variant", sort=False).indices
        where, (tied, tie) = [places[v] for v in rows["variant"]], with_ties(runs, target, floor)
        tests = [rank_sum(tied[where[0]], tied[other]) for other in where[1:]]
        rows = rows.assign(
            p_holm=[np.nan, *holm([p for p, _ in tests])], effect=[np.nan, *(a for _, a in tests)]
        )
        goal = target_of(runs, target)
        details = [_details(runs.iloc[own], goal) for own in where[:top]]
        rows = pd.concat([rows, pd.DataFrame(details, index=rows.index[:top])], axis=1)
        cases.append(rows.assign(floor=tie, optimum_is_known=not np.isnan(optimum_of(runs))))
    return pd.concat(cases, ignore_index=True)


def _details(rows: pd.DataFrame, target: float) -> dict[str, float]:
    values, details = rows["fun"].to_numpy(), {}
    for name, statistic in (("median", np.median), ("mean", np.mean)):
        details[f"{name}_low"], details[f"{name}_high"] = bootstrap_interval(values, statistic)
    if np.isnan(target):
        return details | {"target": target, "success": np.nan, "ert": np.nan}
    to_target = evaluations_to(rows, target)
    ert = expected_running_time(to_target, rows["nfev"].to_numpy())
    return details | {"target": target, "success": np.isfinite(to_target).mean(), "ert": ert}


class Friedman(NamedTuple):
    mean_ranks: pd.Series  # by variant, best first
    cases: int
    statistic: float
    p: float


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
