"""Tables that fit the page of an article. They need the package booktabs, and no other."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxswarm.report.exports.latex_text import em_width, latex
from jaxswarm.report.statistics.standard import StandardTable

# In em of \footnotesize, for the narrowest of the class's sizes.
LINE, PADDING, LEAST_LABEL = 38.0, 0.7, 7.5
MOST_LINES = 40  # of one tabular, which cannot break across pages
SUMMARY = {"median": "median", "mean": "mean", "std": "std", "best": "best", "p_holm": "$p$ (Holm)"}

Block = tuple[list[str], int]  # rows that stay together, and the lines that they fill


def summary_table(summary: pd.DataFrame) -> bytes:
    """One row for each variant, under a heading for each case."""
    texts = {"runs": list(map(str, summary["runs"]))}
    if "feasible" in summary:
        texts["feas."] = ["" if np.isnan(s) else f"{s:.0%}" for s in summary["feasible"]]
    texts |= {head: list(map(_number, summary[name])) for name, head in SUMMARY.items()}
    widths = [max(2.2, *map(_number_width, column)) for column in texts.values()]
    widths[-1] = max(widths[-1], 4.3)
    room, blocks, last = LINE - sum(widths) - PADDING * len(widths), [], None
    for at, row in enumerate(summary.itertuples()):
        label = row.variant + " †" * bool(getattr(row, "dropped", False))
        cells = [_box(label, room), *(_set(column[at]) for column in texts.values())]
        rows, lines = [_row(cells)], _lines(label, room)
        if row.case != last:
            heading = (
                rf"\multicolumn{{{len(cells)}}}{{@{{}}l@{{}}}}{{\itshape {_box(row.case, LINE)}}}"
            )
            rows, lines = [_row([heading]), *rows], lines + _lines(row.case, LINE)
        blocks.append((rows, lines))
        last = row.case
    return _document(_tabulars(["variant", *texts], blocks))


def comparison_table(table: StandardTable) -> bytes:
    """Problems × variants. Variants that do not fit across go on in a further tabular."""
    numbers = [_number(n) for cell in table.cells.values() for n in (cell.value, cell.spread)]
    width = max(5.0, 1.15 * max(map(_number_width, numbers)) + 1.2)
    across = int((LINE - LEAST_LABEL) // (width + PADDING))
    tabulars: list[str] = []
    for variants in np.array_split(table.variants, math.ceil(len(table.variants) / across)):
        room = min(LINE - len(variants) * (width + PADDING), max(map(em_width, table.cases)), 16)
        room = max(room, LEAST_LABEL)
        wide = (LINE - room) / len(variants) - PADDING  # for long names
        blocks = [_case_rows(table, case, variants.tolist(), room) for case in table.cases]
        totals = [r"$+$/$=$/$-$", *(table.totals.get(name, "baseline") for name in variants)]
        blocks.append(([r"\midrule", _row(totals)], 1))
        heads = [_box(name, wide, r"\raggedleft", "b") for name in variants]
        tallest = max(_lines(name, wide) for name in variants)
        tabulars += _tabulars(["problem", *heads], blocks, MOST_LINES - tallest)
    return _document(tabulars, table.method)


def _case_rows(table: StandardTable, case: str, variants: Sequence[str], room: float) -> Block:
    cells = []
    for cell in (table.cells.get((case, name)) for name in variants):
        if cell is None:
            cells.append("--")
            continue
        value, spread = _set(_number(cell.value)), _set(_number(cell.spread))
        lines = [rf"{{\bfseries\boldmath {value}}}" if cell.is_best else value]
        lines[0] += rf"\makebox[1.1em][r]{{{_SIGNS[cell.sign]}}}"
        lines += [] if np.isnan(cell.spread) else [rf"$\pm${spread}\hspace*{{1.1em}}"]
        lines += [rf"{latex(note)}\hspace*{{1.1em}}" for note in cell.notes]
        stacked = r"\\".join(lines)
        cells.append(rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{stacked}\end{{tabular}}")
    return [_row([_box(case, room), *cells]), r"\addlinespace[2pt]"], max(3, _lines(case, room))


_SIGNS = {"+": "$+$", "=": "$=$", "−": "$-$", "": ""}


def _tabulars(head: list[str], blocks: Sequence[Block], most: int = MOST_LINES) -> Iterator[str]:
    pages: list[list[str]] = []
    used = math.inf
    for rows, lines in blocks:
        if used + lines > most:
            pages.append([])
            used = 0
        pages[-1] += rows
        used += lines
    for rows in pages:
        begin = rf"\noindent\begin{{tabular}}{{@{{}}l{'r' * (len(head) - 1)}@{{}}}}"
        lines_ = [begin, r"\toprule", _row(head), r"\midrule", *rows, r"\bottomrule"]
        yield "\n".join([*lines_, r"\end{tabular}\par\medskip"])


def _document(tabulars: Iterator[str] | list[str], note: str = "") -> bytes:
    start = rf"\begingroup\footnotesize\setlength{{\tabcolsep}}{{{PADDING / 2}em}}"
    notes = [rf"\raggedright {latex(note, LINE)}\par"] if note else []
    lines = [r"% Needs \usepackage{booktabs}.", start, *tabulars, *notes, r"\endgroup", ""]
    return "\n".join(lines).encode("ascii")


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _box(text: str, width: float, align: str = r"\raggedright", edge: str = "t") -> str:
    if em_width(text) <= width:
        return latex(text)
    return rf"\parbox[{edge}]{{{width:.1f}em}}{{{align} {latex(text, width)}\strut}}"


def _lines(text: str, width: float) -> int:
    return math.ceil(em_width(text) / width) or 1


def _number(value: float) -> str:
    digits, _, exponent = f"{value:.3g}".partition("e")
    return f"{digits}e{int(exponent)}" if exponent else digits


def _number_width(text: str) -> float:
    return sum({"-": 0.85, ".": 0.3, "%": 0.9}.get(character, 0.54) for character in text)


def _set(number: str) -> str:
    for plain, set_ in {"-": "$-$", "inf": r"$\infty$", "%": r"\%", "nan": "--"}.items():
        number = number.replace(plain, set_)
    return number
