"""Learning an algorithm's parameters by gradient."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxswarm.algorithms.preset import PRESETS
from jaxswarm.core import checks
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.checks import InputError
from jaxswarm.core.problem import Problem, precision
from jaxswarm.solve.dials import Dials, as_entry
from jaxswarm.solve.progress import Progress
from jaxswarm.solve.trials import Trials

LEARNING_RATE = 0.05


@dataclasses.dataclass(frozen=True, repr=False)
class Tuned:
    """The learnt algorithm, and for each problem its validation against the one given."""

    algorithm: Algorithm[Any]
    parameters: dict[str, Any]
    before: np.ndarray  # median errors
    after: np.ndarray
    p: np.ndarray  # of a one-sided rank-sum test that the errors fell
    path: list[dict[str, Any]]  # the parameters at each iteration
    _name: str

    def toml(self) -> str:
        """The algorithm as an entry of a study file."""
        return as_entry(self._name, self.parameters)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        rows = enumerate(zip(self.before, self.after, self.p, strict=True))
        lines = (
            f"problem {i}: median error {a:.3g} -> {b:.3g}, p = {p:.2g}" for i, (a, b, p) in rows
        )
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
) -> Tuned:
    """Descend the log error of runs, and validate the result with the exact algorithm on new seeds.

    Each run's gradient counts with length 1, since a few would otherwise outweigh all the rest. Of
    the settings passed on the way, that whose runs most often beat the start's is returned.

    Args:
        algorithm: where to start: a preset such as `js.pso(inertia=0.9)`, its name, or your own
            function whose keyword defaults are the parameters.
        learn: the parameters to change; by default the motion's coefficients.
        steps, runs, iterations: each iteration takes so many runs of so many steps per problem.
        optimizer: from optax; by default Adam, with a rate that falls from 0.05.
        temperature, truncate: see `js.run`. Thresholds such as `d_low` need a temperature.
        optimum: the best possible value, or a bound on it; one for all problems, or one each.
    """
    import optax  # slow to import

    dials, problems = Dials.of(algorithm, learn), _as_problems(problems)
    steps, runs = checks.count("steps", steps), checks.count("runs", runs)
    iterations, seed = checks.count("iterations", iterations), checks.count("seed", seed, 0)
    validation_runs = checks.count("validation_runs", validation_runs)
    truncate = None if truncate is None else checks.count("truncate", truncate)
    if temperature is not None:
        temperature = checks.number("temperature", temperature, positive=True)
    if optimizer is None:
        optimizer = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, iterations, 0.1))
    elif not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be one such as optax.adam(0.05), not {optimizer!r}.")

    with precision(max(problem.dtype for problem in problems)), Progress("tune", progress) as shown:
        trials = Trials(dials, problems, _optima(optimum, len(problems)), steps)
        training, choosing, validating = jax.random.split(jax.random.key(seed), 3)
        path = [np.zeros(len(dials.names), np.float32)]
        errors = [trials.errors(path[0], choosing, runs)]
        optimizer, memory = optax.with_extra_args_support(optimizer), optimizer.init(path[0])
        for at, key in enumerate(jax.random.split(training, iterations)):
            directions = trials.directions(path[-1], key, runs, temperature, truncate)
            if at == 0:
                _require_slope(dials, directions)
            gradient, loss = directions.mean(axis=0), np.float32(np.log(errors[-1]).mean())
            with jax.numpy_dtype_promotion("standard"):
                change, memory = optimizer.update(gradient, memory, path[-1], value=loss)
            path.append(_within_range(dials, path[-1], np.asarray(change, np.float32)))
            errors.append(trials.errors(path[-1], choosing, runs))
            shown.update((at + 1) / iterations)
        best = path[best_setting(np.array(errors))]
        before, after = (trials.errors(v, validating, validation_runs) for v in (path[0], best))
    return _tuned(dials, path, best, before, after)


def best_setting(errors: np.ndarray) -> int:
    """Of settings × problems × runs, the one whose runs most often beat those of the first.

    If several always do, the lowest mean rank among all runs decides.
    """
    from scipy.stats import mannwhitneyu, rankdata  # slow to import

    losses = mannwhitneyu(errors, errors[:1], axis=2, method="asymptotic").statistic.sum(axis=1)
    by_problem = errors.swapaxes(0, 1)
    ranks = rankdata(by_problem.reshape(len(by_problem), -1), axis=1).reshape(by_problem.shape)
    return int(np.lexsort((ranks.mean(axis=(0, 2)), losses))[0])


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


def _require_slope(dials: Dials, directions: np.ndarray) -> None:
    if flat := set(dials.names) - set(np.array(dials.names)[directions.any(axis=0)]):
        raise InputError(
            f"The gradient for {min(flat)} is zero in every run. If it is a threshold, give a "
            "temperature such as 0.1; if it has no effect in so few steps, do not learn it."
        )


def _within_range(dials: Dials, vector: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The changed vector, but for the entries that the algorithm would refuse."""
    for along in np.diag(change):
        vector = vector + along if dials.allows(vector + along) else vector
    return vector


def _tuned(
    dials: Dials, path: list[np.ndarray], best: np.ndarray, before: np.ndarray, after: np.ndarray
) -> Tuned:
    from scipy.stats import mannwhitneyu  # slow to import

    name = getattr(dials.build, "__name__", "algorithm")
    return Tuned(
        dials.algorithm(best),
        dials.parameters(best),
        np.median(before, axis=1),
        np.median(after, axis=1),
        mannwhitneyu(after, before, alternative="less", axis=1).pvalue,
        [dials.parameters(vector) for vector in path],
        name if dials.build in PRESETS.values() else f"{dials.build.__module__}:{name}",
    )
