"""How long a run can be before its gradient is noise; writes horizon.md.

Usage: python experiments/gradients/horizon.py
"""

from pathlib import Path

import jax
import numpy as np
from landscapes import shifted
from scipy.stats import ttest_1samp

import jaxswarm as js
from jaxswarm.learn.expected import log_error

RUNS, INERTIA, NUDGE, REPEATS = 400, 0.7298, 0.05, 40
STEPS = [5, 10, 20, 50, 100, 200, 1000]
KINDS = {
    "exact": (None, None),
    "`truncate=10`": (None, 10),
    "`truncate=30`": (None, 30),
    "`temperature=1`": (1.0, None),
    "`temperature=0.1`": (0.1, None),
    "`temperature=0.1, truncate=10`": (0.1, 10),
}
HEAD = f"""# Where gradients stop being useful

Written by `experiments/gradients/horizon.py`: the derivative of `pso`'s log error by its inertia,
in 10-D. The slope of the mean is a central difference of ±{NUDGE} in {RUNS} pairs of runs, and
counts as significant at 1%. A cell has the share of the estimates with that slope's sign (50% is
chance), and their median size. `js.expected_loss` makes {REPEATS} estimates from {RUNS} other runs
each. In the rows below it, an estimate is the derivative of one run, and those of zero are left
out.
"""


@jax.jit
def curves(inertia: float, problem: js.Problem, temperature: float, truncate: int) -> tuple:
    """Each run's log error after each of STEPS, and its derivative by the inertia."""

    def log_errors(inertia: float, key: jax.Array) -> jax.Array:
        options = {"temperature": temperature, "truncate": truncate}
        _, history = js.run(key, js.pso(inertia=inertia), problem, STEPS[-1], **options)
        return log_error(history.best_fun[np.array(STEPS) - 1], 0)

    keys = jax.random.split(jax.random.key(0), RUNS)
    return jax.jvp(lambda w: jax.vmap(log_errors, (None, 0))(w, keys), (inertia,), (1.0,))


@jax.jit(static_argnames="steps")
def smoothed(problem: js.Problem, steps: int) -> jax.Array:
    """Independent estimates of the slope."""

    def loss(inertia: float, key: jax.Array) -> jax.Array:
        return js.expected_loss(key, js.pso(inertia=inertia), problem, steps, RUNS)

    keys = jax.random.split(jax.random.key(1), REPEATS)
    return jax.lax.map(lambda key: jax.grad(loss)(INERTIA, key), keys)


def table(name: str) -> str:
    problem = shifted(name, seed=1)
    above, below = (curves(INERTIA + side * NUDGE, problem, None, None)[0] for side in (1, -1))
    slope = np.mean(above - below, axis=0) / (2 * NUDGE)
    marks = np.where(ttest_1samp(above - below, 0).pvalue < 0.01, "", " (not significant)")
    lines = [f"| {name}, by steps | {' | '.join(map(str, STEPS))} |", "|---" + "|--:" * 7 + "|"]
    lines.append(f"| slope of the mean | {' | '.join(map('{:.2g}{}'.format, slope, marks))} |")
    estimates = np.array([smoothed(problem, steps) for steps in STEPS]).T
    agree = np.mean(estimates * slope > 0, axis=0)
    cells = map("{:.0%} ({:.2g})".format, agree, np.median(np.abs(estimates), axis=0))
    lines.append(f"| `js.expected_loss` | {' | '.join(cells)} |")
    for title, options in KINDS.items():
        gradients = np.asarray(curves(INERTIA, problem, *options)[1])
        agree = np.mean(gradients * slope > 0, axis=0) / np.mean(gradients != 0, axis=0)
        cells = map("{:.0%} ({:.0e})".format, agree, np.median(np.abs(gradients), axis=0))
        lines.append(f"| {title} | {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    tables = "\n\n".join(map(table, ["sphere", "ackley", "rastrigin"]))
    Path(__file__).with_suffix(".md").write_text(f"{HEAD}\n{tables}\n", "utf-8")
