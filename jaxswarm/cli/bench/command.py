"""The command, and its report."""

import json as json_format
import platform
import sys
from typing import NamedTuple

import jax

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.cli.bench import reference
from jaxswarm.cli.bench.checks import Check, checks
from jaxswarm.cli.bench.timings import Timing, Trial, command_buffer_trials, timings
from jaxswarm.cli.options import json_value


class Report(NamedTuple):
    facts: dict[str, str]
    checks: list[Check]
    timings: list[Timing]
    trials: list[Trial]
    notes: list[str]
    passed: bool


def bench(*, json: bool = False) -> int:
    """Check this device against the CPU and known answers, and time it. Takes a few minutes.

    Checks: the first steps of three algorithms, and the mean result of the reference work, must be
    the CPU's. A sphere, a fit with a matrix product and a constrained problem must give their known
    answers. A call must give the same result twice. A resumed call must keep its history and its
    budget, and end as well on average; on a CPU, it must end exactly alike.

    Timings: the reference work with more and more runs, until one batch takes half a second. The
    device's time is that of the steps alone. The whole call adds planning, uploading and fetching.

    Command buffers, on an accelerator only: the reference work with and without XLA's flag that
    puts loops into CUDA graphs. That gained nothing on an H200, and users of XLA report crashes. So
    it is tried in a process of its own, and is not our default.

    The exit status is 1 if a check fails. Finding no accelerator is a failure too, if a plugin for
    one is installed or JAX_PLATFORMS names one.

    Parameters
    ----------
    json
        Print JSON in place of the Markdown tables.
    """
    if (failure := _failure_to_start()) is not None:
        print(failure, file=sys.stderr)
        return 1
    report = _measured()
    print(_as_json(report) if json else _as_markdown(report))
    return 0 if report.passed else 1


def _failure_to_start() -> str | None:
    """JAX_PLATFORMS may name only the accelerator, but the comparisons need the CPU as well."""
    named = jax.config.jax_platforms  # type: ignore[attr-defined]
    if not named or "cpu" in named.split(","):
        return None
    failure = f"JAX found no accelerator of the kind that JAX_PLATFORMS={named} names."
    jax.config.update("jax_platforms", f"{named},cpu")
    try:
        return None if machine.is_accelerator() else failure
    except RuntimeError as error:
        return f"{failure} {error}"


def _measured() -> Report:
    devices = machine.devices()
    facts = {
        "device": f"{len(devices)} x {devices[0].device_kind}",
        "host": f"{platform.machine()}, {machine.cores()} cores",
        "jaxswarm": js.__version__,
        "jax": jax.__version__,
        "python": platform.python_version(),
    }
    dtypes = ["float32", "float64"] if machine.has_float64() else ["float32"]
    checked = [check for dtype in dtypes for check in checks(dtype)]
    missing = [] if machine.is_accelerator() else machine.plugins()
    return Report(
        facts=facts,
        checks=checked,
        timings=[timing for dtype in dtypes for timing in timings(dtype)],
        trials=command_buffer_trials() if machine.is_accelerator() else [],
        notes=_notes(missing),
        passed=all(check.passed for check in checked) and not missing,
    )


def _notes(missing: list[str]) -> list[str]:
    notes = []
    if not machine.is_accelerator():
        notes.append("No accelerator was found, so this is about the CPU alone.")
    if missing:
        notes.append(
            f"FAILED: JAX should have used {' or '.join(missing)}, but fell back to the CPU. "
            "Check the driver, CUDA_VISIBLE_DEVICES and JAX_PLATFORMS. The extra `cuda` needs "
            "driver 580 and compute capability 7.5; for older ones, install `cuda12`."
        )
    if machine.cpu_device() is None:
        notes.append("JAX was started without the CPU, so nothing was compared with it.")
    if not machine.has_float64():
        notes.append(machine.NO_FLOAT64)
    return notes


def _as_json(report: Report) -> str:
    checked = [
        check._asdict() | {"difference": json_value(check.difference), "passed": check.passed}
        for check in report.checks
    ]
    parts = {
        "passed": report.passed,
        "checks": checked,
        "timings": [timing._asdict() for timing in report.timings],
        "command_buffers": [trial._asdict() for trial in report.trials],
        "notes": report.notes,
    }
    return json_format.dumps(report.facts | parts, indent=2)


def _as_markdown(report: Report) -> str:
    lines = ["; ".join(f"{name}: {value}" for name, value in report.facts.items())]
    lines.append("\n| check | dtype | difference | allowed | verdict |\n|---|---|--:|--:|---|")
    lines += [
        f"| {c.name} | {c.dtype} | {c.difference:.2g} | {c.allowed:.2g} "
        f"| {'ok' if c.passed else 'WRONG'} |"
        for c in report.checks
    ]
    lines.append(
        f"\nBasic PSO on {reference.DIM}-D Rastrigin, "
        f"with {reference.PARTICLES} particles for {reference.STEPS:,} steps:"
    )
    lines.append("\n| dtype | runs | whole call (s) | on the device (s) | ns per update there |")
    lines.append("|---|--:|--:|--:|--:|")
    lines += [
        f"| {t.dtype} | {t.runs:,} | {t.seconds:.3g} | {t.device_seconds:.3g} "
        f"| {t.ns_per_update:.3g} |"
        for t in report.timings
    ]
    if report.trials:
        lines.append(f"\n{reference.RUNS} runs in float32, with and without loops in CUDA graphs:")
        lines.append("\n| added to XLA_FLAGS | on the device (s) |\n|---|--:|")
        lines += [
            f"| {t.flags or 'nothing'} | {t.failure or format(t.seconds, '.3g')} |"
            for t in report.trials
        ]
    return "\n".join(lines + [f"\n{note}" for note in report.notes])
