"""One algorithm's settings on a case, and those of them that are as good as the best."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from jaxswarm.report.statistics import summary as statistics
from jaxswarm.report.sweeps.importance import importances

FEWEST_SETTINGS = 4
FEWEST_RUNS = 8  # with fewer in a half, a rank-sum test cannot find a setting worse


@dataclasses.dataclass(frozen=True)
class Sweep:
    algorithm: str
    case: str
    rows: pd.DataFrame  # in which values that tie are equal
    importance: pd.Series  # by parameter, largest first: its share of the settings' variance
    pair: tuple[str, str, float] | None  # with the share that neither explains alone
    good: pd.DataFrame  # the parameters of the settings that are as good as the best, best first
    places: pd.Series  # of all settings, by their runs' mean rank: from 0 for the best to 1
    differs: bool  # whether the settings differ by more than their runs do
    has_enough_runs: bool  # to tell the good settings from the rest

    @property
    def settings(self) -> int:
        return len(self.places)


@dataclasses.dataclass(frozen=True)
class Agreement:
    """The sweeps of one algorithm on several cases, for the settings that all of them have."""

    sweeps: list[Sweep]
    parameters: list[str]  # the most important first
    good_on: pd.Series  # by variant, the number of cases
    mean_places: pd.Series

    @property
    def cases(self) -> int:
        return len(self.sweeps)


def sweeps(
    rows: pd.DataFrame, parameters: Sequence[str], target: float | None, floor: float | None
) -> Iterator[Sweep]:
    """Those of one case."""
    tied = statistics.with_ties(rows, target, floor)[0]
    for algorithm, places in rows.groupby("algorithm", sort=False).indices.items():
        own = rows if len(places) == len(rows) else rows.iloc[places]  # which would copy
        settings = own.drop_duplicates("variant").set_index("variant")
        varied = [name for name in parameters if settings[name].nunique(dropna=False) > 1]
        if varied and len(settings) >= FEWEST_SETTINGS:
            ranked = statistics.ranking(own, target, floor)
            yield _sweep(algorithm, own, settings[varied], tied[places], ranked)


def by_algorithm(found: Iterable[Sweep]) -> list[list[Sweep]]:
    grouped = collections.defaultdict(list)
    for sweep in found:
        grouped[sweep.algorithm].append(sweep)
    return list(grouped.values())


def leading_parameters(own: Sequence[Sweep]) -> list[str]:
    """Those that all these sweeps vary, by their mean importance."""
    shares = pd.concat([sweep.importance for sweep in own], axis=1, join="inner").mean(axis=1)
    return list(shares.sort_values(ascending=False, kind="stable").index)


def agreement(own: list[Sweep]) -> Agreement | None:
    places = pd.concat([sweep.places for sweep in own], axis=1, join="inner")
    if len(own) < 2 or len(places) < FEWEST_SETTINGS:
        return None
    good_on = np.sum([places.index.isin(sweep.good.index) for sweep in own], axis=0)
    counts = pd.Series(good_on, places.index)
    return Agreement(own, leading_parameters(own), counts, places.mean(axis=1))


def _sweep(
    algorithm: str,
    rows: pd.DataFrame,
    settings: pd.DataFrame,
    tied: np.ndarray,
    ranked: pd.DataFrame,
) -> Sweep:
    setting, run = pd.factorize(rows["variant"])[0], rows["run"].to_numpy()
    # A race gives the good settings more runs, which would distort ranks among all runs.
    is_common = run < np.bincount(setting).min()
    ranks = pd.Series(np.where(is_common | ~is_common.any(), tied, np.nan)).rank()
    scores = ranks.groupby(setting).mean()
    scores = pd.Series(scores.fillna(scores.mean()).to_numpy(), settings.index)
    importance, pair = importances(settings, scores.to_numpy())

    differs = _differ(ranks.to_numpy()[is_common], setting[is_common])
    if "dropped" in ranked and not ranked["dropped"].all():
        ranked = ranked[~ranked["dropped"]]
    names = ranked["variant"].to_numpy()
    has_enough_runs = np.bincount(setting).max() >= FEWEST_RUNS
    if differs and has_enough_runs:
        names = names[~_are_worse(rows, tied, names)]
    places = (scores.rank() - 1) / (len(scores) - 1)
    case, rows = rows["case"].iloc[0], rows.assign(fun=np.where(rows["maximize"], -tied, tied))
    return Sweep(
        algorithm,
        case,
        rows,
        importance,
        pair,
        settings.loc[names],
        places,
        differs,
        has_enough_runs,
    )


def _are_worse(rows: pd.DataFrame, tied: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Of these settings, which are ordered best first.

    The best of many has been lucky. So half of the runs choose a leader, and the other half test
    each setting against it. Then the halves change places, and either test can exclude a setting.
    """
    places, is_odd = rows.groupby("variant", sort=False).indices, rows["run"].to_numpy() % 2 == 1
    samples, are_worse = [places[name] for name in names], np.zeros(len(names), bool)
    ranks = stats.rankdata(tied)
    for is_tested in is_odd, ~is_odd:
        choosing = (ranks[own[~is_tested[own]]] for own in samples)
        leader = np.argmin([own.mean() if len(own) else np.inf for own in choosing])
        tested = [tied[own[is_tested[own]]] for own in samples]
        p, effect = statistics.rank_sums(tested[leader], tested)
        are_worse |= (p < statistics.LEVEL) & (effect > 0.5)  # one side, so half of the level
    are_worse[0] = False
    return are_worse


def _differ(ranks: np.ndarray, setting: np.ndarray) -> bool:
    """Kruskal and Wallis's test. With one run each there is nothing to test."""
    counts, centred = np.bincount(setting), ranks - ranks.mean() if len(ranks) else ranks
    if not centred.any():
        return False
    between = np.sum(np.bincount(setting, centred) ** 2 / np.maximum(counts, 1))
    statistic = (len(ranks) - 1) * between / np.sum(centred**2)
    return bool(counts.max() == 1 or stats.chi2.sf(statistic, len(counts) - 1) < statistics.LEVEL)
