"""The jobs that `waiting.py` times. Each prints lines with a title, a tab and seconds."""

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


def brake(factor: float = 0.9) -> js.Control:
    """A user's part. The factor is in its code, so another one counts as an edit."""

    class Brake(js.Control):
        def adjust(self, move: Any, memory: Any, state: Any, problem: Any) -> tuple[Any, Any]:
            return move.replace(v=factor * move.v), memory

    return Brake()


def solve(fun: Callable, algorithm: object, *args: object) -> float:
    algorithm = js.pso(controls=[brake()]) if algorithm == "variant" else algorithm
    return seconds_of(js.minimize, fun, (-5, 5), 5, algorithm, args, max_evals=3000)


def script(algorithm: str) -> dict[str, float]:
    return {f"`{algorithm}`: the first call ever": solve(EDITS[0], algorithm)}


def edits(algorithm: str) -> dict[str, float]:
    first = script(algorithm)
    later = statistics.median(solve(fun, algorithm) for fun in EDITS[1:])
    return first | {f"`{algorithm}`: a new objective of the same shape": later}


def repeats() -> dict[str, float]:
    """What it costs to trace and check each call anew."""

    def looping(x: jax.Array) -> jax.Array:
        return jax.lax.scan(lambda total, each: (total + each**2, None), 0.0, x)[0]

    calls = {
        "the same small call again": (EDITS[0], js.pso()),
        "the same, with a part of your own": (EDITS[0], js.pso(controls=[brake()])),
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


def variants() -> dict[str, float]:
    def seconds(factor: float) -> float:
        problem = js.benchmarks.rastrigin, (-5.12, 5.12), 50
        swarm = js.pso(20, controls=[brake(factor)])
        return seconds_of(js.minimize, *problem, swarm, runs=50, steps=1000, dtype="float64")

    _, *edited = map(seconds, (0.9, 0.8, 0.7, 0.6))
    return {"`variant`: the reference work, after an edit of its code": statistics.median(edited)}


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
