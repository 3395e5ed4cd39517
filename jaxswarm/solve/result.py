"""What `minimize` returns."""

import dataclasses

import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.solve.batch import Batch
from jaxswarm.solve.limits import STATUS_NAMES, Status

_ENDINGS = {
    "running": "had not ended yet",
    "budget": "used the budget",
    "target": "reached the target",
    "stagnated": "made no progress for `patience` steps",
    "max_time": "ran out of max_time",
    "callback": "stopped at the callback's request",
    "no_finite_value": "found no finite value: the objective was NaN or infinite at every point",
}


@dataclasses.dataclass(frozen=True)
class RunResults:
    """One row per run. `info` has the last step's measurements and the controls' counts."""

    x: np.ndarray
    fun: np.ndarray
    nfev: np.ndarray
    status: np.ndarray
    info: Info


@dataclasses.dataclass(frozen=True, repr=False)
class Result:
    """The best of all runs. `nfev` is their total, and `nit` the steps of the longest."""

    x: np.ndarray
    fun: float
    success: bool
    message: str
    nfev: int
    nit: int
    runs: RunResults
    history: Info

    def __repr__(self) -> str:
        rows = {
            "message": self.message,
            "success": self.success,
            "fun": f"{self.fun:.8g}",
            "x": np.array2string(self.x, precision=6, threshold=12, prefix=" " * 9),
            "nfev": f"{self.nfev:,}",
            "nit": f"{self.nit:,}",
        }
        if len(values := self.runs.fun) > 1:
            low, middle, high = np.sort(values)[[0, len(values) // 2, -1]]
            rows["runs"] = f"{len(values)}, from {low:.4g} through {middle:.4g} to {high:.4g}"
        return "\n".join(f"{name:>7}: {value}" for name, value in rows.items())


def run_results(batch: Batch, unfinished: Status = Status.RUNNING) -> RunResults:
    """The batch's runs as they stand. Those still running get the status `unfinished`."""
    info = batch.summary()
    status = info.pop("status")
    status = np.where(status == Status.RUNNING, unfinished, status)
    worst = -np.inf if batch.runs.task.problem.maximize else np.inf
    failed = (info.best_fun == worst) & (status != Status.RUNNING)
    status = np.where(failed, Status.NO_FINITE_VALUE, status)
    x, fun, nfev = info.pop("best_x"), info.pop("best_fun"), info.pop("nfev").astype(np.int64)
    return RunResults(x, fun, nfev, STATUS_NAMES[status], info)


def make_result(batch: Batch, unfinished: Status = Status.RUNNING) -> Result:
    task, runs = batch.runs.task, run_results(batch, unfinished)
    best = np.argmax(runs.fun) if task.problem.maximize else np.argmin(runs.fun)
    fun, ending = float(runs.fun[best]), runs.status[best]
    missed = task.limits.target_cost is not None and ending not in ("target", "running")

    names, counts = np.unique(runs.status, return_counts=True)
    if len(runs.fun) == 1:
        message = f"The run {_ENDINGS[ending]}."
    else:
        parts = (f"{count} {_ENDINGS[name]}" for name, count in zip(names, counts, strict=True))
        message = f"Of {len(runs.fun)} runs, {'; '.join(parts)}."
    if missed:
        message += " The target was not reached."
    if np.isinf(fun) and ending not in ("no_finite_value", "running"):
        message += f" The objective is unbounded: it returned {fun}."
    return Result(
        x=runs.x[best].copy(),
        fun=fun,
        success=bool(np.isfinite(fun) and not missed and ending != "running"),
        message=message,
        nfev=int(runs.nfev.sum()),
        nit=int(runs.info.step.max()),
        runs=runs,
        history=batch.history(),
    )
