"""The front door for a user's function."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from jaxswarm.algorithms import as_algorithm
from jaxswarm.core import checks
from jaxswarm.core.checks import MAX_COUNT, InputError
from jaxswarm.core.info import recorded_names
from jaxswarm.core.problem import Problem, float_dtype
from jaxswarm.core.pytree import is_traced
from jaxswarm.solve.batch import CHUNK_SECONDS, Batch
from jaxswarm.solve.flight import Task
from jaxswarm.solve.history import regular_marks, thinned_marks
from jaxswarm.solve.limits import Status, make_limits
from jaxswarm.solve.progress import Progress
from jaxswarm.solve.result import Result, make_result
from jaxswarm.solve.runs import Runs, seed_words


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
    *,
    tol: float = 0.0,
    horizon: int | None = None,
    init_velocity: Any = None,
    vectorized: bool = False,
    dtype: Any = None,
    record: str | Iterable[str] = (),
    every: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the lowest value of a JAX function in a box, with `runs` independent swarms at once.

    Args:
        fun, bounds, dim, args, x0, init_bounds, init_velocity, maximize, vectorized: see `Problem`.
        algorithm: a preset such as `js.arpso(particles=40)`, or its name.
        runs, seed: run k depends on the seed and on k, but not on `runs`.
        steps, max_evals: the budget of each run, never exceeded. With neither, a run goes on
            until `patience` or `max_time` ends it, or else has 10,000 evaluations per
            dimension, up to a million.
        target: a run ends once it has a value this good.
        patience, tol: a run ends after `patience` steps that together gained no more than `tol`.
        max_time: seconds for the whole call, compilation included; checked between chunks.
        horizon: the steps over which schedules run; by default the budget, or 1,000 without one.
        dtype: "float64" turns on double precision for this call alone.
        record, every: more `Info` fields for the history, and its spacing in steps. By default
            it has up to 128 records of `step`, `nfev` and `best_fun`.
        callback: gets the result so far at each record, from step 0. Return True or raise
            `StopIteration` to stop.
        progress: show progress; by default only on a terminal, after a second.

    >>> import jax.numpy as jnp, jaxswarm as js
    >>> result = js.minimize(lambda x: jnp.sum((x - 1) ** 2), (-5, 5), dim=2, runs=4)
    >>> result.x.round(2), result.runs.fun.shape
    (array([1., 1.], dtype=float32), (4,))
    """
    deadline = math.inf
    if max_time is not None:
        deadline = time.monotonic() + checks.number("max_time", max_time, positive=True)
    if fun is None or not (callback is None or callable(callback)):
        raise InputError(f"{'fun' if fun is None else 'callback'} must be a function.")
    runs = checks.count("runs", runs)

    with precision(dtype):
        problem = Problem(
            fun,
            bounds,
            dim,
            args,
            x0=x0,
            init_bounds=init_bounds,
            init_velocity=init_velocity,
            maximize=maximize,
            vectorized=vectorized,
            dtype=dtype,
        )
        algorithm = as_algorithm(algorithm, 1 if x0 is None else len(problem.x0))
        if is_traced((problem, algorithm)):
            raise InputError("minimize cannot run under jit, vmap or grad: use js.run there.")
        limits = make_limits(
            algorithm,
            problem,
            steps=steps,
            max_evals=max_evals,
            horizon=horizon,
            target=target,
            patience=patience,
            tol=tol,
            timed=max_time is not None,
        )
        marks = thinned_marks(limits) if every is None else regular_marks(limits, every)
        task = Task(algorithm, problem, limits, seed_words(seed), 0)
        batch = Batch(Runs.of([task], recorded_names(record), marks).pick(0, np.arange(runs)))
        has_end = steps is not None or limits.max_evals < MAX_COUNT
        with Progress("minimize", progress) as shown:
            return _watch(batch, deadline, callback, shown, has_end)


def precision(dtype: Any) -> contextlib.AbstractContextManager[Any]:
    """A context in which `dtype` is available."""
    return jax.enable_x64() if float_dtype(dtype) == np.float64 else contextlib.nullcontext()


def _watch(
    batch: Batch,
    deadline: float,
    callback: Callable[[Result], Any] | None,
    shown: Progress,
    has_end: bool,
) -> Result:
    marks, maximize = batch.runs.marks, batch.runs.task.problem.maximize
    seconds = CHUNK_SECONDS if deadline == math.inf else CHUNK_SECONDS / 5
    for _ in batch.fly(callback is not None, seconds):
        values = batch.summary().best_fun
        share = batch.share_done if has_end or batch.done else None
        shown.update(share, f"best {values.max() if maximize else values.min():.6g}")
        if callback and (batch.done or batch.clock in marks) and _wants_stop(callback, batch):
            return make_result(batch, Status.CALLBACK)
        if time.monotonic() >= deadline:
            return make_result(batch, Status.MAX_TIME)
    return make_result(batch)


def _wants_stop(callback: Callable[[Result], Any], batch: Batch) -> bool:
    try:
        return bool(callback(make_result(batch)))
    except StopIteration:
        return True
