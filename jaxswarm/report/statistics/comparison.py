"""A study's results beside published ones."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.benchmarks.suites import MEMBERS
from jaxswarm.report.statistics.published import Published
from jaxswarm.study.store.values import is_feasible

# Three standard errors of a difference between two means, taking theirs to be as large as ours.
STANDARD_ERRORS = 3 * math.sqrt(2)
SHARES = {
    "percent_time_repelling": ("repelling_steps", "nit"),
    "percent_improvements_repelling": ("repelling_improvements", "improvements"),
}
STATISTICS = ("mean", "median", "std", "best", "worst", *SHARES)
ADDED = ("ours", "se", "runs", "verdict")
VERDICTS = ("agrees", "better", "worse")


def key_columns(figures: Sequence[Published]) -> list[str]:
    return [name for name in figures[0].cells if name not in ("statistic", "value", *ADDED)]


def compare(
    table: pd.DataFrame,
    figures: Sequence[Published],
    precision: float = 0,
    are_errors: bool = False,
) -> pd.DataFrame:
    """The published columns, with `ours`, `se`, `runs` and, for a mean, `verdict`.

    A figure belongs to the runs that match its cells in every column that the table has too.
    Two values under `precision` agree. `are_errors` says that no figure includes its optimum.
    """
    keys = [name for name in key_columns(figures) if name in table]
    settings = table.drop_duplicates(["case", "variant"])
    runs_of = table.groupby(["case", "variant"], sort=False)
    rows, offsets = [], []
    for figure in figures:
        found = settings
        for name in keys:
            found = found[
                found[name].map(lambda value, f=figure, n=name: _fits(f, n, value)).astype(bool)
            ]
        if len(found) > 1:
            first, second = (f"{row.variant} on {row.case}" for row in found[:2].itertuples())
            raise InputError(
                f"{figure.place} fits both {first} and {second}: add a column to tell them apart."
            )
        runs = runs_of.get_group(tuple(found[["case", "variant"]].iloc[0])) if len(found) else found
        try:
            rows.append(figure.cells | _ours(runs, figure, precision))
            offsets.append(_offset(runs))
        except InputError as error:
            raise InputError(f"{figure.place}: {error}") from None
    compared = pd.DataFrame(rows)
    if not compared["runs"].any():
        raise InputError(
            f"No published row fits the study, which has the algorithms "
            f"{', '.join(table['algorithm'].unique())} on {'; '.join(table['case'].unique()[:8])}."
        )
    return compared if are_errors else _doubted(compared, figures, np.array(offsets), precision)


def _offset(runs: pd.DataFrame) -> float:
    """The optimum F* that a CEC function's values include, and our errors do not; or NaN."""
    suite, number = MEMBERS.get(runs["problem"].iloc[0] if len(runs) else "", (None, 0))
    return suite.optima[number - 1] if suite and suite.optima else np.nan


def _doubted(
    compared: pd.DataFrame, figures: Sequence[Published], offsets: np.ndarray, precision: float
) -> pd.DataFrame:
    """If all the means could include F*, a verdict stands only if it holds either way."""
    rows = np.flatnonzero(compared["verdict"].isin(VERDICTS) & np.isfinite(offsets)).tolist()
    values = np.array([figures[at].value for at in rows])
    if (values >= offsets[rows]).all() and ((values < 0) | (offsets[rows] > 0)).any():
        for at in rows:
            ours, se, judged = compared.loc[at, ["ours", "se", "verdict"]]
            if verdict(ours + offsets[at], se, figures[at], precision, False) != judged:
                compared.loc[at, "verdict"] = "unclear"
    return compared


def verdict(ours: float, se: float, figure: Published, precision: float, maximize: bool) -> str:
    margin = STANDARD_ERRORS * (se if math.isfinite(se) else 0) + figure.rounding
    if abs(ours - figure.value) <= margin or max(abs(ours), abs(figure.value)) < precision:
        return "agrees"
    return "better" if (ours > figure.value if maximize else ours < figure.value) else "worse"


def _fits(figure: Published, name: str, value: Any) -> bool:
    cell = figure.cells[name]
    if name in figure.numbers and isinstance(value, int | float):
        return math.isclose(value, figure.numbers[name], rel_tol=1e-9)
    in_a_suite = name == "problem" and str(value).endswith(f"_f{_label(cell).removeprefix('f')}")
    return not cell or in_a_suite or _label(cell) == _label(str(value))


def _label(text: str) -> str:
    return checks.normal_name(" ".join(text.split()))


def _ours(runs: pd.DataFrame, figure: Published, precision: float) -> dict[str, Any]:
    statistic = checks.choice("statistic", figure.cells.get("statistic") or "mean", STATISTICS)
    if runs.empty:
        return {"ours": np.nan, "se": np.nan, "runs": 0, "verdict": "not run"}
    feasible, maximize = is_feasible(runs), bool(runs["maximize"].iloc[0])
    values = runs["fun"][feasible]
    if statistic in SHARES:
        part, whole = SHARES[statistic]
        if part not in runs or runs[part].isna().any():
            raise InputError(f"{statistic} needs an algorithm that repels.")
        values = 100 * runs[part] / runs[whole].clip(lower=1)
    best, worst = ("max", "min") if maximize else ("min", "max")
    method = {"best": best, "worst": worst, **dict.fromkeys(SHARES, "mean")}.get(
        statistic, statistic
    )
    with np.errstate(invalid="ignore"):  # runs without a finite value
        ours, se = float(values.agg(method)), float(values.sem()) if method == "mean" else np.nan
    judged = verdict(ours, se, figure, precision, maximize) if statistic == "mean" else ""
    if judged and not feasible.all():
        judged = "infeasible"
    return {"ours": ours, "se": se, "runs": len(runs), "verdict": judged}
