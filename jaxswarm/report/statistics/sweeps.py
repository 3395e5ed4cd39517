"""What matters in a sweep: each parameter's importance, and the settings as good as the best."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from jaxswarm.report.statistics import summary as statistics

FEWEST_SETTINGS = 4
LEVELS, PAIR_LEVELS, BACKGROUND = 16, 8, 128
MOST_PAIRED = 6  # the most important parameters, among which pairs are tried


@dataclasses.dataclass(frozen=True)
class Sweep:
    """One algorithm's settings on one case."""

    algorithm: str
    rows: pd.DataFrame
    importance: pd.Series  # by parameter, largest first: its share of the settings' variance
    pair: tuple[str, str, float] | None  # with the share that neither explains alone
    good: pd.DataFrame  # the settings that are not significantly worse than the best
    settings: int
    differs: bool  # whether the settings differ by more than their runs do


def sweeps(
    rows: pd.DataFrame, parameters: Sequence[str], target: float | None, floor: float | None
) -> Iterator[Sweep]:
    """Those of one case."""
    tied = statistics.with_ties(rows, target, floor)[0]
    for algorithm, places in rows.groupby("algorithm", sort=False).indices.items():
        own = rows if len(places) == len(rows) else rows.iloc[places]  # which would copy
        varied = [name for name in parameters if own[name].nunique(dropna=False) > 1]
        if varied and own["variant"].nunique() >= FEWEST_SETTINGS:
            ranked = statistics.ranking(own, target, floor)
            yield _sweep(algorithm, own, varied, tied[places], ranked)


def _sweep(
    algorithm: str, rows: pd.DataFrame, varied: list[str], tied: np.ndarray, ranked: pd.DataFrame
) -> Sweep:
    places = rows.groupby("variant", sort=False).indices
    settings = rows.drop_duplicates("variant").set_index("variant")[varied]
    # A race gives the good settings more runs, which would distort ranks among all runs.
    is_common = rows["run"].to_numpy() < min(map(len, places.values()))
    ranks = pd.Series(np.where(is_common | ~is_common.any(), tied, np.nan)).rank()
    setting = pd.factorize(rows["variant"])[0]
    scores = ranks.groupby(setting).mean()
    importance, pair = importances(settings, scores.fillna(scores.mean()).to_numpy())

    if "dropped" in ranked and not ranked["dropped"].all():
        ranked = ranked[~ranked["dropped"]]
    names = ranked["variant"].tolist()
    p, effect = statistics.rank_sums(tied[places[names[0]]], [tied[places[n]] for n in names])
    good = settings.loc[np.array(names)[(p >= statistics.LEVEL) | (effect <= 0.5)]]
    differs = _differ(ranks.to_numpy()[is_common], setting[is_common])
    return Sweep(algorithm, rows, importance, pair, good, len(settings), differs)


def _differ(ranks: np.ndarray, setting: np.ndarray) -> bool:
    """Kruskal and Wallis's test. With one run each there is nothing to test."""
    counts, centred = np.bincount(setting), ranks - ranks.mean() if len(ranks) else ranks
    if not centred.any():
        return False
    between = np.sum(np.bincount(setting, centred) ** 2 / np.maximum(counts, 1))
    statistic = (len(ranks) - 1) * between / np.sum(centred**2)
    return bool(counts.max() == 1 or stats.chi2.sf(statistic, len(counts) - 1) < statistics.LEVEL)


def importances(
    settings: pd.DataFrame, scores: np.ndarray
) -> tuple[pd.Series, tuple[str, str, float] | None]:
    """A functional analysis of variance, of boosted trees that are fitted to the scores."""
    from sklearn.ensemble import HistGradientBoostingRegressor  # slow to import

    names, total = list(settings), scores.var() or 1.0
    x = np.column_stack([_encoded(settings[name], scores) for name in names])
    leaf = int(np.clip(len(x) // 100, 1, 20))
    options = {"min_samples_leaf": leaf, "max_leaf_nodes": 16, "early_stopping": False}
    trees = HistGradientBoostingRegressor(**options, random_state=0).fit(x, scores)
    background = x[np.random.default_rng(0).permutation(len(x))[:BACKGROUND]]

    def marginal(columns: Sequence[int], count: int) -> Any:
        """The mean prediction at each combination of these parameters' levels."""
        axes = [_levels(x[:, at], count) for at in columns]
        grid = np.array(list(itertools.product(*axes)))
        points = np.repeat(background[None], len(grid), axis=0)
        points[:, :, columns] = grid[:, None]
        predicted = trees.predict(points.reshape(-1, len(names)))
        return predicted.reshape(*map(len, axes), -1).mean(axis=-1)

    shares = np.array([marginal([at], LEVELS).var() / total for at in range(len(names))])
    order, pairs = np.argsort(-shares, kind="stable"), []
    for first, second in itertools.combinations(order[:MOST_PAIRED], 2):
        both = marginal([first, second], PAIR_LEVELS)
        beyond = both - both.mean(axis=0, keepdims=True) - both.mean(axis=1, keepdims=True)
        pairs.append((names[first], names[second], float(beyond.var() / total)))
    # Each share is estimated on a coarse grid, so together they could exceed the whole.
    whole = max(shares.sum() + sum(share for *_, share in pairs), 1)
    pairs = [(first, second, share / whole) for first, second, share in pairs]
    importance = pd.Series(shares / whole, names).iloc[order]
    return importance, max(pairs, key=lambda pair: pair[2], default=None)


def _encoded(column: pd.Series, scores: np.ndarray) -> np.ndarray:
    """Ranks, so that a log scale is treated as a linear one. Text is ordered by its scores."""
    if not pd.api.types.is_numeric_dtype(column) or column.isna().any():
        labels = column.map(str).to_numpy()
        means = pd.Series(scores).groupby(labels).mean().rank(method="first")
        return means[labels].to_numpy()
    return stats.rankdata(column.to_numpy(float))


def _levels(values: np.ndarray, count: int) -> np.ndarray:
    if len(distinct := np.unique(values)) <= count:
        return distinct
    return np.quantile(values, (np.arange(count) + 0.5) / count)
