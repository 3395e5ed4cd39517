"""The points of a batch at which its values are checked."""

from typing import Any

import numpy as np

from jaxswarm.engine.batch import Batch
from jaxswarm.engine.compiled_batch import CompiledBatch
from jaxswarm.engine.loop import NOT_STARTED
from jaxswarm.engine.results import run_results
from jaxswarm.problem.objective.check import check_program
from jaxswarm.problem.objective.reference import ROWS, Reference, as_costs, variables_at


def check_start(batch: Batch, reference: Reference) -> None:
    """If its program is new, evaluate the starting positions alone and check some of them."""
    if (
        isinstance(batch, CompiledBatch)
        and batch.step == NOT_STARTED
        and not batch.program.is_checked
        and not batch.spec.problem.noisy
    ):
        batch.advance(until=0)
        coordinates, measured = batch.first_particles(ROWS)
        check_program(reference, variables_at(reference.problem, coordinates), measured)
        batch.program.is_checked = True


def check_bests(batch: Batch, reference: Reference, runs: Any = slice(None)) -> None:
    """Check the values that the program gave some of the best points of these `runs`."""
    if reference.problem.noisy:  # its best values are averages
        return
    results, maximize = run_results(batch), reference.problem.maximize
    measured = as_costs(np.column_stack([results.fun, results.violation]), maximize)[runs]
    chosen = _from_best_to_worst(measured)
    if len(chosen := chosen[measured[chosen, 0] < np.inf]):  # or else it has no best point
        check_program(reference, results.x[runs][chosen], measured[chosen])


def leading_points(x: np.ndarray, fun: np.ndarray, violation: Any, maximize: bool) -> np.ndarray:
    """The best of these points, followed by some of the others."""
    return x[_from_best_to_worst(as_costs(np.column_stack([fun, violation]), maximize))]


def _from_best_to_worst(measured: np.ndarray) -> np.ndarray:
    order = np.lexsort(measured.T)
    return order[np.unique(np.linspace(0, len(order) - 1, ROWS).astype(int))]
