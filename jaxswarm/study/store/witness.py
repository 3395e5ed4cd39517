"""Stored values as evidence of the study that made them."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxswarm.base.threefry import run_keys
from jaxswarm.engine.loop import start
from jaxswarm.evaluation.confirm import is_confirmed
from jaxswarm.evaluation.witnesses import FIRST, Witnesses
from jaxswarm.problem.objective.reference import ROWS, as_costs
from jaxswarm.study.describe.cases import Case
from jaxswarm.study.describe.settings import Setting
from jaxswarm.study.store.folder import Store


def stored_values_agree(store: Store, settings: Sequence[Setting]) -> bool | None:
    """Whether the objective of these settings has its stored values; `None` if nobody can tell."""
    case, keys = settings[0].case, {setting.key for setting in settings}
    host = case.objective.host
    if host is not None and (arrays := store.witnesses(keys)):
        return is_confirmed(Witnesses(**arrays), host, case.problem)
    rows = [row for row in store.some_rows(keys, FIRST) if np.isfinite(row["fun"])]
    if case.instance_of_run or case.problem.noisy or not rows:
        return None
    if host is not None and rows[0].get("front_x"):
        points = np.reshape(rows[0]["front_x"], (-1, case.problem.dim)).astype(case.problem.dtype)
        front = Witnesses.of_front(points, np.reshape(rows[0]["front_fun"], (len(points), -1)))
        return is_confirmed(front, host, case.problem, is_exact=False)
    points = np.array([row["x"] for row in rows], case.problem.dtype)
    values = [[row.get("sum_at_x", row["fun"]), row.get("violation", 0)] for row in rows]
    return _agree(case, points, np.array(values))


def has_same_start(setting: Setting, row: dict[str, Any]) -> bool | None:
    """Whether a stored run began where it would now, and so had the same seed."""
    case, run_spec = setting.case, setting.run_spec
    if case.instance_of_run or case.problem.noisy or case.score is not None:
        return None
    blank = run_spec.problem.replace(hidden_fun=None, hidden_args=())
    index = np.uint32(row["run"])
    (key,) = run_keys(run_spec.seed, np.array([index]))
    state = start(run_spec.replace(problem=blank, index=index, host=None), key).state
    points = jax.device_get(blank.variables(state.x))
    best = np.lexsort(_measure(case, points).T)[0]
    first = [row["history_best_fun"][0], row.get("history_violation", [0])[0]]
    return _agree(case, points[[best]], np.array([first]))


def _agree(case: Case, points: np.ndarray, measured: np.ndarray) -> bool | None:
    if (host := case.objective.host) is not None:
        return is_confirmed(
            Witnesses.of_results(points, measured), host, case.problem, is_exact=False
        )
    stored = as_costs(measured, case.problem.maximize)
    return not case.reference.contradicts(points, _measure(case, points), stored).any()


def _measure(case: Case, points: np.ndarray) -> np.ndarray:
    if host := case.objective.host:
        return as_costs(host.measure(points)[:, :2], case.problem.maximize)
    starts = range(0, len(points), ROWS)
    return np.concatenate([case.reference.measure(points[at : at + ROWS]) for at in starts])
