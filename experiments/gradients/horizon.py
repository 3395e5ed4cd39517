"""How long a run can be before its gradient is noise; writes horizon.md.

Usage: python experiments/gradients/horizon.py
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from landscapes import shifted

import jaxswarm as js

RUNS, INERTIA, NUDGE = 400, 0.7298, 0.05
STEPS = [5, 10, 20, 50, 100, 200]
KINDS = {
    "exact": (None, None),
    "`truncate=10`": (None, 10),
    "`truncate=30`": (None, 30),
    "`temperature=1`": (1.0, None),
    "`temperature=0.1`": (0.1, None),
    "`temperature=0.1, truncate=10`": (0.1, 10),
}


@jax.jit
def curves(inertia: float, problem: js.Problem, temperature: float, truncate: int) -> tuple:
    """Each run's log error after each of STEPS, and its derivative by the inertia."""

    def log_errors(inertia: float, key: jax.Array) -> jax.Array:
        options = {"temperature": temperature, "truncate": truncate}
        _, history = js.run(key, js.pso(inertia=inertia), problem, STEPS[-1], **options)
        return jnp.log(history.best_fun[np.array(STEPS) - 1])

    keys = jax.random.split(jax.random.key(0), RUNS)
    return jax.jvp(lambda w: jax.vmap(log_errors, (None, 0))(w, keys), (inertia,), (1.0,))


def table(name: str) -> str:
    problem = shifted(name, seed=1)
    above, below = (curves(INERTIA + side * NUDGE, problem, None, None)[0] for side in (1, -1))
    slope = np.mean(above - below, axis=0) / (2 * NUDGE)
    lines = [f"| {name}, by steps | {' | '.join(map(str, STEPS))} |", "|---" + "|--:" * 6 + "|"]
    lines.append(f"| slope of the mean | {' | '.join(f'{value:.2g}' for value in slope)} |")
    for title, options in KINDS.items():
        gradients = np.asarray(curves(INERTIA, problem, *options)[1])
        agree = np.mean(gradients * slope > 0, axis=0) / np.mean(gradients != 0, axis=0)
        cells = map("{:.0%} ({:.0e})".format, agree, np.median(np.abs(gradients), axis=0))
        lines.append(f"| {title} | {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    Path(__file__).with_name("horizon.md").write_text(
        "# Where gradients stop being useful\n\nWritten by `experiments/gradients/horizon.py`: the "
        f"derivative of `pso`'s log error by its inertia,\nin {RUNS} runs in 10-D. A cell has the "
        "share of the nonzero ones whose sign is that of the mean's\nslope (50% is chance), and "
        f"the median size. The slope is a central difference of ±{NUDGE}.\n\n"
        + "\n\n".join(map(table, ["sphere", "ackley", "rastrigin"]))
        + "\n",
        "utf-8",
    )
