"""At which steps a thinned history is taken."""

import jax
import numpy as np

from jaxswarm.core import checks
from jaxswarm.core.checks import InputError
from jaxswarm.core.info import Info
from jaxswarm.solve.limits import Limits

POINTS = 128
MOST_POINTS = 10_000_000
PAGE = 256  # records that the compiled program holds; more are collected between its chunks


def thinned_marks(limits: Limits, points: int = POINTS) -> np.ndarray:
    """Exactly `points` steps, so that the budget does not change the compiled program.

    Some are evenly spaced, and some geometrically for runs that end early or go on past the
    horizon. The last is repeated if there are too few steps.
    """
    steps, horizon = int(limits.steps), min(int(limits.horizon), int(limits.steps))
    if steps < points:
        marks = np.arange(steps + 1)
    else:
        even = np.linspace(0, horizon, points // 2 + 1)
        growing = np.geomspace(1, steps, points - len(even))
        marks = np.unique(np.concatenate([even, growing]).round())
    return np.pad(marks, (0, points - len(marks)), mode="edge").astype(np.int32)


def regular_marks(limits: Limits, every: int, may_end_early: bool) -> np.ndarray:
    """Step 0, each multiple of `every`, and the last step; of many, only the first page."""
    steps, every = int(limits.steps), checks.count("every", every)
    if steps // every > MOST_POINTS and not may_end_early:
        raise InputError(
            f"every={every} would keep {steps // every:,} records per run: "
            "raise it, or give a smaller budget with steps= or max_evals=."
        )
    count = min(-(-steps // every) + 1, PAGE)
    return np.minimum(every * np.arange(count), steps).astype(np.int32)


def next_page(marks: np.ndarray, limits: Limits) -> np.ndarray:
    """The regular marks that go on from the last of these."""
    return np.minimum(marks.astype(np.int64) - marks[0] + marks[-1], limits.steps).astype(np.int32)


def trimmed(records: Info, marks: np.ndarray, last_steps: np.ndarray) -> Info:
    """Cut the records after the longest run; runs that ended sooner repeat their last one."""
    last_slots = np.searchsorted(marks, last_steps)
    slots = np.minimum(np.arange(last_slots.max() + 1), last_slots[:, None])
    runs = np.arange(len(slots))[:, None]
    return jax.tree.map(lambda field: field[runs, slots], records)
