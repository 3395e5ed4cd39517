"""How much each parameter of an algorithm matters, near its present value."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from jaxswarm.algorithms import as_algorithm
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import as_process_is_now, precision, reaching_callbacks
from jaxswarm.learn.leaves import SIGMA, algorithm_leaves
from jaxswarm.learn.runs import ProblemRuns, example_of, per_problem, require_room
from jaxswarm.report.plots import style


@dataclasses.dataclass(frozen=True, repr=False)
class Sensitivity:
    """`table` has a row for each problem and parameter."""

    table: pd.DataFrame

    def __repr__(self) -> str:
        return str(self.table.to_string(index=False, float_format="{:.3g}".format))

    def figure(self) -> Figure:
        """The effects with their intervals, in a panel for each problem."""
        groups = self.table.groupby("problem", sort=False)
        figure, axes = style.panels(len(groups))
        figure.set_figheight(figure.get_figheight() * max(1, len(self.table) / len(groups) / 12))
        for (name, rows), ax in zip(groups, axes, strict=True):
            labels = [
                f"{row.parameter}: {row.down:.2g} → {row.up:.2g}" for row in rows.itertuples()
            ]
            reach, places = rows["high"] - rows["effect"], range(len(rows))
            style.axes_or_new(ax).axvline(0, color="black", linewidth=0.8)
            ax.errorbar(rows["effect"], places, xerr=reach, fmt="o", color=style.COLOURS[0])
            ax.set_yticks(places, map(style.plain, labels))
            ax.set(title=style.plain(name), xlabel="change in the error (decades)")
            ax.invert_yaxis()
        return figure


def sensitivity(
    algorithm: Any,
    problems: Any,
    parameters: str | Iterable[str] | None = None,
    *,
    steps: Any = 200,
    runs: int = 2000,
    sigma: float = SIGMA,
    optimum: Any = 0.0,
    seed: int = 0,
    check: bool = True,
) -> Sensitivity:
    """For each problem, the effect of each parameter on the mean log error, with a 95% interval.

    Args:
        problems: one, a list, or a dict by name. Each is a `Problem`, or makes one from a key.
        parameters: names such as "d_low" or "inertia"; by default all.
        steps, runs, optimum, seed, check: as in `js.tune`. All parameters share the `runs`.
        sigma: how far the parameters are nudged, as in `js.expected_loss`.

    Returns:
        A `table` and a `figure()`. Raising a parameter from `down` to `up` changes the error by
        `effect` decades, between `low` and `high`. `slope` is the gradient of `js.expected_loss`,
        and `se` its standard error.
    """
    algorithm = as_algorithm(algorithm)
    if not isinstance(problems, Mapping):
        listed = list(problems) if isinstance(problems, Iterable) else [problems]
        problems = {f"problem {at}": problem for at, problem in enumerate(listed)}
    if not problems:
        raise InputError("problems must be one js.Problem or more.")
    pairs, seed = checks.count("runs", runs) // 2, checks.count("seed", seed, 0)
    lengths = [checks.count("steps", own) for own in per_problem("steps", steps, len(problems))]
    optima = [
        checks.number("optimum", own) for own in per_problem("optimum", optimum, len(problems))
    ]
    require_room(problems.values(), 2 * pairs)
    sigma, tables = checks.number("sigma", sigma, 0, 1, positive=True), []
    with (
        as_process_is_now(),
        precision(max(example_of(problem).dtype for problem in problems.values())),
    ):
        design = _Design(algorithm, parameters, pairs, sigma, seed)
        all_trials = [
            ProblemRuns(problem, algorithm, length, best, checks.flag("check", check))
            for problem, length, best in zip(problems.values(), lengths, optima, strict=True)
        ]
        for name, trials in zip(problems, all_trials, strict=True):
            with reaching_callbacks(trials.problem.calls_back):
                words = np.random.SeedSequence(seed).generate_state(2)
                errors = trials.errors(design.algorithms, words, np.tile(np.arange(pairs), 2))
            tables.append(design.effects(np.log(errors)).assign(problem=name))
    table = pd.concat(tables, ignore_index=True)
    return Sensitivity(table[["problem", *table.columns[:-1]]])


class _Design:
    """Pairs of algorithms, in which each chosen number is nudged one way and the other."""

    def __init__(self, algorithm: Any, chosen: Any, pairs: int, sigma: float, seed: int) -> None:
        (values, structure), leaves = jax.tree.flatten(algorithm), algorithm_leaves(algorithm)
        names = [leaf.name for leaf in leaves]
        chosen = names if chosen is None else [chosen] if isinstance(chosen, str) else list(chosen)
        for name in chosen:
            if not any(_is_of(own, name) for own in names):
                raise checks.unknown_name("parameter", name, names)
        random, rows, signs, stacked = np.random.default_rng(seed), [], [], []
        for leaf, value in zip(leaves, values, strict=True):
            value = np.asarray(value, jnp.result_type(float))
            if not any(_is_of(leaf.name, name) for name in chosen):
                stacked.append(np.broadcast_to(value, (2 * pairs, *value.shape)))
                continue
            outwards = np.where(value.max() < 0 and leaf.kind == "own", -1, 1)  # of a negative size
            ends = leaf.nudged(value, jnp.full(value.shape, outwards, value.dtype), sigma)
            up, down, span = map(np.asarray, ends)
            rises = random.random((pairs, *value.shape)) < 0.5
            stacked.append(np.where(np.concatenate([rises, ~rises]), up, down))
            signs.append(2.0 * rises.reshape(pairs, -1) - 1)
            for at in np.ndindex(value.shape):
                name = leaf.name + (str(list(at)) if at else "")
                rows.append((name, *(float(own[at]) for own in (value, down, up, span))))
        if not rows or pairs < 2 * len(rows) + 8:
            raise InputError(f"{len(rows)} parameters need at least {4 * len(rows) + 16} runs.")
        self.algorithms, self._signs = jax.tree.unflatten(structure, stacked), np.hstack(signs)
        self._rows = pd.DataFrame(rows, columns=["parameter", "value", "down", "up", "span"])

    def effects(self, losses: np.ndarray) -> pd.DataFrame:
        """By least squares, which removes from each effect the noise that the others would add."""
        (pairs, count), gaps = self._signs.shape, np.subtract(*losses.reshape(2, -1))
        solver = np.linalg.pinv(self._signs)
        change = solver @ gaps
        residuals = (gaps - self._signs @ change) * (pairs / (pairs - count)) ** 0.5
        error, span = np.linalg.norm(solver * residuals, axis=1), self._rows["span"]
        effect, reach = change / np.log(10), stats.t.isf(0.025, pairs - count) * error / np.log(10)
        return self._rows.drop(columns="span").assign(
            effect=effect,
            low=effect - reach,
            high=effect + reach,
            slope=change / span,
            se=error / span,
        )


def _is_of(leaf: str, parameter: str) -> bool:
    return leaf == parameter or leaf.startswith((f"{parameter}.", f"{parameter}["))
