"""Time the baselines beside `pso` and beside their peers, and write speed-JAXVERSION.md.

Usage: python experiments/baselines/speed.py     (needs the extra `bench`, and an idle machine)
"""

import functools
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cma
import ioh
import jax
import minionpy
import numpy as np

import jaxswarm as js
from jaxswarm.base.machine import cores

RUNS, BUDGET = 50, 50_000
FUNCTIONS = (1, 8, 10, 15, 20)  # one of each of BBOB's groups


def seconds_each(fun: Any, dim: int, algorithm: Any, budget: int = BUDGET) -> float:
    """Per evaluation: the better of two warm calls."""
    times = []
    for evaluations in (2000, budget, budget):
        started = time.perf_counter()
        options = {"runs": RUNS, "max_evals": evaluations, "dtype": "float64"}
        result = js.minimize(fun, (-5, 5), dim, algorithm, **options)
        times.append((time.perf_counter() - started) / result.runs.nfev.sum())
    return min(times[1:])


def against_pso(algorithm: Any, order: str = "synchronous") -> str:
    """They take turns, because the machine's speed changes."""
    timed = functools.partial(seconds_each, js.benchmarks.rosenbrock, 30, budget=BUDGET // 2)
    ratios = [timed(algorithm) / timed(js.pso(40, update=order)) for _ in range(3)]
    return f"{np.median(ratios):.1f}"


def swarm_rows() -> Iterator[str]:
    for name in ("clpso", "fips", "spso2011", "qpso"):
        orders = ("synchronous", "asynchronous")
        ratios = [against_pso(getattr(js, name)(40, update=order), order) for order in orders]
        yield f"| `{name}` | {' | '.join(ratios)} |"
    yield f"| `cso` | {against_pso(js.cso(40))} | |"


def run_minionpy(problem: Any) -> None:
    minionpy.Minimizer(problem, [(-5, 5)] * 10, algo="LSHADE", maxevals=BUDGET, seed=1).optimize()


def run_cma(problem: Any) -> None:
    options = {"bounds": [-5, 5], "seed": 1, "verbose": -9, "verb_log": 0, "maxfevals": BUDGET // 2}
    values = lambda points: list(problem(np.array(points)))  # noqa: E731
    cma.fmin2(None, np.ones(10), 2, options, restarts=9, parallel_objective=values)


def peer_row(name: str, peer: Callable[[Any], None]) -> str:
    cells = []
    for number in FUNCTIONS:
        problem, started = ioh.get_problem(number, 1, 10), time.perf_counter()
        peer(problem)
        theirs = (time.perf_counter() - started) / problem.state.evaluations / cores()
        ours = seconds_each(js.benchmarks.bbob(number).fun, 10, name)
        cells.append(f"{theirs / ours:.1f} ({1e-6 / ours:.2g} M/s)")
    return f"| `{name}` | {' | '.join(cells)} |"


def main() -> None:
    lines = [
        f"# Speed of the baselines on JAX {jax.__version__}\n",
        f"Written by `experiments/baselines/speed.py` on {cores()} cores: {RUNS} runs of "
        f"{BUDGET:,} evaluations in float64, warm.",
        "\n## Time per evaluation, as a multiple of `pso`'s\n",
        "30-D Rosenbrock with 40 particles, and `pso` at the same update order. Medians of three\n"
        "pairs of measurements, at half the budget.\n",
        "| | synchronous | asynchronous |\n|---|--:|--:|",
        *swarm_rows(),
        "\n## Evaluations per second, as a multiple of the peer's\n",
        "BBOB in 10-D. The peers are minionpy and `cma`, on `ioh`'s functions. Each ran once on "
        "one core,\nand is credited with all cores.\n",
        f"| | {' | '.join(f'f{number}' for number in FUNCTIONS)} |\n|---{'|--:' * len(FUNCTIONS)}|",
        peer_row("lshade", run_minionpy),
        peer_row("cmaes", run_cma),
    ]
    version = ".".join(jax.__version__.split(".")[:2])
    Path(__file__).with_name(f"speed-{version}.md").write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main()
