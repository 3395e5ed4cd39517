"""Time and memory as each axis grows, each size in a process of its own."""

import multiprocessing
import resource
import statistics
import sys
import timeit
from concurrent.futures import ProcessPoolExecutor

import contenders
import jax
from contenders import Work

STEPS = 200
SIZES = {
    "base": Work(steps=STEPS),
    "10 × runs": Work(runs=500, steps=STEPS),
    "10 × particles": Work(particles=200, steps=STEPS),
    "10 × dimensions": Work(dim=500, steps=STEPS),
    "10 × steps": Work(steps=10 * STEPS),
    "1,000 runs": Work(runs=1000, steps=STEPS),
    "one large swarm": Work(1, 10_000, 1000, 20),
    "the same in float32": Work(1, 10_000, 1000, 20, "float32"),
}
COLLIDING = Work(1, 10_000, 50, 3)


def peak_megabytes() -> float:
    """The device's, or on a CPU the whole process's."""
    if stats := jax.devices()[0].memory_stats():
        return stats["peak_bytes_in_use"] / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(work: Work, name: str, repeats: int) -> str:
    def timed(call: contenders.Contender) -> tuple[float, float]:
        first, *warm = timeit.repeat(call, number=1, repeat=repeats + 1)
        return statistics.median(warm) * 1e9 / work.updates, max(first - statistics.median(warm), 0)

    ours, compile_seconds = timed(contenders.jaxswarm(work, name=name))
    cells = f"{ours:.2f} | {compile_seconds:.1f} | {peak_megabytes():,.0f}"
    return f"{cells} | {timed(contenders.evosax(work))[0]:.2f}" if name == "pso" else f"{cells} |"


def table(repeats: int) -> str:
    lines = [
        f"## Sizes, with {repeats} repeats\n",
        "| | runs × particles × dimensions × steps | ns per update | compile (s) | peak (MB) "
        "| evosax, ns |",
        "|---|---|--:|--:|--:|--:|",
    ]
    cases = [
        *((title, work, "pso") for title, work in SIZES.items()),
        ("sepso", COLLIDING, "sepso"),
    ]
    for title, work, name in cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            cells = fresh.submit(measure, work, name, repeats).result()
        size = " × ".join(f"{n:,}" for n in (work.runs, work.particles, work.dim, work.steps))
        lines.append(f"| {title} | {size} | {cells} |")
    return "\n".join(lines)
