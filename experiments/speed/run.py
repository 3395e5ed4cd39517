"""Time jaxswarm and its peers on the reference work, in one run, and print Markdown tables.

Usage: python experiments/speed/run.py [--repeats N] [--output FILE]     (needs the extra `bench`)
"""

import argparse
import importlib.metadata
import platform
import statistics
import time
from pathlib import Path
from typing import NamedTuple

import contenders
import jax
from contenders import Contender, Work

import jaxswarm as js
from jaxswarm.algorithms.preset import PRESETS
from jaxswarm.solve.layout import cores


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
        compile_seconds = first - median if compiles else None
        timings[name] = Timing(median * scale, spread, compile_seconds, results[name])
    return timings


def table(title: str, timings: dict[str, Timing]) -> str:
    base = next(iter(timings.values())).nanoseconds
    lines = [
        f"## {title}\n",
        "| | ns per update | range | time, relative | compile (s) | mean result |",
        "|---|--:|--:|--:|--:|--:|",
    ]
    for name, (nanoseconds, (low, high), compiled, mean) in timings.items():
        lines.append(
            f"| {name} | {nanoseconds:.2f} | {low:.2f}–{high:.2f} | {nanoseconds / base:.2f} "
            f"| {'' if compiled is None else f'{compiled:.1f}'} | {mean:.0f} |"
        )
    return "\n".join(lines)


def sections(work: Work) -> dict[str, dict[str, Entry]]:
    def ours(**options: object) -> Entry:
        return Entry(contenders.jaxswarm(work, **options))

    variants = {name: ours(name=name) for name in ["pso", *PRESETS]}
    return {
        "Basic PSO on Rastrigin": {
            "jaxswarm": ours(),
            "evosax": Entry(contenders.evosax(work)),
            "evosax, with our Rastrigin": Entry(contenders.evosax(work, js.benchmarks.rastrigin)),
            "pygmo": Entry(contenders.pygmo(work), compiles=False),
            "turboswarm": Entry(contenders.turboswarm(work), compiles=False),
            "pyswarms": Entry(contenders.pyswarms(work), compiles=False),
        },
        "The very same `jnp.cos` objective": {
            "jaxswarm": ours(fun=contenders.cosine_rastrigin),
            "evosax": Entry(contenders.evosax(work)),
        },
        "Variants": variants
        | {
            "pso, asynchronous": ours(update="asynchronous"),
            'pso, `rng="jax"`': ours(rng="jax"),
        },
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--output", type=Path, help="also write the tables to this file")
    arguments, work = parser.parse_args(), Work()
    packages = ("jax", "evosax", "pygmo", "turboswarm", "pyswarms")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    parts = [
        "# Speed on the reference work",
        f"Written by `experiments/speed/run.py`: medians of {arguments.repeats} repeats on "
        f"{jax.devices()[0].device_kind} ({platform.machine()}, {cores()} cores).\n"
        f"Python {platform.python_version()}, {versions}.",
    ]
    for title, entries in sections(work).items():
        parts.append(table(title, measure(entries, work, arguments.repeats)))
    report = "\n\n".join(parts) + "\n"
    print(report)
    if arguments.output:
        arguments.output.write_text(report, encoding="utf-8")


if __name__ == "__main__":
    main()
