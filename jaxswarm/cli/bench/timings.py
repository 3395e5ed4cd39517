"""Timing the reference work. As a program, it prints the seconds that a dtype takes."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax

import jaxswarm as js
from jaxswarm.base.jax_settings import precision
from jaxswarm.cli.bench import reference
from jaxswarm.engine.driver import Chunk, drive
from jaxswarm.engine.launch import launch

BATCH_SIZES = (reference.RUNS, 500, 5000, 50_000)
LONGEST_SECONDS = 0.5  # a batch whose steps take longer is the last to be timed
REPEATS = 3
ONE_CHUNK = Chunk(seconds=3600)
LOOPS_IN_COMMAND_BUFFERS = "--xla_gpu_enable_command_buffer=+WHILE"
SUBPROCESS_SECONDS = 60


class Timing(NamedTuple):
    dtype: str
    runs: int
    seconds: float  # of the whole call, with the host's work before and after the steps
    ns_per_update: float  # on the device
    device_seconds: float  # of the steps alone


class Trial(NamedTuple):
    """Of XLA's flags, in a process of its own."""

    flags: str
    seconds: float | None = None
    failure: str | None = None


def timings(dtype: str) -> Iterator[Timing]:
    for runs in BATCH_SIZES:
        try:
            seconds = _median(_call_seconds, dtype, runs)
            on_device = _median(_device_seconds, dtype, runs)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" in str(error):
                return
            raise
        updates = runs * reference.PARTICLES * reference.DIM * reference.STEPS
        yield Timing(dtype, runs, seconds, 1e9 * on_device / updates, on_device)
        if on_device > LONGEST_SECONDS:
            return


def command_buffer_trials() -> list[Trial]:
    """XLA reads its flags only once in a process, and this one has been reported to crash some."""
    return [_trial(""), _trial(LOOPS_IN_COMMAND_BUFFERS)]


def _trial(flags: str) -> Trial:
    settings = {
        "XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {flags}".strip(),
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # this process holds most of the device's memory
    }
    try:
        ended = subprocess.run(
            [sys.executable, "-m", __name__, "float32"],
            env=os.environ | settings,
            capture_output=True,
            text=True,
            timeout=SUBPROCESS_SECONDS,
            check=True,
        )
    except subprocess.TimeoutExpired:
        return Trial(flags, failure=f"did not end within {SUBPROCESS_SECONDS} seconds")
    except subprocess.CalledProcessError as error:
        return Trial(flags, failure=f"failed with status {error.returncode}")
    return Trial(flags, seconds=float(ended.stdout.split()[-1]))


def _median(seconds: Callable[[str, int], float], dtype: str, runs: int) -> float:
    _compiling, *others = (seconds(dtype, runs) for _ in range(1 + REPEATS))
    return statistics.median(others)


def _device_seconds(dtype: str, runs: int) -> float:
    """From the moment at which the started runs are on the device, and in one chunk."""
    with precision(dtype):
        batch = launch(reference.planned(js.pso(reference.PARTICLES), dtype, runs))
        batch.advance(until=0)
        started = time.perf_counter()
        drive(batch, lambda: ONE_CHUNK)
        return time.perf_counter() - started


def _call_seconds(dtype: str, runs: int) -> float:
    started = time.perf_counter()
    reference.solve(js.pso(reference.PARTICLES), dtype, runs=runs)
    return time.perf_counter() - started


if __name__ == "__main__":
    print(_median(_device_seconds, sys.argv[1], reference.RUNS))
