"""`jaxswarm report` and `export`. Each imports what it needs, so that --help is quick."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.files import output_file, require_folder, write_atomically

if TYPE_CHECKING:
    import pandas as pd

    from jaxswarm.report.page import Report
    from jaxswarm.report.verdict import Finding
    from jaxswarm.study.store.manifest import Manifest

ROWS_PRINTED = 10
PRINTED = ["variant", "runs", "feasible", "median", "mean", "success", "p (Holm)", "effect"]
STATISTICS = ("mean", "median")


def report(
    folder: Path,
    /,
    *,
    out: Path | None = None,
    target: float | None = None,
    against: Path | None = None,
    precision: float = 0,
    floor: float | None = None,
    baseline: str | None = None,
    statistic: str = "mean",
    figures: Path | None = None,
    by: str | None = None,
) -> None:
    """Print a study's verdict, and write it as one HTML page.

    For each case, the page lists the best 25 variants and draws up to 14. Only the first 60 cases
    get figures. Of more than 20 variants, the standard table shows the best six, or the best of
    each algorithm, and its correction still counts them all.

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
        the page, as NAME-against.csv, with the further columns ours, se, runs and verdict.
        Cells may be separated by commas, semicolons or tabs. Decimal commas, a title above the
        header, the columns function, dimension and method, a function's number such as F5, and a
        cell such as 42.0 (3.1) are understood.
    precision
        With --against, two means below this size agree.
    floor
        Values this close tie in tests and ranks; by default 1e-8 where the optimum is known,
        and otherwise what rounding can do.
    baseline
        The variant that the others are tested against, such as your own; by default the first.
    statistic
        What the standard table shows: mean or median.
    figures
        A folder into which to write every plot as PDF and PNG, and the tables as LaTeX. Figures are
        3.4 inches wide. Characters that matplotlib's font lacks show as boxes, and a note says so.
    by
        The measure by which to rank and test, in place of the objective's value: gap, or max:gap
        if more of it is better. --target and --floor are then in its units. With nfev_to_target,
        --target is the value to reach. By default it is that of the study's race.
    """
    from jaxswarm.report.exports import scripts
    from jaxswarm.report.exports.spreadsheet import as_csv
    from jaxswarm.report.loading import with_shown_histories
    from jaxswarm.report.page import Report
    from jaxswarm.report.statistics.standard import baseline_of
    from jaxswarm.study.store.folder import Store
    from jaxswarm.study.store.lead import needs_histories

    statistic = _checked_options(target, floor, statistic)
    checks.number("--precision", precision, low=0)
    if figures is not None:
        require_folder(figures)
    table = _finished_runs(folder, arrays=False)
    out = out or folder / "report.html"
    output_file(out, [".html", ".htm"])
    baseline_of(table, baseline)  # which refuses a wrong one before the histories are read
    by = by or table.attrs.get("race_by")
    table = with_shown_histories(table, folder, baseline, by, target, floor)
    baseline, target = baseline_of(table, baseline), None if needs_histories(by) else target
    manifest = Store(folder).manifest() or {}
    compared = {} if against is None else _compared(table, manifest, folder, against, precision)
    whole = Report(table, manifest, baseline, statistic, target, floor)
    whole.overall |= compared
    _print(whole)
    if compared:
        beside = out.with_name(f"{out.stem}-against.csv")
        write_atomically(beside, as_csv(list(compared.values())[-1].table))
        print(f"Wrote {beside}")
    write_atomically(out, whole.page(table.attrs["title"] or folder.resolve().name).encode())
    print(f"Wrote {out}")
    if figures is not None:
        count, tables = whole.write_figures(figures)
        print(f"Wrote {count} figures and {', '.join(tables)} to {figures}")
        for note in scripts.on_figures(table) + scripts.on_latex(table):
            print(note)


def _print(whole: "Report") -> None:
    from jaxswarm.report.page import AGAINST
    from jaxswarm.report.terminal import print_table

    print(whole.status, end="\n\n")
    for case in whole.cases:
        found = case.finding
        shown = found.table[[name for name in PRINTED if name in found.table]][:ROWS_PRINTED]
        print_table(f"{found.title}: {found.verdict}", shown, _note(found, len(shown)))
        for sweep in case.sweeps:
            print_table(f"{sweep.title}: {sweep.verdict}", sweep.table)
    for found in (finding for sweep in whole.sweeps for finding in sweep.findings):
        print_table(f"{found.title}: {found.verdict}", found.table, found.method)
    if totals := whole.standard.totals:
        counts = "; ".join(f"{name} {count}" for name, count in totals.items())
        print(f"Wins/ties/losses against {whole.standard.variants[0]}: {counts}", end="\n\n")
    for name, found in whole.overall.items():
        is_whole = name == AGAINST or name.startswith("entrants")
        shown = found.table if is_whole else found.table[:ROWS_PRINTED]
        print_table(f"{found.title}: {found.verdict}", shown, _note(found, len(shown)))


def _note(found: "Finding", rows: int) -> str:
    cut = f" The first {rows} rows are shown; the page has more." * (rows < len(found.table))
    return f"{found.method}{cut}".strip()


def _compared(
    table: "pd.DataFrame", manifest: "Manifest", folder: Path, published: Path, precision: float
) -> dict[str, "Finding"]:
    """The study's place among a contest's entrants, and then its figures beside published ones."""
    from jaxswarm.report import overall
    from jaxswarm.report.contests import entrants
    from jaxswarm.report.contests.cases import errors_of, suite_cases
    from jaxswarm.report.page import AGAINST
    from jaxswarm.report.statistics.comparison import compare, key_columns
    from jaxswarm.report.statistics.published import read_published
    from jaxswarm.study.store.load import with_parameters

    figures, findings = read_published(published), {}
    cases = {} if "by" in table.attrs else suite_cases(manifest)
    are_entrants = entrants.are_entrants(figures) and bool(cases)
    if are_entrants:
        for placing in entrants.placings(table, cases, figures):
            findings[f"entrants-{placing.suite}-{placing.dim}"] = overall.of_placing(placing)
        figures = entrants.own_figures(table, cases, figures)
        if not figures:
            return findings
        table = table.assign(fun=errors_of(table))
    table = with_parameters(table, folder, key_columns(figures))
    if ignored := [name for name in key_columns(figures) if name not in table]:
        print(f"Note: the study has no {', '.join(ignored)}, so no row is matched by that.\n")
    compared = compare(table, figures, precision, are_errors=are_entrants or "by" in table.attrs)
    return findings | {AGAINST: overall.against(compared, published.name)}


def export(
    folder: Path,
    out: Path,
    /,
    *,
    summary: bool = False,
    format: str | None = None,
    target: float | None = None,
    floor: float | None = None,
    baseline: str | None = None,
    statistic: str = "mean",
    by: str | None = None,
) -> None:
    """Write a study as CSV, as a LaTeX table, for IOHanalyzer, or for a CEC contest.

    LaTeX tables need only the package booktabs. Each is a float with a caption and a label, such as
    tab:comparison. A wide one spans both columns. More than six variants or about 30 problems go on
    in a further float, and a suite gets one for each dimension. Labels become plain ASCII: a Greek
    letter becomes its command, and a character that pdflatex cannot set becomes its code point.

    In a CSV file, text that a spreadsheet would run as a formula gets an apostrophe in front. A
    file with characters beyond ASCII starts with a byte-order mark.

    IOHprofiler's format expects a row for every improvement, but a study keeps only `history`
    records of a run. So running times err upwards, except those to a target that the first
    population reaches, which counts as evaluation 1. raw_y is the error where the optimum of a
    minimised function is known, and otherwise the value. While a run is infeasible, it is the worst
    finite number. Cases that differ only in dimension or instance are one function. A suite's
    functions keep their numbers, and one that is already taken gains 100. With an instance for each
    run, run k has the instance k + 1.

    A contest's files have a column for each run, and a row for each recording point. As shares of
    the budget, those are 0.01, 0.1, 0.2, ..., 1 for CEC-2013, and also 0.02, 0.03 and 0.05 for
    CEC-2017. Errors below 1e-8 are written as 0. For CEC-2022 they are written as 1e-8, the points
    are D^(q/5 - 3) for q from 0 to 15, and a last row has the evaluations that solved the function,
    or the budget. An entry is the error after the last step that ended at or before its point, or
    else that of the first population.

    Parameters
    ----------
    folder
        The study's folder. It may be unfinished.
    out
        A .csv file, with one row per run, or a .tex file, with one per problem and variant.
    summary
        Give the CSV file one row per problem and variant too, with all statistics.
    format
        comparison writes the report's standard table to OUT. iohprofiler writes the histories
        into OUT as a folder, and cec the result files of a contest.
    target
        The value that counts as success, as in a report. A CSV file of runs then has the
        evaluations that each needed.
    floor
        Values this close tie, as in a report.
    baseline
        The variant that the standard table tests the others against. It implies that format.
    statistic
        What the standard table shows: mean or median.
    by
        The measure by which to rank and test, as in a report. A CSV file of runs has them all.
    """
    import pandas as pd

    from jaxswarm.report.contests.files import write_contest_files
    from jaxswarm.report.exports import iohprofiler, latex, scripts, spreadsheet
    from jaxswarm.report.statistics import standard
    from jaxswarm.report.statistics import summary as statistics
    from jaxswarm.study.store.folder import Store
    from jaxswarm.study.store.lead import (
        TO_TARGET,
        lead_in_words,
        led_by,
        needs_histories,
        nfev_to_target,
    )

    statistic = _checked_options(target, floor, statistic)
    format = format and checks.choice("format", format, ["comparison", "iohprofiler", "cec"])
    if format in ("iohprofiler", "cec"):
        if format == "cec" and by is not None:
            raise InputError("A contest's files hold errors, so they take no --by.")
        require_folder(out)
        table, manifest = _finished_runs(folder, arrays=True), Store(folder).manifest() or {}
        if format == "cec":
            print(*write_contest_files(table, manifest, out), sep="\n")
        else:
            table = led_by(table, by, target)
            if "history_best_fun" not in table:
                raise InputError(f"That format needs a history, and the study has none of {by}.")
            iohprofiler.write_iohprofiler(table, manifest, out)
            print(f"Wrote {len(table):,} runs to {out}")
        return
    output_file(out, [".csv", ".tex"])
    is_latex, compares = out.suffix.lower() == ".tex", bool(format or baseline)
    is_ranked = summary or is_latex or compares
    table = _finished_runs(folder, is_ranked or target is not None or needs_histories(by))
    if is_ranked:
        by = by or table.attrs.get("race_by")
        table, target = led_by(table, by, target), None if needs_histories(by) else target
    if compares:
        baseline = standard.baseline_of(table, baseline)
        found = standard.standard_table(table, baseline, statistic, target, floor)
        table = found.as_frame()
        data = latex.comparison_table(found) if is_latex else spreadsheet.as_csv(table)
    elif summary or is_latex:
        name = lead_in_words(table) if "by" in table.attrs else None
        table = statistics.summary(table, target, 0 if is_latex else None, floor)
        if is_latex:
            data = latex.summary_table(statistics.as_shown(table), name)
        else:
            table = table.drop(columns=list(statistics.TIED))
            data = spreadsheet.as_csv(table.assign(measure=name) if name else table)
    else:
        led_by(table, by, target)  # which refuses a measure that the file would lack
        if needs_histories(by) or (target is not None and by is None):
            needed = pd.Series(nfev_to_target(table, target))
            table = table.assign(**{TO_TARGET: needed.replace(float("inf"), float("nan"))})
        data = spreadsheet.as_csv(spreadsheet.without_arrays(table))
    write_atomically(out, data)
    print(
        f"Wrote {len(table):,} rows to {out}",
        *scripts.on_latex(table) if is_latex else [],
        sep="\n",
    )


def _checked_options(target: float | None, floor: float | None, statistic: str) -> str:
    if target is not None:
        checks.number("--target", target)
    if floor is not None:
        checks.number("--floor", floor, low=0)
    return checks.choice("statistic", statistic, STATISTICS)


def _finished_runs(folder: Path, arrays: bool) -> "pd.DataFrame":
    from jaxswarm.study.store.load import load

    table = load(folder, arrays)
    if table.empty:
        failed = "".join(f" Failed: {text}" for text in table.attrs["failed"][:1])
        raise InputError(f"No run in {folder} has finished yet.{failed}")
    return table
