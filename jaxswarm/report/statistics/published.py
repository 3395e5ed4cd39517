"""Reading a table of published results, as a spreadsheet saves it."""

import csv
import dataclasses
import decimal
import io
import re
import unicodedata
from pathlib import Path

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.study.describe.text import read_text

REQUIRED = ("algorithm", "value")
OTHER_NAMES = {
    "problem": ("function", "test_function", "benchmark", "func"),
    "dim": ("dimension", "dimensions", "dims"),
    "algorithm": ("method", "optimizer", "optimiser"),
}
DELIMITERS = ",;\t|"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
NO_VALUE = ("", "-", "–", "n/a", "na", "#n/a")


@dataclasses.dataclass(frozen=True)
class Published:
    """One published figure. `cells` is its row as written, by column name."""

    place: str
    cells: dict[str, str]
    value: float
    rounding: float  # half a unit of the last printed digit
    numbers: dict[str, float]  # the other cells that are numbers


def read_published(path: Path) -> list[Published]:
    """The rows below the header, which may come after a title. Rows without a value are skipped."""
    delimiter, names, rows = _header_and_rows(path, read_text(path))
    figures = []
    for line, row in rows:
        place = f"{path}, line {line}"
        if any(row[len(names) :]) or any(c for n, c in zip(names, row, strict=False) if not n):
            raise InputError(f"{place}: it has more cells than the header has names.")
        cells = {
            name: cell for name, cell in zip(names, row + [""] * len(names), strict=False) if name
        }
        if cells["value"].lower() in NO_VALUE or cells["value"].lower() == "value":
            continue
        parsed = {k: _number(cell, delimiter, place) for k, cell in cells.items() if k != "value"}
        figure = re.sub(_DEVIATION, "", cells["value"])
        value = _number(figure, delimiter, place)
        if value is None:
            raise InputError(f"{place}: the value {cells['value']!r} is not a number.")
        is_exact = not value and not re.fullmatch(r"0[.,]0+", figure)  # as 0 and 0.00E+00 are
        rounding = 0.0 if is_exact else 0.5 * 10.0 ** int(value.as_tuple().exponent)
        numbers = {name: float(number) for name, number in parsed.items() if number is not None}
        figures.append(Published(place, cells, float(value), rounding, numbers))
    if not figures:
        raise InputError(f"{path} has no row with a value.")
    return figures


def _header_and_rows(path: Path, text: str) -> tuple[str, list[str], list[tuple[int, list[str]]]]:
    widest: list[str] = []
    for delimiter in DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [_cleaned(cell) for cell in row]) for row in reader]
        except csv.Error:
            continue
        for at, (line, row) in enumerate(rows):
            names = [checks.normal_name(cell) for cell in row]
            if "value" not in names and "statistic" not in names:  # as a contest's tables have it
                names = ["value" if name == "mean" else name for name in names]
            names = _with_usual_names(names)
            if set(REQUIRED) <= set(names):
                if repeated := [name for name in names if name and names.count(name) > 1]:
                    raise InputError(f"{path}, line {line}: two columns are named {repeated[0]}.")
                return delimiter, names, rows[at + 1 :]
            widest = max(widest, row, key=len)
    raise InputError(
        f"{path} needs a header with the columns algorithm and value, beside such as problem, dim "
        f"and statistic. The nearest it has is: {', '.join(widest)[:200]}"
    )


def _with_usual_names(names: list[str]) -> list[str]:
    """A contest's table has a suite, and its functions are numbers within that."""
    for usual, others in OTHER_NAMES.items():
        given = next((name for name in others if name in names), None)
        if given and usual not in names and not (given == "function" and "suite" in names):
            names = [usual if name == given else name for name in names]
    return names


def _cleaned(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").strip()
    return cell[1:] if re.match(r"'[-+=@\d]", cell) else cell  # a spreadsheet's mark for text


def _number(cell: str, delimiter: str, place: str) -> decimal.Decimal | None:
    text = cell.translate(_FULL_WIDTH).replace("−", "-")
    text = re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", text)  # noqa: RUF001
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,\d+", text):
        text = text.replace(".", "")
    elif re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+\.\d+|[-+]?[1-9]\d{0,2}(,\d{3}){2,}", text):
        text = text.replace(",", "")
    elif delimiter != ";" and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{place}: {cell!r} could be read two ways. Write it without the comma.")
    text = text.replace(",", ".")
    return decimal.Decimal(text) if re.fullmatch(_DECIMAL, text) else None


# After a mean, and perhaps with the mark of a test: "± 3.1", or "(2.4e-1) +".
_DEVIATION = r"(?<=\d)\s*((±|\+/?-)\s*[\d.,][-+−\d.,eE]*|\([\d.,][-+−\d.,eE]*\))\s*[-+−=≈]?$"
_DECIMAL = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?"
