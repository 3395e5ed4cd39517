"""Solving a combination by `minimize` or in a study, and holding the result to what is known."""

import contextlib
import logging
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.evaluation.witnesses import WITNESSES


class PowerCutError(Exception):
    pass


@contextlib.contextmanager
def counted_calls():
    """By way of a logger, or the count would be part of the objective that a checkpoint records."""
    calls, logger = [], logging.getLogger("calls")
    logger.filters = [calls.append]
    yield calls, lambda: logging.getLogger("calls").warning("")


def solved(solver, objective, options, combination, folder):
    """The result, after a power cut if there is a checkpoint. All calls must have been counted."""
    with counted_calls() as (calls, on_call), ThreadPoolExecutor(2) as pool:
        fun = objective(on_call)
        options = combination.problem() | combination.limits() | options
        if combination.way == "executor":
            options["executor"] = pool
        if combination.checkpoint:
            options["checkpoint"] = folder / "checkpoint.npz"
            with pytest.raises(PowerCutError):
                solver(fun, callback=_cut, **options)
        result = solver(fun, **options)

    assert result.success, result.message
    for run in range(combination.runs * combination.measure):
        combination.assert_right_measure(result.history.step[run], result.history.at_best[run])
    if combination.way != "compiled":  # a resumed call repeats a few, to know its objective again
        assert 0 <= len(calls) - result.nfev <= WITNESSES * combination.checkpoint
    return result


def by_minimize(combination, folder, **options):
    options["polish"] = combination.polish
    result = solved(js.minimize, combination.objective, options, combination, folder)
    assert (result.runs.nfev <= combination.budget).all() and result.nfev == result.runs.nfev.sum()
    errors = result.runs.info.get("fun_error", np.zeros(combination.runs))
    for run in range(combination.runs):
        x = jax.tree.map(lambda rows, run=run: rows[run], result.runs.x)
        combination.assert_right(run, x, result.runs.fun[run], errors[run])


def _cut(result):
    if result.nit > 0:
        raise PowerCutError


def in_a_study(combination, folder):
    fun = combination.objective(lambda: None)

    def neighbour(x, *args):
        return 0 - (0 - fun(x, *args))

    functions = [fun, neighbour] if combination.suite else [fun]
    problems = [{"function": function, **combination.problem()} for function in functions]
    study = js.Study(problems, ["auto"], **combination.limits())
    table = study.run(folder / "out", checkpoint_every=0.2 if combination.checkpoint else 60)
    assert len(table) == combination.runs * len(problems)
    assert (table.nfev <= combination.budget).all()
    for row in table.to_dict("records"):
        if combination.measure:
            combination.assert_right_measure(row["history_step"], row["history_at_best"])
        x = row["x"]
        if combination.pytree:
            x = {name: row[f"x.{name}"] for name in combination.names}
        elif combination.choice:  # for which the column `x` has an index
            x = [row[f"x.{at}"] for at in range(len(x))]
        combination.assert_right(row["run"], x, row["fun"], row.get("fun_error", 0.0))


def by_pareto(combination, folder, build=js.auto):
    budget = 8000 if combination.bounds != "closed" else 3000
    options = {
        "algorithm": build(20),
        "max_evals": budget,
        "maximize": [combination.maximize, not combination.maximize],
    }
    front = solved(js.pareto, combination.two_objectives, options, combination, folder)
    assert max(run.nfev for run in front.runs) <= budget
    for run, own in enumerate(front.runs):
        combination.assert_right_front(run, own)
