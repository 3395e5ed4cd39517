"""Tables for spreadsheets and papers, in which users' text stays text."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxswarm.report.terminal import cell

_FORMULA_STARTS = ("=", "+", "-", "@")
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # at a row's start, they would belong to the \\ before
    | {"\n": " ", "\r": " "}
)


def as_csv(frame: pd.DataFrame) -> bytes:
    """UTF-8, marked as such if that matters. Text that starts like a formula gets an apostrophe."""
    safe = frame.rename(columns=_inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(_inert)
    text = safe.to_csv(index=False, lineterminator="\r\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _inert(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        if re.fullmatch(r"[-+][\d.]+([eE][-+]?\d+)?", value):
            return value  # a number, such as a published one kept as it was printed
        return f"'{value}"
    return value


def as_latex(frame: pd.DataFrame) -> bytes:
    """A tabular for the package booktabs."""
    kinds = "".join("r" if pd.api.types.is_numeric_dtype(frame[name]) else "l" for name in frame)
    head, *body = (
        " & ".join(map(_latex_cell, row)) + r" \\"
        for row in (frame.columns, *frame.itertuples(index=False))
    )
    lines = [rf"\begin{{tabular}}{{{kinds}}}", r"\toprule", head, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""]).encode()


def _latex_cell(value: Any) -> str:
    if not isinstance(value, float):
        return cell(value).translate(_LATEX)
    if np.isnan(value):
        return "--"
    if np.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    digits, _, exponent = cell(value).partition("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"
