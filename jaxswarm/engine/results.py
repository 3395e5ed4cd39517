"""The result of each run of a batch."""

import dataclasses
from typing import Any

import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.limits import STATUS_NAMES, Status


@dataclasses.dataclass(frozen=True)
class RunResults:
    """One row per run. `info` has the last step's measurements and the controls' counts."""

    x: Any
    fun: np.ndarray
    violation: np.ndarray
    nfev: np.ndarray
    status: np.ndarray
    info: Info


def run_results(batch: Batch, unfinished: Status = Status.RUNNING) -> RunResults:
    """The batch's runs as they stand, with flat points. `unfinished` is for those under way."""
    info = batch.summary()
    x, fun, nfev = info.pop("best_x"), info.pop("best_fun"), info.pop("nfev").astype(np.int64)
    violation, status = info.pop("violation", np.zeros_like(fun)), info.pop("status")
    status = np.where(status == Status.RUNNING, unfinished, status)
    ended = (status != Status.RUNNING) & (status != Status.INTERRUPTED)
    worst = -np.inf if batch.spec.problem.maximize else np.inf
    status = np.where(ended & (fun == worst), Status.NO_FINITE_VALUE, status)
    status = np.where(ended & (violation > 0) & np.isfinite(violation), Status.INFEASIBLE, status)
    return RunResults(x, fun, violation, nfev, STATUS_NAMES[status], info)
