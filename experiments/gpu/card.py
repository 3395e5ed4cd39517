"""Check a real accelerator, and time all that the README says of it. It takes under 8 minutes.

Usage: python experiments/gpu/card.py [--output FILE] [--small]
It needs evosax. Each part has a process of its own, and is ended if its time is up.

It runs `jaxswarm bench`, times the reference work beside evosax, and times a sweep of a million
runs and a study of CEC-2017, each cold and warm. `--small` rehearses it at sizes that suit a CPU.
`python experiments/gpu/card_jobs.py contest` times a larger study.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

JOBS = [str(Path(__file__).with_name("card_jobs.py"))]
SECONDS = 460


class Part(NamedTuple):
    title: str
    arguments: list[str]  # of Python
    kept_seconds: int  # that the parts before it must leave


PARTS = [
    Part("`jaxswarm bench`", ["-m", "jaxswarm", "bench"], 0),
    Part("The reference work, beside evosax", [*JOBS, "reference"], 50),
    Part("A large sweep", [*JOBS, "sweep"], 60),
    Part("A suite's study", [*JOBS, "suite"], 140),
]


def outcome(arguments: list[str], seconds: float) -> tuple[str, bool]:
    """What the process printed, and whether it ended well. Its cache is empty at first."""
    with tempfile.TemporaryDirectory() as cache:
        process = subprocess.Popen(
            [sys.executable, "-u", *arguments],
            env=os.environ | {"JAXSWARM_CACHE": cache},
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # so that the processes which it starts end with it
        )
        failure = ""
        try:
            printed = process.communicate(timeout=seconds)[0]
        except subprocess.TimeoutExpired:
            failure = f"It was ended after {seconds:.0f} s."
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        if failure:
            printed = process.communicate()[0]
        elif process.returncode:
            failure = f"It ended with status {process.returncode}."
    return printed + (f"\n**FAILED.** {failure}\n" if failure else ""), not failure


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path(__file__).with_name("card.md"))
    parser.add_argument("--small", action="store_true", help="a rehearsal, at sizes for a CPU")
    arguments, deadline = parser.parse_args(), time.monotonic() + SECONDS
    report, passed = "# On a real device\n\nWritten by `experiments/gpu/card.py`.\n", True
    for at, part in enumerate(PARTS):
        started = time.monotonic()
        seconds = deadline - started - sum(later.kept_seconds for later in PARTS[at + 1 :])
        size = ["small"] * (arguments.small and part.arguments[0] in JOBS)
        printed, is_fine = outcome([*part.arguments, *size], seconds)
        section = f"\n## {part.title}\n\n{printed}\nThis took {time.monotonic() - started:.0f} s.\n"
        print(section, flush=True)
        report, passed = report + section, passed and is_fine
        arguments.output.write_text(report, "utf-8")  # whatever becomes of the later parts
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
