"""Carrying the winners of a paper's tune.toml into its other study files.

A line `# tuned: LABEL` there opens a block, which this module rewrites with the setting of lowest
mean for each problem. With `overall` it holds the one setting of lowest mean rank over all
algorithms and problems. Published values play no part in the choice.
"""

import re
import tomllib
from pathlib import Path

import pandas as pd

import jaxswarm as js
from jaxswarm.study.describe.tables import as_list

BLOCK = re.compile(
    r"^(# tuned: (?P<label>\S+)(?: with (?P<name>\w+)=(?P<value>.+))?"
    r"(?P<star> until stagnation)?\n)"
    r"(?s:.*?)^# end of tuned",
    re.MULTILINE,
)
CASE = ["algorithm", "problem", "dim"]
STAGNATION_EVALS, EVALS_PER_DIMENSION = 200_000, 20_000  # the ARPSO paper's
FINALISTS, FINAL_RUNS, FINAL_SEED = 4, 16, 3


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Every setting tried, with its mean; the best of each algorithm and problem first."""
    keys = [*CASE, *table.attrs["parameters"]]
    means = table.groupby(keys, dropna=False, sort=False)["fun"].mean().rename("mean").reset_index()
    return means.sort_values([*CASE, "mean"], kind="stable")


def finals(folder: Path, tried: pd.DataFrame, raw: Path) -> pd.DataFrame:
    """Each algorithm's best few settings again, with more runs and in every reported dimension."""
    reported = _read(folder / "table.toml")
    entries, rows = [], []
    for algorithm in _read(folder / "tune.toml")["algorithm"]:
        own = _settings(tried, algorithm["label"])
        fixed = {key: value for key, value in algorithm.items() if key not in (*own, "samples")}
        for rank in range(FINALISTS):
            label = f"{algorithm['label']} {rank}"
            settings = [_ranked(own, *case, rank) for case in _cases(reported)]
            overrides = [*fixed.get("override", []), *(tomllib.loads(_lines(s)) for s in settings)]
            entries.append(fixed | {"label": label, "override": overrides})
            rows += [{"algorithm": algorithm["label"], "entry": label, **s} for s in settings]
    study = js.Study(reported["problem"], entries, runs=FINAL_RUNS, seed=FINAL_SEED, history=4)
    means = study.run(raw, progress=True).groupby(CASE)["fun"].mean().rename("mean")
    table = pd.DataFrame(rows).join(means, on=["entry", "problem", "dim"]).drop(columns="entry")
    return table.sort_values([*CASE, "mean"], kind="stable")


def write_overrides(path: Path, tried: pd.DataFrame) -> None:
    cases = _cases(_read(path))

    def block(match: re.Match[str]) -> str:
        if match["label"] == "overall":
            return match[1] + _lines(_best_overall(tried)) + "# end of tuned"
        rows = _settings(tried, match["label"])
        if match["name"]:
            rows = rows[rows[match["name"]] == match["value"]]
        settings = [_ranked(rows, *case) for case in cases]
        if match["star"]:
            settings = [_until_stagnation(setting) for setting in settings]
        overrides = ("[[algorithm.override]]\n" + _lines(setting) for setting in settings)
        return match[1] + "\n".join(overrides) + "# end of tuned"

    path.write_text(BLOCK.sub(block, path.read_text("utf-8")), "utf-8")


def _read(path: Path) -> dict:
    return tomllib.loads(path.read_text("utf-8"))


def _cases(study: dict) -> list[tuple[str, int]]:
    return [
        (function, dim)
        for problem in study["problem"]
        for function in as_list(problem["function"])
        for dim in as_list(problem["dim"])
    ]


def _settings(tried: pd.DataFrame, label: str) -> pd.DataFrame:
    return tried[tried["algorithm"] == label].dropna(axis=1, how="all")


def _ranked(rows: pd.DataFrame, problem: str, dim: int, rank: int = 0) -> dict:
    """The setting of this rank at the nearest dimension tried."""
    rows = rows[rows["problem"] == problem]
    distance = (rows["dim"] - dim).abs()
    row = rows[distance == distance.min()].iloc[rank]
    return {"problem": problem, "dim": dim, **row.drop([*CASE, "mean"])}


def _best_overall(tried: pd.DataFrame) -> dict:
    (parameter,) = tried.columns.drop([*CASE, "mean"])
    return {parameter: tried.groupby(CASE)["mean"].rank().groupby(tried[parameter]).mean().idxmin()}


def _until_stagnation(setting: dict) -> dict:
    return setting | {
        "horizon": EVALS_PER_DIMENSION * setting["dim"] // setting["particles"] - 1,
        "patience": STAGNATION_EVALS // setting["particles"],
    }


def _lines(setting: dict) -> str:
    return "".join(f"{name} = {_toml(value)}\n" for name, value in setting.items())


def _toml(value: object) -> str:
    if not isinstance(value, str):
        return f"{value:.10g}"
    ends = re.fullmatch(r"linear\((.+), (.+)\)", value)
    return f"{{ start = {ends[1]}, end = {ends[2]} }}" if ends else f'"{value}"'
