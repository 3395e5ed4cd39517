"""`jaxswarm bench`."""

import json as json_format
import math
import platform
import statistics
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.base.jax_settings import precision
from jaxswarm.cli.options import json_value

RUNS, PARTICLES, DIM, STEPS, BOUNDS = 50, 20, 50, 1000, (-5.12, 5.12)  # the reference work
BATCH_SIZES = (5, RUNS, 500, 5000, 50_000)
LONGEST_SECONDS = 0.5  # a batch that takes longer is the last to be timed
FIRST_STEPS, REPEATS = 3, 3
ROUNDINGS = 1000  # that may part two devices within the first steps
STANDARD_ERRORS = 5  # that may part their mean results


class Check(NamedTuple):
    name: str
    dtype: str
    difference: float
    allowed: float

    @property
    def passed(self) -> bool:
        return self.difference <= self.allowed


class Timing(NamedTuple):
    dtype: str
    runs: int
    seconds: float
    ns_per_update: float


def bench(*, json: bool = False) -> int:
    """Check this device against the CPU, and time it. Takes about a minute.

    Parameters
    ----------
    json
        Print JSON in place of the Markdown tables.
    """
    dtypes = ["float32", "float64"] if machine.has_float64() else ["float32"]
    checks = [check for dtype in dtypes for check in _checks(dtype)]
    timings = [timing for dtype in dtypes for timing in _timings(dtype)]
    devices = machine.devices()
    facts = {
        "device": f"{len(devices)} x {devices[0].device_kind}",
        "host": f"{platform.machine()}, {machine.cores()} cores",
        "jaxswarm": js.__version__,
        "jax": jax.__version__,
        "python": platform.python_version(),
    }
    passed, notes = all(c.passed for c in checks), [] if dtypes[1:] else [machine.NO_FLOAT64]
    if json:
        rows = [
            c._asdict() | {"difference": json_value(c.difference), "passed": c.passed}
            for c in checks
        ]
        report = {"passed": passed, "checks": rows, "timings": [t._asdict() for t in timings]}
        print(json_format.dumps(facts | report | {"notes": notes}, indent=2))
    else:
        print(_markdown(facts, checks, timings), *notes, sep="\n\n")
    return 0 if passed else 1


def _solve(algorithm: Any, dtype: str, runs: int = RUNS, steps: int = STEPS) -> js.Result:
    """Without `minimize`'s own checks, which could move the work to the host."""
    return js.minimize(
        js.benchmarks.rastrigin, BOUNDS, DIM, algorithm,
        runs=runs, steps=steps, dtype=dtype, check=False, progress=False,
    )  # fmt: skip


def _checks(dtype: str) -> Iterator[Check]:
    """Only the first steps can agree closely: after them, a swarm magnifies any rounding."""
    eps, pso = float(np.finfo(dtype).eps), js.pso(PARTICLES)
    # Normal numbers, which `auto` draws, are made in float32 whatever the precision.
    for preset in (js.pso, js.apso, js.auto) if dtype == "float32" else (js.pso,):
        found = _solve(preset(PARTICLES), dtype, steps=FIRST_STEPS).runs.x
        expected = _on_the_cpu(preset(PARTICLES), dtype, FIRST_STEPS).best_x
        # The median, since a near tie may send a few runs another way.
        difference = np.median(np.abs(found - expected).max(axis=1)) / BOUNDS[1]
        yield Check(f"first steps of {preset.__name__}", dtype, float(difference), ROUNDINGS * eps)

    ends = _solve(pso, dtype).runs.fun, _on_the_cpu(pso, dtype, STEPS).best_cost
    error = math.sqrt(sum(values.var(ddof=1) for values in ends) / RUNS)
    difference = abs(ends[0].mean() - ends[1].mean())
    yield Check("mean of the reference work", dtype, float(difference), STANDARD_ERRORS * error)

    centre = np.linspace(-2, 3, 5)
    best = js.minimize(
        lambda x: jnp.sum((x - centre) ** 2), BOUNDS, len(centre), pso,
        runs=5, steps=STEPS, dtype=dtype, check=False, progress=False,
    )  # fmt: skip
    difference = np.abs(best.x - centre).max()
    yield Check("minimum of a shifted sphere", dtype, float(difference), math.sqrt(eps))


def _on_the_cpu(algorithm: Any, dtype: str, steps: int) -> Any:
    """The same runs by `js.run`, and so without the engine's loop and compiler options."""
    with precision(dtype), jax.default_device(jax.local_devices(backend="cpu")[0]):
        problem = js.Problem(js.benchmarks.rastrigin, BOUNDS, DIM, dtype=dtype)

        def one_run(index: jax.Array) -> Any:
            key = jax.random.fold_in(jax.random.key(0, impl="threefry2x32"), index)
            return js.run(key, algorithm, problem, steps, every=steps)[0]

        return jax.device_get(jax.jit(jax.vmap(one_run))(np.arange(RUNS, dtype=np.uint32)))


def _timings(dtype: str) -> Iterator[Timing]:
    for runs in BATCH_SIZES:
        try:
            _compiling, *others = (_seconds(dtype, runs) for _ in range(1 + REPEATS))
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" in str(error):
                return
            raise
        seconds = statistics.median(others)
        per_update = 1e9 * seconds / (runs * PARTICLES * DIM * STEPS)
        yield Timing(dtype, runs, seconds, per_update)
        if seconds > LONGEST_SECONDS and runs >= RUNS:
            return


def _seconds(dtype: str, runs: int) -> float:
    started = time.perf_counter()
    _solve(js.pso(PARTICLES), dtype, runs)
    return time.perf_counter() - started


def _markdown(facts: dict[str, str], checks: list[Check], timings: list[Timing]) -> str:
    return "\n".join(
        [
            "; ".join(f"{name}: {value}" for name, value in facts.items()),
            "\n| check | dtype | difference | allowed | verdict |\n|---|---|--:|--:|---|",
            *(
                f"| {c.name} | {c.dtype} | {c.difference:.2g} | {c.allowed:.2g} "
                f"| {'ok' if c.passed else 'WRONG'} |"
                for c in checks
            ),
            f"\nBasic PSO on {DIM}-D Rastrigin, with {PARTICLES} particles for {STEPS:,} steps:",
            "\n| dtype | runs | seconds | ns per update |\n|---|--:|--:|--:|",
            *(
                f"| {t.dtype} | {t.runs:,} | {t.seconds:.3g} | {t.ns_per_update:.3g} |"
                for t in timings
            ),
        ]
    )
