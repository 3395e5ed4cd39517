"""Reading the archives of earlier releases. Format 1 is that of jaxswarm 0.1 and 0.2."""

import dataclasses
import hashlib
import itertools

import numpy as np

from jaxswarm.engine.finish.estimate import Estimate
from jaxswarm.engine.finish.finisher import fresh_keys
from jaxswarm.engine.finish.polish import Polish
from jaxswarm.engine.storage.archive import Archive
from jaxswarm.evaluation.evaluator import Answers
from jaxswarm.problem.objective.host import Measured

# `minimize` kept these under "extra.", beside the pages of its history.
_NEW_NAMES = {
    "free": "repeats",
    "first_error": "evaluator.first_error",
    "points": "evaluator.points",
    "measured": "evaluator.values",
}


def edition_of_first_format(state: Archive) -> int:
    """Only the second edition of `auto` has a region."""
    return 2 if any(".region." in name for name in state.arrays) else 1


def upgraded(checkpoint: Archive) -> Archive:
    """A batch's checkpoint, with the names of the present format."""
    if checkpoint.header["format"] > 1:
        return checkpoint
    arrays = {}
    for name, array in checkpoint.arrays.items():
        short = name.removeprefix("extra.")
        is_page_steps = short.startswith("page.") and short.endswith(".")
        arrays[f"steps_of_{short[:-1]}" if is_page_steps else _NEW_NAMES.get(short, short)] = array
    if checkpoint.header.get("failures"):  # of a study
        arrays["failures"] = np.array(checkpoint.header["failures"], np.int32)
    header = checkpoint.header | {"reported": checkpoint.header["clock"]}
    return dataclasses.replace(checkpoint, arrays=arrays, header=header)


def with_named_objectives(checkpoint: Archive) -> Archive:
    """In format 2, a plain function's objectives stood in the place of its constraints."""
    if checkpoint.header["format"] > 2:
        return checkpoint
    arrays = dict(checkpoint.arrays)
    for name in arrays.keys() & {"answers.limits", "evaluator.limits"}:
        arrays["evaluator.objective_count"] = np.array(arrays.pop(name).shape[1])
    if "answers.constraints" in arrays:
        arrays["answers.objectives"] = arrays.pop("answers.constraints")
    return dataclasses.replace(checkpoint, arrays=arrays)


def replay(finisher: Polish | Estimate, checkpoint: Archive) -> None:
    """Format 1 has no state of the work after the search, but a log of the values that it got."""
    log = checkpoint.under("closing")
    entries = np.split(log["values"], log["ends"])
    values = dict(zip(log["names"].tolist(), entries, strict=False))
    spec = finisher.spec
    for call in itertools.count(1):
        if finisher.done:
            return
        answers = finisher.answers()
        keys = fresh_keys(spec, np.full(len(spec), call), answers.wanted.shape[1])
        _fill(answers, keys, values, portion=len(spec) * spec.algorithm.particles)
        if not answers.is_complete:
            return
        finisher.accept()


def _fill(answers: Answers, keys: np.ndarray, log: dict[str, np.ndarray], portion: int) -> None:
    """An entry is named by a portion of the points. It ends with each run's count of repeats."""
    places, runs = np.flatnonzero(answers.wanted), answers.wanted.nonzero()[0]
    request = answers.points[answers.wanted], runs, keys[answers.wanted]
    for first in range(0, len(places), portion):
        rows = slice(first, first + portion)
        name = hashlib.sha256(b"".join(array[rows].tobytes() for array in request)).hexdigest()[:32]
        if name not in log:
            return
        values, repeats = np.split(log[name], [-len(answers.wanted)])
        answers.set(places[rows], Measured(values[0::2], values[1::2]))
        for run in np.flatnonzero(repeats):
            places_of_run = places[rows][runs[rows] == run]
            answers.is_repeat.flat[places_of_run[: int(repeats[run])]] = True
