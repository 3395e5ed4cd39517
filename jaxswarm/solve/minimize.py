"""The front door for a user's function."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from jax.typing import DTypeLike

from jaxswarm.base import checks
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.info import RecordArgument, Recording
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.prepare import EvaluationOptions
from jaxswarm.problem.problem import Problem
from jaxswarm.solve.arguments import checked_definition, dtype_for, run_count
from jaxswarm.solve.call import MinimizeCall
from jaxswarm.solve.monitor import Callback, TimeLimit
from jaxswarm.solve.result import Result, make_result
from jaxswarm.solve.resume import CallCheckpoint


def minimize(
    fun: Callable[..., Any] | Problem,
    bounds: Any = None,
    dim: int | None = None,
    algorithm: str | AnyAlgorithm = "auto",
    args: Any = (),
    x0: Any = None,
    init_bounds: Any = None,
    runs: int = 1,
    seed: int = 0,
    steps: int | None = None,
    max_evals: int | None = None,
    target: float | None = None,
    patience: int | None = None,
    max_time: float | None = None,
    maximize: bool = False,
    constraints: Any = (),
    integrality: Any = None,
    polish: bool = False,
    vectorized: bool = False,
    host: bool | None = None,
    dtype: DTypeLike | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    *,
    log_scale: Any = None,
    equality_tol: float | None = None,
    executor: Executor | None = None,
    tol: float = 0.0,
    horizon: int | None = None,
    init_velocity: Any = None,
    record: RecordArgument = (),
    every: int | None = None,
    check: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    on_error: str = "raise",
    timeout: float | None = None,
) -> Result:
    """Find the lowest value of a function in a box, with `runs` independent swarms at once.

    Args:
        fun: `fun(x, *args)` gives the value at one point. Or a `Problem`, which then stands for
            all the arguments that it has itself.
        bounds, dim, args, x0, init_bounds, init_velocity: the box, and where to start in it. See
            `Problem`. Here `x0` and any of the `args` may also be `js.per_run(data)`.
        maximize, constraints, equality_tol, integrality, log_scale, vectorized: see `Problem`.
        algorithm: a preset such as `js.arpso(particles=40)`, or its name.
        runs, seed: run k depends on the seed and on k, but not on `runs`.
        steps, max_evals: the budget of each run, never exceeded. With neither, a run goes on
            until `patience` or `max_time` ends it, or else has 10,000 evaluations per
            dimension, up to a million.
        target: a run ends once it has a value this good.
        patience, tol: a run ends after `patience` steps that together gained no more than `tol`.
        max_time: seconds for the whole call, compilation included.
        horizon: the steps over which schedules run; by default the budget, or 1,000 without one.
        polish: finish each run with L-BFGS, within the budget.
        host: call `fun` and the constraints as plain Python, with NumPy arrays. By default that
            happens, with a warning, only if JAX cannot trace them faithfully.
        executor: a `concurrent.futures` executor or Dask client, to do so in parallel.
        dtype: "float64" turns on double precision for this call alone. It is the default on
            the host, and where float32 proves too coarse; otherwise JAX's setting is.
        record, every: more measures for the history, and its spacing in steps. A measure is the
            name of an `Info` field, or a function of the state and the problem. By default the
            history has up to 128 records of `step`, `nfev` and `best_fun`.
        callback: gets the result so far at each record, from step 0. Return True or raise
            `StopIteration` to stop.
        progress: show progress; by default only on a terminal, after a second.
        check: compare the compiled objective with `fun` called plainly, at a few points before
            and after the work. Where they differ, take a safer way and warn.
        checkpoint: an .npz file. After any interruption, the same call goes on from it.
        on_error, timeout: with "worst", an evaluation that raises an error ranks last, and so does
            one that takes longer than `timeout` seconds. Either implies `host=True`.

    Interruptions:
        Ctrl-C and the objective's exceptions reach you unchanged, with the result so far as their
        attribute `result`. At an interactive prompt, that is `sys.last_value.result`.

        With a `checkpoint`, no evaluation is then repeated, in the search or after it. A slow
        objective is saved after every evaluation, so a kill loses only those under way. A fast one
        is saved less often. The file stays when the call ends, and the same call returns its
        result again, or goes further if a callback or `max_time` had ended it. A call with another
        objective, other data, bounds, algorithm, budget or seed is refused.

    Plain Python:
        The objective is called for exactly `nfev` points. A masked value or `pandas.NA` counts as
        NaN. Unless you give `host`, it is called once more with a placeholder for x, to see
        whether JAX can trace it. With `host=False` you see JAX's error if it cannot.

        An `executor` gets a task for each point of a step, or with `vectorized` one for each local
        core. An asynchronous algorithm has only one point of each run to evaluate at a time. A
        process pool needs an objective that can be pickled. Start it with
        `mp_context=multiprocessing.get_context("spawn")`, as JAX's threads do not survive a fork.

    Time limits:
        `on_error` and `timeout` cover the constraints too. Python cannot end a thread, so a hung
        evaluation is abandoned: it keeps its memory, CPU time and files, and its late value is
        ignored. An executor's worker is then free for the next point. A call into C that holds
        Python's global lock cannot be timed out at all.

        `timeout` makes each evaluation in a new thread, where some resources, such as an SQLite
        connection, refuse to work. If the objective's error says so, it is called in the main
        thread from then on, and a timer signal interrupts it. On Windows or under an `executor`
        that is not possible, so open the resource inside the objective.

    Polishing:
        The search leaves up to a tenth of the budget for it, and the history ends before it. Each
        trial point is clipped to the box and keeps its integers. It is accepted only if it is
        feasible and better, so polishing cannot slide along an active constraint. A gradient
        counts as one evaluation, or for plain Python as one for each free coordinate.

    >>> import jax.numpy as jnp, jaxswarm as js
    >>> result = js.minimize(lambda x: jnp.sum((x - 1) ** 2), (-5, 5), dim=2, runs=4)
    >>> result.x.round(2), result.runs.fun.shape
    (array([1., 1.], dtype=float32), (4,))
    """
    time_limit = TimeLimit.from_now(max_time)
    given = Definition(
        fun,
        bounds,
        dim,
        args=args,
        x0=x0,
        init_bounds=init_bounds,
        init_velocity=init_velocity,
        maximize=maximize,
        constraints=constraints,
        equality_tol=equality_tol,
        integrality=integrality,
        log_scale=log_scale,
        vectorized=vectorized,
    )
    definition = checked_definition(given)
    rules = StoppingRules(
        steps=steps,
        max_evals=max_evals,
        horizon=horizon,
        target=target,
        patience=patience,
        tol=tol,
        timed=max_time is not None,
    )
    call = MinimizeCall(
        algorithm,
        rules,
        runs=run_count(runs, definition),
        seed=seed,
        polish=checks.flag("polish", polish),
        record=Recording.of(record),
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
    result, _ = call.solve(definition, options, make_result)
    return result
