"""Score `auto` and its peers on BBOB at equal evaluations; write errors.csv and results.md.

Usage: python experiments/quality/run.py [--redo NAME ...]     (needs the extra `bench`)
Runs that errors.csv already holds are kept, so it resumes. Remove that file to start over.
"""

import argparse
import contextlib
import importlib.metadata
import itertools
from pathlib import Path

import pandas as pd
from optimisers import ONLY_IN_10_D, OPTIMISERS
from scoring import EVALS_PER_DIMENSION, FUNCTIONS, FinishedError, Scored, markdown, scores

HERE = Path(__file__).resolve().parent
INSTANCES = range(1, 6)  # sweep.py tunes on others
SIZES = [(10, budget) for budget in (300, 1000, 5000)]  # dimensions and evaluations
SIZES += [(dim, EVALS_PER_DIMENSION * dim) for dim in (10, 5, 20)]
PACKAGES = ("ioh", "cma", "minionpy", "scipy", "nlopt", "pygmo", "pyswarms")
COLUMNS = ["optimiser", "dim", "budget", "function", "instance", "error"]


def final_error(name: str, dim: int, budget: int, function: int, instance: int) -> float:
    problem = Scored(function, instance, dim, budget)
    with contextlib.suppress(FinishedError):
        for attempt in itertools.count():
            if problem.finished:
                break
            OPTIMISERS[name](problem, 10_000 * attempt + 100 * function + instance)
    return problem.error


def report(errors: pd.DataFrame) -> str:
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in PACKAGES)
    parts = ["# Quality on BBOB", f"Written by `experiments/quality/run.py`, with {versions}."]
    by_budget = {
        f"{budget:,}": scores(rows, "optimiser")["Score"]
        for budget, rows in errors[errors["dim"] == 10].groupby("budget")
    }
    table = pd.DataFrame(by_budget).sort_values([*by_budget][-1], ascending=False)
    parts += ["## 10-D, by the number of evaluations", markdown(table, "")]
    for dim, rows in errors[errors["budget"] == EVALS_PER_DIMENSION * errors["dim"]].groupby("dim"):
        table = scores(rows, "optimiser").sort_values("Score", ascending=False)
        parts += [f"## {dim}-D, {EVALS_PER_DIMENSION * dim:,} evaluations", markdown(table, "")]
    return "\n\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--redo", nargs="*", default=[], help="the start of an optimiser's name")
    redo, path = tuple(parser.parse_args().redo), HERE / "errors.csv"
    errors = pd.read_csv(path) if path.exists() else pd.DataFrame(columns=COLUMNS)
    rows = [row for row in errors.to_numpy().tolist() if not row[0].startswith(redo)]
    for (dim, budget), name in itertools.product(SIZES, OPTIMISERS):
        is_wanted = dim == 10 or not name.startswith(ONLY_IN_10_D)
        if is_wanted and not any(row[:3] == [name, dim, budget] for row in rows):
            print(f"{name}, {dim}-D, {budget:,}", flush=True)
            cases = [(name, dim, budget, *case) for case in itertools.product(FUNCTIONS, INSTANCES)]
            rows += [[*case, final_error(*case)] for case in cases]
            pd.DataFrame(rows, columns=COLUMNS).to_csv(path, index=False, float_format="%.5g")
    (HERE / "results.md").write_text(report(pd.read_csv(path)), "utf-8")


if __name__ == "__main__":
    main()
