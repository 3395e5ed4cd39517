"""Time large sweeps, storage included, against the bare kernel on the same runs.

Usage: python experiments/speed/sweep.py [--repeats N] [--output FILE]
"""

import argparse
import multiprocessing
import os
import platform
import resource
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

import jaxswarm as js
from jaxswarm.base.machine import cores
from jaxswarm.base.tracing.hints import barriers_kept
from jaxswarm.core.step import advance
from jaxswarm.engine.layout import choose_layout

RUNS, DIM, PARTICLES, STEPS = 50, 10, 20, 200


def bare_kernel(runs: int) -> Callable[[], None]:
    """The same step, tiles, threads and compiler options, keeping only each run's best value."""
    layout = choose_layout(runs, PARTICLES * DIM)
    problem = js.Problem(js.benchmarks.rastrigin, (-5.12, 5.12), DIM, dtype="float64")

    def one_run(row: tuple[jax.Array, jax.Array]) -> jax.Array:
        algorithm = js.pso(PARTICLES, inertia=row[1])
        state = algorithm.init(jax.random.key(row[0]), problem)
        return jax.lax.fori_loop(
            0, STEPS, lambda _, s: advance(algorithm, s, problem), state
        ).best_fun

    shape = layout.threads, layout.tiles, layout.width
    seeds = jax.device_put(np.resize(np.arange(runs), shape))
    inertias = jax.device_put(np.resize(np.linspace(0.3, 0.8, runs), shape))
    threads = list(zip(seeds, inertias, strict=True))
    with barriers_kept(True):
        lowered = jax.jit(lambda rows: jax.lax.map(jax.vmap(one_run), rows)).lower(threads[0])
    compiled = lowered.compile(layout.compiler_options(lowered))

    def call() -> None:
        with ThreadPoolExecutor(layout.threads) as pool:
            list(pool.map(lambda rows: compiled(rows).block_until_ready(), threads))

    return call


def sweep(settings: int, folder: str) -> None:
    """All that `jaxswarm run` does: expand, plan, compute and store."""
    inertias = np.linspace(0.3, 0.8, settings)
    study = js.Study(
        [{"function": "rastrigin", "dim": DIM}],
        [{"name": "pso", "particles": PARTICLES, "inertia": inertias}],
        runs=RUNS,
        steps=STEPS,
    )
    study._compute(Path(folder), progress=False)


def timed(call: Callable[..., None], *arguments: object) -> float:
    started = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - started


def measure(settings: int, repeats: int) -> str:
    """One table row, from a process of its own so that the peak memory is this sweep's."""
    compiled: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **detail: compiled.append(f"{event} {detail}")
    )
    with tempfile.TemporaryDirectory() as folder:
        cold = timed(sweep, settings, folder)
        megabytes = sum(path.stat().st_size for path in Path(folder).rglob("*")) / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # Linux counts kilobytes
    loops = sum("backend_compile" in event and "_probe" not in event for event in compiled)
    row = f"| {settings * RUNS:,} | {loops} | {peak:.2f} | {megabytes:.0f} | {cold:.1f} |"
    if not repeats:
        return row + " | | |"

    with jax.enable_x64():
        kernel = bare_kernel(settings * RUNS)
    warm, bare = [], []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            warm.append(timed(sweep, settings, folder))
        bare.append(timed(kernel))
    study, floor = statistics.median(warm), statistics.median(bare)
    return row + f" {study:.1f} | {floor:.1f} | {floor / study:.0%} |"


def main() -> None:
    os.environ["JAXSWARM_CACHE"] = ""  # or a first call would not show what compiling takes
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--output", type=Path, help="also write the table to this file")
    arguments = parser.parse_args()
    lines = [
        "# Speed of large sweeps\n",
        f"Written by `experiments/speed/sweep.py` on {platform.machine()} with {cores()} cores, "
        f"Python {platform.python_version()} and jax {jax.__version__}.",
        f"Warm times are medians of {arguments.repeats} repeats.\n",
        "| runs | compilations | peak memory (GB) | on disk (MB) | cold (s) | warm (s) "
        "| bare kernel (s) | throughput |",
        "|--:" * 8 + "|",
    ]
    for settings, repeats in ((2_000, arguments.repeats), (20_000, 0)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            lines.append(process.submit(measure, settings, repeats).result())
    print(report := "\n".join(lines) + "\n")
    if arguments.output:
        arguments.output.write_text(report, encoding="utf-8")


if __name__ == "__main__":
    main()
