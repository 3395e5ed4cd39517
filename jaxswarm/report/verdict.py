"""A study's statistics in words and display tables, for the terminal and the page alike."""

import dataclasses

import numpy as np
import pandas as pd

from jaxswarm.report.statistics import summary as statistics
from jaxswarm.report.statistics.comparison import VERDICTS
from jaxswarm.report.statistics.summary import LEVEL
from jaxswarm.report.terminal import cell

NAMED_RIVALS = 3


@dataclasses.dataclass(frozen=True)
class Finding:
    """One section of a report."""

    title: str
    verdict: str
    table: pd.DataFrame
    note: str = ""
    method: str = ""  # what counts as success and as a tie


def status_line(table: pd.DataFrame) -> str:
    planned, failed = table.attrs["planned_runs"], (table["status"] == "no_finite_value").sum()
    runs = _counted(planned, "run")
    line = runs if len(table) == planned else f"Unfinished: {len(table):,} of {runs}"
    line += f" of {_counted(table['variant'].nunique(), 'variant')}"
    line += f" on {_counted(table['case'].nunique(), 'problem')}"
    line += f", {table['nfev'].sum():,} evaluations."
    return line + (f" {_counted(failed, 'run')} found no finite value." if failed else "")


def by_case(
    table: pd.DataFrame, top: int, target: float | None = None, floor: float | None = None
) -> list[Finding]:
    findings = []
    for case, rows in statistics.summary(table, target, top, floor).groupby("case", sort=False):
        goal, tie = rows[["target", "floor"]].iloc[0]
        method = [] if np.isnan(goal) else [f"Success means reaching {goal:g}."]
        if tie:
            best = "the optimum" if rows["optimum_is_known"].iloc[0] else "the best value found"
            method.append(f"Values within {tie:.2g} of {best} tie.")
        note = f"The best {top} of {len(rows):,} variants are shown." if len(rows) > top else ""
        findings.append(Finding(case, _verdict(rows), _display(rows[:top]), note, " ".join(method)))
    return findings


def overall(
    table: pd.DataFrame, top: int, target: float | None = None, floor: float | None = None
) -> Finding | None:
    if (test := statistics.friedman(table, target, floor)) is None:
        return None
    ranks = test.mean_ranks
    leaders = list(ranks.index[ranks == ranks.iloc[0]])
    verdict = f"{_listed(leaders)} {'has' if len(leaders) == 1 else 'share'} the best mean rank"
    verdict += f" over {test.cases} problems. The ranks differ "
    verdict += "significantly" if test.p < LEVEL else "no more than chance would explain"
    verdict += f" (Friedman test, p = {test.p:.2g})."
    shown = pd.DataFrame({"variant": ranks.index, "mean rank": ranks.to_numpy().round(2)})
    note = "" if len(ranks) <= top else f"The best {top} of {len(ranks):,} variants are shown."
    return Finding("Overall", verdict, shown[:top], note)


def against(compared: pd.DataFrame, source: str) -> Finding:
    counts = compared["verdict"].value_counts()
    agree, better, worse = (counts.get(name, 0) for name in VERDICTS)
    verdict = f"Of {_counted(agree + better + worse, 'published mean')}, ours agree with {agree}, "
    verdict += f"are better than {better} and worse than {worse}."
    if missing := counts.get("not run", 0):
        verdict += f" The study has no runs for {_counted(missing, 'row')}."
    note = "A mean agrees within 3√2 of our standard errors, plus the printed rounding."
    return Finding(f"Against {source}", verdict, compared, note)


def _verdict(rows: pd.DataFrame) -> str:
    first, others = rows.iloc[0], rows.iloc[1:]
    if not np.isfinite(first["median"]):
        return "No variant has a finite median."
    if others.empty:
        return f"{first['variant']} has a median of {cell(first['median'])}."
    lead = f"{first['variant']} has the best median, {cell(first['median'])}"
    close = list(others.loc[(others["p_holm"] >= LEVEL) | (others["effect"] <= 0.5), "variant"])
    if close:
        return f"{lead}, but is not significantly better than {_listed(close)}."
    return f"{lead}, and is significantly better than every other."


def _display(rows: pd.DataFrame) -> pd.DataFrame:
    def interval(name: str) -> list[str]:
        ends = zip(rows[f"{name}_low"], rows[f"{name}_high"], strict=True)
        return ["–" if np.isnan(low) else f"{low:.3g} to {high:.3g}" for low, high in ends]

    def formatted(name: str, pattern: str) -> list[str]:
        return [format(value, pattern) if np.isfinite(value) else "–" for value in rows[name]]

    shown = pd.DataFrame(
        {
            "variant": rows["variant"],
            "runs": rows["runs"],
            "median": rows["median"],
            "95% of median": interval("median"),
            "mean": rows["mean"],
            "95% of mean": interval("mean"),
            "best": rows["best"],
            "success": formatted("success", ".0%"),
            "ERT": formatted("ert", ",.0f"),
            "p (Holm)": formatted("p_holm", ".2g"),
            "effect": formatted("effect", ".2f"),
        }
    )
    return shown.drop(columns=["success", "ERT"]) if rows["target"].isna().all() else shown


def _listed(names: list[str]) -> str:
    if len(names) > NAMED_RIVALS + 1:
        names = [*names[:NAMED_RIVALS], f"{len(names) - NAMED_RIVALS:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
