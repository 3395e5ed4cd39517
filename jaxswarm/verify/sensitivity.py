"""How much each parameter of an algorithm or a problem matters, near its present value."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

from jaxswarm.algorithms import as_algorithm
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import as_process_is_now, precision, reaching_callbacks
from jaxswarm.base.nudge import Nudge
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.engine.limits import SMALLEST_ERROR, StoppingRules
from jaxswarm.learn.leaves import (
    Leaf,
    Nudges,
    algorithm_leaves,
    checked_nudges,
    problem_leaves,
    require_known,
    with_nudges,
)
from jaxswarm.learn.runs import (
    LOST_RUNS,
    MOST_LOST,
    ProblemRuns,
    errors_of,
    example_of,
    per_problem,
    require_room,
)
from jaxswarm.problem.problem import Problem
from jaxswarm.verify.effects import Sensitivity


def sensitivity(
    algorithm: Any,
    problems: Any,
    parameters: str | Iterable[str] | None = None,
    *,
    steps: Any = 200,
    runs: int = 2000,
    sigma: float | None = None,
    nudges: Nudges | None = None,
    optimum: Any = 0.0,
    floor: float = SMALLEST_ERROR,
    seed: int = 0,
    check: bool = True,
) -> Sensitivity:
    """For each problem, the effect of each parameter on the mean log error, with a 95% interval.

    Args:
        problems: one, a list, or a dict by name. Each is a `Problem`, or makes one from a key.
        parameters: names such as "d_low", "inertia", "args[0]" or "ripple_depth". By default they
            are all of the algorithm's, and the seven of a `js.benchmarks.landscape`.
        steps, runs, optimum, floor, seed, check: as in `js.tune`. All parameters share the `runs`.
        sigma, nudges: how far the parameters are nudged, as in `js.expected_loss`.

    Returns:
        A `table` and a `figure()`. Raising a parameter from `down` to `up` changes the error by
        `effect` decades, between `low` and `high`. `slope` is the gradient of `js.expected_loss`,
        in natural logarithms for each unit of the parameter, and `se` is its standard error.
        The figure draws a schedule's knots over the time of the run. The first knot and the last
        act for half as long as the others.
    """
    algorithm = as_algorithm(algorithm)
    if not isinstance(problems, Mapping):
        listed = list(problems) if isinstance(problems, Iterable) else [problems]
        problems = {f"problem {at}": problem for at, problem in enumerate(listed)}
    if not problems:
        raise InputError("problems must be one js.Problem or more.")
    pairs, seed = checks.count("runs", runs) // 2, checks.count("seed", seed, 0)
    lengths = [checks.count("steps", n) for n in per_problem("steps", steps, len(problems))]
    optima = [checks.number("optimum", v) for v in per_problem("optimum", optimum, len(problems))]
    floor, check = checks.number("floor", floor, 0), checks.flag("check", check)
    sigma = None if sigma is None else checks.number("sigma", sigma, 0, 1, positive=True)
    require_room(problems.values(), 2 * pairs)

    examples, declared = list(map(example_of, problems.values())), checked_nudges(nudges)
    parameters = [parameters] if isinstance(parameters, str) else parameters
    chosen = None if parameters is None else list(parameters)
    known = algorithm_leaves(algorithm) + [leaf for p in examples for leaf in _of_function(p)]
    require_known("parameter", chosen or [], known)
    require_known("name in nudges", declared, known)
    with as_process_is_now(), precision(max(example.dtype for example in examples)):
        trials = [
            ProblemRuns(problem, algorithm, StoppingRules(length), best, floor, check)
            for problem, length, best in zip(problems.values(), lengths, optima, strict=True)
        ]
        designs = [_Design(algorithm, t, chosen, declared, pairs, sigma, seed) for t in trials]
        with reaching_callbacks(any(each.problem.calls_back for each in trials)):
            errors = errors_of(trials, [design.spec for design in designs])
    largest = np.array([[np.finfo(example.dtype).max] for example in examples], float)
    if np.mean(errors >= largest, axis=1).max() >= MOST_LOST:
        raise InputError(LOST_RUNS)
    tables = [
        design.effects(np.log(found)).assign(problem=name)
        for name, design, found in zip(problems, designs, errors, strict=True)
    ]
    table = pd.concat(tables, ignore_index=True)
    return Sensitivity(table[["problem", *table.columns[:-1]]])


def _of_function(problem: Problem) -> list[Leaf]:
    """A problem's first leaves: the numbers of its function and of its args."""
    count = len(jax.tree.leaves((problem.hidden_fun, problem.hidden_args)))
    return problem_leaves(problem)[:count]


