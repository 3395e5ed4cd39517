"""The front door for a user's function."""

import functools
import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jaxswarm.algorithms import as_algorithm
from jaxswarm.core import checks
from jaxswarm.core.checks import MAX_COUNT, InputError
from jaxswarm.core.info import recorded_names
from jaxswarm.core.problem import Problem, precision
from jaxswarm.core.pytree import is_traced
from jaxswarm.solve.flight import Task
from jaxswarm.solve.history import regular_marks, thinned_marks
from jaxswarm.solve.launch import launch
from jaxswarm.solve.limits import make_limits
from jaxswarm.solve.objective import HostObjective, on_host, tracing_failure, wants_host
from jaxswarm.solve.polish import reserve
from jaxswarm.solve.progress import Progress
from jaxswarm.solve.result import Result
from jaxswarm.solve.runs import Runs, seed_words
from jaxswarm.solve.watch import Watch


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    dim: int | None = None,
    algorithm: Any = "auto",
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
    dtype: Any = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    *,
    log_scale: Any = None,
    equality_tol: float | None = None,
    executor: Any = None,
    tol: float = 0.0,
    horizon: int | None = None,
    init_velocity: Any = None,
    record: str | Iterable[str] = (),
    every: int | None = None,
) -> Result:
    """Find the lowest value of a function in a box, with `runs` independent swarms at once.

    Args:
        fun, bounds, dim, args, x0, init_bounds, init_velocity, maximize, constraints, equality_tol,
            integrality, log_scale, vectorized: see `Problem`.
        algorithm: a preset such as `js.arpso(particles=40)`, or its name.
        runs, seed: run k depends on the seed and on k, but not on `runs`.
        steps, max_evals: the budget of each run, never exceeded. With neither, a run goes on
            until `patience` or `max_time` ends it, or else has 10,000 evaluations per
            dimension, up to a million.
        target: a run ends once it has a value this good.
        patience, tol: a run ends after `patience` steps that together gained no more than `tol`.
        max_time: seconds for the whole call, compilation included; checked between chunks.
        horizon: the steps over which schedules run; by default the budget, or 1,000 without one.
        polish: finish each run with L-BFGS, within the budget.
        host: call `fun` and the constraints as plain Python, with NumPy arrays. By default that
            happens, with a warning, only if JAX cannot trace them.
        executor: a `concurrent.futures` executor or Dask client, to do so in parallel.
        dtype: "float64" turns on double precision for this call alone. It is the default on
            the host; otherwise JAX's setting is.
        record, every: more `Info` fields for the history, and its spacing in steps. By default
            it has up to 128 records of `step`, `nfev` and `best_fun`.
        callback: gets the result so far at each record, from step 0. Return True or raise
            `StopIteration` to stop.
        progress: show progress; by default only on a terminal, after a second.

    After Ctrl-C, the `KeyboardInterrupt` has the result so far as its attribute `result`.

    >>> import jax.numpy as jnp, jaxswarm as js
    >>> result = js.minimize(lambda x: jnp.sum((x - 1) ** 2), (-5, 5), dim=2, runs=4)
    >>> result.x.round(2), result.runs.fun.shape
    (array([1., 1.], dtype=float32), (4,))
    """
    deadline = math.inf
    if max_time is not None:
        deadline = time.monotonic() + checks.number("max_time", max_time, positive=True)
    if not callable(fun) or not (callback is None or callable(callback)):
        raise InputError(f"{'callback' if callable(fun) else 'fun'} must be a function.")
    runs, polish = checks.count("runs", runs), checks.flag("polish", polish)
    host = wants_host(host, executor)
    definition = {
        "bounds": bounds,
        "dim": dim,
        "args": args,
        "x0": x0,
        "init_bounds": init_bounds,
        "init_velocity": init_velocity,
        "maximize": maximize,
        "constraints": constraints,
        "equality_tol": equality_tol,
        "integrality": integrality,
        "log_scale": log_scale,
        "vectorized": vectorized,
    }
    rules = {"steps": steps, "horizon": horizon, "target": target, "patience": patience, "tol": tol}

    def plan(problem: Problem, objective: HostObjective | None = None) -> tuple[Runs, int]:
        """The runs, and the evaluations that each may use, polishing included."""
        method = as_algorithm(algorithm, 1 if problem.x0 is None else len(problem.x0))
        if is_traced((problem, method)):
            raise InputError("minimize cannot run under jit, vmap or grad: use js.run there.")
        method.check(problem)
        limit = functools.partial(make_limits, method, problem, timed=max_time is not None, **rules)
        task = Task(method, problem, limit(max_evals=max_evals), seed_words(seed), 0, objective)
        budget = int(task.limits.max_evals)
        if polish and budget < MAX_COUNT:
            task = task.replace(limits=limit(max_evals=budget - reserve(task)))
        marks = thinned_marks(task.limits) if every is None else regular_marks(task.limits, every)
        return Runs.of([task], recorded_names(record), marks).pick(0, np.arange(runs)), budget

    def solve(planned: Runs, budget: int) -> Result:
        has_end = steps is not None or budget < MAX_COUNT
        with Progress("minimize", progress) as shown:
            watch = Watch(launch(planned), deadline, callback, shown, has_end)
            return watch.until_done(polish_within=budget if polish else None)

    failure = None
    if not host:
        with precision(dtype):
            planned, budget = plan(Problem(fun, dtype=dtype, **definition))
            if host is None:
                failure = tracing_failure(planned.task.problem, planned.task.algorithm.particles)
            if failure is None:
                return solve(planned, budget)
    with precision(dtype := "float64" if dtype is None else dtype):
        return solve(
            *plan(*on_host(fun, executor=executor, because=failure, dtype=dtype, **definition))
        )
