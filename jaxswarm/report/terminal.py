"""Tables on standard output."""

from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def cell(value: Any) -> str:
    """A value as every table shows it."""
    if isinstance(value, float):
        return "–" if pd.isna(value) else f"{value:.4g}"
    return f"{value:,}" if type(value) is int else str(value)


def listed(names: list[str], most: int = 4) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def print_table(title: str, frame: pd.DataFrame, note: str = "") -> None:
    """Print a frame whole: in a pipe, lines are as long as they need to be."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, safe_box=True)
    for name in frame:
        numeric = name not in (
            "variant",
            "algorithm",
            "case",
            "parameter",
            "problem",
            "module",
            "modules",
        )
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(cell(value)) for value in row))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(Text(title, style="bold"), table, *([Text(note)] if note else []), "", sep="\n")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
