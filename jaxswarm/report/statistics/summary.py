"""Summaries and tests of a study's table. Lower is better unless a row says `maximize`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jaxswarm.engine.limits import SMALLEST_ERROR
from jaxswarm.study.store import ties
from jaxswarm.study.store.values import (
    INFEASIBLE,
    costs,
    evaluations_to,
    final_values,
    has_constraints,
    is_feasible,
    optimum_of,
    target_of,
)

LEVEL = 0.05
RESAMPLES = 2000
SAMPLE = 1000  # a case's first runs, whose first values set its floor
TIED = ("tied_median", "tied_mean", "tied_best", "tied_std")  # with values below the floor equal


def ranking(
    table: pd.DataFrame,
    target: float | None = None,
    floor: float | None = None,
    keeps_tied: bool = False,
) -> pd.DataFrame:
    """One row per case and variant, ranked within each case by median, mean and then speed.

    Values within the floor count as equal. Infeasible runs rank last, and are left out of the mean.
    A race's winner comes first, and the settings that it dropped last.

    Speed decides only the first place. In a large study it is known for the first 100,000 runs of
    the variants that tie for it, which the cases share equally.
    """
    cost, feasible, tied = costs(table), is_feasible(table), tied_costs(table, target, floor)
    # From the lowest, so that the means of tied values are exactly equal.
    finite = pd.Series(np.where(np.isfinite(tied), tied, np.nan))
    lowest = finite.groupby(table["case"].to_numpy()).transform("min").fillna(0).to_numpy()
    signed = table[["case", "variant", "algorithm", "maximize"]].assign(
        cost=cost,
        counted=np.where(feasible, cost, np.nan),
        feasible=feasible,
        dropped=table.get("dropped", False),
        choosing=np.where(table.get("confirming", False), np.nan, cost),
        tied=tied,
        tied_counted=np.where(feasible, tied, np.nan),
        above=np.where(feasible, tied - lowest, np.nan),
    )
    settings = signed.groupby(["case", "variant"], sort=False)
    ranked = settings.agg(
        algorithm=("algorithm", "first"),
        maximize=("maximize", "first"),
        runs=("cost", "size"),
        feasible=("feasible", "mean"),
        dropped=("dropped", "first"),
        median=("cost", "median"),
        mean=("counted", "mean"),
        best=("counted", "min"),
        tied_median=("tied", "median"),
        tied_mean=("tied_counted", "mean"),
        tied_best=("tied_counted", "min"),
        above=("above", "mean"),
    )
    ranked.insert(ranked.columns.get_loc("best"), "std", _deviations(signed, "counted"))
    ranked["tied_std"] = _deviations(signed, "above")
    ranked["choosing"] = settings["choosing"].quantile(table.attrs.get("race_quantile", 0.5))
    ranked = ranked.reset_index().assign(order=lambda rows: pd.factorize(rows["case"])[0])
    ranked["needed"] = _needed_by_leaders(table, ranked, target)
    keys = ["order", "dropped", "tied_median", "above", "needed"]
    unused = ["order", "maximize", "choosing", "needed", "above", *([] if keeps_tied else TIED)]
    if "dropped" in table:
        leading = ranked.sort_values(["dropped", "choosing"], kind="stable")
        ranked["behind"] = leading.duplicated("case")
        keys, unused = ["order", "behind", *keys[1:]], [*unused, "behind"]
    else:
        unused.append("dropped")
    ranked = ranked.sort_values(keys, kind="stable", ignore_index=True)
    if has_constraints(table):
        ranked.loc[ranked["median"] >= INFEASIBLE / 2, ["median", "tied_median"]] = np.inf
    else:
        unused.append("feasible")
    ranked.loc[ranked["maximize"], ["median", "mean", "best", *TIED[:3]]] *= -1
    ranked.insert(1, "rank", ranked.groupby("order").cumcount() + 1)
    return ranked.drop(columns=unused)


def _needed_by_leaders(
    table: pd.DataFrame, ranked: pd.DataFrame, target: float | None
) -> pd.Series:
    """The ERT of the variants that tie for a case's first place, if their histories are at hand."""
    needed = pd.Series(np.inf, ranked.index)
    leaders = ranked[_is_tied_first(ranked)]
    if leaders.empty or "history_nfev" not in table:
        return needed
    for case, own in leaders.groupby("case"):
        runs = table[(table["case"] == case) & table["variant"].isin(own["variant"])]
        goal = target_of(runs, target)
        runs = runs[runs["history_nfev"].notna()]
        if not np.isnan(goal) and len(runs):
            to_target = evaluations_to(runs, goal)
            reached = np.isfinite(to_target)
            sums = pd.DataFrame(
                {"spent": np.where(reached, to_target, runs["nfev"]), "reached": reached}
            )
            sums = sums.groupby(runs["variant"].to_numpy()).sum()
            needed[own.index] = own["variant"].map(sums["spent"] / sums["reached"]).fillna(np.inf)
    return needed


