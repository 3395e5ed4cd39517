"""A study among the published entrants of a contest."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.report.contests.cases import SuiteCase, errors_of
from jaxswarm.report.contests.scores import score_of_2017
from jaxswarm.report.statistics.published import Published
from jaxswarm.report.statistics.ranks import finalists

UNFAIR = "do_not_use"  # how the note of such a figure begins, as a normal name
SMALL_ERROR = 0.01  # added to each median, so that errors far below it count alike
LEAST_USED = 0.95  # of the entrants' budget, by a study that has the same


class Placing(NamedTuple):
    suite: str
    dim: int
    table: pd.DataFrame  # the entrants and the study's variants, best first
    functions: int
    left_out: list[int]  # functions for which an entrant's figure is unfair
    incomplete: list[str]  # entrants that lack one of the functions, and so have no place


def are_entrants(figures: Sequence[Published]) -> bool:
    return {"suite", "function", "dim"} <= figures[0].cells.keys()


def placings(
    table: pd.DataFrame, cases: Mapping[str, SuiteCase], figures: Sequence[Published]
) -> Iterator[Placing]:
    """One for each suite and dimension that both have."""
    matched = pd.DataFrame(
        [
            {"case": title, "suite": case.suite.name, "dim": case.dim, "number": case.number}
            | {"name": figure.cells["algorithm"], "mean": figure.value}
            | {"median": figure.numbers.get("median", np.nan), "is_unfair": _is_unfair(figure)}
            for title, case, figure in _matches(table, cases, figures)
        ]
    )
    spellings = matched["name"].groupby(matched["name"].map(checks.normal_name))
    matched["name"] = spellings.transform("first")
    for (suite, dim), theirs in matched.groupby(["suite", "dim"]):
        left_out = sorted(set(theirs.loc[theirs["is_unfair"], "number"]))
        theirs = theirs[~theirs["number"].isin(left_out)]
        rows = finalists(table[table["case"].isin(theirs["case"])])
        if not rows.empty:
            placed = _placed(rows, theirs, suite, dim)
            ranked = placed.loc[placed["source"] == "published", "algorithm"]
            incomplete = sorted(set(theirs["name"]) - set(ranked))
            yield Placing(suite, dim, placed, rows["case"].nunique(), left_out, incomplete)


def own_figures(
    table: pd.DataFrame, cases: Mapping[str, SuiteCase], figures: Sequence[Published]
) -> list[Published]:
    """The fair means of those entrants that the study has run itself, as `compare` takes them."""
    variants = {_letters(name): name for name in table["variant"].unique()}
    found = []
    for title, _, figure in _matches(table, cases, figures):
        variant = variants.get(_letters(figure.cells["algorithm"]))
        if variant is not None and not _is_unfair(figure):
            cells = {"case": title, "variant": variant, "value": figure.cells["value"]}
            found.append(dataclasses.replace(figure, cells=cells, numbers={}))
    return found


def _matches(
    table: pd.DataFrame, cases: Mapping[str, SuiteCase], figures: Sequence[Published]
) -> list[tuple[str, SuiteCase, Published]]:
    used = table.groupby("case")["nfev"].max()
    all_stopped = (table["status"] == "target").groupby(table["case"]).all()
    titles: dict[tuple[str, int | None, int | None], str] = {
        (case.suite.name, case.number, case.dim): title
        for title, case in cases.items()
        if case.is_official and title in used
    }
    matches = []
    for figure in figures:
        year, number, dim = (_whole(figure, name) for name in ("suite", "function", "dim"))
        title = titles.get((f"cec{year}", number, dim))
        if title is not None:
            budget = figure.numbers.get("budget", cases[title].suite.budget(cases[title].dim))
            if (0 if all_stopped[title] else LEAST_USED * budget) <= used[title] <= budget:
                matches.append((title, cases[title], figure))
    if not matches:
        raise InputError(
            "No published row fits the study. It needs official functions of the same suite and "
            "dimension, with the same budget."
        )
    return matches


def _placed(rows: pd.DataFrame, theirs: pd.DataFrame, suite: str, dim: int) -> pd.DataFrame:
    errors = pd.Series(errors_of(rows)).groupby(
        [rows[key].to_numpy() for key in ("case", "variant")]
    )
    ours = errors.agg(["mean", "median"]).rename_axis(["case", "name"]).reset_index()
    both = pd.concat([ours.assign(source="this study"), theirs.assign(source="published")])
    both = both[both["case"].isin(rows["case"])].drop_duplicates(["case", "name", "source"])
    means, medians = (
        both.pivot(index="case", columns=["name", "source"], values=name)
        for name in ("mean", "median")
    )
    means = means.dropna(axis=1)  # an entrant needs every function
    placed = pd.DataFrame(
        {
            "mean rank": means.rank(axis=1).mean(),
            "log error": np.log10(medians[means.columns] + SMALL_ERROR).mean(skipna=False),
        }
    )
    if suite == "cec2017":
        placed["score"] = score_of_2017(means, np.full(len(means), dim))["score"]
    return placed.sort_values("mean rank").rename_axis(["algorithm", "source"]).reset_index()


def _is_unfair(figure: Published) -> bool:
    return checks.normal_name(figure.cells.get("note", "")).startswith(UNFAIR)


def _whole(figure: Published, column: str) -> int | None:
    """The whole number in a cell, which may also read "CEC-2017", "F5" or "10-D"."""
    found = re.fullmatch(r"\D*(\d+)\D*", figure.cells[column])
    number = figure.numbers.get(column, float(found[1]) if found else np.nan)
    return int(number) if number.is_integer() else None


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", checks.normal_name(name))
