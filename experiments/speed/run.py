"""Time jaxswarm and its peers in one run, on whatever device JAX finds; print Markdown tables.

Usage: python experiments/speed/run.py [--repeats N] [--fused FILE.c] [--short] [--output FILE]
It needs the extra `bench`.
"""

import argparse
import dataclasses
import importlib.metadata
import os
import platform
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import contenders
import latency
import scaling
from contenders import Contender, Work
from processor import processor

import jaxswarm as js
from jaxswarm.base.machine import cores


class Entry(NamedTuple):
    call: Contender
    compiles: bool = True  # the others run on one core, and are credited with all


class Timing(NamedTuple):
    nanoseconds: float
    spread: tuple[float, float]
    compile_seconds: float | None
    mean_result: float


def measure(entries: dict[str, Entry], work: Work, repeats: int) -> dict[str, Timing]:
    """Take turns, so that a slow spell of the machine falls on all alike."""
    seconds, results = {name: [] for name in entries}, {}
    for _ in range(repeats + 1):
        for name, entry in entries.items():
            started = time.perf_counter()
            results[name] = entry.call().mean()
            seconds[name].append(time.perf_counter() - started)
    timings = {}
    for name, (first, *warm) in seconds.items():
        compiles, median = entries[name].compiles, statistics.median(warm)
        scale = 1e9 / work.updates / (1 if compiles else cores())
        spread = min(warm) * scale, max(warm) * scale
        compile_seconds = max(first - median, 0) if compiles else None
        timings[name] = Timing(median * scale, spread, compile_seconds, results[name])
    return timings


def table(title: str, timings: dict[str, Timing], digits: int = 2) -> str:
    base = next(iter(timings.values())).nanoseconds
    lines = [
        f"## {title}\n",
        "| | ns per update | range | time, relative | compile (s) | mean result |",
        "|---|--:|--:|--:|--:|--:|",
    ]
    for name, (nanoseconds, (low, high), compiled, mean) in timings.items():
        lines.append(
            f"| {name} | {nanoseconds:.{digits}f} | {low:.{digits}f}–{high:.{digits}f} "
            f"| {nanoseconds / base:.2f} "
            f"| {'' if compiled is None else f'{compiled:.1f}'} | {mean:.0f} |"
        )
    return "\n".join(lines)


def sections(work: Work, fused: Path | None) -> dict[str, dict[str, Entry]]:
    def ours(work: Work = work, **options: object) -> Entry:
        return Entry(contenders.jaxswarm(work, **options))

    def variants(names: list[str], **options: object) -> dict[str, Entry]:
        return {name: ours(name=name, **options) for name in ["pso", *names]}

    single = dataclasses.replace(work, dtype="float32")
    limit = {"fused C": Entry(contenders.fused_c(fused), compiles=False)} if fused else {}
    synchronous = ["arpso", "apso", "forced_pso", "fuzzy_pso", "rdpso", "rdpso_cdc", "sepso"]
    return {
        "Basic PSO on a user's Rosenbrock, the same for all": {
            "`js.minimize`": ours(fun=contenders.rosenbrock),
            "`jit(vmap(js.run))`": Entry(contenders.pure_functions(work, contenders.rosenbrock)),
            "evosax": Entry(contenders.evosax(work, contenders.rosenbrock)),
        },
        "Basic PSO on Rastrigin": {
            "jaxswarm": ours(),
            **limit,
            "evosax": Entry(contenders.evosax(work)),
            "evosax, with our Rastrigin": Entry(contenders.evosax(work, js.benchmarks.rastrigin)),
            "pygmo": Entry(contenders.pygmo(work), compiles=False),
            "turboswarm": Entry(contenders.turboswarm(work), compiles=False),
            "pyswarms": Entry(contenders.pyswarms(work), compiles=False),
        },
        "The very same `jnp.cos` objective": {
            "`js.minimize`": ours(fun=contenders.cosine_rastrigin),
            "`jit(vmap(js.run))`": Entry(
                contenders.pure_functions(work, contenders.cosine_rastrigin)
            ),
            "evosax": Entry(contenders.evosax(work)),
        },
        "In float32": {"jaxswarm": ours(single), "evosax": Entry(contenders.evosax(single))},
        "Variants, synchronous": {
            **variants(synchronous, update="synchronous"),
            "ga": ours(name="ga"),
            "auto": ours(name="auto"),
            "pso, asynchronous": ours(update="asynchronous"),
            'pso, `rng="jax"`': ours(rng="jax"),
        },
        "Variants, asynchronous": variants(["apso", "forced_pso"], update="asynchronous"),
    }


def against_cma(repeats: int) -> str:
    work = Work(particles=16, dim=10, steps=100)  # so short that `cma` has not yet converged
    entries = {
        "jaxswarm `auto`": Entry(contenders.jaxswarm(work, contenders.cosine_rastrigin, "auto")),
        "`cma`": Entry(contenders.cma(work), compiles=False),
    }
    return table("The default in 10-D, 100 steps", measure(entries, work, repeats))


def main() -> None:
    os.environ["JAXSWARM_CACHE"] = ""  # or a first call would not show what compiling takes
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--fused", type=Path, help="a C program that does the reference work")
    parser.add_argument("--short", action="store_true", help="only the comparisons of basic PSO")
    parser.add_argument("--output", type=Path, help="also write the tables to this file")
    arguments, work = parser.parse_args(), Work()
    repeats, packages = (
        arguments.repeats,
        ("jax", "evosax", "pygmo", "turboswarm", "pyswarms", "cma"),
    )
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    # It starts processes, and so goes first: this one would otherwise hold a GPU's memory.
    apart = [] if arguments.short else [scaling.table(min(repeats, 3))]
    parts = [
        "# Speed",
        f"Written by `experiments/speed/run.py`: medians of {repeats} repeats on "
        f"{processor()}.\n"
        f"Python {platform.python_version()}, {versions}.",
    ]
    chosen = list(sections(work, arguments.fused).items())[: 3 if arguments.short else None]
    for title, entries in chosen:
        parts.append(table(title, measure(entries, work, repeats)))
    if not arguments.short:
        parts.append(against_cma(repeats))
    report = "\n\n".join([*parts, latency.host_table(repeats), *apart]) + "\n"
    print(report)
    if arguments.output:
        arguments.output.write_text(report, encoding="utf-8")


if __name__ == "__main__":
    main()
