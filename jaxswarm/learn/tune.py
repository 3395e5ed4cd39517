"""Learning an algorithm's parameters by gradient."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxswarm.base import checks, machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import as_process_is_now, precision, reaching_callbacks
from jaxswarm.base.progress import Progress
from jaxswarm.core.soft import checked_temperature
from jaxswarm.engine.driver import Checkpoint, Chunk, drive
from jaxswarm.engine.limits import SMALLEST_ERROR, StoppingRules
from jaxswarm.learn.descents import Pathwise, Smoothed
from jaxswarm.learn.leaves import Nudges, checked_nudges
from jaxswarm.learn.parameters import ParameterVector
from jaxswarm.learn.runs import Family, ProblemRuns, example_of, per_problem, require_room
from jaxswarm.learn.tuned import Tuned
from jaxswarm.learn.walk import Walk, attach
from jaxswarm.problem.problem import Problem

USUAL = {"smoothed": (64, 0.08), "pathwise": (16, 0.05)}  # runs, and the first learning rate
USUAL_TRUNCATION = 10


def tune(
    algorithm: Any,
    problems: Problem | Family | Sequence[Problem | Family],
    learn: str | Iterable[str] | None = None,
    *,
    steps: int | Sequence[int] = 200,
    runs: int | None = None,
    iterations: int = 50,
    optimizer: Any = None,
    method: str | None = None,
    temperature: float | None = None,
    truncate: int | str | None = "auto",
    optimum: Any = 0.0,
    floor: float = SMALLEST_ERROR,
    nudges: Nudges | None = None,
    seed: int = 0,
    validation_runs: int = 100,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    check: bool = True,
) -> Tuned:
    """Descend the errors of runs, and validate the result against the start on new seeds.

    Within each problem, runs are ranked by their error, so a problem's scale does not matter. On a
    GPU, all problems with the same dimension and steps are one batch.

    Args:
        algorithm: where to start: an algorithm such as `js.pso(inertia=0.9)`, its name, or your
            own function whose keyword defaults are the parameters.
        problems: each is a `Problem`, or a function that makes one from a key, anew for each run.
        learn: the parameters to change: numbers, arrays, schedules or networks. By default they
            are your networks, or else the motion's parameters.
        steps, optimum: the length of a run, and the best possible value or a bound on it. Give
            one for all problems, or one for each.
        runs, iterations: each iteration takes so many runs per problem; by default 64, or 16 if
            the method is "pathwise".
        optimizer: from optax; by default Adam, with a rate that falls.
        method: "smoothed" compares runs with nudged parameters, and "pathwise" differentiates
            through each run. The first is the default, unless you give one of the next two.
        temperature, truncate: see `js.run`. "pathwise" truncates after 10 steps by default.
        floor: smaller errors count as this one, so that a solved problem pulls no further.
        nudges: by parameter, a `js.Nudge` with its scale and range, or the length of its nudges.
        seed: the seed of all runs.
        validation_runs: the runs of each problem in the last comparison with the start.
        checkpoint: an .npz file. After any interruption, the same call goes on from it.
        progress: show progress; by default only on a terminal.
        check: compare each traced objective with the plain function first, as `minimize` does.

    Returns:
        The tuned `algorithm` and its `parameters`, the median errors `before` and `after` with the
        test's `p` and `verdicts`, the `path` of the parameters, and `save()` for a study file.
        After Ctrl-C, the `KeyboardInterrupt` has all that but the validation as its `result`.

    Networks:
        All floats of a module are weights, the statistics of a `BatchNorm` too. Its functions,
        flags, integers and random keys stay as they are. To freeze some layers, make them a
        parameter of their own, and name only the others in `learn`.

        A Linen module holds no weights. So give it as one parameter, and its variables as another:
        `variables: dict = dataclasses.field(default_factory=lambda: module.init(key, inputs))`.
    """
    import optax  # slow to import

    floor, declared = checks.number("floor", floor, 0), checked_nudges(nudges)
    tunable = ParameterVector.of(algorithm, learn, declared)
    given = list(problems) if isinstance(problems, Iterable) else [problems]
    if not given:
        raise InputError("problems must be one js.Problem or more.")
    dtype = max(example_of(problem).dtype for problem in given)
    lengths = [checks.count("steps", own) for own in per_problem("steps", steps, len(given))]
    optima = [checks.number("optimum", own) for own in per_problem("optimum", optimum, len(given))]
    method, options = _method(method, temperature, truncate)
    usual_runs, rate = USUAL[method]
    runs = checks.count("runs", usual_runs if runs is None else runs)
    seed, check = checks.count("seed", seed, 0), checks.flag("check", check)
    iterations = checks.count("iterations", iterations)
    validation_runs = checks.count("validation_runs", validation_runs)
    require_room(given, max(runs, validation_runs))
    machine.require_room(f"iterations={iterations:,}", 8 * iterations * runs * len(given))
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(rate, iterations, 0.1))
    elif not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be one such as optax.adam(0.05), not {optimizer!r}.")
    file = None if checkpoint is None else Checkpoint(checkpoint)
    usual_floor = SMALLEST_ERROR
    if file is not None and file.stored is not None:
        header = file.stored.header
        is_old = header.get("guesses_sizes", True)
        tunable = dataclasses.replace(tunable, edition=header.get("auto", 2), guesses_sizes=is_old)
        if is_old:  # such a release had no floor
            floor, usual_floor = 0 if floor == usual_floor else floor, 0
    call: tuple[object, ...] = method, options, iterations, seed
    if declared or floor != usual_floor:
        call += floor, {name: dataclasses.astuple(nudge) for name, nudge in declared.items()}

    with contextlib.ExitStack() as stack:
        stack.enter_context(as_process_is_now())
        stack.enter_context(precision(dtype))
        start = tunable.algorithm(np.zeros(len(tunable.names)))
        runners = [
            ProblemRuns(problem, start, StoppingRules(length), best, floor, check)
            for problem, length, best in zip(given, lengths, optima, strict=True)
        ]
        stack.enter_context(reaching_callbacks(any(each.problem.calls_back for each in runners)))
        kind = Smoothed if method == "smoothed" else Pathwise
        descent = kind(tunable, runners, runs, seed, **options)
        walk = Walk(descent, optax.with_extra_args_support(optimizer), iterations)
        if file is not None:
            attach(walk, file, start, call)
        shown = stack.enter_context(Progress("tune", progress))

        def between_iterations() -> Chunk:
            shown.update(float(walk.way.done / iterations), walk.state_in_words())
            return Chunk()

        try:
            drive(walk, between_iterations, file)
            best = descent.best(walk.way.path, walk.way.errors)
            return Tuned.of(descent, walk.way.path, best, validation_runs)
        except KeyboardInterrupt as error:
            path = walk.way.path[: walk.way.done + 1]
            error.result = Tuned.of(descent, path, path[-1], 0)  # type: ignore[attr-defined]
            raise


def _method(method: Any, temperature: Any, truncate: Any) -> tuple[str, dict[str, Any]]:
    is_usual = isinstance(truncate, str) and truncate == "auto"
    is_asked = temperature is not None or not (is_usual or truncate is None)
    method = checks.choice("method", method or ("pathwise" if is_asked else "smoothed"), USUAL)
    if method == "smoothed":
        if is_asked:
            raise InputError('temperature and truncate belong to method="pathwise".')
        return method, {}
    if truncate is not None:
        truncate = USUAL_TRUNCATION if is_usual else checks.count("truncate", truncate)
    return method, {"temperature": checked_temperature(temperature), "truncate": truncate}
