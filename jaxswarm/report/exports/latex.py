"""A study's tables in LaTeX."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from jaxswarm.report.exports import floats
from jaxswarm.report.exports.floats import (
    PADDING,
    WIDEST,
    Block,
    Table,
    box,
    lines_of,
    number,
    number_width,
    row,
    scientific,
)
from jaxswarm.report.exports.latex_text import em_width, latex
from jaxswarm.report.statistics.standard import Cell, StandardTable
from jaxswarm.report.verdict import Finding

LEAST_LABEL, MOST_LABEL, MOST_TEXT = 5.0, 14.0, 10.0  # em
NAME_WIDTH = 7.5  # up to which a column widens for its variant's name
FEW_CASES = 12  # more than these get a table for each dimension
SUMMARY = {"median": "median", "mean": "mean", "std": "std", "best": "best", "p_holm": "p (Holm)"}
SIGNS = {"+": "$+$", "=": "$=$", "−": "$-$", "": ""}
SIGN_WIDTH = 1.1

Lines = Callable[[str, str], list[str]]  # of the cell of a case and a variant, in LaTeX


def summary_table(summary: pd.DataFrame, by: str | None = None) -> bytes:
    """One row for each variant, under a heading for each case."""
    texts = {"runs": list(map(str, summary["runs"]))}
    if "feasible" in summary:
        texts["feas."] = ["" if np.isnan(s) else f"{s:.0%}" for s in summary["feasible"]]
    texts |= {head: list(map(scientific, summary[name])) for name, head in SUMMARY.items()}
    taken = sum(max(2.2, *map(number_width, column)) + PADDING for column in texts.values())
    room, blocks, last = WIDEST - taken, [], None
    for at, own in enumerate(summary.itertuples()):
        label = own.variant + " †" * bool(getattr(own, "dropped", False))
        cells = [box(label, room), *(number(column[at]) for column in texts.values())]
        rows, lines = [row(cells)], lines_of(label, room)
        if own.case != last:
            title = rf"\itshape {box(own.case, WIDEST - 8)}"
            heading = rf"\multicolumn{{{len(cells)}}}{{@{{}}l@{{}}}}{{{title}}}"
            rows, lines = [row([heading]), *rows], lines + lines_of(own.case, WIDEST - 8)
        blocks.append(Block(rows, lines))
        last = own.case
    head = floats.head("variant", dict.fromkeys(texts, NAME_WIDTH))
    table = Table(by or "The final values", head, blocks, 1 + len(texts), WIDEST)
    return floats.document([table], "summary")


def comparison_table(table: StandardTable) -> bytes:
    """Problems × variants, with the spread below each value."""
    numbers = [scientific(n) for cell in table.cells.values() for n in cell.shown]
    width = 1.1 * max(map(number_width, numbers)) + SIGN_WIDTH

    def lines(case: str, variant: str) -> list[str]:
        cell = table.cells.get((case, variant))
        return ["--"] if cell is None else _cell_lines(cell)

    def totals(cases: Sequence[str], variant: str) -> str:
        return table.total(variant, cases) if variant in table.totals else "baseline"

    tables = _grids("Results", table.cases, table.variants, lines, width, table.method, totals)
    return floats.document(list(tables), "comparison")


def running_times_table(summary: pd.DataFrame, variants: Sequence[str]) -> bytes:
    """Problems × variants: the expected running time, and the share of successful runs."""
    summary = summary[summary["target"].notna()]
    found = summary.set_index(["case", "variant"])[["ert", "success"]].dropna()

    def lines(case: str, variant: str) -> list[str]:
        if (case, variant) not in found.index:
            return ["--"]
        ert, success = found.loc[case, variant]
        return [f"{number(scientific(ert))} ({number(f'{success:.0%}')})"]

    note = (
        "The evaluations spent before reaching the target, for each run that reached it; and in "
        "brackets the share of such runs."
    )
    cases = list(summary["case"].unique())
    tables = _grids("Expected running times", cases, variants, lines, 8.3, note)
    return floats.document(list(tables), "running-times")


def finding_table(finding: Finding, label: str) -> bytes:
    """A section of the report whose first column has names."""
    frame = finding.table
    first, *others = frame.columns
    widths = {name: max(4.0, *map(em_width, name.split())) for name in others}
    texts = [name for name in others if not all(map(_is_number, frame[name]))]
    widths |= {n: max(widths[n], min(max(map(em_width, frame[n])), MOST_TEXT)) for n in texts}

    def cells(values: Sequence[object]) -> Iterator[str]:
        for name, value in zip(others, values, strict=True):
            yield box(str(value), widths[name]) if name in texts else _value(value)

    taken = sum(widths.values()) + PADDING * len(others)
    room = min(max(map(em_width, [first, *frame[first]])), WIDEST - taken)
    blocks = [
        Block([row([box(name, room), *cells(values)])], lines_of(name, room))
        for name, *values in frame.itertuples(index=False)
    ]
    head, total = floats.head(first, widths), room + taken
    note = f"{finding.verdict} {finding.method} {finding.note}"
    return floats.document([Table(finding.title, head, blocks, frame.shape[1], total, note)], label)


def _is_number(value: object) -> bool:
    return not isinstance(value, str) or bool(re.fullmatch(r"[-+.,e\d]+|nan|–", value))


def _value(value: object) -> str:
    text = f"{value:.2f}" if isinstance(value, float) else str(value)
    return number(text) if re.fullmatch(r"[-+.,e\d]+|nan", text) else latex(text)


def _cell_lines(cell: Cell) -> list[str]:
    value, spread = (number(scientific(each)) for each in cell.shown)
    first = rf"{{\bfseries\boldmath {value}}}" if cell.is_best else value
    others = [] if np.isnan(cell.spread) else [rf"$\pm${spread}"]
    others += map(latex, cell.notes)
    return [
        rf"{first}\makebox[{SIGN_WIDTH}em][r]{{{SIGNS[cell.sign]}}}",
        *(rf"{line}\hspace*{{{SIGN_WIDTH}em}}" for line in others),
    ]


def _grids(
    caption: str,
    cases: Sequence[str],
    variants: Sequence[str],
    lines: Lines,
    width: float,
    note: str,
    totals: Callable[[Sequence[str], str], str] | None = None,
) -> Iterator[Table]:
    """Variants that do not fit across go on in a further table."""
    across = int((WIDEST - LEAST_LABEL) // (width + PADDING))
    parts = np.array_split(np.array(variants, object), math.ceil(len(variants) / across))
    for own_cases in _by_dimension(cases):
        names, common = short_names(own_cases)
        for own in (part.tolist() for part in parts):
            room = WIDEST - len(own) * (width + PADDING)
            room = min(room, max(LEAST_LABEL, *map(em_width, names.values())), MOST_LABEL)
            wide = min((WIDEST - room) / len(own) - PADDING, NAME_WIDTH, max(map(em_width, own)))
            wide = max(wide, width)
            blocks = [
                _case_block(names[case], room, [lines(case, name) for name in own])
                for case in own_cases
            ]
            if totals is not None and len(variants) > 1:
                cells = [totals(own_cases, name) for name in own]
                blocks.append(Block([r"\midrule", row([r"$+$/$=$/$-$", *cells])], 1))
            title = f"{caption}: {common}" if common else caption
            total = room + len(own) * (wide + PADDING)
            head = floats.head("problem", dict.fromkeys(own, wide))
            yield Table(title, head, blocks, 1 + len(own), total, note)


def _case_block(name: str, room: float, cells: list[list[str]]) -> Block:
    stacked = [
        r"\begin{tabular}[t]{@{}r@{}}" + r"\\".join(lines) + r"\end{tabular}" for lines in cells
    ]
    tallest = max(lines_of(name, room), *map(len, cells))
    return Block([row([box(name, room), *stacked]), r"\addlinespace[0.15em]"], tallest)


def _by_dimension(cases: Sequence[str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for case in cases:
        dims = re.findall(r", (\d+)-D", case) if len(cases) > FEW_CASES else []
        groups.setdefault("".join(dims[:1]), []).append(case)
    return list(groups.values())


def short_names(cases: Sequence[str]) -> tuple[Mapping[str, str], str]:
    """Each title without what all have in common, and that as words for a caption."""
    parts = {case: re.split(r", (?![^(]*\))", case) for case in cases}  # not within brackets
    first, *others = parts.values()
    common = [part for part in first[1:] if all(part in other[1:] for other in others)]
    names = {
        case: ", ".join([label, *(part for part in rest if part not in common)])
        for case, (label, *rest) in parts.items()
    }
    suites = {re.match(r"(cec\d{4}|bbob)_f(?=\d)|", name)[0] for name in names.values()}  # type: ignore[index]
    if len(suites) == 1 and (prefix := suites.pop()):
        names = {case: "F" + name.removeprefix(prefix) for case, name in names.items()}
        common.insert(0, prefix.removesuffix("_f").upper().replace("CEC", "CEC-"))
    return names, ", ".join(common)
