"""Which parameters of ARPSO and RDPSO-CDC matter, and where ARPSO pays; writes studies.md.

Usage: python experiments/gradients/studies.py
"""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxswarm as js

HERE = Path(__file__).resolve().parent
DIM, STEPS, RUNS, ITERATIONS = 10, 2000, 1000, 30
FUNCTIONS = ("sphere", "rosenbrock", "rastrigin", "ackley")
START = {"depth": 1.0, "frequency": 1.0, "stretch": 3.0}
HEAD = f"""# Two studies by smoothed gradients

Written by `experiments/gradients/studies.py`, in {DIM}-D and float64.

## The parameters of ARPSO and RDPSO-CDC

One call of `js.sensitivity` for each, with {RUNS:,} runs of {STEPS:,} steps on each function. Each
run has a shift of its own. A point left of the line means that raising the parameter lowers the
error.

![ARPSO](arpso.png)

![RDPSO-CDC](rdpso_cdc.png)

## The landscape on which ARPSO most beats PSO

The family is an ellipsoid with ripples. {ITERATIONS} steps of Adam change its three parameters,
each within a factor of 30. The gain is the mean log10 error of `pso` less that of `arpso`, in 1,000
new runs of {STEPS:,} steps each, with its standard error. Errors below 1e-8 count as 1e-8.
"""


def landscape(x: jax.Array, depth: float, frequency: float, stretch: float) -> jax.Array:
    z = x - jnp.linspace(-2, 2, DIM)
    bowl = stretch ** jnp.linspace(-1, 1, DIM) * z**2
    return jnp.sum(bowl + depth * jnp.sin(jnp.pi * frequency * z) ** 2)


@jax.jit(static_argnames="runs")
def gain(logs: jax.Array, key: jax.Array, runs: int) -> tuple[jax.Array, jax.Array]:
    problem = js.Problem(landscape, (-5, 5), DIM, args=tuple(jnp.exp(logs)))
    options = {"loss": lambda state: jnp.log10(state.best_fun + 1e-8), "with_error": True}
    (plain, first), (cured, second) = (
        js.expected_loss(own, algorithm, problem, STEPS, runs, sigma=0.2, **options)
        for own, algorithm in zip(jax.random.split(key), (js.pso(), js.arpso()), strict=True)
    )
    return plain - cured, jnp.hypot(first, second)


def best_landscape() -> str:
    start = logs = jnp.log(jnp.array([*START.values()]))
    adam, slope = optax.adam(0.15), jax.jit(jax.grad(gain, has_aux=True), static_argnums=2)
    memory = adam.init(logs)
    for iteration in range(ITERATIONS):
        change, memory = adam.update(-slope(logs, jax.random.key(iteration), 100)[0], memory)
        logs = jnp.clip(logs + change, start - np.log(30), start + np.log(30))
    lines = [f"| | {' | '.join(START)} | gain |", "|---|--:|--:|--:|--:|"]
    for name, own in {"start": start, "found": logs}.items():
        cells = " | ".join(f"{value:.2g}" for value in np.exp(own))
        figure = "{:.2f} ± {:.2f}".format(*gain(own, jax.random.key(1000), 1000))
        lines.append(f"| {name} | {cells} | {figure} |")
    return "\n".join(lines)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    shifted = {
        n: functools.partial(js.benchmarks.instance, n, DIM, rotate=False) for n in FUNCTIONS
    }
    for name in ("arpso", "rdpso_cdc"):
        found = js.sensitivity(name, shifted, steps=STEPS, runs=RUNS)
        print(found)
        found.figure().savefig(HERE / f"{name}.png", dpi=90)
    (HERE / "studies.md").write_text(f"{HEAD}\n{best_landscape()}\n", "utf-8")
