"""`auto` with and without its evolving stage, on BBOB at the default budget; writes evolution.md.

Usage: python experiments/quality/evolution.py [FOLDER]
It needs the extra `bbob`, and resumes in FOLDER.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxswarm as js
from jaxswarm.algorithms.auto.evolution import LEAST_EVALS, Evolution

INSTANCES = {10: 30, 20: 25}  # by dimension
TARGETS = np.logspace(2, -8, 51)
HEAD = f"""# The evolving stage on BBOB

Written by `experiments/quality/evolution.py`. The score is the share of 51 targets that a run has
reached, over the 24 functions, with its standard error. The budget is the default, 10,000
evaluations for each dimension. Below {LEAST_EVALS:,} there is no such stage.

| Dimensions | Instances | `auto` | Without the stage |
|--:|--:|--:|--:|
"""


def without_evolution() -> js.Algorithm:
    (restarts,) = js.auto().controls
    searches = tuple(search for search in restarts.searches if not isinstance(search, Evolution))
    return js.auto().replace(controls=(restarts.replace(searches=searches),))


def score(runs: pd.DataFrame) -> str:
    reached = (runs["fun"].to_numpy()[:, None] <= TARGETS).mean(axis=1)
    by_function = pd.Series(reached).groupby(runs["problem"].to_numpy())
    error = np.linalg.norm(by_function.sem()) / by_function.ngroups
    return f"{reached.mean():.3f} ± {error:.3f}"


def main(folder: Path = Path("results/evolution")) -> None:
    problems = [{"suite": "bbob", "dim": dim, "runs": runs} for dim, runs in INSTANCES.items()]
    table = js.Study(problems, ["auto", without_evolution], target=1e-8).run(folder)
    groups, text = table.groupby(["dim", "algorithm"]), HEAD
    for dim, runs in INSTANCES.items():
        scores = [score(groups.get_group((dim, name))) for name in ("auto", "without_evolution")]
        text += f"| {dim} | {runs} | {' | '.join(scores)} |\n"
    Path(__file__).with_suffix(".md").write_text(text, "utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
