"""Run the baselines at the settings of each published figure; write results.csv and probes.csv.

Usage: python experiments/baselines/published.py [--out FOLDER]
It needs the CEC-2013 data. It can be stopped at any time; the same command resumes.
"""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bare_bones import BareBones
from scipy.stats import bootstrap

import jaxswarm as js
from jaxswarm.base.digests import digest
from jaxswarm.report.statistics.comparison import STANDARD_ERRORS

HERE = Path(__file__).resolve().parent
RUNS, UNSTATED_BUDGET = 51, 100_000
# Where a source departs from our defaults.
AS_PUBLISHED = {
    "bare_bones": {"name": "swarm", "motion": BareBones(), "v_max": None},
    "spso2011": {"random_pulls": True, "boundary": "absorb"},
}
# For the figures that we do worse than: one change each, which the source leaves open.
ONE_AT_A_TIME = {"update": "asynchronous"}
PROBES: dict[str, list[dict[str, Any]]] = {
    "clpso": [{"inertia": js.linear(0.9, 0.2)}, {"inertia": js.linear(0.9, 0.2), "gap": 5}],
    "fips": [ONE_AT_A_TIME],
    "qpso": [ONE_AT_A_TIME],
    "cso": [{"particles": 84}],
    "spso2011": [{"random_pulls": False}],
}


def measured(figure: Any, folder: Path, change: dict[str, Any]) -> dict[str, Any]:
    problem = {"function": figure.problem, "dim": figure.dim}
    problem["bounds"] = (-figure.reach, figure.reach)
    problem["init_bounds"] = (-figure.reach, figure.start_below)
    problem["max_evals"] = UNSTATED_BUDGET if math.isnan(figure.max_evals) else figure.max_evals
    algorithm = {"name": figure.algorithm, "particles": figure.particles}
    if counts := figure.statistic.startswith("mean_evals_to_"):
        algorithm |= {"scale": figure.scale, "crossover": figure.crossover}
        problem["target"] = float(figure.statistic.rpartition("_")[2])
    if figure.source.startswith("Storn"):  # its ranges only say where to start
        algorithm["boundary"] = "none"
    algorithm |= AS_PUBLISHED.get(figure.algorithm, {}) | change
    name = f"{figure.algorithm}-{figure.problem}-{figure.dim}-{digest(str(change))[:4]}"
    table = js.Study([problem], [algorithm], runs=RUNS, history=4).run(folder / name)

    reached = table["status"] == "target"
    values = (table["nfev"][reached] if counts else table["fun"]).to_numpy(float)
    statistic = np.median if figure.statistic.startswith("median") else np.mean
    se = bootstrap([values], statistic, method="percentile", rng=0).standard_error
    ours, margin = statistic(values), STANDARD_ERRORS * se + np.nan_to_num(figure.rounding)
    verdict = "better" if ours < figure.value else "worse"
    verdict = "agrees" if abs(ours - figure.value) <= margin else verdict
    return {"ours": ours, "se": se, "runs": len(values), "verdict": verdict}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=HERE.parents[1] / "results" / "baselines")
    folder, figures = parser.parse_args().out, pd.read_csv(HERE / "figures.csv")
    results = figures.join(pd.DataFrame(measured(f, folder, {}) for f in figures.itertuples()))
    results.to_csv(HERE / "results.csv", index=False, float_format="%.6g")
    print(pd.crosstab(results["algorithm"], results["verdict"]))
    probes = [
        {"algorithm": f.algorithm, "problem": f.problem, "dim": f.dim, "value": f.value}
        | {"change": " ".join(f"{key}={value}" for key, value in change.items())}
        | measured(f, folder, change)
        for f in results.query("verdict == 'worse'").itertuples()
        for change in PROBES.get(f.algorithm, [])
    ]
    pd.DataFrame(probes).to_csv(HERE / "probes.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    main()
