"""The front door for a function with several objectives."""

import inspect
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

from jax.typing import DTypeLike

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.info import RecordArgument, Recording, listed
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.fronts.front import Front
from jaxswarm.fronts.results import make_front
from jaxswarm.fronts.starts import as_starts
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.prepare import EvaluationOptions
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.several import Objectives
from jaxswarm.solve.arguments import checked_definition, dtype_for, run_count
from jaxswarm.solve.call import MinimizeCall
from jaxswarm.solve.monitor import TimeLimit
from jaxswarm.solve.resume import CallCheckpoint

# What `minimize` takes, but a front has no use for.
REFUSED = {
    "target": "no single value can reach it",
    "patience": "no single value shows progress",
    "tol": "no single value shows progress",
    "polish": "L-BFGS needs a single objective",
}


def pareto(
    fun: Callable[..., Any] | Problem,
    bounds: Any = None,
    dim: int | None = None,
    algorithm: str | AnyAlgorithm = "auto",
    *,
    args: Any = (),
    x0: Any = None,
    init_bounds: Any = None,
    init_velocity: Any = None,
    maximize: bool | Sequence[bool] = False,
    constraints: Any = (),
    equality_tol: float | None = None,
    integrality: Any = None,
    log_scale: Any = None,
    vectorized: bool = False,
    runs: int = 1,
    seed: int = 0,
    steps: int | None = None,
    max_evals: int | None = None,
    max_time: float | None = None,
    horizon: int | None = None,
    host: bool | None = None,
    executor: Executor | None = None,
    dtype: DTypeLike | None = None,
    record: RecordArgument = (),
    every: int | None = None,
    callback: Callable[[Front], object] | None = None,
    progress: bool | None = None,
    check: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
    **others: object,
) -> Front:
    """Find the best trade-offs between several objectives, with `runs` independent runs at once.

    Args:
        fun: `fun(x, *args)` gives a vector, with one value for each objective. If it is
            `vectorized`, it gives a row for each point, or a tuple of columns. It may also be a
            `Problem` that has `objectives`.
        algorithm: `js.auto(...)`, `js.smpso(...)`, `js.nsga2(...)` or `js.nsga3(...)`, or its name.
        x0: starting points. These may also be an earlier `Front`, its `x`, or rows of its table.
        maximize: one flag for all objectives, or a flag for each.
        callback: gets the `Front` so far at each record.
        record: as in `minimize`. "front_fun" and "front_x" keep the fronts on the way.

    The other arguments are those of `minimize`. `target`, `patience`, `tol` and `polish` need a
    single value, and are refused. So is noise, since the front would be made of lucky draws. Only
    the default algorithm takes equality constraints. With `js.per_run`, each run has its own
    problem, so read `front.runs`.

    A point counts only if all its values are finite. A plain Python objective may return one NaN
    for a point that has failed. Its first answers show the number of objectives, so if the whole
    first population may fail, give `maximize` a flag for each.

    >>> import jax.numpy as jnp, jaxswarm as js
    >>> front = js.pareto(lambda x: [jnp.sum(x**2), jnp.sum((x - 1) ** 2)], (-5, 5), dim=2)
    >>> front.x.shape, front.fun.shape
    ((100, 2), (100, 2))
    """
    if others:
        raise _refusal(next(iter(others)))
    if isinstance(fun, Problem) and fun.objectives is None:
        raise InputError("Give the Problem its number of objectives, as objectives=2.")
    time_limit = TimeLimit.from_now(max_time)
    given = Definition(
        fun,
        bounds,
        dim,
        args=args,
        x0=as_starts(x0, bounds),
        init_bounds=init_bounds,
        init_velocity=init_velocity,
        maximize=maximize,
        constraints=constraints,
        equality_tol=equality_tol,
        integrality=integrality,
        log_scale=log_scale,
        vectorized=vectorized,
    )
    definition = checked_definition(given, Objectives())
    rules = StoppingRules(
        steps=steps, max_evals=max_evals, horizon=horizon, timed=max_time is not None
    )
    call = MinimizeCall(
        algorithm,
        rules,
        runs=run_count(runs, definition),
        seed=seed,
        record=Recording.of(["front_size", *listed(record)]),
        every=every,
        time_limit=time_limit,
        callback=callback,
        progress=progress,
        checkpoint=None if checkpoint is None else CallCheckpoint(checkpoint),
    )
    options = EvaluationOptions(
        dtype=dtype_for(fun, dtype),
        host=host,
        executor=executor,
        check=check,
        on_error=on_error,
        timeout=timeout,
    )
    front, _ = call.solve(definition, options, make_front)
    return front


def _refusal(name: str) -> InputError:
    if name in REFUSED:
        return InputError(f"pareto takes no {name}, since {REFUSED[name]}.")
    known = [
        parameter for parameter in inspect.signature(pareto).parameters if parameter != "others"
    ]
    return checks.unknown_name("argument of pareto", name, known)
