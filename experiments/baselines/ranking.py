"""Run ranking.toml, and write ranking.md. The same command resumes it.

Usage: python experiments/baselines/ranking.py [--out FOLDER]
"""

import argparse
from pathlib import Path

import pandas as pd

import jaxswarm as js

HERE = Path(__file__).resolve().parent
HEAD = """# The cures against the baselines

Written by `experiments/baselines/ranking.py` from `ranking.toml`: 30-D, 100,000 evaluations, 25
runs, a new instance for each run, and every algorithm at its defaults. Cells are median errors. The
rank is the mean over all functions and instances, where errors below 1e-8 tie.
"""


def section(runs: pd.DataFrame, title: str) -> str:
    errors = runs.assign(fun=runs["fun"].clip(lower=1e-8))
    places = errors.groupby(["problem", "run"])["fun"].rank()
    rank = places.groupby(errors["algorithm"]).mean().sort_values()
    medians = runs.pivot_table("fun", "algorithm", "problem", "median", sort=False)
    lines = [f"\n## {title}\n", f"| | rank | {' | '.join(medians)} |"]
    lines.append("|---" + "|--:" * (medians.shape[1] + 1) + "|")
    for name, mean in rank.items():
        cells = " | ".join(f"{value:.3g}" for value in medians.loc[name])
        lines.append(f"| `{name}` | {mean:.1f} | {cells} |")
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=HERE.parents[1] / "results" / "ranking")
    table = js.Study.from_file(HERE / "ranking.toml").run(parser.parse_args().out)
    rotated = table["rotate"].astype(bool)
    sections = section(table[~rotated], "Shifted"), section(table[rotated], "Shifted and rotated")
    (HERE / "ranking.md").write_text(HEAD + "".join(sections), "utf-8")


if __name__ == "__main__":
    main()
