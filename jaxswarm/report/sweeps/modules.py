"""The effect of each module in a sweep over parts, and of each pair, over all cases.

Runs of one index share their random numbers, and those of another are independent. So each index
gives its own estimate of every effect, and the tests are t-tests over the indices.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from jaxswarm.report.statistics.summary import LEVEL, holm, with_ties
from jaxswarm.report.sweeps.sweep import Sweep, leading_parameters
from jaxswarm.report.terminal import cell

MOST_NUMBERS, MOST_CHOICES = 4, 40  # levels of a parameter that counts as a module
FEWEST_RUNS = 3


@dataclasses.dataclass(frozen=True)
class Modules:
    algorithm: str
    cases: int
    effects: pd.DataFrame  # a row for each level of each module
    interactions: pd.DataFrame  # a row for each pair, with its strongest combination


def modules(own: Sequence[Sweep], target: float | None, floor: float | None) -> Modules | None:
    """`None` unless two parameters or more are choices, and not numbers."""
    scores = _scores(own, target, floor) if len(_modules_of(own)) > 1 else None
    if scores is None:
        return None
    variants, by_case = scores
    settings = own[0].rows.drop_duplicates("variant").set_index("variant").loc[variants]
    levels = settings[_modules_of(own)].map(cell)
    levels = levels.loc[:, levels.nunique() > 1]
    if levels.empty:
        return None
    # Least squares, since a sweep may lack some combinations.
    indicators = {name: _indicators(levels[name]) for name in levels}
    design = pd.concat(indicators, axis=1)
    fit = np.linalg.pinv(design.to_numpy())
    pooled = by_case.mean(axis=0)  # settings × runs
    total = pooled.mean(axis=1).var() or 1.0

    # How a score and an effect would scatter from run to run, if all ranks were random.
    chance, lengths = by_case.std() / len(by_case) ** 0.5, np.linalg.norm(fit, axis=1)

    effects = _tested(fit @ pooled, chance * lengths).set_axis(design.columns)
    by_chance = by_case.std() * np.tile(lengths, len(by_case))
    in_cases = _tested((fit @ by_case).reshape(-1, pooled.shape[1]), by_chance)
    signs = np.sign(in_cases["effect"]) * (holm(in_cases["p"].to_numpy()) < LEVEL)
    signs = signs.to_numpy().reshape(len(by_case), -1)
    effects = effects.assign(helped=(signs > 0).sum(axis=0), hurt=(signs < 0).sum(axis=0))
    effects = effects.rename_axis(["module", "level"]).reset_index()
    shares = {
        name: (columns.to_numpy() @ effects["effect"][effects["module"] == name]).var() / total
        for name, columns in indicators.items()
    }
    effects["share"] = effects["module"].map(shares)

    rest = pooled - pooled.mean(axis=0) - design.to_numpy() @ (fit @ pooled)
    pairs = [
        _interaction(levels[list(two)], rest, total, chance)
        for two in itertools.combinations(levels, 2)
    ]
    every = pd.concat([effects, *pairs], ignore_index=True)
    every["p"] = holm(every["p"].to_numpy())
    effects = every[: len(effects)].astype({"helped": int, "hurt": int})
    effects = effects.sort_values(["share", "module", "effect"], ascending=False)
    combinations = every[len(effects) :]
    if pairs:
        combinations = combinations.sort_values("effect", key=np.abs, ascending=False)
        combinations = combinations.drop_duplicates("pair").sort_values("share", ascending=False)
    return Modules(own[0].algorithm, len(own), effects, combinations)


def _modules_of(own: Sequence[Sweep]) -> list[str]:
    """A parameter with a few numbers counts too, beside two that are choices."""
    settings = own[0].rows.drop_duplicates("variant")[leading_parameters(own)]
    counts, numbers = settings.nunique(dropna=False), set(settings.select_dtypes("number"))
    choices = [name for name in settings if name not in numbers and counts[name] <= MOST_CHOICES]
    few = [name for name in settings if name in numbers and counts[name] <= MOST_NUMBERS]
    return choices + few if len(choices) > 1 else []


def _scores(
    own: Sequence[Sweep], target: float | None, floor: float | None
) -> tuple[pd.Index, np.ndarray] | None:
    """Cases × settings × runs: the share of the other settings that a run beats. A tie is half."""
    tables = [
        sweep.rows[["variant", "run"]]
        .assign(cost=with_ties(sweep.rows, target, floor)[0])
        .pivot(index="variant", columns="run", values="cost")
        for sweep in own
    ]
    joined = pd.concat(tables, axis=1, join="inner", keys=range(len(own)))
    is_whole = joined.notna().all().unstack(fill_value=False).all()  # by run
    runs = is_whole.index[is_whole]
    if len(runs) < FEWEST_RUNS or len(joined) < 2:
        return None
    costs = np.array([joined[case][runs] for case in range(len(own))])
    return joined.index, 1 - (stats.rankdata(costs, axis=1) - 1) / (len(joined) - 1)


def _indicators(levels: pd.Series) -> pd.DataFrame:
    """Centred, so that the effects of a module's levels sum to 0."""
    columns = pd.get_dummies(levels, dtype=float)
    return columns - columns.mean()


def _interaction(two: pd.DataFrame, rest: np.ndarray, total: float, chance: float) -> pd.DataFrame:
    """`rest` is what the modules' own effects leave of the scores."""
    first, second = two
    means = pd.DataFrame(rest).groupby((two[first] + " with " + two[second]).to_numpy())
    share = means.transform("mean").mean(axis=1).var(ddof=0) / total
    cells = means.mean()
    return _tested(cells.to_numpy(), chance / means.size().to_numpy() ** 0.5).assign(
        level=cells.index, pair=f"{first} × {second}", share=share
    )


def _tested(estimates: np.ndarray, by_chance: np.ndarray) -> pd.DataFrame:
    """Each row has independent estimates of one effect.

    Those from a few ranks often agree by luck, so their scatter counts as at least a third of
    what chance would give.
    """
    runs, effect = estimates.shape[1], estimates.mean(axis=1)
    scatter = np.maximum(estimates.std(axis=1, ddof=1), np.maximum(by_chance / 3, 1e-9))
    error = scatter / runs**0.5
    p = 2 * stats.t.sf(np.abs(effect) / error, runs - 1)
    margin = stats.t.isf(LEVEL / 2, runs - 1) * error
    return pd.DataFrame({"effect": effect.round(12) + 0.0, "margin": margin, "p": p})
