"""The result files that a CEC contest asks for: one for each variant, function and dimension."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from jaxswarm.base.checks import InputError
from jaxswarm.base.files import output_folder, write_atomically
from jaxswarm.engine.records.contest import SOLVED
from jaxswarm.report.contests.cases import SuiteCase, evaluations_to_solve, suite_cases
from jaxswarm.study.store.manifest import Manifest


def write_contest_files(table: pd.DataFrame, manifest: Manifest, folder: Path) -> list[str]:
    """Returns what the user should be told."""
    cases = {t: case for t, case in suite_cases(manifest).items() if case.suite.recorded_shares}
    rows = table[table["case"].isin(cases.keys())]
    if rows.empty:
        raise InputError("The format cec needs runs of cec2013, cec2017 or cec2022.")
    settings = {(own["case"], own["variant"]): own for own in manifest["settings"].values()}
    names, files = _names(list(rows["variant"].unique())), {}
    has_several_suites = len({case.suite.name for case in cases.values()}) > 1
    for (title, variant), runs in rows.groupby(["case", "variant"], sort=False):
        case, definition = cases[title], settings[title, variant]["definition"]
        home = folder / case.suite.name if has_several_suites else folder
        path = home / f"{names[variant]}_{case.number}_{case.dim}.txt"
        if path in files:
            raise InputError(f"{title} and another case would both be {path.name}: keep one.")
        files[path] = _matrix(runs, case, definition.get("max_evals") or int(runs["nfev"].max()))
    for path, matrix in files.items():
        output_folder(path.parent)
        lines = (" ".join(f"{value:.8e}" for value in row) + "\n" for row in matrix)
        write_atomically(path, "".join(lines).encode())
    renamed = [
        f"Note: The files of {variant} begin with {name}_, since file names keep to ASCII."
        for variant, name in names.items()
        if not variant.isascii()
    ]
    return [f"Wrote {len(files):,} files to {folder}", *renamed, *_notes(rows, cases, len(table))]


def _names(variants: list[str]) -> dict[str, str]:
    """Safe on any system, and distinct even where case is ignored."""
    words = ["-".join(re.findall(r"[A-Za-z0-9]+(?:\.\d+)?", name))[:80] for name in variants]
    is_distinct = all(words) and len({word.lower() for word in words}) == len(words)
    numbered = [f"{at}-{word}".rstrip("-") for at, word in enumerate(words, 1)]
    return dict(zip(variants, words if is_distinct else numbered, strict=True))


def _matrix(runs: pd.DataFrame, case: SuiteCase, budget: int) -> np.ndarray:
    """A row for each recording point, and a column for each run."""
    points = case.suite.recording_points(case.dim, budget)
    errors = np.column_stack([_errors(run, points) for _, run in runs.iterrows()])
    if case.suite.name != "cec2022":
        return np.where(errors < SOLVED, 0, errors)
    needed = evaluations_to_solve(runs)
    return np.vstack([np.maximum(errors, SOLVED), np.where(np.isfinite(needed), needed, budget)])


def _errors(run: pd.Series, points: list[int]) -> np.ndarray:
    if isinstance(run.get("contest_errors"), np.ndarray):
        return run["contest_errors"]
    records = np.searchsorted(run["history_nfev"], points, side="right") - 1
    return run["history_best_fun"][np.maximum(records, 0)]


def _notes(rows: pd.DataFrame, cases: Mapping[str, SuiteCase], all_runs: int) -> list[str]:
    suites = rows["case"].map({title: case.suite for title, case in cases.items()})
    runs = rows.groupby(["case", "variant"])["run"].transform("size")
    notes = {
        "Runs of other problems were left out.": len(rows) < all_runs,
        "Some cases are not the official functions.": not all(
            case.is_official for case in cases.values()
        ),
        "Some files have another number of runs than the contest asks for.": (
            runs != [suite.runs for suite in suites]
        ).any(),
        "Some runs have no contest records, so their errors come from the history and err "
        "upwards. A study with suite and max_evals keeps such records.": (
            "contest_errors" not in rows or rows["contest_errors"].isna().any()
        ),
    }
    return [f"Note: {text}" for text, holds in notes.items() if holds]
