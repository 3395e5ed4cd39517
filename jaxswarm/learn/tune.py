"""Learning an algorithm's parameters by gradient."""

import contextlib
import hashlib
import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.files import StorageError, output_file, read_bytes, write_atomically
from jaxswarm.base.jax_settings import precision, reaching_callbacks
from jaxswarm.base.progress import Progress
from jaxswarm.core.soft import checked_temperature
from jaxswarm.engine.checkpoint import pack, read_archive, unpack
from jaxswarm.learn.descents import Descent, Pathwise, Smoothed
from jaxswarm.learn.parameters import ParameterVector
from jaxswarm.learn.trials import Family, Trials, example_of, per_problem
from jaxswarm.learn.tuned import Tuned
from jaxswarm.problem.problem import Problem

USUAL = {"smoothed": (64, 0.08), "pathwise": (16, 0.05)}  # runs, and the first learning rate
USUAL_TRUNCATION = 10
CHECKPOINT_SECONDS = 1.0


class _Way(NamedTuple):
    """How far a descent has come. The arrays have room for all iterations."""

    done: Any
    path: np.ndarray
    errors: np.ndarray
    memory: Any  # the optimiser's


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
    seed: int = 0,
    validation_runs: int = 100,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    check: bool = True,
) -> Tuned:
    """Descend the errors of runs, and validate the result against the start on new seeds.

    Args:
        algorithm: where to start: an algorithm such as `js.pso(inertia=0.9)`, its name, or your
            own function whose keyword defaults are the parameters.
        problems: each is a `Problem`, or a function that makes one from a key, anew for each run.
        learn: the parameters to change: numbers, arrays, schedules, or a network's weights. By
            default they are the motion's.
        steps, optimum: the length of a run, and the best possible value or a bound on it. Give
            one for all problems, or one for each.
        runs, iterations: each iteration takes so many runs per problem; by default 64, or 16 if
            the method is "pathwise".
        optimizer: from optax; by default Adam, with a rate that falls.
        method: "smoothed" compares runs with nudged parameters, and "pathwise" differentiates
            through each run. The first is the default, unless you give one of the next two.
        temperature, truncate: see `js.run`. "pathwise" truncates after 10 steps by default.
        seed: the seed of all runs.
        validation_runs: the runs of each problem in the last comparison with the start.
        checkpoint: an .npz file. After any interruption, the same call goes on from it.
        progress: show progress; by default only on a terminal.
        check: compare each traced objective with the plain function first, as `minimize` does.

    Returns:
        The tuned `algorithm` and its `parameters`, the median errors `before` and `after` with the
        test's `p` and `verdicts`, the `path` of the parameters, and `toml()` for a study file.
        After Ctrl-C, the `KeyboardInterrupt` has all that but the validation as its `result`.
    """
    import optax  # slow to import

    tunable = ParameterVector.of(algorithm, learn)
    given = list(problems) if isinstance(problems, Iterable) else [problems]
    if not given:
        raise InputError("problems must be one js.Problem or more.")
    dtype = max(example_of(problem).dtype for problem in given)
    lengths = [checks.count("steps", own) for own in per_problem("steps", steps, len(given))]
    optima = [checks.number("optimum", own) for own in per_problem("optimum", optimum, len(given))]
    method, options = _method(method, temperature, truncate)
    usual_runs, rate = USUAL[method]
    runs = checks.count("runs", usual_runs if runs is None else runs)
    seed = checks.count("seed", seed, 0)
    iterations = checks.count("iterations", iterations)
    validation_runs = checks.count("validation_runs", validation_runs)
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(rate, iterations, 0.1))
    elif not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be one such as optax.adam(0.05), not {optimizer!r}.")
    if checkpoint is not None:
        output_file(checkpoint := Path(checkpoint), [".npz"])

    with contextlib.ExitStack() as stack:
        stack.enter_context(precision(dtype))
        start = tunable.algorithm(np.zeros(len(tunable.names)))
        trials = [
            Trials(problem, start, length, best, checks.flag("check", check))
            for problem, length, best in zip(given, lengths, optima, strict=True)
        ]
        stack.enter_context(reaching_callbacks(any(own.problem.calls_back for own in trials)))
        kind = Smoothed if method == "smoothed" else Pathwise
        descent = kind(tunable, trials, runs, seed, **options)
        identity = _identity(descent, start, method, options, iterations, seed)
        walk = _Walk(
            descent, optax.with_extra_args_support(optimizer), iterations, checkpoint, identity
        )
        try:
            walk.to_the_end(stack.enter_context(Progress("tune", progress)))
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


def _identity(descent: Descent, start: Any, *options: Any) -> str:
    problems = [
        own.problems(np.zeros(2, np.uint32), np.zeros(descent.runs, np.uint32))
        for own in descent.trials
    ]
    facts = [(own.problem.digest, own.steps, own.optimum) for own in descent.trials]
    kinds = [type(part).__name__ for part in getattr(start, "parts", [start])], start.particles
    digest = hashlib.sha256(
        repr((descent.tunable.names, descent.runs, kinds, facts, options)).encode()
    )
    for leaf in jax.tree.leaves((start, problems)):
        digest.update(np.asarray(leaf, np.float32).tobytes())
    return digest.hexdigest()


class _Walk:
    def __init__(
        self, descent: Descent, optimizer: Any, iterations: int, file: Path | None, identity: str
    ) -> None:
        self._descent, self._optimizer = descent, optimizer
        self._file, self._identity = file, identity
        path = np.zeros((iterations + 1, len(descent.units)), np.float32)
        errors = np.ones((iterations, len(descent.trials), descent.runs))
        self.way = _Way(np.int32(0), path, errors, jax.device_get(optimizer.init(path[0])))
        if file is not None and file.exists():
            if read_archive(file, data := read_bytes(file))[1].get("tune") != identity:
                raise StorageError(f"{file} is from another call: remove it, or name another file.")
            self.way = unpack(file, data, self.way)[0]

    def to_the_end(self, shown: Progress) -> None:
        saved_at = time.monotonic()
        try:
            while self.way.done < len(self.way.errors):
                self._step()
                shown.update(float(self.way.done / len(self.way.errors)))
                if time.monotonic() > saved_at + CHECKPOINT_SECONDS:
                    self._save()
                    saved_at = time.monotonic()
        finally:
            self._save()

    def _step(self) -> None:
        (done, path, errors, memory), tunable = self.way, self._descent.tunable
        vector = path[done]
        gradient, errors[done] = self._descent.gradient(vector, int(done))
        with jax.numpy_dtype_promotion("standard"):
            loss = np.float32(np.log(errors[done]).mean())
            change, memory = self._optimizer.update(gradient, memory, vector, value=loss)
        path[done + 1] = tunable.moved(vector, self._descent.units * np.asarray(change, np.float32))
        self.way = _Way(np.int32(done + 1), path, errors, memory)

    def _save(self) -> None:
        if self._file is not None and self.way.done:
            write_atomically(self._file, pack(self.way, tune=self._identity))
