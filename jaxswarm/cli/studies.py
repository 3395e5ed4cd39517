"""`jaxswarm run` and `times`."""

import math
import sys
from pathlib import Path
from typing import Any

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.files import output_file, write_atomically
from jaxswarm.cli.options import Words


def run(
    study: Path,
    /,
    *,
    out: Path | None = None,
    dry_run: bool = False,
    batch_size: int | None = None,
    scheduler: str | None = None,
    checkpoint_every: float = 60,
    redo: Words = None,
    race: bool = False,
    by: str | None = None,
) -> None:
    """Run a study, or whatever is missing of it.

    Parameters
    ----------
    study
        The study's TOML file.
    out
        The folder for its results.
    dry_run
        Print the runs, compilations, memory and evaluations, and write nothing.
    batch_size
        Runs in a batch, of which two are under way; by default what suits the device's memory.
    scheduler
        The address of a Dask scheduler whose workers are to do the work.
    checkpoint_every
        Seconds between the checkpoints of a long batch.
    redo
        Labels of problems, variants or measures whose runs are to be removed and computed anew.
    race
        Give no more runs to settings that prove significantly worse than the best.
    by
        The measure that decides the race, such as gap, or max:gap if more is better.
    """
    from jaxswarm.study.store.folder import Store
    from jaxswarm.study.study import Study

    if out is None and not dry_run:
        raise InputError("Give --out FOLDER for the results, or --dry-run.")
    read = Study.from_file(study)
    if dry_run or out is None:
        read._race(Store(out or Path()), race, by)
        plan, known = read._plan(out, batch_size, redo=redo or ())
        _print_plan(plan.facts())
        if note := known.note_on_measures:
            print(note)
        if out is not None and not race and (note := plan.note_on_checkpoints(Store(out))):
            print(note)
        if race:
            print("These are the figures without the race, which needs at most as many runs.")
        for concern in read._concerns(plan):
            print(f"Warning: {concern}", file=sys.stderr)
        return
    done = read._compute(out, batch_size, scheduler, checkpoint_every, True, redo or (), race, by)
    share = f"{done.stored:,} of" if done.stored < done.planned else "all"
    print(f"{out} holds {share} {done.planned:,} runs, {done.new:,} of them new.")
    print(f"Next: jaxswarm report {out}")


def times(study: Path, /, *, out: Path | None = None, max_evals: float = 200_000) -> None:
    """Measure the computing times T0, T1 and T2 that the CEC contests ask for.

    T0 is the contest's loop of arithmetic, on the CPU in float64: 200,000 passes for CEC-2022, and
    otherwise the million of CEC-2017. T1 is the evaluations of the function alone, 100 at a time,
    and T2 one run of as many. The function is the contest's if the study has it, or else the first.
    Each time is the mean of five, and leaves out compilation. The table also has (T2 - T1) / T0.

    Parameters
    ----------
    study
        The study's TOML file. Each variant is timed in each dimension.
    out
        A .tex or .csv file for the table.
    max_evals
        The evaluations that T1 and T2 are the times of.
    """
    from jaxswarm.report import complexity
    from jaxswarm.report.exports import latex, spreadsheet
    from jaxswarm.report.terminal import print_table
    from jaxswarm.study.study import Study

    evaluations = checks.count("--max-evals", max_evals, complexity.ROWS)
    if out is not None:
        output_file(out, [".csv", ".tex"])
    read = Study.from_file(study)
    with read._precision():
        table = complexity.computing_times(read._settings, evaluations)
    found = complexity.in_words(table, evaluations)
    print_table(f"{found.title}: {found.verdict}", found.table, found.method)
    if out is not None:
        is_latex = out.suffix.lower() == ".tex"
        write_atomically(
            out, latex.finding_table(found, "times") if is_latex else spreadsheet.as_csv(table)
        )
        print(f"Wrote {out}")


def _print_plan(facts: dict[str, Any]) -> None:
    evaluations = facts["evaluations"]
    print(f"runs:          {facts['runs']:,} ({facts['runs_left']:,} to compute)")
    print(f"batches:       {facts['batches']:,}")
    print(f"compilations:  {facts['compilations']:,}")
    print(f"memory:        about {math.ceil(facts['batch_bytes'] / 1e6):,} MB per batch")
    print(f"evaluations:   {'no limit' if evaluations is None else f'at most {evaluations:,}'}")
