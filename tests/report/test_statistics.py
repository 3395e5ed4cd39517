"""The statistics against examples worked by hand, and against SciPy's own."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxswarm.report.statistics import summary as statistics
from jaxswarm.report.statistics.across import against_baseline
from jaxswarm.report.statistics.ranks import friedman
from jaxswarm.report.statistics.standard import standard_table


def table_of(cases, maximize=False):
    """{case: {variant: values}}; each run has its value after 10 of its 100 evaluations."""
    sign = -1 if maximize else 1
    return pd.DataFrame(
        {"case": case, "variant": name, "algorithm": name, "fun": sign * float(value)}
        | {"nfev": 100, "maximize": maximize, "target": np.nan}
        | {"history_nfev": np.array([5, 10, 100])}
        | {"history_best_fun": sign * np.array([99.0, value, value])}
        for case, variants in cases.items()
        for name, values in variants.items()
        for value in values
    )


def test_holm():
    # In order: 4 × 0.005, 3 × 0.01, 2 × 0.03, and 1 × 0.04 raised to the one before it.
    np.testing.assert_allclose(statistics.holm([0.01, 0.04, 0.03, 0.005]), [0.03, 0.06, 0.06, 0.02])
    assert statistics.holm([0.6, 0.9]).tolist() == [1, 1]


def test_rank_sum():
    # One of the 20 ways to choose 3 ranks of 6 is this low, and one this high.
    assert statistics.rank_sum(np.array([1, 2, 3]), np.array([4, 5, 6])) == (pytest.approx(0.1), 1)
    p, effect = statistics.rank_sum(np.array([1, 2, 3, 3]), np.array([3, 4, 5, 2.5]))
    assert effect == 13 / 16  # 4 + 4 + 2.5 + 2.5 wins
    variance = 16 / 12 * (9 - 24 / 56)  # one tie of three values
    assert p == pytest.approx(2 * stats.norm.sf((13 - 8 - 0.5) / variance**0.5))
    assert statistics.rank_sum(np.zeros(5), np.zeros(5)) == (1, 0.5)


def test_bootstrap_intervals():
    values = np.random.default_rng(1).normal(10, 2, 400)
    half = 1.96 * stats.sem(values)
    interval = statistics.bootstrap_interval(values, np.mean)
    np.testing.assert_allclose(interval, [values.mean() - half, values.mean() + half], atol=0.02)
    # The median of 5 draws from 1..5 is 1 with chance 0.058, which is more than 0.025.
    assert statistics.bootstrap_interval(np.arange(1.0, 6), np.median) == (1, 5)


def test_expected_running_time():
    used = np.array([500, 500, 500, 400])
    assert statistics.expected_running_time(np.array([100, 300, np.inf, np.inf]), used) == 650
    assert statistics.expected_running_time(np.full(4, np.inf), used) == np.inf


@pytest.mark.parametrize("maximize", [False, True])
def test_summary(maximize):
    sign = -1 if maximize else 1
    table = table_of({"f": {"c": [7, 8, 12], "a": [1, 2, 3], "b": [4, 5, 6]}}, maximize)
    rows = statistics.summary(table, target=sign * 4.5)
    assert rows["variant"].tolist() == ["a", "b", "c"]
    assert (sign * rows[["median", "mean", "best"]]).to_numpy().tolist() == [
        [2, 2, 1],
        [5, 5, 4],
        [8, 9, 7],
    ]
    np.testing.assert_allclose(rows["p_holm"], [np.nan, 0.3, 0.3])  # 0.1, and three pairs
    np.testing.assert_allclose(rows["success"], [1, 1 / 3, 0])
    assert rows["ert"].tolist() == [10, 210, np.inf]
    assert statistics.summary(table, top=2)["p_holm"][1] == pytest.approx(0.3)


def test_friedman():
    def test(medians):
        rows = ({name: [value] for name, value in zip("abc", row, strict=True)} for row in medians)
        return friedman(table_of(dict(enumerate(rows))))

    # Rank sums 5, 8, 11: 12 / (4 × 3 × 4) × (25 + 64 + 121) - 3 × 4 × 4 = 4.5.
    plain = test([[1, 2, 3], [1, 2, 3], [2, 1, 3], [1, 3, 2]])
    assert plain.mean_ranks.to_dict() == {"a": 1.25, "b": 2, "c": 2.75}
    assert (plain.statistic, plain.p) == pytest.approx((4.5, np.exp(-2.25)))
    tied = [[0, 0, 3], [1, 2, 2], [2, 1, 3], [0, 0, 0], [1, 5, 9]]
    assert test(tied).p == pytest.approx(stats.friedmanchisquare(*np.transpose(tied)).pvalue)
    assert test([[1, 2, 3]]) is None


@pytest.mark.guard
def test_a_baseline_against_the_others_by_demsars_example():
    """His table 6: the AUC of C4.5 and three of its variants on 14 data sets."""
    scores = {
        "C4.5": [763, 599, 954, 628, 882, 936, 661, 583, 775, 1000, 940, 619, 972, 957],
        "m": [768, 591, 971, 661, 888, 931, 668, 583, 838, 1000, 962, 666, 981, 978],
        "cf": [771, 590, 968, 654, 886, 916, 609, 563, 866, 1000, 965, 614, 975, 946],
        "m+cf": [798, 569, 967, 657, 898, 931, 685, 625, 875, 1000, 962, 669, 975, 970],
    }
    cases = {at: {name: [-own[at]] for name, own in scores.items()} for at in range(14)}
    table = table_of(cases)
    test = friedman(table)
    found = against_baseline(table, test, "C4.5").set_index("variant")
    ranks = stats.rankdata(-np.array(list(scores.values())), axis=0).mean(axis=1)
    z = (ranks[[3, 1, 2]] - ranks[0]) / np.sqrt(4 * 5 / (6 * 14))
    assert found.index.tolist() == ["m+cf", "m", "cf"] and found["z"].tolist() == pytest.approx(z)
    holm = np.maximum.accumulate(2 * stats.norm.cdf(z) * [3, 2, 1])
    assert found["p_friedman_holm"].tolist() == pytest.approx(holm)
    assert (found["p_friedman_holm"] < 0.05).tolist() == [True, True, False]
    expected = stats.wilcoxon(*np.delete([scores["C4.5"], scores["m"]], [7, 9], axis=1))
    assert found.loc["m", ["r_plus", "r_minus"]].tolist() == [expected.statistic, 78 - 6.5]
    assert found.loc["m", "p_signed_rank"] == pytest.approx(expected.pvalue)


def test_one_ranking_with_ties_below_the_floor():
    runs = {"mostly": [1e-300, 2e-300, 3e-300, 5.0], "always": [1e-12] * 4, "tiny": [0, 2e-295] * 2}
    table = table_of({"f": runs}).assign(known_optimum=0.0)
    ranked = statistics.ranking(table).set_index("variant")
    assert ranked.index.tolist() == ["always", "tiny", "mostly"]
    assert ranked["std"]["tiny"] == pytest.approx(2e-295 / 3**0.5, rel=1e-12, abs=0)
    cells = standard_table(table, "mostly").cells
    assert [cells["f", name].is_best for name in runs] == [False, True, True]
    assert cells["f", "always"].shown == (0, 0)
    assert statistics.ranking(table, floor=0)["variant"][0] == "mostly"
