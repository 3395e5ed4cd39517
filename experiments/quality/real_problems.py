"""Badly scaled curve fits, and problems with equalities. `auto` was developed on those of `work`.

Each problem is its `js.minimize` arguments, and the value that a run must reach.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares


def squares(b: Any, model: Callable[..., Any], t: Any, y: Any) -> Any:
    return jnp.sum((model(b, t) - y) ** 2)


def fit(model: Callable[..., Any], truth: list[float], span: tuple[float, float]) -> tuple:
    """Data with 1% noise. Each parameter's range is up to 100 times its size, and has its sign."""
    random, true, t = np.random.default_rng(len(truth)), np.array(truth), np.linspace(*span, 40)
    y = np.asarray(model(true, t)) * (1 + 0.01 * random.normal(size=len(t)))
    ends = true * 10 ** random.uniform(0.5, 2, len(true))
    bounds = np.sort([0 * ends, ends], axis=0)
    best = least_squares(lambda b: model(b, t) - y, true, bounds=bounds, x_scale=np.abs(true))
    return {"fun": squares, "bounds": bounds.T.tolist(), "args": (model, t, y)}, 2.002 * best.cost


def exponentials(b: Any, t: Any) -> Any:
    return sum(b[k] * jnp.exp(-b[k + 1] * t) for k in range(0, len(b), 2))


def peaks(b: Any, t: Any) -> Any:
    return sum(b[k] * jnp.exp(-(((t - b[k + 1]) / b[k + 2]) ** 2)) for k in range(0, len(b), 3))


def peak_on_decay(b: Any, t: Any) -> Any:
    return exponentials(b[:2], t) + peaks(b[2:], t)


def rational(b: Any, t: Any) -> Any:
    top = len(b) // 2 + 1
    return jnp.polyval(b[:top], t) / (1 + t * jnp.polyval(b[top:], t))


def logistic(b: Any, t: Any) -> Any:
    return b[0] / (1 + jnp.exp(b[1] - b[2] * t)) ** (1 / b[3])


def arrhenius(b: Any, t: Any) -> Any:
    return b[0] * jnp.exp(b[1] / (t + b[2]))


def equalities(fun: Any, equal: Any, bounds: Any, lowest: float, below: Any = None) -> tuple:
    constraints = [{"type": "eq", "fun": lambda x: jnp.stack(equal(x))}]
    constraints += [lambda x: jnp.stack(below(x))] if below else []
    options = {"fun": fun, "bounds": bounds, "constraints": constraints, "max_evals": 100_000}
    return options, lowest + 1e-4 * max(abs(lowest), 1)


ROOT_2 = 2**0.5
ENERGIES = [-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179]


