"""Compile a whole study for an A100, without one, and write what it takes into study.md.

Usage: python experiments/gpu/study.py [--output FILE]
It needs the extra `cuda`. It times the compiler alone, and runs nothing on a GPU.
"""

import argparse
import importlib.metadata
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import a100
import jax.numpy as jnp
import numpy as np
import programs
from jax.stages import Compiled

import jaxswarm as js
from jaxswarm.engine.limits import planned_steps
from jaxswarm.engine.program import Program
from jaxswarm.engine.sharing.suite import Suite
from jaxswarm.study.run.memory import Hardware
from jaxswarm.study.run.teams import PlannedTeam

sys.path.append(str(Path(__file__).parents[1] / "speed"))
from processor import processor

CARD = Hardware(memory=30 * 10**9, is_cpu=False)
ALGORITHMS = ["pso", "arpso", "apso", "jso", "auto"]


class Counts(NamedTuple):
    seconds: float
    launches_per_step: int
    waits_per_step: int
    launches: int


def timed(compile_it: Callable[[], Compiled]) -> tuple[float, Compiled]:
    """CPU seconds, with those of the assembler, which XLA starts as a process for each kernel."""
    before = sum(os.times()[:4])
    compiled = compile_it()
    return sum(os.times()[:4]) - before, compiled


def counted(team: PlannedTeam) -> Counts:
    with a100.attached():
        suites = [Suite([group.spec.seat(runs) for group, runs in own]) for own in team.suites]
    specs = [suite.seats[0].spec for suite in suites]
    keys, layouts = zip(*((suite.key, suite.layout) for suite in suites), strict=True)
    with specs[0].settings.applied():
        seconds, compiled = timed(lambda: Program(keys, layouts).compiled())
    records, stretch, step = programs.loops_around_a_step(compiled)
    # Each variant idles at its own records, and the team ends with its longest.
    steps = [planned_steps(spec.algorithm, spec.limits) for spec in specs]
    gaps = [
        np.diff(np.unique(np.minimum(s.record_steps, n))) for s, n in zip(specs, steps, strict=True)
    ]
    stretches = 1 + max(math.ceil(np.ceil(own / step.passes).sum()) for own in gaps)
    launches = stretches * stretch.total("launches") + sum(map(len, gaps)) * records.launches
    launches += a100.loops(compiled.as_text()).total("launches")
    return Counts(seconds, step.total("launches"), step.total("waits"), launches)


def study_lines() -> Iterator[str]:
    started = time.perf_counter()
    problems = [{"suite": "cec2017", "dim": [10, 30], "instance": 1}]
    plan = js.Study(problems, ALGORITHMS)._plan(None, None, CARD)[0]
    with a100.attached():
        facts = plan.facts()
    yield (
        f"CEC-2017 in 10 and 30 dimensions has {facts['runs']:,} runs. It is planned in "
        f"{time.perf_counter() - started:.0f} s, as {facts['compilations']} programs.\n"
    )
    yield (
        "| dimensions | algorithms | cases | CPU seconds to compile | launches in a step "
        "| host waits in a step | launches in all, millions |\n|--:|---|--:|--:|--:|--:|--:|"
    )
    seconds = launches = 0.0
    for team in plan.teams:
        counts, firsts = counted(team), [suite[0].group.settings[0] for suite in team.suites]
        seconds, launches = seconds + counts.seconds, launches + counts.launches
        yield (
            f"| {firsts[0].case.problem.dim} | {', '.join(f'`{s.variant}`' for s in firsts)} "
            f"| {len(team.suites[0])} | {counts.seconds:.0f} | {counts.launches_per_step} "
            f"| {counts.waits_per_step} | {counts.launches / 1e6:.1f} |"
        )
    yield f"| | all | | {seconds:.0f} | | | {launches / 1e6:.1f} |"


def edit_lines() -> Iterator[str]:
    yield "These are all programs of `js.minimize` with `auto` and 50 runs in 10 dimensions.\n"
    yield "| | programs | CPU seconds to compile | most launches in one | host waits |"
    yield "|---|--:|--:|--:|--:|"
    objectives = {
        "the first objective": lambda x: jnp.sum((x - 1) ** 2),
        "a new objective": lambda x: jnp.sum((x - 1) ** 2 + jnp.cos(3 * x)),
    }
    for name, fun in objectives.items():
        made = programs.of_a_call(fun, 10, runs=50)
        seconds, compiled = zip(*map(timed, made), strict=True)
        counts = [a100.loops(program.as_text()) for program in compiled]
        launches, waits = ([own.total(kind) for own in counts] for kind in ("launches", "waits"))
        yield f"| {name} | {len(made)} | {sum(seconds):.1f} | {max(launches)} | {sum(waits)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path(__file__).with_name("study.md"))
    output = parser.parse_args().output
    lines = [
        "# Compiling for an A100\n",
        f"Written by `experiments/gpu/study.py` with JAX {importlib.metadata.version('jax')}, "
        f"on {processor()}.\n**These are no GPU timings.** "
        "[The method](../../docs/explanations/gpu.md#what-the-compiler-makes) "
        "says what the counts mean.",
    ]
    for title, section in ("A study", study_lines), ("An edited objective", edit_lines):
        lines.append(f"\n## {title}\n")
        for line in section():
            print(line, flush=True)
            lines.append(line)
    output.write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    main()
