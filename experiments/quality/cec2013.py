"""`auto` on CEC-2013 under the competition's rules, beside two entries; writes cec2013.md.

Usage: python experiments/quality/cec2013.py [--out FOLDER]     (needs the CEC-2013 data; resumes)
"""

import argparse
from pathlib import Path

import pandas as pd

import jaxswarm as js

HERE = Path(__file__).resolve().parent
RUNS, DIM, EVALS, SOLVED = 51, 30, 300_000, 1e-8
HEADER = f"""# `auto` on CEC-2013

Written by `experiments/quality/cec2013.py`: median errors of {RUNS} runs in {DIM}-D at {EVALS:,}
evaluations, with errors below {SOLVED:g} as 0. SHADE's are from table III of Tanabe and Fukunaga
(2013). SPSO-2011's are from table II of Zambrano-Bigiarini et al. (2013), which prints values to
four digits, so its errors are only that fine.
"""


def report(medians: pd.DataFrame) -> str:
    lines = [HEADER, f"| Function | {' | '.join(medians)} |", "|---|--:|--:|--:|"]
    for number, row in medians.iterrows():
        lines.append(f"| F{number} | {' | '.join(f'{value:.3g}' for value in row)} |")
    shown = medians.map(lambda value: float(f"{value:.3g}"))
    lines.append("")
    for peer in medians.columns[1:]:
        lower, higher = (shown["auto"] < shown[peer]).sum(), (shown["auto"] > shown[peer]).sum()
        lines.append(f"- Against {peer}: lower on {lower} functions, and higher on {higher}.")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=HERE.parents[1] / "results" / "auto-cec2013")
    published = pd.read_csv(HERE / "cec2013-peers.csv", index_col="function")
    names = [f"cec2013_f{number}" for number in published.index]
    study = js.Study([{"function": names, "dim": DIM}], ["auto"], runs=RUNS, max_evals=EVALS)
    table = study.run(parser.parse_args().out, progress=True)
    ours = table["fun"].where(table["fun"] >= SOLVED, 0).groupby(table["problem"]).median()
    published.insert(0, "auto", ours[names].to_numpy())
    (HERE / "cec2013.md").write_text(report(published), "utf-8")
