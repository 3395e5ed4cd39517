"""A study's statistics in words and display tables, for the terminal and the page alike."""

import dataclasses

import numpy as np
import pandas as pd

from jaxswarm.fronts.scores import UNREACHED
from jaxswarm.report.experiment import endings
from jaxswarm.report.statistics import summary as statistics
from jaxswarm.report.statistics.summary import LEVEL
from jaxswarm.report.terminal import cell, counted, listed
from jaxswarm.study.store.lead import TO_TARGET, lead_in_words
from jaxswarm.study.store.values import unreached_cases


@dataclasses.dataclass(frozen=True)
class Finding:
    """One section of a report."""

    title: str
    verdict: str
    table: pd.DataFrame
    note: str = ""
    method: str = ""  # what counts as success and as a tie


def status_line(table: pd.DataFrame) -> str:
    planned, failed = table.attrs["planned_runs"], table.attrs["failed"]
    runs = counted(planned, "run")
    stored = len(table) + table.attrs.get("left_out", 0)
    line = counted(len(table), "run") if stored == planned else f"Unfinished: {stored:,} of {runs}"
    if "race_quantile" in table.attrs and stored < planned:  # which another measure has led
        line = f"A race with {stored:,} of {runs}"
    if "dropped" in table:
        ran = table.groupby(["case", "variant"]).agg({"dropped": "first", "confirming": "any"})
        state = "A race" if ran.any(axis=1).all() else "An unfinished race"
        line = f"{state} that dropped {ran['dropped'].sum():,} of {counted(len(ran), 'setting')}: "
        line += f"{len(table):,} of {runs}"
    line += f" of {counted(table['variant'].nunique(), 'variant')}"
    line += f" on {counted(table['case'].nunique(), 'problem')}"
    line += f", {table['nfev'].sum():,} evaluations.{_early(table)}"
    if "by" in table.attrs:
        line += f" All figures are of {lead_in_words(table)}."
    if left_out := table.attrs.get("left_out"):
        line += f" Left out, for lack of it: {counted(left_out, 'run')}."
    return line + (f" Failed: {listed(failed)}." if failed else "")


def _early(rows: pd.DataFrame) -> str:
    return f" {text}." if (text := endings(rows, leave_out="budget")) else ""


def by_case(
    table: pd.DataFrame, top: int, target: float | None = None, floor: float | None = None
) -> list[Finding]:
    findings, runs_of = [], table[["case", "status"]].groupby("case")
    unreached = unreached_cases(table)
    summary = statistics.as_shown(statistics.summary(table, target, top, floor))
    for case, rows in summary.groupby("case", sort=False):
        goal, tie = rows[["target", "floor"]].iloc[0]
        method = [] if np.isnan(goal) else [f"Success means reaching {goal:g}."]
        if table.attrs.get("by") == TO_TARGET:
            method.append("A run that never reached the target counts as inf.")
        elif tie:
            method.append(f"Values within {tie:.2g} of each other tie.")
        if "dropped" in rows and rows["dropped"][:top].any():
            method.append("† marks a variant that the race dropped.")
        note = f"The best {top} of {len(rows):,} variants are shown." if len(rows) > top else ""
        words = _verdict(rows, table.attrs.get("by")) + _early(runs_of.get_group(case))
        words += f" Every hypervolume is 0: {UNREACHED}" * (case in unreached)
        findings.append(Finding(case, words, _display(rows[:top]), note, " ".join(method)))
    return findings


def _verdict(rows: pd.DataFrame, by: str | None) -> str:
    first, others = rows.iloc[0], rows.iloc[1:]
    if not np.isfinite(first["median"]):
        kind = "feasible" if first.get("feasible", 1) < 1 else "finite"
        return f"No {'finalist' if 'dropped' in rows else 'variant'} has a {kind} median."
    if first.get("confirming_runs"):
        return _race_verdict(first, others[others["confirming_runs"] > 0])
    if others.empty:
        return f"{first['variant']} has a median of {cell(first['median'])}."
    median = f"median of {by}" if by else "median"
    lead = f"{first['variant']} has the best {median}, {cell(first['median'])}"
    close = list(others.loc[~((others["p_holm"] < LEVEL) & (others["effect"] > 0.5)), "variant"])
    lacks_power = others["effect"].max() == 1 or not statistics.can_tell_apart(list(rows["runs"]))
    if len(close) == len(others) and lacks_power:
        return f"{lead}. The runs are too few to test {len(rows):,} variants against each other."
    if close:
        return f"{lead}, but is not significantly better than {listed(close)}."
    return f"{lead}, and is significantly better than every other."


def _race_verdict(winner: pd.Series, finalists: pd.DataFrame) -> str:
    runs, median = counted(winner["confirming_runs"], "run"), float(winner["confirming_median"])
    verdict = f"{winner['variant']} won the race. In the confirmation, on {runs} that did not "
    verdict += f"choose it, its median is {cell(median)}."
    if finalists.empty:
        return f"{verdict} It is the only finalist."
    effects = finalists[finalists["p_holm"] < LEVEL].set_index("variant")["effect"]
    if better := list(effects.index[effects < 0.5]):
        return f"{verdict} It is not confirmed: {listed(better)} did significantly better there."
    verdict += f" Of {counted(len(finalists), 'other finalist')}, none is significantly better"
    return f"{verdict} there, and {len(effects) or 'none'} significantly worse."


def _display(rows: pd.DataFrame) -> pd.DataFrame:
    def interval(name: str) -> list[str]:
        ends = rows[[f"{name}_low", f"{name}_high"]].to_numpy()
        best, floor = rows[["best"]].to_numpy(), rows[["floor"]].to_numpy()
        ends = np.where(np.isclose(ends, best, rtol=0, atol=floor), best, ends)
        return ["–" if np.isnan(low) else f"{low:.3g} to {high:.3g}" for low, high in ends]

    def formatted(name: str, pattern: str) -> list[str]:
        return [format(value, pattern) if np.isfinite(value) else "–" for value in rows[name]]

    shown = pd.DataFrame(
        {
            "variant": rows["variant"] + np.where(rows.get("dropped", False), " †", ""),
            "runs": rows["runs"],
            **({"feasible": formatted("feasible", ".0%")} if "feasible" in rows else {}),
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
