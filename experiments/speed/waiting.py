"""How long users wait. Each figure is from a new process.

Usage: python experiments/speed/waiting.py [--repeats N] [--output FILE]
"""

import argparse
import collections
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
from processor import processor

JOBS = Path(__file__).with_name("waiting_jobs.py")
BARE_START = ["-c", "import jax.numpy as jnp; jnp.ones(1)"]
COMPARE = ["-m", "jaxswarm", "compare", "rastrigin", "--dim", "30", "--runs", "50"]


def run(arguments: list[str], cache: str) -> tuple[float, str]:
    """The seconds that the whole process takes, and what it prints."""
    variables = os.environ | {"JAXSWARM_CACHE": cache}
    started = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, *arguments], text=True, env=variables, cwd=cache
    )
    return time.perf_counter() - started, printed


def timings(job: str) -> dict[str, float]:
    """With a cache that is empty at first."""
    with tempfile.TemporaryDirectory() as cache:
        if job == "compare":
            return {f"`{' '.join(COMPARE[1:])}`, cold": run(COMPARE, cache)[0]}
        arguments = [str(JOBS), *job.split()]
        lines = run(arguments, cache)[1].splitlines()
        seconds = {title: float(figure) for title, figure in (line.split("\t") for line in lines)}
        if job.startswith("edits"):
            algorithm = job.split()[1]
            again = run([str(JOBS), "script", algorithm], cache)[0]
            seconds[f"`{algorithm}`: a script that is run again, whole process"] = again
            seconds["a bare start of JAX, whole process"] = run(BARE_START, cache)[0]
        return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="of the jobs that take seconds")
    parser.add_argument("--output", type=Path, help="also write the table to this file")
    arguments = parser.parse_args()
    short = ["edits auto", "edits pso", "edits variant", "variants", "repeats"] * arguments.repeats
    jobs = [*short, "fits auto", "fits pso", "study", "dry_run", "compare"]

    timings("script pso")  # so that Python has its bytecode, as it has for users
    seconds = collections.defaultdict(list)
    for job in jobs:
        for title, figure in timings(job).items():
            seconds[title].append(figure)

    lines = [
        "# Waiting\n",
        f"Written by `experiments/speed/waiting.py` on {processor()}.",
        f"Python {platform.python_version()}, JAX {jax.__version__}.\n",
        "| | seconds |",
        "|---|--:|",
        *(f"| {title} | {statistics.median(each):.3g} |" for title, each in seconds.items()),
    ]
    report = "\n".join(lines) + "\n"
    print(report)
    if arguments.output:
        arguments.output.write_text(report, encoding="utf-8")


if __name__ == "__main__":
    main()
