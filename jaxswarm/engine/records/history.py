"""At which steps the records of a history are taken."""

import jax
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.core.info import Info
from jaxswarm.engine.limits import Limits

RECORDS = 128
MOST_RECORDS = 10_000_000
PAGE = 256  # records that the compiled program holds; more are collected between its chunks


def thinned_record_steps(limits: Limits, count: int = RECORDS) -> np.ndarray:
    """Exactly `count` steps, so that the budget does not change the compiled program.

    Some are evenly spaced, and some geometrically for runs that end early or go on past the
    horizon. The last is repeated if there are too few steps.
    """
    steps, horizon = int(limits.steps), min(int(limits.horizon), int(limits.steps))
    if steps < count:
        at = np.arange(steps + 1)
    else:
        even = np.linspace(0, horizon, count // 2 + 1)
        growing = np.geomspace(1, steps, count - len(even))
        at = np.unique(np.concatenate([even, growing]).round())
    return np.pad(at, (0, count - len(at)), mode="edge").astype(np.int32)


def regular_record_steps(limits: Limits, every: int, may_end_early: bool) -> np.ndarray:
    """Step 0, each multiple of `every`, and the last step; of many, only the first page."""
    steps, every = int(limits.steps), checks.count("every", every)
    if steps // every > MOST_RECORDS and not may_end_early:
        raise InputError(
            f"every={every} would keep {steps // every:,} records per run: "
            "raise it, or give a smaller budget with steps= or max_evals=."
        )
    count = min(-(-steps // every) + 1, PAGE)
    return np.minimum(every * np.arange(count), steps).astype(np.int32)


def next_page(at: np.ndarray, limits: Limits) -> np.ndarray:
    """The regular record steps that go on from the last of these."""
    return np.minimum(at.astype(np.int64) - at[0] + at[-1], limits.steps).astype(np.int32)


def trimmed(records: Info, at: np.ndarray, last_steps: np.ndarray) -> Info:
    """Cut the records after the longest run; runs that ended sooner repeat their last one."""
    last_slots = np.searchsorted(at, last_steps)
    count = last_slots.max() + 1
    if last_slots.min() == count - 1:  # as in most sweeps, where picking would take seconds
        return jax.tree.map(lambda field: np.array(field[:, :count]), records)
    slots = np.minimum(np.arange(count), last_slots[:, None])
    runs = np.arange(len(slots))[:, None]
    return jax.tree.map(lambda field: field[runs, slots], records)
