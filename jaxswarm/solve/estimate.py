"""The end of a noisy run: a contest among its last points, and an honest value for the winner."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxswarm.engine.batch import Batch
from jaxswarm.engine.limits import LEAST_RESERVE, NOISE_PARTS
from jaxswarm.engine.results import RunResults
from jaxswarm.solve.evaluator import Evaluator

MOST_CANDIDATES = 16
FIRST_REPEATS = 4  # the least that each candidate gets
CONFIDENCE = 2.0  # standard errors by which a rival must beat the run's average
BLOCK = 64  # evaluations of each run at once


def estimated(batch: Batch, runs: RunResults) -> RunResults:
    """Half of the evaluations choose each run's point, and the other half measure it afresh."""
    evaluator, state, going = Evaluator(batch), batch.snapshot().run.state, runs.nfev > 0
    limits, algorithm = batch.spec.limits, batch.spec.algorithm
    # By the plan and not by what was used, so that no run depends on the others in its batch.
    # The clock and a callback stop all runs at once, and then the plan is out of proportion.
    steps = np.min(limits.horizon) if batch.done else batch.step
    planned = min(int((steps + 1.0) * algorithm.mean_evaluations()), int(np.min(limits.max_evals)))
    half = max((planned - 1) // (NOISE_PARTS - 1), LEAST_RESERVE) // 2

    rivals = getattr(state, "pbest_x", state.x)
    order = np.argsort(getattr(state, "pbest_cost", state.cost), axis=1, kind="stable")
    rivals = np.take_along_axis(rivals, order[:, : MOST_CANDIDATES - 1, None], axis=1)
    x, selection = _contest(evaluator, np.hstack([state.best_x[:, None], rivals]), going, half)
    costs, violation = _repeated(evaluator, x[:, None], going, half)
    with np.errstate(invalid="ignore"):
        cost, error = costs[:, 0].mean(axis=1), costs[:, 0].std(axis=1, ddof=1) / math.sqrt(half)
    sign, info = -1 if batch.spec.problem.maximize else 1, runs.info
    info = type(info)(info, fun_error=error, selection_fun=sign * selection)
    return dataclasses.replace(
        runs,
        x=evaluator.variables(x),
        fun=(sign * cost).astype(runs.fun.dtype),
        violation=violation[:, 0].astype(runs.fun.dtype),
        nfev=runs.nfev + evaluator.nfev,
        info=info,
    )


def _contest(evaluator: Evaluator, x: np.ndarray, going: Any, budget: int) -> tuple[Any, Any]:
    """Successive halving among the rivals. The first candidate stays in, and wins a close end."""
    count = x.shape[1]
    while count > 1 and FIRST_REPEATS * count * math.ceil(math.log2(count)) > budget:
        count //= 2
    x, rounds = x[:, :count], max(math.ceil(math.log2(count)), 1)
    for _ in range(rounds):
        costs, violation = _repeated(evaluator, x, going, budget // rounds // x.shape[1])
        with np.errstate(invalid="ignore"):
            means, errors = costs.mean(axis=2), costs.std(axis=2, ddof=1) / costs.shape[2] ** 0.5
        last, ranked = x, 1 + np.lexsort((means[:, 1:], violation[:, 1:]))
        kept = np.hstack([np.zeros((len(x), 1), int), ranked[:, : max(len(ranked.T) // 2, 1)]])
        x = np.take_along_axis(x, kept[:, :, None], axis=1)
    rows, rival = np.arange(len(x)), kept[:, -1]
    margin = np.nan_to_num(CONFIDENCE * np.hypot(errors[:, 0], errors[rows, rival]))
    ahead = violation[:, 0] - violation[rows, rival]
    wins = (ahead > 0) | ((ahead == 0) & (means[rows, rival] + margin < means[:, 0]))
    chosen = np.where(wins, rival, 0)
    return last[rows, chosen], means[rows, chosen]


def _repeated(evaluator: Evaluator, x: np.ndarray, going: Any, repeats: int) -> tuple[Any, Any]:
    """Costs as runs × candidates × repeats, and each candidate's violation."""
    columns, costs, violations = np.repeat(np.arange(x.shape[1]), repeats), [], []
    for block in np.split(columns, range(BLOCK, len(columns), BLOCK)):
        cost, violation = evaluator.measure(x[:, block], going)
        costs.append(np.where(np.isnan(cost), np.inf, cost))
        violations.append(np.nan_to_num(violation, nan=np.inf, posinf=np.inf))
    shape = len(x), -1, repeats
    worst = np.hstack(violations).reshape(shape).max(axis=2)
    return np.hstack(costs, dtype=float).reshape(shape), worst
