"""Checks on those arguments of `minimize` and `pareto` that depend on one another."""

import dataclasses

import numpy as np
from jax.typing import DTypeLike

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.problem.objective.definition import Definition, ReadyDefinition
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.several import Objectives


def checked_definition(given: Definition, objectives: Objectives | None = None) -> Definition:
    """`given.fun` may be a whole `Problem`, which then stands for the rest and for `objectives`."""
    checks.shallow("x0", given.x0)
    checks.shallow("bounds", given.bounds)
    checks.shallow("init_bounds", given.init_bounds)
    checks.shallow("init_velocity", given.init_velocity)
    checks.shallow("args", given.args)
    checks.shallow("constraints", given.constraints)
    if isinstance(given.fun, Problem):
        definition = _of_problem(given.fun, given)
    else:
        definition = dataclasses.replace(given, objectives=objectives)
    if not callable(definition.fun):
        raise InputError("fun must be a function.")
    return definition


def run_count(runs: int, definition: Definition) -> int:
    """With `per_run` data, there is a run for each of its rows."""
    runs = checks.count("runs", runs)
    row_counts = {argument.runs for argument in definition.per_run}
    asked = set() if runs == 1 else {runs}  # 1 is the default, and so leaves it to the data
    if len(row_counts | asked) > 1:
        rows = " and ".join(map(str, sorted(row_counts)))
        raise InputError(f"per_run has data for {rows} runs, but runs is {runs}.")
    return max(row_counts, default=runs)


def dtype_for(fun: object, dtype: DTypeLike | None) -> DTypeLike | None:
    """A `Problem` that was made in float64 is solved in it, unless the call says otherwise."""
    if dtype is None and isinstance(fun, Problem) and fun.dtype == np.float64:
        return "float64"
    return dtype


def _of_problem(problem: Problem, given: Definition) -> Definition:
    defaults = Definition(problem, bounds=None)
    for name, default in vars(defaults).items():
        value = getattr(given, name)
        is_empty_tuple = type(value) is tuple and not value
        if value is not default and not is_empty_tuple:
            raise InputError(
                f"With a Problem, give {name} to js.Problem and not to minimize or pareto."
            )
    if problem.constrained and not problem.constraints:
        raise InputError("minimize needs the constraints themselves, and not constraints=True.")
    return ReadyDefinition(problem.fun, problem)