def _is_tied_first(ranked: pd.DataFrame) -> pd.Series:
    figures = ranked[["tied_median", "above"]]
    first = figures.sort_values(list(figures)).groupby(ranked["case"]).transform("first")
    is_first = (figures == first.reindex(ranked.index)).all(axis=1)
    return is_first & (is_first.groupby(ranked["case"]).transform("sum") > 1)


def as_shown(ranked: pd.DataFrame) -> pd.DataFrame:
    """A ranking that has kept its tied figures, with those in place of the exact ones."""
    return ranked.assign(**{name.removeprefix("tied_"): ranked[name] for name in TIED})


def deviation(values: np.ndarray) -> float:
    """The standard deviation, also of numbers whose squares would underflow."""
    series = pd.Series(values, dtype=float)
    unit = _power_of_two(series.abs().max())
    return float((series / unit).std() * unit)


def _deviations(signed: pd.DataFrame, column: str) -> pd.Series:
    """`deviation` for each setting."""
    keys = [signed["case"], signed["variant"]]
    units = _power_of_two(signed[column].abs().groupby(keys, sort=False).transform("max"))
    scaled = (signed[column] / units).groupby(keys, sort=False).std()
    return scaled * pd.Series(units, signed.index).groupby(keys, sort=False).first()


def _power_of_two(size: float | pd.Series) -> np.ndarray:
    """One near that size. Dividing by it loses no digit."""
    return np.ldexp(0.5, np.frexp(np.asarray(size))[1])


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


def holm(p_values: Sequence[float] | np.ndarray, chosen_from: int = 0) -> np.ndarray:
    """Holm's step-down adjustment for testing all of them at once.

    If the data chose these tests from a larger number, that is the number to correct for.
    """
    order = np.argsort(p_values, kind="stable")
    factors = max(len(order), chosen_from) - np.arange(len(order))
    raised = np.maximum.accumulate(np.asarray(p_values)[order] * factors)
    return np.minimum(raised, 1)[np.argsort(order)]


