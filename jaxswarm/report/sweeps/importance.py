"""The share of the differences between settings that each parameter explains."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

LEVELS, PAIR_LEVELS, BACKGROUND = 16, 8, 128
MOST_PAIRED = 6  # the most important parameters, among which pairs are tried


def importances(
    settings: pd.DataFrame, scores: np.ndarray
) -> tuple[pd.Series, tuple[str, str, float] | None]:
    """A functional analysis of variance, of boosted trees that are fitted to the scores."""
    with threadpool_limits(1):  # the trees' threads wait for each other on a busy machine
        return _importances(settings, scores)


def _importances(
    settings: pd.DataFrame, scores: np.ndarray
) -> tuple[pd.Series, tuple[str, str, float] | None]:
    names, total = list(settings), scores.var() or 1.0
    x = np.column_stack([_encoded(settings[name], scores) for name in names])
    leaf = int(np.clip(len(x) // 100, 1, 20))
    options = {"min_samples_leaf": leaf, "max_leaf_nodes": 16, "early_stopping": False}
    trees = HistGradientBoostingRegressor(**options, random_state=0).fit(x, scores)
    background = x[np.random.default_rng(0).permutation(len(x))[:BACKGROUND]]

    def marginal(columns: Sequence[int], count: int) -> np.ndarray:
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