def work() -> dict[str, dict[str, tuple]]:
    fits = {
        "two exponentials": fit(exponentials, [400, 0.03, 2, 0.001], (0, 900)),
        "two peaks": fit(peaks, [90, 110, 22, 70, 150, 19], (0, 250)),
        "cubic over cubic": fit(
            rational, [-1e-6, 4e-3, -0.12, 1.1, -1e-7, 2.4e-4, -6e-3], (20, 800)
        ),
        "arrhenius": fit(arrhenius, [5.6e-3, 6200, 345], (50, 125)),
    }
    constrained = {
        "Hock and Schittkowski 79": equalities(
            lambda x: (x[0] - 1) ** 2 + jnp.sum(jnp.diff(x) ** np.array([2, 2, 4, 4])),
            lambda x: [
                x[0] + x[1] ** 2 + x[2] ** 3 - 2 - 3 * ROOT_2,
                x[1] - x[2] ** 2 + x[3] + 2 - 2 * ROOT_2,
                x[0] * x[4] - 2,
            ],
            [(-10, 10)] * 5,
            0.0787768,
        ),
        "Hock and Schittkowski 71": equalities(
            lambda x: x[0] * x[3] * jnp.sum(x[:3]) + x[2],
            lambda x: [x @ x - 40],
            [(1, 5)] * 4,
            17.0140173,
            lambda x: [25 - jnp.prod(x)],
        ),
        "Hock and Schittkowski 56": equalities(
            lambda x: -jnp.prod(x[:3]),
            lambda x: [
                *(x[:3] - 4.2 * jnp.sin(x[3:6]) ** 2),
                x[0] + 2 * x[1] + 2 * x[2] - 7.2 * jnp.sin(x[6]) ** 2,
            ],
            [(-10, 10)] * 7,
            -3.456,
        ),
        "g13": equalities(
            lambda x: jnp.exp(jnp.prod(x)),
            lambda x: [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1],
            [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
            0.0539498,
        ),
    }
    return {"curve fits": fits, "equalities": constrained}


def kept_back() -> dict[str, dict[str, tuple]]:
    fits = {
        "three exponentials": fit(exponentials, [0.09, 0.95, 0.86, 3, 1.56, 9], (0, 3)),
        "slow and fast decay": fit(exponentials, [3e4, 2e-5, 8e3, 7e-3], (0, 6000)),
        "peak on a decay": fit(peak_on_decay, [99, 0.011, 100, 67, 23], (0, 250)),
        "one narrow peak": fit(peaks, [0.38, 451, 5.8], (430, 470)),
        "three peaks": fit(peaks, [5, 2, 0.8, 3, 5, 1, 4, 8, 0.6], (0, 10)),
        "quadratic over quadratic": fit(rational, [2.6e-3, -0.14, 2.7, 2.2e-5, -1.7e-3], (10, 370)),
        "cubic over cubic, near 0": fit(rational, [75, 583, 1491, 1288, 0.05, 0.4, 0.97], (-2, 2)),
        "logistic": fit(logistic, [700, 5.3, 0.76, 1.3], (1, 15)),
    }
    constrained = {
        "g03": equalities(
            lambda x: -(10**5) * jnp.prod(x), lambda x: [x @ x - 1], [(0, 1)] * 10, -1
        ),
        "g05": equalities(
            lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
            lambda x: [
                1000 * (jnp.sin(-x[2] - 0.25) + jnp.sin(-x[3] - 0.25)) + 894.8 - x[0],
                1000 * (jnp.sin(x[2] - 0.25) + jnp.sin(x[2] - x[3] - 0.25)) + 894.8 - x[1],
                1000 * (jnp.sin(x[3] - 0.25) + jnp.sin(x[3] - x[2] - 0.25)) + 1294.8,
            ],
            [(0, 1200)] * 2 + [(-0.55, 0.55)] * 2,
            5126.498,
            lambda x: [x[2] - x[3] - 0.55, x[3] - x[2] - 0.55],
        ),
        "g14": equalities(
            lambda x: jnp.sum(x * (np.array(ENERGIES) + jnp.log(x / jnp.sum(x)))),
            lambda x: [
                x[0] + 2 * x[1] + 2 * x[2] + x[5] + x[9] - 2,
                x[3] + 2 * x[4] + x[5] + x[6] - 1,
                x[2] + x[6] + x[7] + 2 * x[8] + x[9] - 1,
            ],
            [(0, 10)] * 10,
            -47.7611,
        ),
        "g15": equalities(
            lambda x: 1000 - x @ x - x[1] ** 2 - x[0] * (x[1] + x[2]),
            lambda x: [x @ x - 25, 8 * x[0] + 14 * x[1] + 7 * x[2] - 56],
            [(0, 10)] * 3,
            961.7152,
        ),
        "g21": equalities(
            lambda x: x[0],
            lambda x: [
                -300 * x[2] + 7500 * (x[4] - x[5]) + 25 * x[3] * (x[5] - x[4]) + x[2] * x[3],
                100 * x[1] + 155.365 * x[3] + 2500 * x[6] - x[3] * (x[1] + 25 * x[6]) - 15536.5,
                jnp.log(900 - x[3]) - x[4],
                jnp.log(x[3] + 300) - x[5],
                jnp.log(700 - 2 * x[3]) - x[6],
            ],
            [(0, 1000), (0, 40), (0, 40), (100, 300), (6.3, 6.7), (5.9, 6.4), (4.5, 6.25)],
            193.788,
            lambda x: [35 * x[1] ** 0.6 + 35 * x[2] ** 0.6 - x[0]],
        ),
        "g23": equalities(
            lambda x: -9 * x[4] - 15 * x[7] + 6 * x[0] + 16 * x[1] + 10 * (x[5] + x[6]),
            lambda x: [
                x[0] + x[1] - x[2] - x[3],
                0.03 * x[0] + 0.01 * x[1] - x[8] * (x[2] + x[3]),
                x[2] + x[5] - x[4],
                x[3] + x[6] - x[7],
            ],
            [*((0, top) for top in (300, 300, 100, 200, 100, 300, 100, 200)), (0.01, 0.03)],
            -400,
            lambda x: [
                x[8] * x[2] + 0.02 * x[5] - 0.025 * x[4],
                x[8] * x[3] + 0.02 * x[6] - 0.015 * x[7],
            ],
        ),
    }
    return {"curve fits": fits, "equalities": constrained}
