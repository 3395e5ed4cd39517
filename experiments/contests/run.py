"""Run cec2017.toml on the official functions, and write results.md and means.csv.

Usage: python experiments/contests/run.py PUBLISHED.csv [FOLDER]
The table of the entrants is as `jaxswarm report --against` takes it. It resumes in FOLDER.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxswarm as js
from jaxswarm.report.contests.cases import errors_of, suite_cases
from jaxswarm.report.contests.entrants import SMALL_ERROR, own_figures
from jaxswarm.report.statistics.comparison import VERDICTS, compare
from jaxswarm.report.statistics.published import read_published
from jaxswarm.study.store.folder import Store

HERE = Path(__file__).resolve().parent
HEAD = f"""# CEC-2017

Written by `experiments/contests/run.py`, on the 29 official functions at the official budget.

## Among the entrants

The mean of log10(median error + {SMALL_ERROR}) over the functions; lower is better. The entrants'
figures are from their result files. Those of L-SRTDE for F29 and F30, and of RDE for F25, are
better than a search within the box seems to allow, and are included all the same.

`auto` was tuned on unofficial instances of these same functions, and never on the official ones.
"""


def markdown(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], ["---", *["--:"] * table.shape[1]], *table.itertuples()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)


def log_errors(table: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    ours = table.groupby(["algorithm", "dim", "problem"])["fun"].agg(["median", "size"])
    theirs = published.query("suite == 2017 and dim in (10, 30) and algorithm != 'L-SHADE'")
    cells = {}
    for (name, dim), rows in ours.groupby(["algorithm", "dim"]):
        score = np.log10(rows["median"] + SMALL_ERROR).mean()
        cells[f"`{name}`", f"{dim}-D"] = f"{score:.2f} ({rows['size'].max()} runs)"
    for (name, dim), rows in theirs.dropna(subset="median").groupby(["algorithm", "dim"]):
        cells[name, f"{dim}-D"] = f"{np.log10(rows['median'] + SMALL_ERROR).mean():.2f}"
    return pd.Series(cells).unstack(fill_value="–").sort_values("30-D")


def main(published: Path, folder: Path = Path("results/cec2017")) -> None:
    table = js.Study.from_file(HERE / "cec2017.toml").run(folder)
    table["fun"] = errors_of(table)
    cases = suite_cases(Store(folder).manifest() or {})
    compared = compare(table, own_figures(table, cases, read_published(published)), 1e-8, True)
    compared.to_csv(HERE / "means.csv", index=False, float_format="%.4g")
    names = "`" + compared["variant"] + "`, " + compared["case"].str.partition(", ")[2]
    counts = pd.crosstab(names, compared["verdict"]).reindex(columns=VERDICTS, fill_value=0)
    text = f"{HEAD}\n{markdown(log_errors(table, pd.read_csv(published)))}\n"
    text += "## Our rivals beside their published means\n\n"
    text += f"By the rule of `--against`, without the unfair figures.\n\n{markdown(counts)}"
    (HERE / "results.md").write_text(text, "utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
