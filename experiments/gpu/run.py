"""Compile for an A100, without one, and write what a step costs there into results.md.

Usage: python experiments/gpu/run.py [--dump FOLDER] [--output FILE]
It needs the extra `cuda`, and evosax for its row. It runs nothing on a GPU, and times nothing.
"""

import argparse
import importlib.metadata
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import a100
import programs
from programs import DIM, PARTICLES, RUNS, engine, engine_step, innermost_steps, planned

import jaxswarm as js
from jaxswarm.algorithms import PRESETS, complete_presets
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.study.run.memory import device_bytes

DTYPES = ("float32", "float64")
HEAD = (
    "| | launches | bytes per coordinate | host waits | launches, float64 | bytes, float64 |\n"
    "|---|--:|--:|--:|--:|--:|"
)


def row(name: str, steps: list[a100.Loop], runs: int = RUNS) -> str:
    """`steps` has one for each precision."""
    counts = [
        (step.total("launches"), f"{step.total('bytes') / (runs * PARTICLES * DIM):.1f}")
        for step in steps
    ]
    waits = max(step.total("waits") for step in steps)
    cells = [name, *counts[0], waits, *(counts[1] if counts[1:] else ("", ""))]
    return "| " + " | ".join(map(str, cells)) + " |"


def preset_rows(compiled: dict[tuple[str, str], Any]) -> Iterator[str]:
    for name in complete_presets():
        steps = [engine_step(compiled[name, dtype]) for dtype in DTYPES]
        yield row(f"`{name}`", steps)
        if not PRESETS[name](PARTICLES).moves_at_once:
            yield row(f"`{name}`, each move", [step.inner[0] for step in steps])


def pure_rows() -> Iterator[str]:
    pso = js.pso(PARTICLES)
    yield row("`vmap(js.run)`, `pso`", [innermost_steps(programs.pure(pso, d))[0] for d in DTYPES])
    if importlib.util.find_spec("evosax"):
        yield row("evosax's PSO", [innermost_steps(programs.evosax(d))[0] for d in DTYPES])
    loops = innermost_steps(programs.gradient())
    for name, loop in zip(("largest", "second", "third"), loops, strict=False):
        yield row(f"`grad` of `js.run`, {name} loop", [loop])


def other_rows() -> Iterator[str]:
    def each_precision(name: str, *arguments: Any, **rules: Any) -> str:
        specs = [planned(js.pso(PARTICLES), dtype, *arguments, **rules) for dtype in DTYPES]
        return row(name, [engine_step(engine(spec)) for spec in specs])

    in_a_study = [programs.in_a_study(js.pso(PARTICLES), dtype) for dtype in DTYPES]
    yield row("`pso` in a study", [engine_step(engine(spec)) for spec in in_a_study])
    cec = js.benchmarks.cec2013(12, DIM, instance=1)
    yield each_precision("`pso` with `target` and `patience`", target=1e-8, patience=100)
    yield each_precision("`pso` with a constraint", programs.constrained())
    auto = [planned(js.auto(PARTICLES), dtype, programs.constrained()) for dtype in DTYPES]
    yield row("`auto` with a constraint", [engine_step(engine(spec)) for spec in auto])
    long = planned(js.auto(PARTICLES), "float32", steps=None, max_evals=10_000 * DIM)
    yield row("`auto` with a large budget", [engine_step(engine(long))])
    dtlz2 = Definition(js.benchmarks.dtlz(2, 5, DIM).fun, (0, 1), DIM, objectives=5)
    step = engine_step(engine(planned(js.auto(PARTICLES), "float32", dtlz2)))
    yield row("`auto` on DTLZ2 with five objectives", [step])
    for build in js.auto, js.smpso, js.nsga2, js.nsga3:
        zdt1 = Definition(js.benchmarks.zdt(1, DIM).fun, (0, 1), DIM, objectives=2)
        step = engine_step(engine(planned(build(PARTICLES), "float32", zdt1)))
        yield row(f"`{build.__name__}` on ZDT1", [step])
    yield each_precision("`pso` on CEC-2013 F12", Definition(cec.fun, (-100, 100), DIM))

    names = ["pso", "arpso", "sepso", "rdpso_cdc"]
    team = engine(*(planned(PRESETS[name](PARTICLES), "float32") for name in names))
    yield row(
        f"{', '.join(f'`{n}`' for n in names)} together", [engine_step(team)], len(names) * RUNS
    )

    spread = engine(planned(js.pso(PARTICLES), "float32", runs=8 * RUNS), devices=8)
    exchanges = a100.collectives(spread.as_text())
    yield row(f"`pso`, each of 8 devices ({exchanges} exchanges)", [engine_step(spread)])


def memory_rows(compiled: dict[tuple[str, str], Any]) -> Iterator[str]:
    yield "| | planned (MB) | compiler (MB) |\n|---|--:|--:|"
    for name in complete_presets():
        planner = RUNS * device_bytes(planned(PRESETS[name](PARTICLES), "float32"))
        compiler = programs.needed_bytes(compiled[name, "float32"])
        yield f"| `{name}` | {planner / 1e6:.1f} | {compiler / 1e6:.1f} |"
    informing = planned(js.qpso(200, topology="informing"), "float32")
    planner, compiler = RUNS * device_bytes(informing), programs.needed_bytes(engine(informing))
    yield f"| `qpso`, 200 informing particles | {planner / 1e6:.1f} | {compiler / 1e6:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dump", type=Path, help="also write each preset's program, as PRESET.hlo")
    parser.add_argument("--output", type=Path, default=Path(__file__).with_name("results.md"))
    arguments = parser.parse_args()
    if arguments.dump:
        arguments.dump.mkdir(parents=True, exist_ok=True)
    compiled = {}
    for name in complete_presets():
        compiled |= {(name, d): engine(planned(PRESETS[name](PARTICLES), d)) for d in DTYPES}
        if arguments.dump:
            (arguments.dump / f"{name}.hlo").write_text(
                compiled[name, "float32"].as_text(), "utf-8"
            )
    lines = [
        "# Programs for an A100\n",
        f"Written by `experiments/gpu/run.py` with JAX {importlib.metadata.version('jax')}. "
        "**These are no GPU timings.** The counts are\nthose of one step of the reference work, in "
        "float32 unless stated. "
        "[The method](../../docs/explanations/gpu.md#what-the-compiler-makes)\n"
        "says what they mean.",
        *("\n## `js.minimize` and studies\n", HEAD, *preset_rows(compiled), *other_rows()),
        *("\n## The pure functions, and evosax\n", HEAD, *pure_rows()),
        *("\n## Memory of a batch\n", *memory_rows(compiled)),
    ]
    print(report := "\n".join(lines))
    arguments.output.write_text(report + "\n", "utf-8")


if __name__ == "__main__":
    main()
