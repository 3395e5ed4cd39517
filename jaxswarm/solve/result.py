"""What `minimize` returns."""

import dataclasses
import statistics
from collections.abc import Callable
from typing import TypeAlias, TypeVar

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.pytree import PyTree
from jaxswarm.core.info import Info, only
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.records.results import RunResults
from jaxswarm.problem.trees import TreeLayout
from jaxswarm.solve.optima import Ends, Optima, full_archives

Outcome = TypeVar("Outcome")
# From the batch, its runs, the layout of a point, and the fields of the history to show.
ResultMaker: TypeAlias = Callable[[Batch, RunResults, TreeLayout | None, tuple[str, ...]], Outcome]

_ENDINGS = {
    "running": "had not ended yet",
    "budget": "used the budget",
    "target": "reached the target",
    "stagnated": "made no progress for `patience` steps",
    "max_time": "ran out of max_time",
    "callback": "stopped at the callback's request",
    "no_finite_value": "found no finite value: the objective was NaN or infinite at every point",
    "infeasible": "found no point that satisfies the constraints",
    "unconfirmed": "seemed to reach the target, but fresh evaluations did not confirm that",
    "unbounded": "ended as far out as an unlimited variable can go, so there may be no optimum",
    "interrupted": "did not finish, because of an interruption",
}


@dataclasses.dataclass(frozen=True, repr=False)
class Result:
    """What `minimize` returns: the best of all its runs, and the details of each.

    Attributes:
        x: the best point.
        fun: its value.
        violation: by how much it violates the constraints in total; 0 if it is feasible.
        success: false if no finite, feasible value was found, if a `target` was missed, or if the
            best run is "unbounded".
        message: how the runs ended, in words.
        nfev: the evaluations of all runs together.
        nit: the steps of the longest run.
        runs: `x`, `fun`, `violation`, `nfev`, `status` and `info`, with one row for each run.
            `info` has the potential, and the last step's measures that are single numbers.
        history: `step`, `nfev`, `best_fun` and whatever was recorded, of shape (runs, records).
            Some records are evenly spaced, and the others lie closer together at the start. A run
            that ended early repeats its last one. `record="x", every=1` keeps every position.
        fun_error: with noise, the standard error of `fun`, which is a mean of fresh evaluations.
        failures, first_error: the evaluations that raised an error or hung, and the first error.
            After resuming from a checkpoint, that is a `RuntimeError` with the error's text.
    """

    x: PyTree
    fun: float
    violation: float
    success: bool
    message: str
    nfev: int
    nit: int
    runs: RunResults
    history: Info
    fun_error: float = 0.0
    failures: int = 0
    first_error: Exception | None = None
    _ends: Ends | None = None

    def optima(self, distance: float | None = None) -> Optima:
        """The distinct optima that the runs hold, best first: `.x`, `.fun` and `.runs`.

        Two count as one if no variable differs by more than `distance` of its starting range, and
        no discrete one at all. By default that is 1%, or less between optima that `niching` has
        told apart. A run that had not converged ends at a point that is no optimum.

        A run holds the point at which it ended, and whatever the hook `optima` hands in. `auto`
        adds the equally good points that it found earlier. A swarm with parts of your own, or any
        topology but the star, adds the equally good personal bests at which a particle rests.
        """
        assert self._ends is not None
        distance = None if distance is None else checks.number("distance", distance, low=0)
        return self._ends.optima(distance)

    def __repr__(self) -> str:
        rows = {
            "message": self.message,
            "success": self.success,
            "fun": f"{self.fun:.8g}" + (f" ± {self.fun_error:.2g}" if self.fun_error else ""),
            "x": _shown(self.x),
            "nfev": f"{self.nfev:,}",
            "nit": f"{self.nit:,}",
        }
        if len(values := self.runs.fun) > 1:
            low, middle, high = values.min(), statistics.median(values.tolist()), values.max()
            rows["runs"] = f"{len(values)}, from {low:.4g} through {middle:.4g} to {high:.4g}"
        return "\n".join(f"{name:>7}: {value}" for name, value in rows.items())


def _shown(x: PyTree) -> str:
    with np.printoptions(precision=6, threshold=12):
        return str(x).replace("\n", "\n" + " " * 9)


def make_result(
    batch: Batch, runs: RunResults, tree: TreeLayout | None, record: tuple[str, ...]
) -> Result:
    """`record` has the fields of the history that the user is to see."""
    spec, history = batch.spec, batch.history(runs.info.step)
    # With noise, the values that choose the best run are not those that are reported for it.
    values = runs.info.pop("selection_fun", runs.fun)
    costs = -values if spec.problem.maximize else values
    best = np.lexsort((costs, runs.violation))[0]  # by violation first
    fun, violation, ending = float(runs.fun[best]), float(runs.violation[best]), runs.status[best]
    missed = spec.limits.target_cost is not None and ending not in ("target", "running")
    failures, error, failure_sentence = failures_of(batch, runs.info)
    message = endings(runs.status) + _caveats(spec, fun, violation, missed)
    message += failure_sentence + full_archives(runs.info)
    ends = Ends(runs, history, batch.held(), spec.rows(0).problem, tree)
    x = runs.x[best].copy()
    if tree is not None:
        x = tree.unflatten(x, plain=True)
        runs = dataclasses.replace(runs, x=tree.unflatten(runs.x))
    is_sound = bool(np.isfinite(fun)) and violation == 0
    return Result(
        x=x,
        fun=fun,
        violation=violation,
        success=is_sound and not missed and ending not in ("running", "interrupted", "unbounded"),
        message=message,
        nfev=int(runs.nfev.sum()),
        nit=int(runs.info.step.max()),
        runs=runs,
        history=only(history, record),
        fun_error=float(runs.info["fun_error"][best]) if "fun_error" in runs.info else 0.0,
        failures=failures,
        first_error=error,
        _ends=ends,
    )


def _caveats(spec: BatchSpec, fun: float, violation: float, missed_target: bool) -> str:
    """A sentence for each thing that is wrong with the best point."""
    problem, text = spec.problem, ""
    if missed_target:
        text += " The target was not reached."
    if violation > 0 and problem.constrained:
        text += f" The constraints are violated by {violation:.3g} at best."
        if problem.noisy and not spec.algorithm.reads_constraints(problem):
            text += " If they are noisy, use the default algorithm, which keeps their means."
    if fun == (np.inf if problem.maximize else -np.inf):
        text += f" The objective is unbounded: it returned {fun}."
    return text


def failures_of(batch: Batch, info: Info) -> tuple[int, Exception | None, str]:
    """How many evaluations failed, the first error, and a sentence on both."""
    failures = int(np.sum(info.get("failures", 0)))
    if not failures:
        return 0, None, ""
    error = batch.evaluator.first_error
    return failures, error, f" {failures:,} evaluations failed, the first with {error!r}."


def endings(status: np.ndarray) -> str:
    if len(status) == 1:
        return f"The run {_ENDINGS[status[0]]}."
    counted = zip(*np.unique(status, return_counts=True), strict=True)
    clauses = "; ".join(f"{count} {_ENDINGS[name]}" for name, count in counted)
    return f"Of {len(status)} runs, {clauses}."
