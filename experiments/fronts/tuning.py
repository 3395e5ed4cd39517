"""The problems on which the constants of `auto` for several objectives were chosen.

Usage: python experiments/fronts/tuning.py [OBJECTIVES ...]
It prints mean hypervolumes, to compare before and after a change. peers.py has other problems.
"""

import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.benchmarks.several import make_function
from jaxswarm.fronts.scores import HYPERVOLUME, Score

RUNS, EVALS = 4, 15_000
Map = Callable[[jax.Array], jax.Array]


def problems(count: int) -> dict[str, tuple[Map, np.ndarray]]:
    """ZDT and DTLZ, shifted, turned and bent in the unit box. Each comes with its true front."""
    random, rest = np.random.RandomState(count), 12
    best = random.uniform(0.2, 0.8, rest).astype(np.float32)
    turn, inner = (np.linalg.qr(random.normal(size=(n, n)))[0] for n in (count - 1 + rest, rest))

    def shifted(x: jax.Array, used: int = rest, scale: float = 1) -> jax.Array:
        return x.at[-rest:].set(scale * (x[-rest:] - best) * (np.arange(rest) < used))

    def turned(x: jax.Array) -> jax.Array:
        y = 1.6 * turn @ (x - 0.5)
        place = jnp.clip(y[:-rest] + 0.5, 0, 1)
        beyond = 0.3 * jnp.abs(y[:-rest] + 0.5 - place).sum()
        return jnp.append(place, jnp.abs(y[-rest:] - 0.3 * (best - 0.5)) + beyond)

    def stretched(x: jax.Array) -> jax.Array:
        return x.at[-rest:].set(np.logspace(0, 1, rest) * (inner @ (x[-rest:] - best)))

    def bent(x: jax.Array) -> jax.Array:
        return x.at[-rest:].set(2 * (x[-rest:] - 0.5 - 0.3 * jnp.sin(3 * x[0] + np.arange(rest))))

    maps: dict[str, Map] = {
        "dtlz2 turned": turned,
        "dtlz2 stretched": stretched,
        "dtlz2 bent": bent,
    }
    maps |= dict.fromkeys(["dtlz1", "dtlz3"], lambda x: shifted(x, 5))
    maps |= dict.fromkeys(["dtlz2", "dtlz4", "dtlz7"], shifted)
    if count == 2:
        maps |= dict.fromkeys(["zdt2", "zdt3", "zdt6"], shifted)
        maps["zdt4"] = lambda x: shifted(x, 9, 10)

    def problem(name: str, before: Map) -> tuple[Map, np.ndarray]:
        function = make_function(name.split()[0], None, count, None).replace(best=np.zeros(rest))
        return lambda x: function(before(x)), function.front()

    return {name: problem(name, before) for name, before in maps.items()}


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (2, 3, 5, 8)):
        for name, (function, front) in problems(count).items():
            score = Score(
                HYPERVOLUME,
                front.max(0) + 0.1 * np.ptp(front, 0),
                front.min(0),
                1.1 * np.ptp(front, 0),
            )
            found = js.pareto(function, (0, 1), count + 11, runs=RUNS, max_evals=EVALS)
            print(f"{count} {name:16} {np.mean([score(run.fun) for run in found.runs]):.4f}")
