"""The field's standard table: problems × variants, each tested against a baseline."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.report.statistics import summary as statistics
from jaxswarm.study.store.lead import lead_in_words
from jaxswarm.study.store.values import is_feasible, optimum_of

MOST_VARIANTS, SHOWN_OF_A_SWEEP = 20, 6


class Cell(NamedTuple):
    value: float
    spread: float  # NaN for a median
    is_best: bool
    sign: str  # empty for the baseline
    notes: list[str]
    shown: tuple[float, float]  # the first two, with errors below the floor as 0


@dataclasses.dataclass(frozen=True)
class StandardTable:
    cases: list[str]
    variants: list[str]  # the baseline first
    cells: dict[tuple[str, str], Cell]
    method: str

    @property
    def totals(self) -> dict[str, str]:
        return {variant: self.total(variant, self.cases) for variant in self.variants[1:]}

    def total(self, variant: str, cases: Sequence[str]) -> str:
        """Its wins, ties and losses against the baseline."""
        signs = [self.cells[case, variant].sign for case in cases if (case, variant) in self.cells]
        return "/".join(str(signs.count(sign)) for sign in "+=−")

    def as_frame(self) -> pd.DataFrame:
        rows = [
            {"case": case, "variant": variant} | cell._asdict() | {"notes": ", ".join(cell.notes)}
            for (case, variant), cell in self.cells.items()
        ]
        words = {"+": "win", "=": "tie", "−": "loss", "": ""}  # signs would look like formulas
        frame = pd.DataFrame(rows).drop(columns="shown")
        return frame.assign(sign=frame["sign"].map(words))


def baseline_of(table: pd.DataFrame, label: str | None) -> str:
    """The variant that a user's label stands for; by default the study's first."""
    if label is None:
        return _usual_baseline(table)
    pairs = table[["algorithm", "variant"]].drop_duplicates()
    if label in set(pairs["variant"]):
        return label
    named = collections.defaultdict(list)
    for algorithm, variant in pairs.itertuples(index=False):
        for name in {checks.normal_name(algorithm), checks.normal_name(variant)}:
            named[name].append(variant)
    found = named.get(checks.normal_name(label))
    if found is None:
        raise checks.unknown_name("baseline", label, [*dict.fromkeys(pairs["variant"])][:200])
    if len(found) > 1:
        raise InputError(f"{label} has {len(found):,} variants. Name one, such as {found[0]!r}.")
    return str(found[0])


def _usual_baseline(table: pd.DataFrame) -> str:
    """The first variant of a large sweep is its corner, so its most central one stands in."""
    is_first = table["algorithm"] == table["algorithm"].iloc[0]
    settings = table.loc[is_first, ["variant", *table.attrs.get("parameters", ())]]
    settings = settings.drop_duplicates("variant").set_index("variant").select_dtypes("number")
    if len(settings) <= MOST_VARIANTS:
        return str(settings.index[0])
    offsets = settings.rank() - (len(settings) + 1) / 2
    return str((offsets**2).sum(axis=1).idxmin())


def standard_table(
    table: pd.DataFrame,
    baseline: str,
    statistic: str = "mean",
    target: float | None = None,
    floor: float | None = None,
) -> StandardTable:
    variants, count = shown_variants(table, baseline), table["variant"].nunique()
    cells: dict[tuple[str, str], Cell] = {}
    floors, in_case = set(), table.groupby("case")["variant"].nunique()
    for case, rows in table[table["variant"].isin(variants)].groupby("case", sort=False):
        tied, own_floor = statistics.with_ties(rows, target, floor)
        floors.add(own_floor)
        own = _cells(rows, baseline, statistic, tied, int(in_case[case]) - 1)
        cells |= {(case, name): own[name] for name in variants if name in own}
    method = "Mean ± standard deviation" if statistic == "mean" else "Median"
    what = "the final error, or of the value where the optimum is unknown"
    if "by" in table.attrs:
        what = lead_in_words(table)
    method += f" of {what}; the best in bold."
    if any(floors) and "by" not in table.attrs:
        least = f"{min(floors):.2g}" if len(floors) == 1 else "each problem's floor"
        method += f" Errors below {least} count as 0."
    if len(variants) > 1:
        method += (
            f" + and − mark a variant that is significantly better or worse than {baseline} "
            f"(rank-sum test, p < {statistics.LEVEL} with Holm's correction in each row)."
        )
    if count > len(variants):
        method += f" Shown are {len(variants)} of {count:,} variants: each algorithm's best."
    return StandardTable(list(table["case"].unique()), variants, cells, method)


def shown_variants(table: pd.DataFrame, baseline: str) -> list[str]:
    names = list(table["variant"].unique())
    if len(names) > MOST_VARIANTS:
        ranked = statistics.ranking(table)
        places = ranked["rank"] / ranked.groupby("case")["rank"].transform("max")
        overall = places.groupby([ranked["algorithm"], ranked["variant"]]).mean().sort_values()
        within = overall.groupby("algorithm").cumcount().sort_values(kind="stable")
        count = min(max((within == 0).sum(), SHOWN_OF_A_SWEEP), MOST_VARIANTS)
        names = [variant for _, variant in within.index[:count]]
    return list(dict.fromkeys([baseline, *names]))


def _cells(
    rows: pd.DataFrame, baseline: str, statistic: str, tied: np.ndarray, rivals: int
) -> dict[str, Cell]:
    """The rows may be those of the best variants. The correction counts all `rivals`."""
    places, sign = rows.groupby("variant").indices, -1 if rows["maximize"].iloc[0] else 1
    optimum, feasible = optimum_of(rows), is_feasible(rows)
    values = rows["fun"].to_numpy()
    values = values if np.isnan(optimum) else sign * (values - optimum)
    shown = sign * tied if np.isnan(optimum) else tied - sign * optimum
    dropped = set(rows["variant"][rows["dropped"]]) if "dropped" in rows else set()
    others = [name for name in places if name != baseline and baseline in places]
    p, effect = statistics.rank_sums(
        tied[places.get(baseline, [])], [tied[places[n]] for n in others]
    )
    signs = np.where(
        statistics.holm(p, rivals) >= statistics.LEVEL, "=", np.where(effect < 0.5, "+", "−")
    )
    signs[(signs == "+") & np.isin(others, list(dropped))] = "="  # a dropped setting wins nothing
    cells = {}
    with np.errstate(all="ignore"):  # runs without a finite value
        # From the lowest, so that the means of tied values are exactly equal.
        above = tied - min(tied[np.isfinite(tied)], default=0)
        centres = {name: getattr(np, statistic)(above[own]) for name, own in places.items()}
        best = min((centres[name] for name in places if name not in dropped), default=np.inf)
        for name, own in places.items():
            counted = own[feasible[own]]
            notes = [] if feasible[own].all() else [f"{feasible[own].mean():.0%} feas."]
            is_best = centres[name] == best < np.inf and len(counted) and name not in dropped
            cells[name] = Cell(
                *_centre_and_spread(values[counted], statistic),
                is_best=bool(is_best),
                sign=str(signs[others.index(name)]) if name in others else "",
                notes=notes + ["dropped"] * (name in dropped),
                shown=_centre_and_spread(shown[counted], statistic),
            )
    return cells


def _centre_and_spread(values: np.ndarray, statistic: str) -> tuple[float, float]:
    centre = float(pd.Series(values, dtype=float).agg(statistic))
    return centre, statistics.deviation(values) if statistic == "mean" else np.nan
