"""A paper's claims under rank-sum tests, and plain summaries."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxswarm.report.statistics.summary import LEVEL, holm, rank_sum


class Claim(NamedTuple):
    """That the runs selected by `winner` beat those of `loser`, in each case within `where`."""

    text: str
    winner: str
    loser: str
    where: str = "dim > 0"
    per: tuple[str, ...] = ("case",)


def beats(winner: str, loser: str, on: str = "", **options: object) -> Claim:
    selectors = (f"algorithm == {label!r}" for label in (winner, loser))
    return Claim(f"{winner} beats {loser}{on and ' on ' + on}", *selectors, **options)


def judge(claim: Claim, table: pd.DataFrame, precision: float) -> dict[str, object]:
    """Count the significant wins and losses, with Holm's correction over the claim's cases.

    Values below the paper's `precision` tie.
    """
    table = table.assign(fun=table["fun"].clip(lower=precision))
    tests = []
    for _, rows in table.query(claim.where).groupby(list(claim.per)):
        sides = [rows.query(side)["fun"].to_numpy() for side in (claim.winner, claim.loser)]
        if all(map(len, sides)):
            tests.append(rank_sum(*sides))
    p, effect = np.reshape(tests, (-1, 2)).T
    significant = holm(p) < LEVEL
    wins, losses = (int(np.sum(significant & side)) for side in (effect > 0.5, effect < 0.5))
    holds = "yes" if 0 < wins == len(tests) else "mostly" if 2 * wins > len(tests) else "no"
    if holds == "no" and wins > losses:
        holds = "in part"
    return {
        "claim": claim.text,
        "cases": len(tests),
        "wins": wins,
        "losses": losses,
        "holds": holds,
    }


def means(table: pd.DataFrame) -> pd.DataFrame:
    """Each setting's mean with its standard error, in the study's order."""
    values = table.groupby(["case", "variant"], sort=False)["fun"]
    return values.agg(runs="size", mean="mean", se="sem", median="median").reset_index()
