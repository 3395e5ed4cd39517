"""One small run in a new process, against starting JAX alone."""

import statistics
import subprocess
import sys
import time

SMALL = """
import time, jax, jax.numpy as jnp, jaxswarm as js
def fun(x): return jnp.sum((x - 1) ** 2)
def solve(): js.minimize(fun, (-5, 5), dim=5, algorithm={!r}, max_evals=2000)
solve()
compiled = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: compiled.append(event))
started = time.perf_counter()
solve()
milliseconds = round(1000 * (time.perf_counter() - started), 1)
print(milliseconds, sum("backend_compile" in event for event in compiled))
"""
PROGRAMS = {
    "`import jax.numpy as j; j.ones(1)`": "import jax.numpy as j; j.ones(1)",
    "`js.minimize`, `auto`": SMALL.format("auto"),
    "`js.minimize`, `pso`": SMALL.format("pso"),
}


def table(repeats: int) -> str:
    seconds, printed = {name: [] for name in PROGRAMS}, {}
    for _ in range(repeats):
        for name, program in PROGRAMS.items():
            started = time.perf_counter()
            printed[name] = subprocess.check_output([sys.executable, "-c", program], text=True)
            seconds[name].append(time.perf_counter() - started)
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    lines = [
        "## One small run: 5-D, 2,000 evaluations\n",
        "| | new process (s) | relative | second call (ms) | its compilations |",
        "|---|--:|--:|--:|--:|",
    ]
    for name, median in medians.items():
        second = " | ".join(printed[name].split() or ["", ""])
        lines.append(f"| {name} | {median:.2f} | {median / min(medians.values()):.1f} | {second} |")
    return "\n".join(lines)
