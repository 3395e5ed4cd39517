"""Learning an algorithm's parameters by gradient."""

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxswarm.algorithms.preset import PRESETS
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import precision, reaching_callbacks
from jaxswarm.base.progress import Progress
from jaxswarm.base.random import split
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.soft import checked_temperature
from jaxswarm.learn.parameters import ParameterVector, as_entry
from jaxswarm.learn.tuning_runs import TuningRuns, traced_for_tuning
from jaxswarm.problem.problem import Problem

LEARNING_RATE = 0.05
LEVEL = 0.025  # for each direction


@dataclasses.dataclass(frozen=True, repr=False)
class Tuned:
    """The learnt algorithm, and for each problem its validation against the one given."""

    algorithm: Algorithm[Any]
    parameters: dict[str, Any]
    before: np.ndarray  # median errors
    after: np.ndarray
    p: np.ndarray  # of a one-sided rank-sum test that the errors fell
    path: list[dict[str, Any]]  # the parameters at each iteration
    verdicts: list[str]  # the figures in words
    _name: str

    def toml(self) -> str:
        """The algorithm as an entry of a study file."""
        return as_entry(self._name, self.parameters)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        lines = (f"problem {at}: {verdict}" for at, verdict in enumerate(self.verdicts))
        return "\n".join([f"{self._name}({shown})", *lines])


def tune(
    algorithm: Any,
    problems: Problem | Sequence[Problem],
    learn: str | Iterable[str] | None = None,
    *,
    steps: int = 200,
    runs: int = 16,
    iterations: int = 50,
    optimizer: Any = None,
    temperature: float | None = None,
    truncate: int | None = 10,
    optimum: Any = 0.0,
    seed: int = 0,
    validation_runs: int = 100,
    progress: bool | None = None,
    check: bool = True,
) -> Tuned:
    """Descend the log error of runs, and validate the result with the exact algorithm on new seeds.

    Each run's gradient counts with length 1, since a few would otherwise outweigh all the rest. Of
    the variants met on the way, the one whose runs most often beat the start's is returned.

    Args:
        algorithm: where to start: a preset such as `js.pso(inertia=0.9)`, its name, or your own
            function whose keyword defaults are the parameters.
        learn: the parameters to change; by default the motion's coefficients.
        steps, runs, iterations: each iteration takes so many runs of so many steps per problem.
        optimizer: from optax; by default Adam, with a rate that falls from 0.05.
        temperature, truncate: see `js.run`. Thresholds such as `d_low` need a temperature.
        optimum: the best possible value, or a bound on it; one for all problems, or one each.
        seed: the seed of all runs.
        validation_runs: the runs of each problem in the last comparison with the start.
        progress: show progress; by default only on a terminal.
        check: compare each traced objective with the plain function first, as `minimize` does.

    Returns:
        The tuned `algorithm` and its `parameters`, the median errors `before` and `after` with the
        test's `p` and `verdicts`, the `path` of the parameters, and `toml()` for a study file.
    """
    import optax  # slow to import

    tunable, problems = ParameterVector.of(algorithm, learn), _as_problems(problems)
    steps, runs = checks.count("steps", steps), checks.count("runs", runs)
    iterations, seed = checks.count("iterations", iterations), checks.count("seed", seed, 0)
    validation_runs = checks.count("validation_runs", validation_runs)
    truncate = None if truncate is None else checks.count("truncate", truncate)
    temperature = checked_temperature(temperature)
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, iterations, 0.1))
    elif not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be one such as optax.adam(0.05), not {optimizer!r}.")

    with contextlib.ExitStack() as stack:
        stack.enter_context(precision(max(problem.dtype for problem in problems)))
        shown = stack.enter_context(Progress("tune", progress))
        optima, path = _optima(optimum, len(problems)), [np.zeros(len(tunable.names), np.float32)]
        start = tunable.algorithm(path[0])
        traced = [traced_for_tuning(p, start, checks.flag("check", check)) for p in problems]
        stack.enter_context(reaching_callbacks(any(problem.calls_back for problem in traced)))
        tuning_runs = TuningRuns(tunable, traced, optima, steps)
        training, choosing, validating = split(jax.random.key(seed, impl="threefry2x32"), 3)
        errors = [tuning_runs.errors(path[0], choosing, runs)]
        optimizer, memory = optax.with_extra_args_support(optimizer), optimizer.init(path[0])
        for at, key in enumerate(split(training, iterations)):
            directions = tuning_runs.directions(path[-1], key, runs, temperature, truncate)
            if at == 0:
                _require_slope(tunable, directions)
            gradient, loss = directions.mean(axis=0), np.float32(np.log(errors[-1]).mean())
            with jax.numpy_dtype_promotion("standard"):
                change, memory = optimizer.update(gradient, memory, path[-1], value=loss)
            path.append(_within_range(tunable, path[-1], np.asarray(change, np.float32)))
            errors.append(tuning_runs.errors(path[-1], choosing, runs))
            shown.update((at + 1) / iterations)
        best = path[best_variant(np.array(errors))]
        before, after = (
            tuning_runs.errors(v, validating, validation_runs) for v in (path[0], best)
        )
    return _tuned(tunable, path, best, before, after)


