"""Measure `smpso` and `nsga2` beside jMetal's figures and pymoo, or the speed of all.

Usage: python experiments/fronts/run.py quality|speed     (needs the extra `bench`)
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pymoo
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy import stats

import jaxswarm as js
from jaxswarm.base.machine import cores
from jaxswarm.fronts.scores import HYPERVOLUME, Score

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "speed"))
from processor import processor  # noqa: E402

RUNS, EVALS, PEER_RUNS = 25, 25_000, 11
# Median hypervolumes of SMPSO and NSGA-II, from QualityIndicatorSummary.csv in jMetalPy 9f5d20b8.
JMETAL = {
    "zdt1": (0.6618, 0.6594),
    "zdt2": (0.3286, 0.3262),
    "zdt3": (0.5154, 0.5147),
    "zdt4": (0.6615, 0.6569),
    "zdt6": (0.4002, 0.3884),
}


def kursawe(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    first = jnp.sum(-10 * jnp.exp(-0.2 * jnp.hypot(x[:-1], x[1:])))
    return first, jnp.sum(jnp.abs(x) ** 0.8 + 5 * jnp.sin(x**3))


def tanaka_limits(x: jax.Array) -> jax.Array:
    ripples = 1 + 0.1 * jnp.cos(16 * jnp.arctan(x[0] / x[1])) - jnp.sum(x**2)
    return jnp.stack([ripples, 2 * jnp.sum((x - 0.5) ** 2) - 1])


def beside_jmetal() -> list[str]:
    problems = [{"function": list(JMETAL), "shift": [False, True]}]
    table = js.Study(problems, ["smpso", "nsga2"], runs=RUNS, max_evals=EVALS, history=4).run()
    medians = table.groupby(["problem", "algorithm", "shift"])["fun"].median()
    lines = [
        "| Problem | `smpso` | jMetal's | shifted | `nsga2` | jMetal's | shifted |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    for name, published in JMETAL.items():
        cells = [
            f"{value:.4f}"
            for algorithm, theirs in zip(("smpso", "nsga2"), published, strict=True)
            for value in (medians[name, algorithm, False], theirs, medians[name, algorithm, True])
        ]
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return lines


def beside_pymoo() -> list[str]:
    tanaka = js.Problem(
        lambda x: x, [(0, np.pi), (1e-30, np.pi)], constraints=tanaka_limits, objectives=2
    )
    problems = {
        "Kursawe": (
            js.Problem(kursawe, (-5, 5), 3, objectives=2),
            get_problem("kursawe"),
            [-14, 1],
        ),
        "Tanaka, constrained": (tanaka, get_problem("tnk"), [1.1, 1.1]),
        "DTLZ2, three objectives": (js.benchmarks.dtlz(2), get_problem("dtlz2", 12, 3), [1.1] * 3),
    }
    lines = ["| Problem | `nsga2` | pymoo's | p | `smpso` |", "|---|--:|--:|--:|--:|"]
    for name, (ours, theirs, reference) in problems.items():
        score = Score.of(HYPERVOLUME, reference, np.ones(len(reference)))
        peer = [score(of_pymoo(theirs, seed)) for seed in range(PEER_RUNS)]
        nsga2, smpso = (
            [score(run.fun) for run in of_ours(ours, algorithm).runs]
            for algorithm in (js.nsga2(), js.smpso())
        )
        p = stats.mannwhitneyu(nsga2, peer).pvalue
        medians = [f"{np.median(each):.5g}" for each in (nsga2, peer, smpso)]
        lines.append(f"| {name} | {medians[0]} | {medians[1]} | {p:.2g} | {medians[2]} |")
    return lines


def of_ours(problem: js.Problem, algorithm: js.Algorithm, runs: int = RUNS) -> js.Front:
    steps = EVALS // 100 - 1
    return js.pareto(problem, algorithm=algorithm, runs=runs, steps=steps, dtype="float64")


def of_pymoo(problem: object, seed: int) -> np.ndarray:
    return minimize(problem, NSGA2(pop_size=100), ("n_eval", EVALS), seed=seed).F


def quality() -> tuple[str, list[str]]:
    return "quality.md", [
        "# Fronts: quality",
        "",
        f"Written by `experiments/fronts/run.py quality`. Each figure is the median hypervolume of "
        f"{RUNS} runs of {EVALS:,} evaluations. No setting was tuned.",
        "",
        "Here the objectives are scaled to the true front, and the reference point is (1, 1).",
        "",
        *beside_jmetal(),
        "",
        f"pymoo {pymoo.__version__} has its defaults, and {PEER_RUNS} runs. p is that of a "
        "rank-sum test between its NSGA-II and ours.",
        "",
        *beside_pymoo(),
    ]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def step_bytes(algorithm: js.Algorithm, problem: js.Problem) -> int:
    """What the compiler sets aside for one step of one run."""
    state = jax.eval_shape(algorithm.init, jax.random.key(0), problem)
    step = jax.jit(lambda state, problem: algorithm.step(state, problem)[0])
    memory = step.lower(state, problem).compile().memory_analysis()
    return memory.temp_size_in_bytes + memory.argument_size_in_bytes


def speed() -> tuple[str, list[str]]:
    jax.config.update("jax_enable_x64", True)
    problem, peers = js.benchmarks.zdt(1), get_problem("zdt1")
    peer = min(seconds(lambda: of_pymoo(peers, 0)) for _ in range(3)) * RUNS / cores()
    lines = [
        f"# Fronts: speed with JAX {jax.__version__}",
        "",
        f"Written by `experiments/fronts/run.py speed`, on {processor()}. "
        f"The work is {RUNS} runs of 250 generations on ZDT1, in float64. The NSGA-II of pymoo "
        f"{pymoo.__version__} takes {peer:.1f} s, credited with all cores. Times are the best of "
        "three, and ours are without compilation. "
        "Ten times the population is timed with 2 runs, and scaled to all.",
        "",
        "| | Time (s) | Times as fast as pymoo | First call (s) | 1,000 members: time | memory |",
        "|---|--:|--:|--:|--:|--:|",
    ]
    for build in js.auto, js.smpso, js.nsga2, js.nsga3:
        first, *warm = (seconds(lambda b=build: of_ours(problem, b())) for _ in range(4))
        large = [seconds(lambda b=build: of_ours(problem, b(1000), 2)) for _ in range(2)][-1]
        small_bytes, large_bytes = (step_bytes(build(size), problem) for size in (100, 1000))
        lines.append(
            f"| `{build.__name__}` | {min(warm):.2f} | {peer / min(warm):.1f} | {first:.1f} | "
            f"{large * RUNS / 2 / min(warm):.0f} times | {large_bytes / small_bytes:.0f} times, "
            f"{large_bytes / 1e6:.1f} MB a run |"
        )
    return f"speed-{'.'.join(jax.__version__.split('.')[:2])}.md", lines


if __name__ == "__main__":
    file, text = {"quality": quality, "speed": speed}[sys.argv[1]]()
    (HERE / file).write_text("\n".join(text) + "\n", "utf-8")
