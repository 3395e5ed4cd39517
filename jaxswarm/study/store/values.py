"""The values in a study's table as they count: signed, feasible or not, and against a target."""

import numpy as np
import pandas as pd

from jaxswarm.engine.limits import SMALLEST_ERROR

INFEASIBLE = 1e200  # above the cost of any feasible run


def ranked_values(
    fun: np.ndarray, violation: np.ndarray, maximize: np.ndarray | bool
) -> np.ndarray:
    """Lower is better, and any feasible run beats the infeasible ones, which rank by violation."""
    costs = np.where(maximize, -fun, fun).astype(float)
    return np.where(violation > 0, INFEASIBLE * (1 + np.minimum(violation, 1e50) * 1e6), costs)


def is_feasible(rows: pd.DataFrame) -> np.ndarray:
    return ~(_violations(rows) > 0)


def has_constraints(rows: pd.DataFrame) -> bool:
    """A column `violation` alone might be a parameter, or what a control reports."""
    return "history_violation" in rows or (
        rows.attrs.get("has_constraints", False) and "violation" in rows
    )


def _violations(rows: pd.DataFrame) -> np.ndarray:
    if not has_constraints(rows):
        return np.zeros(len(rows))
    return rows.get("final_violation", rows["violation"]).to_numpy(float)


def costs(rows: pd.DataFrame) -> np.ndarray:
    """The rows' values, signed so that lower is better. Infeasible runs rank last."""
    return ranked_values(rows["fun"].to_numpy(), _violations(rows), rows["maximize"].to_numpy())


def final_values(rows: pd.DataFrame) -> np.ndarray:
    """With the worst possible value for a run that is infeasible."""
    return np.where(is_feasible(rows), rows["fun"], np.where(rows["maximize"], -np.inf, np.inf))


def best_histories(rows: pd.DataFrame) -> list[np.ndarray]:
    """Of one case, with the worst possible value for as long as a run is infeasible."""
    best = list(rows["history_best_fun"])
    if "history_violation" not in rows or rows["history_violation"].isna().any():
        return best
    worst = -np.inf if rows["maximize"].iloc[0] else np.inf
    pairs = zip(best, rows["history_violation"], strict=True)
    return [np.where(violation > 0, worst, values) for values, violation in pairs]


def optimum_of(rows: pd.DataFrame) -> float:
    """Of one case; NaN if it is unknown."""
    return float(rows["known_optimum"].iloc[0]) if "known_optimum" in rows else np.nan


def target_of(rows: pd.DataFrame, given: float | None) -> float:
    """The target asked for, or else the study's, or else 1e-8 above a known optimum; or NaN."""
    if given is not None:
        return given
    if "target" in rows and rows["target"].notna().any():
        return float(rows["target"].dropna().iloc[0])
    return optimum_of(rows) + (-SMALLEST_ERROR if rows["maximize"].iloc[0] else SMALLEST_ERROR)


def evaluations_to(rows: pd.DataFrame, target: float) -> np.ndarray:
    """Each run's evaluations at its first record that reaches the target; inf if none does."""
    sign = -1 if rows["maximize"].iloc[0] else 1
    counts = np.full(len(rows), np.inf)
    if "history_best_fun" not in rows:  # a measure that is known only at the end
        return np.where(costs(rows) <= sign * target, rows["nfev"], counts)
    nfev, best = rows["history_nfev"].to_numpy(), best_histories(rows)
    for at in np.flatnonzero(costs(rows) <= sign * target):
        counts[at] = nfev[at][np.argmax(sign * best[at] <= sign * target)]
    return counts


def unreached_cases(table: pd.DataFrame) -> list[str]:
    """Those in which every front has a hypervolume of 0, though some have points."""
    if "objective_count" not in table or "by" in table.attrs:
        return []
    fronts = table[table["maximize"] & (table["front_size"] > 0)]
    highest = fronts.groupby("case", sort=False)["fun"].max()
    return list(highest.index[highest == 0])
