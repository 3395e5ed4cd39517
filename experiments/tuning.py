"""Carrying the winners of a paper's tune.toml into its other study files.

A line `# tuned: LABEL` there opens a block of overrides, which this module rewrites with the
setting of lowest mean for each problem. Published values play no part in the choice.
"""

import re
import tomllib
from pathlib import Path

import pandas as pd

from jaxswarm.study.tables import as_list

BLOCK = re.compile(
    r"^(# tuned: (?P<label>\S+)(?: with (?P<name>\w+)=(?P<value>.+))?"
    r"(?P<star> until stagnation)?\n)"
    r"(?s:.*?)^# end of tuned",
    re.MULTILINE,
)
STAGNATION_EVALS, EVALS_PER_DIMENSION = 200_000, 20_000  # the ARPSO paper's


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Every setting tried, with its mean; the best of each algorithm and problem first."""
    keys = ["algorithm", "problem", "dim", *table.attrs["parameters"]]
    means = table.groupby(keys, dropna=False, sort=False)["fun"].mean().rename("mean").reset_index()
    return means.sort_values(["algorithm", "problem", "dim", "mean"], kind="stable")


def write_overrides(path: Path, tried: pd.DataFrame) -> None:
    text = path.read_text("utf-8")
    cases = [
        (function, dim)
        for problem in tomllib.loads(text)["problem"]
        for function in as_list(problem["function"])
        for dim in as_list(problem["dim"])
    ]

    def block(match: re.Match[str]) -> str:
        rows = tried[tried["algorithm"] == match["label"]].dropna(axis=1, how="all")
        if match["name"]:
            rows = rows[rows[match["name"]] == match["value"]]
        overrides = (_override(rows, *case, until_stagnation=bool(match["star"])) for case in cases)
        return match[1] + "\n".join(overrides) + "# end of tuned"

    path.write_text(BLOCK.sub(block, text), "utf-8")


def _override(rows: pd.DataFrame, problem: str, dim: int, until_stagnation: bool) -> str:
    rows = rows[rows["problem"] == problem]
    best = rows.loc[(rows["dim"] - dim).abs().idxmin()]  # the best at the nearest dimension tried
    values = {"problem": problem, "dim": dim, **best.drop(["algorithm", "problem", "dim", "mean"])}
    if until_stagnation:
        values["horizon"] = EVALS_PER_DIMENSION * dim // values["particles"] - 1
        values["patience"] = STAGNATION_EVALS // values["particles"]
    lines = (f"{name} = {_toml(value)}\n" for name, value in values.items())
    return "[[algorithm.override]]\n" + "".join(lines)


def _toml(value: object) -> str:
    if not isinstance(value, str):
        return f"{value:.10g}"
    ends = re.fullmatch(r"linear\((.+), (.+)\)", value)
    return f"{{ start = {ends[1]}, end = {ends[2]} }}" if ends else f'"{value}"'
