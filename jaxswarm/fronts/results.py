"""From the runs of a batch to their `Front`."""

import warnings
import weakref

import jax
import numpy as np

from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.info import Info, only
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.records.results import RunResults
from jaxswarm.fronts.front import Front
from jaxswarm.problem.trees import TreeLayout
from jaxswarm.solve.result import endings, failures_of

UNSOUND = ("running", "interrupted", "unbounded")

# The arrays of named variables that fronts hold, by their ids. Given as x0, they are rows.
_variables: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


def make_front(
    batch: Batch, runs: RunResults, tree: TreeLayout | None, record: tuple[str, ...]
) -> Front:
    """`record` has the fields of the history that the user is to see."""
    objectives, info = batch.spec.problem.objectives, runs.info
    assert objectives is not None
    signs = objectives.signs(info.front_fun.shape[-1])
    history = only(batch.history(info.step), [name for name in record if name != "best_fun"])

    def front_of(rows: slice, parts: tuple[Front, ...]) -> Front:
        x, fun = nondominated(info.front_x[rows], info.front_fun[rows], signs)
        failures, error, sentence = failures_of(batch, Info(jax.tree.map(lambda a: a[rows], info)))
        message = endings(runs.status[rows]) + sentence
        if not len(signs) and info.step[rows].any():
            message += " The first points all failed, so give maximize one flag for each objective."
        named = jax.tree.map(_unshared, tree.unflatten(x)) if tree else x
        _variables.update({id(a): a for a in jax.tree.leaves(named) if isinstance(a, np.ndarray)})
        if not parts:  # the last record has the size of the front itself
            for run in range(len(runs.nfev))[rows]:
                history.front_size[run, history.step[run] == info.step[run]] = len(fun)
        return Front(
            x=named,
            fun=fun,
            success=bool(len(fun)) and not np.isin(runs.status[rows], UNSOUND).any(),
            message=message,
            nfev=int(runs.nfev[rows].sum()),
            nit=int(info.step[rows].max()),
            runs=parts,
            history=Info({name: values[rows] for name, values in history.items()}),
            failures=failures,
            first_error=error,
            _signs=signs,
        )

    if not np.isin(runs.status, UNSOUND).any() and (
        poor := why_poor(batch.spec.algorithm, len(signs))
    ):
        warnings.warn(poor, UserWarning, stacklevel=6)
    each = tuple(front_of(slice(run, run + 1), ()) for run in range(len(runs.nfev)))
    return front_of(slice(None), each)


def why_poor(algorithm: AnyAlgorithm, objectives: int) -> str:
    """Empty unless the algorithm is known to fail with so many."""
    if objectives <= algorithm.most_objectives:
        return ""
    return (
        f"With {objectives} objectives, nearly no point dominates another, so smpso and nsga2 "
        "hardly approach the front. Use auto or nsga3."
    )


def _unshared(leaf: object) -> object:
    """So that a slice of it can be told from a slice of another variable."""
    return leaf.copy() if isinstance(leaf, np.ndarray) else leaf


def is_of_a_front(array: object) -> bool:
    """Or a slice of its rows."""
    if not isinstance(array, np.ndarray):
        return False
    whole = array if array.base is None else array.base
    return _variables.get(id(whole)) is whole and np.shape(whole)[1:] == array.shape[1:]


def nondominated(
    x: np.ndarray, fun: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the fronts of some runs, which have NaN in their empty rows."""
    import moocore

    is_point = ~np.isnan(x).any(axis=-1) & bool(len(signs))
    x, fun = x[is_point], fun[is_point]
    if not len(fun):
        return x, fun
    kept = np.flatnonzero(moocore.is_nondominated((fun * signs).astype(float)))
    kept = kept[np.lexsort(fun[kept].T[::-1])]
    return x[kept], fun[kept]
