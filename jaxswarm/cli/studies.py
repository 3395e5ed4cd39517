"""`jaxswarm run`, `report` and `export`. Each imports what it needs, so that --help is quick."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.files import output_file, write_atomically
from jaxswarm.cli.options import Words

if TYPE_CHECKING:
    import pandas as pd

    from jaxswarm.report.verdict import Finding

ROWS_ON_PAGE, ROWS_PRINTED = 25, 10
PRINTED = ["variant", "runs", "median", "mean", "success", "p (Holm)", "effect"]
SUMMARY_IN_LATEX = ["case", "variant", "runs", "median", "mean", "std", "best", "p_holm"]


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
        Runs computed at once; by default what suits the device's memory.
    scheduler
        The address of a Dask scheduler whose workers are to do the work.
    checkpoint_every
        Seconds between the checkpoints of a long batch.
    redo
        Labels of problems whose stored runs are to be removed and computed anew.
    """
    from jaxswarm.study.study import Study

    if out is None and not dry_run:
        raise InputError("Give --out FOLDER for the results, or --dry-run.")
    read = Study.from_file(study)
    if dry_run or out is None:
        plan, _ = read._plan(out, batch_size, redo=redo or ())
        _print_plan(plan.facts())
        for concern in read._concerns(plan):
            print(f"Warning: {concern}", file=sys.stderr)
        return
    plan = read._compute(out, batch_size, scheduler, checkpoint_every, True, redo or ())
    print(f"{out} holds all {plan.runs:,} runs, {plan.runs_left:,} of them new.")
    print(f"Next: jaxswarm report {out}")


def _print_plan(facts: dict[str, Any]) -> None:
    evaluations = facts["evaluations"]
    print(f"runs:          {facts['runs']:,} ({facts['runs_left']:,} to compute)")
    print(f"batches:       {facts['batches']:,}")
    print(f"compilations:  {facts['compilations']:,}")
    print(f"memory:        about {math.ceil(facts['batch_bytes'] / 1e6):,} MB per batch")
    print(f"evaluations:   {'no limit' if evaluations is None else f'at most {evaluations:,}'}")


def report(
    folder: Path,
    /,
    *,
    out: Path | None = None,
    target: float | None = None,
    against: Path | None = None,
    precision: float = 0,
    floor: float | None = None,
) -> None:
    """Print a study's verdict, and write it as one HTML page.

    Parameters
    ----------
    folder
        The study's folder. It may be unfinished.
    out
        The page to write; by default report.html in the folder.
    target
        The value that counts as success; by default the study's target, or an error of 1e-8
        where the optimum is known.
    against
        A CSV file of published results to compare with. The comparison is also written beside
        the page, as NAME-against.csv.
    precision
        With --against, two means below this size agree.
    floor
        Errors below this size tie in tests and ranks; by default 1e-8 where the optimum is known,
        and otherwise what rounding can do.
    """
    from jaxswarm.report import page, verdict
    from jaxswarm.report.export import as_csv
    from jaxswarm.report.terminal import print_table

    if target is not None:
        checks.number("--target", target)
    checks.number("--precision", precision, low=0)
    if floor is not None:
        checks.number("--floor", floor, low=0)
    table = _finished_runs(folder, arrays=True)
    out = out or folder / "report.html"
    output_file(out, [".html", ".htm"])
    compared = None if against is None else _compared(table, folder, against, precision)
    ranks = verdict.overall(table, ROWS_ON_PAGE, target, floor)
    cases = verdict.by_case(table, ROWS_ON_PAGE, target, floor)

    print(verdict.status_line(table), end="\n\n")
    for case in cases:
        shown = case.table[[name for name in PRINTED if name in case.table]][:ROWS_PRINTED]
        print_table(f"{case.title}: {case.verdict}", shown, case.method)
    if ranks:
        print_table(f"{ranks.title}: {ranks.verdict}", ranks.table[:ROWS_PRINTED])
    if compared:
        print_table(f"{compared.title}: {compared.verdict}", compared.table)
        beside = out.with_name(f"{out.stem}-against.csv")
        write_atomically(beside, as_csv(compared.table))
        print(f"Wrote {beside}")
    title = table.attrs["title"] or folder.resolve().name
    overall = [finding for finding in (ranks, compared) if finding]
    write_atomically(out, page.render(table, title, overall, cases).encode())
    print(f"Wrote {out}")


def _compared(table: "pd.DataFrame", folder: Path, published: Path, precision: float) -> "Finding":
    from jaxswarm.report.statistics.comparison import compare, key_columns
    from jaxswarm.report.statistics.published import read_published
    from jaxswarm.report.verdict import against
    from jaxswarm.study.store.load import with_parameters

    figures = read_published(published)
    table = with_parameters(table, folder, key_columns(figures))
    if ignored := [name for name in key_columns(figures) if name not in table]:
        print(f"Note: the study has no {', '.join(ignored)}, so no row is matched by that.\n")
    return against(compare(table, figures, precision), published.name)


def export(folder: Path, out: Path, /, *, summary: bool = False) -> None:
    """Write a study as CSV or as a LaTeX table.

    Parameters
    ----------
    folder
        The study's folder. It may be unfinished.
    out
        A .csv file, with one row per run, or a .tex file, with one per problem and variant.
    summary
        Give the CSV file one row per problem and variant too, with all statistics.
    """
    from jaxswarm.report.export import as_csv, as_latex
    from jaxswarm.report.statistics import summary as statistics

    output_file(out, [".csv", ".tex"])
    latex = out.suffix.lower() == ".tex"
    table = _finished_runs(folder, arrays=summary or latex)
    if summary or latex:
        table = statistics.summary(table)
    write_atomically(out, as_latex(table[SUMMARY_IN_LATEX]) if latex else as_csv(table))
    print(f"Wrote {len(table):,} rows to {out}")


def _finished_runs(folder: Path, arrays: bool) -> "pd.DataFrame":
    from jaxswarm.study.store.load import load

    table = load(folder, arrays)
    if table.empty:
        raise InputError(f"No run in {folder} has finished yet.")
    return table
