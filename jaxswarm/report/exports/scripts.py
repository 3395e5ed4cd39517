"""Notes on labels in scripts that a file cannot show."""

from collections.abc import Iterable

import pandas as pd
from matplotlib import font_manager

from jaxswarm.report.exports.latex_text import latex
from jaxswarm.report.terminal import listed


def on_latex(table: pd.DataFrame) -> list[str]:
    lost = [label for label in _labels(table) if latex(label).count("(U+") > label.count("(U+")]
    way_out = "To show them, type them into the .tex file and use XeLaTeX or LuaLaTeX."
    return _note("pdflatex cannot set", lost, f"They are written as (U+...). {way_out}")


def on_figures(table: pd.DataFrame) -> list[str]:
    families = font_manager.FontProperties().get_family()
    files = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in families)
    known = {code for file in files for code in font_manager.get_font(file).get_charmap()}
    lost = [
        label
        for label in _labels(table)
        if any(ord(character) not in known and character.isprintable() for character in label)
    ]
    way_out = "To show them, add a font that has them to font.family in your matplotlibrc."
    return _note("matplotlib's font lacks", lost, f"They are boxes in the figures. {way_out}")


def _labels(table: pd.DataFrame) -> Iterable[str]:
    labels = (label for column in ("case", "variant") for label in table[column].unique())
    return (label for label in labels if not label.isascii())


def _note(cause: str, labels: list[str], outcome: str) -> list[str]:
    return [f"Note: {cause} some characters of {listed(labels)}. {outcome}"] if labels else []
