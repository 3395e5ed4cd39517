"""Which cases of a study are functions of a suite."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxswarm.benchmarks.suites import MEMBERS, Suite
from jaxswarm.engine.records.contest import SOLVED
from jaxswarm.study.store.manifest import Manifest
from jaxswarm.study.store.values import evaluations_to

AS_IN_THE_CONTEST = {"function", "label", "dim", "host"}  # keys that change no rule


class SuiteCase(NamedTuple):
    suite: Suite
    number: int
    dim: int
    is_official: bool  # whether it has the organisers' data and box


def suite_cases(manifest: Manifest) -> dict[str, SuiteCase]:
    """By the cases' titles. Their values are errors."""
    found = {}
    for setting in manifest["settings"].values():
        problem = manifest["problems"][setting["problem"]]
        definition = problem["definition"]
        if definition["function"] in MEMBERS and not problem["objective"]:
            is_official = definition.keys() <= AS_IN_THE_CONTEST
            suite, number = MEMBERS[definition["function"]]
            found[setting["case"]] = SuiteCase(suite, number, definition["dim"], is_official)
    return found


def errors_of(rows: pd.DataFrame) -> np.ndarray:
    """As the contests count them."""
    return np.where(rows["fun"] < SOLVED, 0, rows["fun"])


def evaluations_to_solve(rows: pd.DataFrame) -> np.ndarray:
    """Infinite for a run that did not."""
    if "solved_nfev" not in rows or rows["solved_nfev"].isna().any():
        return evaluations_to(rows, SOLVED)
    return np.where(rows["solved_nfev"] > 0, rows["solved_nfev"], np.inf)
