"""How long users wait, side by side with the last release. Each figure is from a new process.

Usage: python experiments/speed/waiting.py [--repeats N] [--output FILE]
It needs the project's git history.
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

sys.path.append(str(Path(__file__).parents[1] / "releases"))
from compare import LAST_RELEASE, ROOT, unpack_release
from processor import processor

JOBS = Path(__file__).with_name("waiting_jobs.py")
BARE_START = ["-c", "import jax.numpy as jnp; jnp.ones(1)"]
COMPARE = ["-m", "jaxswarm", "compare", "rastrigin", "--dim", "30", "--runs", "50"]


def run(arguments: list[str], package: Path, cache: str) -> tuple[float, str]:
    """The seconds that the whole process takes, and what it prints."""
    variables = os.environ | {"PYTHONPATH": str(package), "JAXSWARM_CACHE": cache}
    variables["XDG_CACHE_HOME"] = cache  # where the release's commands keep their programs
    started = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, *arguments], text=True, env=variables, cwd=cache
    )
    return time.perf_counter() - started, printed


def timings(job: str, package: Path) -> dict[str, float]:
    """With a cache that is empty at first."""
    with tempfile.TemporaryDirectory() as cache:
        if job == "compare":
            return {
                "`jaxswarm compare rastrigin --dim 30 --runs 50`, cold": run(
                    COMPARE, package, cache
                )[0]
            }
        arguments = [str(JOBS), *job.split()]
        lines = run(arguments, package, cache)[1].splitlines()
        seconds = {title: float(figure) for title, figure in (line.split("\t") for line in lines)}
        if job.startswith("edits"):
            algorithm = job.split()[1]
            again = run([str(JOBS), "script", algorithm], package, cache)[0]
            seconds[f"`{algorithm}`: a script that is run again, whole process"] = again
            seconds["a bare start of JAX, whole process"] = run(BARE_START, package, cache)[0]
        return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="of the jobs that take seconds")
    parser.add_argument("--output", type=Path, help="also write the table to this file")
    arguments = parser.parse_args()
    short = ["edits auto", "edits pso", "repeats", "large"] * arguments.repeats
    jobs = [*short, "fits auto", "fits pso", "study", "dry_run", "compare"]

    seconds = collections.defaultdict(lambda: ([], []))
    with tempfile.TemporaryDirectory() as release:
        unpack_release(LAST_RELEASE, Path(release))
        run(["-m", "compileall", "-q", release, str(ROOT / "jaxswarm")], ROOT, release)
        for job in jobs:
            for side, package in enumerate([Path(release), ROOT]):
                for title, figure in timings(job, package).items():
                    seconds[title][side].append(figure)

    lines = [
        "# Waiting\n",
        f"Written by `experiments/speed/waiting.py` on {processor()}.",
        f"Python {platform.python_version()}, JAX {jax.__version__}.\n",
        f"| Seconds | {LAST_RELEASE} | now | times as quick |",
        "|---|--:|--:|--:|",
    ]
    for title, sides in seconds.items():
        old, new = map(statistics.median, sides)
        lines.append(f"| {title} | {old:.3g} | {new:.3g} | {old / new:.2f} |")
    report = "\n".join(lines) + "\n"
    print(report)
    if arguments.output:
        arguments.output.write_text(report, encoding="utf-8")


if __name__ == "__main__":
    main()
