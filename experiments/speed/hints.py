"""What each speed-up of `base/internals` is worth: a job's warm time with it, and without.

Usage: python experiments/speed/hints.py [--output FILE]
"""

import argparse
import multiprocessing
import os
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import contenders
import jax
import jax.numpy as jnp
from contenders import Contender, Work
from processor import processor

from jaxswarm.base import internals
from jaxswarm.base.internals import closures

SMALL = Work(runs=20, dim=5)


def with_fixed_work(x: jax.Array) -> jax.Array:
    """An ellipsoid whose weights are the same in every step."""
    return jnp.sum(1e6 ** jnp.linspace(0, 1, len(x)) * x**2)


def ours(*arguments: object, **options: object) -> Callable[[], Contender]:
    return lambda: contenders.jaxswarm(*arguments, **options)


JOBS = {
    "barrier": ("`pso` on Rosenbrock", ours(Work(), contenders.rosenbrock)),
    "sines": ("`pso` with `jnp.cos`", ours(Work(), contenders.cosine_rastrigin)),
    "hoisting": ("`apso` on an ellipsoid", ours(Work(), with_fixed_work, "apso")),
    "skipping": ("20 runs of `niching` in 5-D", ours(SMALL, name="niching")),
    "unbatching": (
        "`jit(vmap(js.run))` on Rosenbrock",
        lambda: contenders.pure_functions(Work(), contenders.rosenbrock),
    ),
}


def warm_seconds(module: str, is_used: bool) -> float:
    if not is_used:
        tried = internals.tried
        internals.tried = closures.tried = lambda name: None if name == module else tried(name)
    call, seconds = JOBS[module][1](), []
    for _ in range(8):
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds[1:])


def in_a_new_process(module: str, is_used: bool) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(warm_seconds, module, is_used).result()


def main() -> None:
    os.environ["JAXSWARM_CACHE"] = ""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, help="also write the table to this file")
    arguments = parser.parse_args()
    lines = [
        "# What each speed-up is worth\n",
        f"Written by `experiments/speed/hints.py` on {processor()}, with JAX {jax.__version__}.",
        "Each time is the median of seven warm calls.\n",
        "| module | job | with it (s) | without (s) | ratio |",
        "|---|---|--:|--:|--:|",
    ]
    for module, (title, _) in JOBS.items():
        quick, plain = in_a_new_process(module, True), in_a_new_process(module, False)
        lines.append(f"| `{module}` | {title} | {quick:.3f} | {plain:.3f} | {plain / quick:.2f} |")
    print(report := "\n".join(lines) + "\n")
    if arguments.output:
        arguments.output.write_text(report, encoding="utf-8")


if __name__ == "__main__":
    main()
