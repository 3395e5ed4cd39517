"""Choose the default boundary rule; write results.md.

Usage: python experiments/defaults/run.py
"""

from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from scipy.stats import rankdata

import jaxswarm as js
from jaxswarm.benchmarks.classic import CLASSIC
from jaxswarm.parts.boundaries import BOUNDARIES

FUNCTIONS = ["sphere", "rosenbrock", "rastrigin", "griewank", "ackley"]
DIM, RUNS, EVALS = 20, 20, 200_000
SEED = 1001  # no reported figure uses this one
SOLVED = 1e-8
# How far the optimum lies from the centre in each coordinate, in half widths.
PLACES = {"inside": (0.0, 0.6), "near a wall": (0.9, 0.99), "in a corner": (1.0, 1.0)}


def shifted(x: jax.Array, name: str, optimum: jax.Array) -> jax.Array:
    return CLASSIC[name].fun(x - optimum + (name == "rosenbrock"))


def medians(algorithm: js.Algorithm) -> np.ndarray:
    """The median result for each place of the optimum (rows) and each function (columns)."""
    random, table = np.random.default_rng(SEED), []
    for reach in PLACES.values():
        offset = random.uniform(*reach, DIM) * random.choice([-1, 1], DIM)
        for name in FUNCTIONS:
            bounds = CLASSIC[name].bounds
            result = js.minimize(
                shifted,
                bounds,
                DIM,
                algorithm,
                args=(name, offset * bounds[1]),
                runs=RUNS,
                seed=SEED,
                max_evals=EVALS,
                dtype="float64",
            )
            table.append(max(np.median(result.runs.fun), SOLVED))
    return np.reshape(table, (len(PLACES), -1))


def ranking(title: str, names: list[str], measure: Callable[[str], np.ndarray]) -> str:
    ranks = rankdata([measure(name) for name in names], axis=0).mean(axis=-1)
    lines = [f"| {title} | {' | '.join(PLACES)} | all |", "|---" * (len(PLACES) + 2) + "|"]
    for at in np.argsort(ranks.mean(axis=1)):
        cells = " | ".join(f"{rank:.2f}" for rank in (*ranks[at], ranks[at].mean()))
        lines.append(f"| `{names[at]}` | {cells} |")
    return "\n".join(lines)


def under_rule(rule: str) -> np.ndarray:
    return np.hstack([medians(preset(boundary=rule)) for preset in (js.pso, js.arpso, js.rdpso)])


if __name__ == "__main__":
    rules = [rule for rule in BOUNDARIES if rule != "none"]
    report = "\n\n".join(
        [
            "# Measurements behind the defaults",
            f"Written by `python experiments/defaults/run.py`. Mean ranks (1 is best) of the "
            f"median of {RUNS} runs,\nover {', '.join(FUNCTIONS)} in {DIM} dimensions at "
            f"{EVALS:,} evaluations, by where the\noptimum lies. Values below {SOLVED:g} tie. "
            "Boundary rules are ranked under `pso`, `arpso` and `rdpso`.",
            ranking("Boundary rule", rules, under_rule),
        ]
    )
    Path(__file__).with_name("results.md").write_text(report + "\n")
    print(report)
