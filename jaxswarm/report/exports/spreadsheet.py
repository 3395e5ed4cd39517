"""Tables for spreadsheets, in which users' text stays text."""

import re
from typing import Any

import numpy as np
import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")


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


def without_arrays(table: pd.DataFrame) -> pd.DataFrame:
    def has_arrays(name: str) -> bool:
        return any(isinstance(cell, np.ndarray) for cell in table[name].dropna()[:1])

    objects = (name for name in table if table[name].dtype == object)
    return table.drop(columns=list(filter(has_arrays, objects)))