class _Design:
    """Pairs of runs on one problem, in which each chosen number is nudged one way and the other."""

    def __init__(
        self,
        algorithm: AnyAlgorithm,
        trials: ProblemRuns,
        chosen: Sequence[str] | None,
        nudges: Mapping[str, Nudge],
        pairs: int,
        sigma: float | None,
        seed: int,
    ) -> None:
        self._pairs, self._sigma, self._random = pairs, sigma, np.random.default_rng(seed)
        self._rows: list[tuple[str, float, float, float, float]] = []
        self._signs: list[np.ndarray] = []
        words, runs = np.random.SeedSequence(seed).generate_state(2), np.tile(np.arange(pairs), 2)

        def is_chosen(leaf: Leaf, by_default: bool) -> bool:
            return by_default if chosen is None else any(map(leaf.is_part_of, chosen))

        values, structure = jax.tree.flatten(algorithm)
        for at, leaf in enumerate(with_nudges(algorithm_leaves(algorithm), nudges)):
            value = np.asarray(values[at], jnp.result_type(float))
            values[at] = np.broadcast_to(value, (2 * pairs, *value.shape))
            if is_chosen(leaf, by_default=True):
                values[at] = self._nudged(leaf, values[at])
        algorithms = jax.tree.unflatten(structure, values)

        values, structure = jax.tree.flatten(trials.problems(words, runs))
        shapes = [np.shape(value) for value in jax.tree.leaves(trials.example)]
        for at, leaf in enumerate(with_nudges(_of_function(trials.example), nudges)):
            if is_chosen(leaf, by_default=leaf.nudge is not None):
                values[at] = self._nudged(
                    leaf, np.broadcast_to(values[at], (2 * pairs, *shapes[at]))
                )
        problems = jax.tree.unflatten(structure, values)

        count = len(self._rows)
        if not count:
            raise InputError("A problem has none of these parameters, and the algorithm has none.")
        if pairs < 2 * count + 8:
            raise InputError(f"{count} parameters need at least {4 * count + 16} runs.")
        self.spec = trials.spec(algorithms, words, runs, problems)

    def _nudged(self, leaf: Leaf, rows: np.ndarray) -> np.ndarray:
        """A number in each run. The second half of the runs are the partners of the first."""
        if rows.dtype.kind != "f":
            raise InputError(f"{leaf.name} is an integer. To take its slope, write it as a float.")
        leaf.check(rows[0])
        value = rows[: self._pairs]
        ends = leaf.nudged(value, jnp.ones_like(value), self._sigma)
        up, down, span = (np.asarray(end, rows.dtype) for end in ends)
        rises = self._random.random(value.shape) < 0.5
        self._signs.append(2.0 * rises.reshape(self._pairs, -1) - 1)
        for at in np.ndindex(value.shape[1:]):
            means = (_mean(array[:, *at]) for array in (value, down, up, span))
            self._rows.append((leaf.name + (str(list(at)) if at else ""), *means))  # type: ignore[arg-type]
        return np.concatenate([np.where(rises, up, down), np.where(rises, down, up)])

    def effects(self, losses: np.ndarray) -> pd.DataFrame:
        """By least squares, which removes from each effect the noise that the others would add."""
        signs, gaps = np.hstack(self._signs), np.subtract(*losses.reshape(2, -1))
        (pairs, count), solver = signs.shape, np.linalg.pinv(signs)
        change = solver @ gaps
        residuals = (gaps - signs @ change) * (pairs / (pairs - count)) ** 0.5
        error = np.linalg.norm(solver * residuals, axis=1)
        effect, reach = change / np.log(10), stats.t.isf(0.025, pairs - count) * error / np.log(10)
        rows = pd.DataFrame(self._rows, columns=["parameter", "value", "down", "up", "span"])
        span = rows.pop("span")
        return rows.assign(
            effect=effect,
            low=effect - reach,
            high=effect + reach,
            slope=change / span,
            se=error / span,
        )


def _mean(values: np.ndarray) -> float:
    """Exact if all are the same, as they are unless a family draws them."""
    return float(values[0]) + float(np.mean(values - values[0], dtype=float))