def best_variant(errors: np.ndarray) -> int:
    """Of variants × problems × runs, the one whose runs most often beat those of the first.

    If several always do, the lowest mean rank among all runs decides.
    """
    from scipy.stats import mannwhitneyu, rankdata  # slow to import

    losses = mannwhitneyu(errors, errors[:1], axis=2, method="asymptotic").statistic.sum(axis=1)
    by_problem = errors.swapaxes(0, 1)
    ranks = rankdata(by_problem.reshape(len(by_problem), -1), axis=1).reshape(by_problem.shape)
    return int(np.lexsort((ranks.mean(axis=(0, 2)), losses))[0])


def verdict(before: np.ndarray, after: np.ndarray) -> str:
    """Whether the errors fell. The test compares all pairs of runs, so the medians may disagree."""
    from scipy.stats import mannwhitneyu  # slow to import

    fell, rose = (mannwhitneyu(after, before, alternative=way) for way in ("less", "greater"))
    old, new = np.median(before), np.median(after)
    word = "no significant change"
    if fell.pvalue < LEVEL:
        word = "better" if new <= old else "mixed"
    elif rose.pvalue < LEVEL:
        word = "worse" if new >= old else "mixed"
    wins = 1 - fell.statistic / (len(before) * len(after))
    return (
        f"{word}. A tuned run beats one of the start in {wins:.0%} of pairs "
        f"(p = {min(fell.pvalue, rose.pvalue):.2g}); median error {old:.3g} -> {new:.3g}"
    )


def _as_problems(given: Any) -> list[Problem]:
    problems = list(given) if isinstance(given, Iterable) else [given]
    if not problems or not all(isinstance(problem, Problem) for problem in problems):
        raise InputError(f"problems must be one js.Problem or more, not {given!r}.")
    if any(problem.constrained for problem in problems):
        raise InputError("tune judges runs by their values alone, so it takes no constraints.")
    return problems


def _optima(given: Any, count: int) -> list[float]:
    values = list(given) if np.ndim(given) else [given] * count
    if len(values) != count:
        raise InputError(f"optimum has {len(values)} values for {count} problems.")
    return [checks.number("optimum", value) for value in values]


def _require_slope(tunable: ParameterVector, directions: np.ndarray) -> None:
    if flat := set(tunable.names) - set(np.array(tunable.names)[directions.any(axis=0)]):
        raise InputError(
            f"The gradient for {min(flat)} is zero in every run. If it is a threshold, give a "
            "temperature such as 0.1; if it has no effect in so few steps, do not learn it."
        )


def _within_range(tunable: ParameterVector, vector: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The changed vector, but for the entries that the algorithm would refuse."""
    for along in np.diag(change):
        vector = vector + along if tunable.allows(vector + along) else vector
    return vector


def _tuned(
    tunable: ParameterVector,
    path: list[np.ndarray],
    best: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> Tuned:
    from scipy.stats import mannwhitneyu  # slow to import

    name = getattr(tunable.build, "__name__", "algorithm")
    return Tuned(
        tunable.algorithm(best),
        tunable.parameters(best),
        np.median(before, axis=1),
        np.median(after, axis=1),
        mannwhitneyu(after, before, alternative="less", axis=1).pvalue,
        [tunable.parameters(vector) for vector in path],
        list(map(verdict, before, after)),
        name if tunable.build in PRESETS.values() else f"{tunable.build.__module__}:{name}",
    )
