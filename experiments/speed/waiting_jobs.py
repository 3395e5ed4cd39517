"""The jobs that `waiting.py` times. Each prints lines with a title, a tab and seconds.

They use only what jaxswarm 0.2 had, so that they also run under that release.
"""

import contextlib
import io
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js

EDITS = [
    lambda x: jnp.sum((x - 1) ** 2),
    lambda x: jnp.sum((x - 1) ** 2 + jnp.cos(3 * x)),
    lambda x: jnp.sum((x - 1) ** 4 + jnp.cos(3 * x)),
    lambda x: jnp.sum((x - 1) ** 2 * (2 + jnp.cos(3 * x))),
]
FUNCTIONS = [
    *("sphere", "rosenbrock", "rastrigin", "griewank", "ackley", "ellipsoid", "different_powers"),
    *("schwefel_1_2", "schwefel_2_22", "schwefel", "noncontinuous_rastrigin", "weierstrass"),
]
ALGORITHMS = ["pso", "arpso", "sepso", "apso", "rdpso_cdc"]
FITS = 400


def seconds_of(call: Callable[..., object], *args: object, **options: object) -> float:
    started = time.perf_counter()
    call(*args, **options)
    return time.perf_counter() - started


def solve(fun: Callable, algorithm: object, *args: object) -> float:
    return seconds_of(js.minimize, fun, (-5, 5), 5, algorithm, args, max_evals=3000)


def script(algorithm: str) -> dict[str, float]:
    return {f"`{algorithm}`: the first call ever": solve(EDITS[0], algorithm)}


def edits(algorithm: str) -> dict[str, float]:
    first = script(algorithm)
    later = statistics.median(solve(fun, algorithm) for fun in EDITS[1:])
    return first | {f"`{algorithm}`: a new objective of the same shape": later}


def repeats() -> dict[str, float]:
    """What it costs to trace and check each call anew."""

    class Brake(js.Control):
        def adjust(self, move: Any, memory: Any, state: Any, problem: Any) -> tuple[Any, Any]:
            return move.replace(v=0.9 * move.v), memory

    def looping(x: jax.Array) -> jax.Array:
        return jax.lax.scan(lambda total, own: (total + own**2, None), 0.0, x)[0]

    calls = {
        "the same small call again": (EDITS[0], js.pso()),
        "the same, with a part of your own": (EDITS[0], js.pso(controls=[Brake()])),
        "the same, with `lax.scan` in the objective": (looping, js.pso()),
    }
    return {
        f"`pso`: {title}": statistics.median([solve(*call) for _ in range(8)][1:])
        for title, call in calls.items()
    }


def misfit(x: jax.Array, times: jax.Array, data: jax.Array) -> jax.Array:
    return jnp.sum((jnp.polyval(x, times) - data) ** 2)


def fits(algorithm: str) -> dict[str, float]:
    times, data = np.linspace(-1, 1, 20), np.random.default_rng(0).normal(size=(FITS, 20))
    each = [solve(misfit, algorithm, times, row) for row in data]
    return {
        f"`{algorithm}`: a loop of {FITS} fits, cold": sum(each),
        f"`{algorithm}`: one of its first 20 fits": statistics.median(each[:20]),
        f"`{algorithm}`: one of its last 20 fits": statistics.median(each[-20:]),
    }


def large() -> dict[str, float]:
    def warm(runs: int, particles: int, dim: int, steps: int, repeats: int) -> float:
        arguments = js.benchmarks.rastrigin, (-5.12, 5.12), dim, js.pso(particles)
        options = {"runs": runs, "steps": steps, "dtype": "float64"}
        seconds = [seconds_of(js.minimize, *arguments, **options) for _ in range(repeats + 1)]
        return statistics.median(seconds[1:]) * 1e9 / (runs * particles * dim * steps)

    return {
        "the reference work, warm, for 10⁹ updates": warm(50, 20, 50, 1000, repeats=7),
        "one swarm of 10,000 × 1,000, warm, for 10⁹ updates": warm(1, 10_000, 1000, 20, repeats=2),
    }


def study() -> dict[str, float]:
    def work() -> None:
        problems = [{"function": name, "dim": 10} for name in FUNCTIONS]
        js.Study(problems, ALGORITHMS, runs=25, max_evals=10_000).run()

    return {"a study of 12 functions and 5 algorithms, cold": seconds_of(work)}


def dry_run() -> dict[str, float]:
    from jaxswarm.cli import main

    problem = '[[problem]]\nfunction = "cec2013_f{}"\ndim = [10, 30]\ninstance = 1\n'
    tables = [problem.format(number) for number in range(1, 29)]
    tables += [f'[[algorithm]]\nname = "{name}"\n' for name in ALGORITHMS]
    Path("study.toml").write_text("\n".join(tables))
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        seconds = seconds_of(main, ["run", "study.toml", "--dry-run"])
    assert "compilations" in printed.getvalue()
    return {"the dry run of CEC-2013 in two dimensions, with 5 algorithms": seconds}


if __name__ == "__main__":
    for title, figure in globals()[sys.argv[1]](*sys.argv[2:]).items():
        print(title, figure, sep="\t")