def rank_sum(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The two-sided p of the Wilcoxon rank-sum test, and Vargha and Delaney's A.

    A is the chance that a run of `first` has a lower cost than one of `second`; ties count half.
    """
    (p,), (effect,) = rank_sums(first, [second])
    return float(p), float(effect)


def rank_sums(first: np.ndarray, others: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """`rank_sum` for many at once."""
    p, effect, sizes = np.ones(len(others)), np.full(len(others), 0.5), [*map(len, others)]
    for size, places in _blocks(sizes) if len(first) else ():
        rows = np.array([others[at] for at in places.tolist()])
        pooled = np.sort(np.hstack([rows, np.tile(first, (len(rows), 1))]), axis=1)
        ties = (pooled[:, 1:] == pooled[:, :-1]).sum(axis=1)
        # SciPy chooses between the exact and the normal distribution once for a whole call.
        for own in (ties == 0, (ties > 0) & (ties < pooled.shape[1] - 1)):
            if own.any():
                test = stats.mannwhitneyu(rows[own], first[None], axis=1)
                p[places[own]] = test.pvalue
                effect[places[own]] = test.statistic / (size * len(first))
    return p, effect


def can_tell_apart(runs: Sequence[int]) -> bool:
    """Whether the first of variants with so many runs could beat another significantly."""
    first, other = runs[0], max(runs[1:])
    p, _ = rank_sum(np.arange(first), first + np.arange(other))
    return p * math.comb(len(runs), 2) < LEVEL


def _blocks(sizes: list[int]) -> Iterator[tuple[int, np.ndarray]]:
    """Places of samples of one size, a few at a time: SciPy's test makes many copies."""
    for size in set(sizes) - {0}:
        places = np.flatnonzero(np.equal(sizes, size))
        for start in range(0, len(places), 1000):
            yield size, places[start : start + 1000]


def with_ties(
    rows: pd.DataFrame, target: float | None, floor: float | None
) -> tuple[np.ndarray, float]:
    """One case's costs, made equal where they differ by the floor or by rounding; and the floor.

    Those within the floor of the optimum become the optimum. If that is unknown, the best value
    found stands in for it, and the floor is its rounding or, near zero, that of the first values.
    """
    values, sign = costs(rows), -1 if rows["maximize"].iloc[0] else 1
    optimum = sign * optimum_of(rows)
    if not (finite := values[np.isfinite(values) & is_feasible(rows)]).size:
        return values, 0.0
    best = float(finite.min()) if np.isnan(optimum) else optimum
    dtype = rows.attrs.get("dtype", "float64")
    if floor is None and np.isnan(optimum):
        histories = rows.get("history_best_fun", pd.Series()).iloc[:SAMPLE].dropna()
        firsts = np.abs([own[0] for own in histories] or [0])
        near_zero = min(float(np.finfo(dtype).eps) * np.median(firsts), SMALLEST_ERROR)
        floor = max(float(ties.rounding_of(best, dtype)), near_zero)
    elif floor is None:
        floor = float(np.clip(sign * target_of(rows, target) - optimum, 0, SMALLEST_ERROR))
    is_best = np.abs(values - best) <= floor
    others = ties.tied(np.where(is_best, np.nan, values), floor, dtype)
    return np.where(is_best, best, others), floor


def tied_costs(table: pd.DataFrame, target: float | None, floor: float | None) -> np.ndarray:
    """`with_ties` for every case."""
    tied = np.empty(len(table))
    for places in table.groupby("case").indices.values():
        rows = table if len(places) == len(table) else table.iloc[places]  # which would copy
        tied[places], _ = with_ties(rows, target, floor)
    return tied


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
    for case, rows in ranking(table, target, floor, keeps_tied=True).groupby("case", sort=False):
        runs = runs_of.get_group(case)
        places = runs.groupby("variant", sort=False).indices
        where, (tied, tie) = [places[v] for v in rows["variant"]], with_ties(runs, target, floor)
        # After a race, the winner is tested on the runs that did not choose it.
        tested = runs["confirming"].to_numpy() if "confirming" in runs else np.ones(len(runs), bool)
        first, *others = (tied[own[tested[own]]] for own in where)
        p, effect = rank_sums(first, others)
        has_runs = np.array([len(first) and len(own) for own in others], bool)
        # Otherwise the same runs have chosen the first, so any pair might have been tested.
        tests = has_runs.sum() if "confirming" in runs else math.comb(len(where), 2)
        p[has_runs] = holm(p[has_runs], tests)
        rows = rows.assign(
            p_holm=[np.nan, *np.where(has_runs, p, np.nan)],
            effect=[np.nan, *np.where(has_runs, effect, np.nan)],
        )
        if "confirming" in runs:
            sign = -1 if runs["maximize"].iloc[0] else 1
            finals = sign * final_values(runs)
            held = [finals[own[tested[own]]] for own in where]
            rows["confirming_runs"] = list(map(len, held))
            rows["confirming_median"] = [sign * np.median(h) if len(h) else np.nan for h in held]
        goal = target_of(runs, target)
        details = [_details(runs.iloc[own], goal) for own in where[:top]]
        rows = pd.concat([rows, pd.DataFrame(details, index=rows.index[:top])], axis=1)
        cases.append(rows.assign(floor=tie, optimum_is_known=not np.isnan(optimum_of(runs))))
    return pd.concat(cases, ignore_index=True)


def _details(rows: pd.DataFrame, target: float) -> dict[str, float]:
    details = {}
    samples = {"median": final_values(rows), "mean": rows["fun"].to_numpy()[is_feasible(rows)]}
    for name, values in samples.items():
        ends = bootstrap_interval(values, getattr(np, name))
        details[f"{name}_low"], details[f"{name}_high"] = ends
    if np.isnan(target):
        return details | {"target": target, "success": np.nan, "ert": np.nan}
    to_target = evaluations_to(rows, target)
    ert = expected_running_time(to_target, rows["nfev"].to_numpy())
    return details | {"target": target, "success": np.isfinite(to_target).mean(), "ert": ert}
