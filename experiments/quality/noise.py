"""`auto` under noise of several kinds, beside the `auto` of jaxswarm 0.2.

Usage: python experiments/quality/noise.py     (writes noise.md)
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import random

import jaxswarm as js
from jaxswarm.algorithms.auto.editions import EDITION, in_edition

RUNS, BUDGETS = 24, (5000, 50_000)
HEAD = f"""# Under noise

Written by `experiments/quality/noise.py`. Each figure is the true mean cost at the point that a run
returns, less the lowest there is, in the median of {RUNS} runs. A run that ends infeasible counts
as worst. `auto` was developed on other problems than these.

| problem | evaluations | `auto` | `auto` of 0.2 |
|---|--:|--:|--:|
"""


class Noisy(NamedTuple):
    draw: Callable[[jax.Array, jax.Array], jax.Array]
    regret: Callable[[jax.Array], jax.Array]
    dim: int
    constraints: tuple = ()


def with_noise(mean: Callable, noise: Callable, dim: int, *constraints: dict) -> Noisy:
    """`noise(x, key)` has the mean 0, and the lowest feasible `mean` is 0."""
    return Noisy(lambda x, key: mean(x) + noise(x, key), mean, dim, constraints)


def normal(deviation: float) -> Callable:
    return lambda x, key: deviation * random.normal(key)


def bowl(x: jax.Array) -> jax.Array:
    return jnp.sum((x - jnp.linspace(-2, 3, len(x))) ** 2)


def valley(x: jax.Array) -> jax.Array:
    return jnp.sum(jnp.cumsum(x - 1.5) ** 2)


def quartic(x: jax.Array) -> jax.Array:
    return jnp.sum((x + 1) ** 4 + 0.1 * (x + 1) ** 2)


def cone(x: jax.Array) -> jax.Array:
    return jnp.sum(jnp.abs(x - 0.7))


def lognormal(x: jax.Array, key: jax.Array) -> jax.Array:
    """Larger where x[0] is, so that the median is lowest elsewhere than the mean."""
    return 2 * jax.nn.softplus(x[0] + 2) * (jnp.exp(random.normal(key)) - np.exp(0.5))


def rare_loss(x: jax.Array, key: jax.Array) -> jax.Array:
    return 40 * jax.nn.softplus(x[0] + 2) * (random.bernoulli(key, 0.05) - 0.05)


def on_an_ellipse(x: jax.Array) -> jax.Array:
    return jnp.sum(x * np.arange(1, 5)) + 2 * 2


PROBLEMS = {
    "normal: bowl, 3-D": with_noise(bowl, normal(0.5), 3),
    "normal: bowl, 15-D": with_noise(bowl, normal(2.0), 15),
    "normal: rotated valley, 8-D": with_noise(valley, normal(0.1), 8),
    "normal: quartic, 6-D": with_noise(quartic, normal(1.0), 6),
    "normal: cone, 10-D": with_noise(cone, normal(0.3), 10),
    "normal, relative: bowl, 10-D": with_noise(
        bowl, lambda x, key: (0.1 + 0.3 * bowl(x)) * random.normal(key), 10
    ),
    "heavy tails, t(3): bowl, 6-D": with_noise(bowl, lambda x, key: random.t(key, 3), 6),
    "log-normal: bowl, 4-D": with_noise(bowl, lognormal, 4),
    "a rare large loss: bowl, 4-D": with_noise(bowl, rare_loss, 4),
    "normal: on an ellipsoid's surface, 4-D": with_noise(
        on_an_ellipse,
        normal(0.1),
        4,
        {"type": "eq", "fun": lambda x: jnp.sum((x * np.arange(1, 5)) ** 2) - 4},
    ),
}


def regret(problem: Noisy, edition: int, budget: int) -> float:
    runs = js.minimize(
        problem.draw, (-5, 5), problem.dim, in_edition(js.auto(), edition), (js.fresh_key,),
        constraints=problem.constraints, runs=RUNS, max_evals=budget, dtype="float64",
    ).runs  # fmt: skip
    return np.median(np.where(runs.violation > 0, np.inf, jax.vmap(problem.regret)(runs.x)))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    lines = []
    for name, problem in PROBLEMS.items():
        for budget in BUDGETS:
            new, old = (regret(problem, edition, budget) for edition in (EDITION, 2))
            lines.append(f"| {name} | {budget:,} | {new:.2g} | {old:.2g} |\n")
            print(lines[-1], end="", flush=True)
    Path(__file__).with_suffix(".md").write_text(HEAD + "".join(lines), "utf-8")
