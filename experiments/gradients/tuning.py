"""`js.tune` against its start and against a Sobol sweep of equal cost; writes tuning.md.

Usage: python experiments/gradients/tuning.py
"""

import functools
from pathlib import Path

import jax
import numpy as np
from landscapes import FUNCTIONS, shifted
from scipy.stats import mannwhitneyu, qmc

import jaxswarm as js
from jaxswarm.learn.tune import best_variant

jax.config.update("jax_enable_x64", True)

STEPS, RUNS, ITERATIONS = 200, 16, 50
TRAINING = [shifted(name, seed=1) for name in FUNCTIONS]
TEST_SHIFTS, TEST_RUNS = range(401, 411), 20
STARTS = {
    "poor": {"inertia": 0.95, "c1": 2.0, "c2": 2.0},
    "textbook": {"inertia": 0.7298, "c1": 1.49618, "c2": 1.49618},
}
RANGES = {"inertia": (0, 1), "c1": (0, 3), "c2": (0, 3)}
# An iteration is a run for the gradient, as much again for each derivative, and an exact run.
SAMPLES = ITERATIONS * (2 + len(RANGES))


@jax.jit(static_argnames="runs")
def errors(setting: dict, problem: js.Problem, key: jax.Array, runs: int) -> jax.Array:
    def one(key: jax.Array) -> jax.Array:
        return js.run(key, js.pso(**setting), problem, STEPS, every=STEPS)[0].best_fun

    return jax.vmap(one)(jax.random.split(key, runs))


@functools.cache
def training_errors(values: tuple[float, ...]) -> np.ndarray:
    setting = dict(zip(RANGES, values, strict=True))
    return np.array([errors(setting, problem, jax.random.key(1), RUNS) for problem in TRAINING])


def swept(start: dict, group: list[int]) -> dict:
    """It chooses by `js.tune`'s rule, and so knows the start too."""
    points = qmc.scale(qmc.Sobol(3, rng=0).random(256)[:SAMPLES], *np.array([*RANGES.values()]).T)
    settings = [tuple(start.values()), *map(tuple, points.tolist())]
    best = best_variant(np.array([training_errors(values)[group] for values in settings]))
    return dict(zip(RANGES, settings[best], strict=True))


def tuned(start: dict, group: list[int]) -> dict:
    options = {"steps": STEPS, "runs": RUNS, "iterations": ITERATIONS}
    return js.tune(js.pso(**start), [TRAINING[at] for at in group], **options).parameters


def unseen(setting: dict, name: str) -> np.ndarray:
    keys = {shift: jax.random.key(shift) for shift in TEST_SHIFTS}
    return np.ravel([errors(setting, shifted(name, s), key, TEST_RUNS) for s, key in keys.items()])


def table(title: str, groups: list[list[int]]) -> str:
    """One setting is found for each group of functions."""
    finders = {}
    for name, start in STARTS.items():
        finders[name] = lambda group, start=start: start
        finders[f"tuned from {name}"] = functools.partial(tuned, start)
        finders[f"swept from {name}"] = functools.partial(swept, start)
    found = {}
    for name, find in finders.items():
        chosen = zip(groups, map(find, groups), strict=True)
        found[name] = np.array([unseen(s, [*FUNCTIONS][at]) for group, s in chosen for at in group])

    lines = [f"## {title}\n", f"| | {' | '.join(FUNCTIONS)} | all |", "|---" + "|--:" * 5 + "|"]
    unit = np.median(found["textbook"], axis=1, keepdims=True)
    found = {name: [*rows, np.ravel(rows / unit)] for name, rows in found.items()}
    for name, rows in found.items():
        lines.append(f"| {name} | {' | '.join(f'{np.median(row):.2g}' for row in rows)} |")
    for start in STARTS:
        for rival in (start, f"swept from {start}"):
            cells = map(verdict, found[f"tuned from {start}"], found[rival])
            lines.append(f"| tuned from {start}, against {rival} | {' | '.join(cells)} |")
    return "\n".join(lines)


def verdict(first: np.ndarray, second: np.ndarray) -> str:
    test = mannwhitneyu(first, second)
    word = "better" if test.statistic < first.size * second.size / 2 else "worse"
    return f"{word if test.pvalue < 0.05 else 'level'}, p = {test.pvalue:.1g}"


if __name__ == "__main__":
    each = range(len(FUNCTIONS))
    parts = [
        "# Tuning `pso` by gradient",
        f"Written by `experiments/gradients/tuning.py`. Median errors in 10-D after {STEPS} steps, "
        f"on {len(TEST_SHIFTS)} unseen\nshifts × {TEST_RUNS} unseen seeds, and two-sided rank-sum "
        "tests. *All* pools the errors, each divided by the\ntextbook setting's median on its "
        f"function. The sweep has {SAMPLES} settings.",
        table("One setting for all functions", [[*each]]),
        table("One setting for each function", [[at] for at in each]),
    ]
    Path(__file__).with_name("tuning.md").write_text("\n\n".join(parts) + "\n", "utf-8")
