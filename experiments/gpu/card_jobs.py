"""The timings of `card.py`. Each prints its Markdown as it goes, since it may be ended early.

Usage: python experiments/gpu/card_jobs.py reference|sweep|suite|contest|methods [small]
"""

import functools
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "speed"))
import contenders
from run import Entry, measure, table
from sweep import DIM, RUNS, STEPS, timed
from sweep import sweep as run_sweep

import jaxswarm as js

SUITE_ALGORITHMS = ["pso", "arpso", "auto"]
CONTEST_ALGORITHMS = ["pso", "arpso", "apso", "jso", "auto"]


def reference(is_small: bool) -> None:
    """Few runs are paced by the launches of kernels, and many by the memory."""
    for runs in (50,) if is_small else (50, 5000):
        work = contenders.Work(runs=runs, dtype="float32")
        entries = {
            "`js.minimize`": contenders.jaxswarm(work, contenders.cosine_rastrigin),
            "`jit(vmap(js.run))`": contenders.pure_functions(work, contenders.cosine_rastrigin),
            "evosax": contenders.evosax(work),
        }
        timings = measure({name: Entry(call) for name, call in entries.items()}, work, repeats=3)
        print(f"#{table(f'{runs:,} runs in float32', timings, digits=4)}\n")


def sweep(is_small: bool) -> None:
    settings = 100 if is_small else 20_000
    print(f"{settings * RUNS:,} runs of {STEPS} steps in {DIM}-D, planned, computed and stored.\n")
    _cold_and_warm(functools.partial(run_sweep, settings))


def suite(is_small: bool) -> None:
    problem = {"suite": "cec2017", "dim": 10, "instance": 1}
    problem |= {"function": [1, 11, 21], "max_evals": 2000} if is_small else {}
    names = ", ".join(f"`{name}`" for name in SUITE_ALGORITHMS)
    print(f"{names} on {problem}, planned, computed and stored.\n")
    _cold_and_warm(lambda folder: js.Study([problem], SUITE_ALGORITHMS).run(folder, progress=False))


def contest(is_small: bool) -> None:
    """Once only, since that takes minutes."""
    problem = {"suite": "cec2017", "dim": [10, 30], "instance": 1}
    problem |= {"function": [1, 11], "max_evals": 1000} if is_small else {}
    names = ", ".join(f"`{name}`" for name in CONTEST_ALGORITHMS)
    print(f"{names} on {problem}, planned, compiled, computed and stored.\n")
    with tempfile.TemporaryDirectory() as folder:
        study = functools.partial(js.Study, [problem], CONTEST_ALGORITHMS)
        seconds = timed(lambda: study().run(folder, progress=False))
        table = js.load(folder)
    print(f"{len(table):,} runs with {table['nfev'].sum():,} evaluations took {seconds:.0f} s.\n")
    errors = table.groupby(["algorithm", "dim", "problem"])["fun"].mean().unstack("algorithm")
    ranks = errors.rank(axis=1).mean()
    print("Mean ranks:", ", ".join(f"`{name}` {rank:.2f}" for name, rank in ranks.items()))


def methods(is_small: bool) -> None:
    """Each with a figure by which to see that the device's answer is right."""
    runs = 4 if is_small else 500
    vincent, zdt = js.benchmarks.cec2013_niching(7), js.benchmarks.zdt(1)
    names = ["sphere", "rosenbrock", "rastrigin"]
    families = [functools.partial(js.benchmarks.instance, name, 10) for name in names]

    def niching() -> str:
        options = {"runs": runs, "max_evals": 50_000, "dtype": "float64"}
        result = js.minimize(vincent, algorithm="niching", **options)
        return f"{result.runs.info.optima_count.mean():.1f} of 36 optima in a run"

    def fronts() -> str:
        front = js.pareto(zdt, runs=runs, max_evals=25_000)
        return f"hypervolume {front.runs[0].hypervolume([1, 1]):.3f} of 0.667"

    def training() -> str:
        js.tune(js.learned_pso(), families, steps=100, runs=4 * runs, iterations=20, progress=False)
        return ""

    print("| | cold (s) | warm (s) | result |\n|---|--:|--:|---|")
    for title, work in {
        f"`niching`: {runs} runs of 50,000 evaluations on Vincent's function in 2-D": niching,
        f"`pareto`: {runs} runs of 25,000 evaluations on ZDT1": fronts,
        f"`tune`: 20 iterations of {4 * runs:,} runs of 100 steps on three families": training,
    }.items():
        cold, start = timed(work), time.perf_counter()
        result = work()
        print(f"| {title} | {cold:.1f} | {time.perf_counter() - start:.2f} | {result} |")


def _cold_and_warm(work: Callable[[str], object]) -> None:
    print("| | seconds |\n|---|--:|")
    for name in "cold", "warm":
        with tempfile.TemporaryDirectory() as folder:
            print(f"| {name} | {timed(work, folder):.1f} |")


if __name__ == "__main__":
    globals()[sys.argv[1]](is_small="small" in sys.argv[2:])
