"""Several objectives in a study: a problem's keys for them, and a run's columns."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.benchmarks.several import SeveralObjectives
from jaxswarm.core.info import Info
from jaxswarm.engine.records.results import RunResults
from jaxswarm.fronts.results import nondominated
from jaxswarm.fronts.scores import HYPERVOLUME, IGD_PLUS, Score
from jaxswarm.problem.several import Objectives

FRONT_KEYS = ("objectives", "score", "reference", "front")


def score_name(given: Mapping[str, Any]) -> str:
    usual = IGD_PLUS if "front" in given and "reference" not in given else HYPERVOLUME
    name = str(given.get("score", usual)).lower().replace("_plus", "+")
    return checks.choice("score", name, [HYPERVOLUME, IGD_PLUS])


def count_of(given: Mapping[str, Any]) -> int | None:
    """The number of objectives of a user's function; None if it has one."""
    if not given.keys() & set(FRONT_KEYS):
        return None
    key = _needed_key(given)
    if key not in given:
        raise InputError(
            "A study scores each front. Give reference = [...], a point that is worse than the "
            "front in every objective, or front = [[...], ...], the values of the true one."
        )
    sizes = np.shape(np.array(given[key], object))
    return checks.count("objectives", given.get("objectives", sizes[-1] if sizes else 0), 2)


def score_of(
    given: Mapping[str, Any], fun: object, objectives: Objectives, is_older: bool
) -> Score:
    """A study that `is_older` keeps the scale that its stored scores have."""
    name, key = score_name(given), _needed_key(given)
    if key not in given and isinstance(fun, SeveralObjectives):
        is_exact = name == IGD_PLUS and not is_older
        return Score.scaled_to(name, fun.front() if is_exact else fun.front_for_scale(is_older))
    return Score.of(name, given[key], objectives.signs(objectives.count))


def _needed_key(given: Mapping[str, Any]) -> str:
    return "reference" if score_name(given) == HYPERVOLUME else "front"


def scored(
    scores: Sequence[Score | None], results: RunResults, history: Info
) -> tuple[RunResults, dict[str, list[np.ndarray]]]:
    """The results with scores as their values, and each run's front as flat arrays.

    The history's best values become the scores of its fronts.
    """
    info = Info(results.info)
    recorded = history["population_fun" if "population_fun" in history else "front_fun"]
    points, values = info.pop("front_x"), info.pop("front_fun")
    fronts: dict[str, list[np.ndarray]] = {"front_x": [], "front_fun": []}
    history["best_fun"], finals = np.zeros(recorded.shape[:2]), []
    for run, score in enumerate(scores):
        assert score is not None
        x, fun = nondominated(points[run], values[run], np.sign(score.unit))
        finals.append(score(fun))
        is_earlier = history.step[run] < info.step[run]
        history["best_fun"][run] = finals[-1]
        history["best_fun"][run, is_earlier] = [
            score(f, is_rough=True) for f in recorded[run, is_earlier]
        ]
        fronts["front_x"].append(x.astype(float).ravel())
        fronts["front_fun"].append(fun.astype(float).ravel())
    info |= {"sum_at_x": results.fun, "objective_count": np.full(len(values), values.shape[-1])}
    info["front_size"] = np.array([len(x) // points.shape[-1] for x in fronts["front_x"]], np.int32)
    if any(errors := [final.error for final in finals]):
        info["fun_error"] = np.array(errors)
    return dataclasses.replace(results, fun=np.array(finals), info=info), fronts
