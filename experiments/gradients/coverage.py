"""How often the 95% intervals of slopes hold a reference slope; writes coverage.md.

Usage: python experiments/gradients/coverage.py
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.benchmarks import instance, landscape

DIM, PARTICLES, STEPS = 5, 10, 40
TRIALS, REPEATS, RUNS, REFERENCE_RUNS = 200, 32, 512, 100_000
HEAD = f"""# Are the slopes' errors right?

Written by `experiments/gradients/coverage.py`. Each cell is the share of {TRIALS} trials in which
the 95% interval held the reference. A trial has {RUNS} nudged runs of {PARTICLES} particles, for
{STEPS} steps in {DIM}-D. A reference is either known exactly, or measured with the same nudges on
{REFERENCE_RUNS:,} other runs. The intervals cover noise, and not
[the bias of a nudge](../../docs/explanations/gradient-methods.md#the-smoothed-gradient).

| slope by | at | reference | `js.gradient` | `js.sensitivity` |
|---|--:|--:|--:|--:|
"""


class Offset(js.Control):
    by: float

    def steer(self, motion: js.Motion, memory: tuple, state: js.State) -> js.Motion:
        return motion.replace(inertia=motion.inertia + self.by)


def tilted(x: jax.Array, a: float) -> jax.Array:
    """A shift within a wide box costs nothing, so the log error's slope by `a` is 1."""
    return jnp.exp(a) * js.benchmarks.rastrigin(x - 1 - a)


class Case(NamedTuple):
    parameter: str
    values: list[float]
    build: Callable[[float], tuple[js.Algorithm, js.Problem]]
    known: float | None = None


PSO = js.pso(PARTICLES)
CASES = [
    Case(
        "inertia", [0.5, 0.8], lambda v: (js.pso(PARTICLES, inertia=v), instance("rastrigin", DIM))
    ),
    Case("d_low", [0.01], lambda v: (js.arpso(PARTICLES, d_low=v), instance("ackley", DIM))),
    Case(
        "by",
        [0.0, 0.001, -0.05],
        lambda v: (js.pso(PARTICLES, controls=[Offset(v)]), instance("sphere", DIM)),
    ),
    Case("args[0]", [0.0, 0.001], lambda v: (PSO, js.Problem(tilted, (-50, 50), DIM, (v,))), 1.0),
    Case(
        "rotation",
        [0.0, 0.5],
        lambda v: (PSO, landscape(DIM, rotation=v)),
    ),
]


def row(case: Case, value: float) -> str:
    def by_sensitivity(runs: int, seed: int) -> tuple[float, float]:
        options = {"steps": STEPS, "runs": runs, "seed": seed, "check": False}
        (found,) = js.sensitivity(*built, case.parameter, **options).table.itertuples()
        return found.slope, (found.high - found.effect) / found.effect * found.slope

    def loss(value: float, key: jax.Array) -> jax.Array:
        return js.expected_loss(key, *case.build(value), STEPS, RUNS // REPEATS)

    built = case.build(value)
    reference = case.known or by_sensitivity(REFERENCE_RUNS, TRIALS)[0]
    slopes, reaches = np.transpose([by_sensitivity(RUNS, seed) for seed in range(TRIALS)])
    gradient = jax.jit(lambda key: js.gradient(loss, value, key, REPEATS))
    found = map(gradient, jax.random.split(jax.random.key(0), TRIALS))
    shares = [each.low < reference < each.high for each in found], abs(slopes - reference) < reaches
    shown = f"exactly {reference:g}" if case.known else f"{reference:.3g}"
    cells = [f"`{case.parameter}`", f"{value:g}", shown, *(f"{np.mean(s):.1%}" for s in shares)]
    print(line := f"| {' | '.join(cells)} |\n", end="", flush=True)
    return line


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*nudges cross zero")  # as they are meant to
    rows = [row(case, value) for case in CASES for value in case.values]
    Path(__file__).with_suffix(".md").write_text(HEAD + "".join(rows), "utf-8")
