"""Importance on planted answers, and the tests over several problems on worked examples."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxswarm.report.statistics import summary as statistics
from jaxswarm.report.statistics.ranks import Friedman
from jaxswarm.report.statistics.standard import standard_table
from jaxswarm.report.sweeps.importance import importances
from jaxswarm.report.sweeps.sweep import sweeps

RANDOM = np.random.default_rng(0)


@pytest.mark.guard
def test_importance_recovers_ishigamis_sobol_indices():
    x = pd.DataFrame(stats.qmc.Sobol(4, rng=0).random(2048) * 2 * np.pi - np.pi, columns=[*"abcd"])
    scores = np.sin(x["a"]) * (1 + 0.1 * x["c"] ** 4) + 7 * np.sin(x["b"]) ** 2
    shares, (*pair, share) = importances(x, scores.to_numpy())
    assert shares[[*"abcd"]].tolist() == pytest.approx([0.314, 0.442, 0, 0], abs=0.09)
    assert sorted(pair) == ["a", "c"] and share == pytest.approx(0.244, abs=0.13)


def runs_of(values, **columns):
    """A table from an array of settings × runs."""
    settings, runs = values.shape
    own = {"variant": list(map(str, range(settings))), **columns}
    table = pd.DataFrame({name: np.repeat(column, runs) for name, column in own.items()})
    fixed = {"case": "f", "algorithm": "pso", "maximize": False, "target": np.nan}
    return table.assign(
        fun=values.ravel(), run=np.tile(range(runs), settings), known_optimum=0.0, **fixed
    )


def test_a_sweep_finds_the_parameter_the_category_and_the_good_range():
    rate, idle = 10 ** RANDOM.uniform(-6, 0, 400), RANDOM.random(400)
    kind = RANDOM.choice(["ring", "star", "wheel"], 400)
    level = (np.log10(rate) + 3) ** 2 + 1.5 * (kind != "star")
    rows = runs_of(
        np.exp(level[:, None] + RANDOM.normal(0, 0.3, (400, 12))), rate=rate, idle=idle, kind=kind
    )
    (sweep,) = sweeps(rows, ["idle", "kind", "rate"], None, None)
    assert list(sweep.importance.index) == ["rate", "kind", "idle"] and sweep.differs
    assert set(sweep.good["kind"]) == {"star"} and sweep.good["rate"].between(1e-4, 1e-2).all()
    assert np.ptp(sweep.good["idle"]) > 0.5
    (noise,) = sweeps(rows.assign(fun=RANDOM.random(len(rows))), ["rate"], None, None)
    assert not noise.differs


def test_nemenyi_agrees_with_demsars_example():
    test = Friedman(pd.Series([1.964, 2.0, 2.893, 3.143]), 14, 9.28, 0.03)
    assert test.critical_difference == pytest.approx(1.25, abs=0.005)
    assert 0.05 < test.p_against_first(4)[3] < 0.10  # significant only at his second level


def test_many_rank_sum_tests_equal_scipys_one_by_one():
    first = RANDOM.random(7)
    others = [RANDOM.random(7), RANDOM.random(12), np.array([first[0], 2, 2, 3, 4, 5, 6]), first]
    expected = [stats.mannwhitneyu(other, first).pvalue for other in others]
    np.testing.assert_allclose(statistics.rank_sums(first, others)[0], expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_standard_table_by_hand(sign):
    base = np.arange(1.0, 9)
    table = runs_of(sign * np.array([base + 10, base, base + 10.5, base + 30]))
    found = standard_table(table.assign(maximize=sign < 0, known_optimum=np.nan), "0", floor=0)
    assert found.totals == {"1": "1/0/0", "2": "0/1/0", "3": "0/0/1"}
    assert [cell.is_best for cell in found.cells.values()] == [False, True, False, False]
    assert found.cells["f", "1"][:2] == (sign * 4.5, pytest.approx(6**0.5))


def test_infeasible_runs_rank_last_by_their_violation():
    table = runs_of(np.array([[-9.0, -9], [5, 6], [-8, -8], [1, -7]]))
    table = table.assign(violation=[2, 2, 0, 0, 1, 1, 0, 0.5], history_violation=None)
    ranked = statistics.ranking(table)
    assert ranked["variant"].tolist() == ["1", "3", "2", "0"]
    assert ranked["feasible"].tolist() == [1, 0.5, 0, 0]
    assert ranked["median"].tolist() == [5.5, np.inf, np.inf, np.inf] and ranked["mean"][1] == 1
