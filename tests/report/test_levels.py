"""Where nothing differs, no test of a report finds a difference more often than its level."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxswarm as js
from jaxswarm.report.statistics.across import against_baseline
from jaxswarm.report.statistics.ranks import friedman
from jaxswarm.report.statistics.standard import standard_table
from jaxswarm.report.statistics.summary import LEVEL, summary
from jaxswarm.report.sweeps import sweep
from jaxswarm.report.sweeps.modules import modules

PARTS = {"motion": "ab", "topology": "cd", "cure": "efghij"}


def table_of(values, settings):
    """`values` is cases × settings × runs."""
    case, setting, run = np.indices(values.shape).reshape(3, -1)
    names = {"case": case.astype(str), "variant": setting.astype(str), "algorithm": "a"}
    rows = settings.iloc[setting].reset_index(drop=True)
    return rows.assign(**names, run=run, fun=values.ravel(), maximize=False, nfev=1)


def factorial(count):
    combinations = itertools.islice(itertools.product(*reversed(PARTS.values())), count)
    return pd.DataFrame(combinations, columns=list(reversed(PARTS)))


def sweeps_of(table, parameters=tuple(PARTS)):
    return [
        s for _, rows in table.groupby("case") for s in sweep.sweeps(rows, parameters, None, None)
    ]


def findings(table):
    """Whether each test finds anything: in the first case, or over all of them."""
    first, test = table[table["case"] == "0"], friedman(table)
    pairs = against_baseline(table, test, "0")
    found = {
        "best": (summary(first, top=0)["p_holm"] < LEVEL).any(),
        "standard": any(c.sign in ("+", "−") for c in standard_table(first, "0").cells.values()),
        "friedman": test.p < LEVEL,
        "nemenyi": (test.p_against_first(len(test.mean_ranks)) < LEVEL).any(),
        "z": (pairs["p_friedman_holm"] < LEVEL).any(),
        "signed rank": (pairs["p_signed_rank_holm"] < LEVEL).any(),
    }
    if swept := sweeps_of(table):
        parts = modules(swept, None, None)
        found["differs"], found["good"] = swept[0].differs, len(swept[0].good) < swept[0].settings
        found["modules"] = (pd.concat([parts.effects, parts.interactions])["p"] < LEVEL).any()
        found["helped"] = parts.effects[["helped", "hurt"]].any(axis=None)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("sticks", [False, True])
@pytest.mark.parametrize("shape", [(4, 2, 10), (3, 4, 5), (2, 24, 25)])
def test_no_test_exceeds_its_level(shape, sticks, monkeypatch):
    """Runs that stick end at one local optimum, with last digits that depend on the variant."""
    no_shares = lambda settings, scores: (pd.Series(0.0, list(settings)), None)  # noqa: E731
    monkeypatch.setattr(sweep, "importances", no_shares)  # they take the time, and test nothing
    random, trials, found = np.random.default_rng(0), 200, []
    for _ in range(trials):
        values = random.lognormal(size=shape)
        if sticks:
            digits = 3e-14 * (np.arange(shape[1])[:, None] % 6 + random.integers(2, size=shape))
            values = np.where(random.random(shape) < 0.7, 229.28 + digits, values)
        found.append(findings(table_of(values, factorial(shape[1]))))
    counts = pd.DataFrame(found).sum()
    assert (counts <= stats.binom.isf(0.001, trials, LEVEL)).all(), counts


def test_four_wins_in_four_cases_prove_nothing():
    """One study in eight has them by chance, though chi-squared gives 0.046."""
    values = np.tile(np.arange(2.0)[None, :, None], (4, 1, 3))
    assert friedman(table_of(values, factorial(2))).p == pytest.approx(1 / 8, abs=0.01)


def test_planted_effects_of_modules_are_found_and_no_others():
    settings = factorial(24)
    planted = -2.0 * (settings["motion"] == "a")
    mixed = settings["cure"].map({"e": 3.0, "f": -3.0}).fillna(0)
    planted += mixed * np.where(settings["topology"] == "c", 1, -1)
    values = planted.to_numpy()[:, None] + np.random.default_rng(0).normal(size=(3, 24, 20))
    found = modules(sweeps_of(table_of(values, settings)), None, None)
    effects = found.effects.set_index("level")
    assert set(effects.index[effects["p"] < LEVEL]) == {"a", "b"}
    assert effects.loc["a", ["helped", "hurt"]].tolist() == [3, 0]
    # In a whole factorial, an effect is the mean score of its settings above that of all.
    scores = 1 - (stats.rankdata(values, axis=1) - 1) / 23
    assert effects["effect"]["a"] == pytest.approx(
        scores[:, settings["motion"] == "a"].mean() - 0.5
    )
    first = found.interactions.iloc[0]
    assert set(first["pair"].split(" × ")) == {"cure", "topology"} and first["p"] < LEVEL
    assert {"e", "f"} & set(first["level"].split())


def test_the_good_region_keeps_settings_that_equal_the_best_and_drops_the_rest():
    settings = pd.DataFrame({"w": np.arange(200.0)})
    values = 4.0 * (settings["w"] >= 100).to_numpy()[:, None] + np.random.default_rng(0).normal(
        size=(1, 200, 12)
    )
    (found,) = sweeps_of(table_of(values, settings), ["w"])
    assert found.good["w"].max() < 100 and len(found.good) >= 90


def test_a_samples_surface_keeps_an_edge_and_a_logarithmic_axis():
    u, v = np.random.default_rng(0).random((2, 1000))
    values = np.where(v > 0.3, 5.0, 1.0)[None, :, None]
    table = table_of(values, pd.DataFrame({"rate": 10 ** (-4 * u), "w": v}))
    table = pd.concat([table, table.assign(variant=table["variant"] + "b")], ignore_index=True)
    ax = js.plots.heatmap(table, "rate", "w", Figure().add_subplot())
    cells = ax.collections[0].get_array()
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    assert (cells[:15] == 1).all() and (cells[24:] == 5).all() and set(cells.flat) == {1, 5}
