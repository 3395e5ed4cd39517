"""Differences that mean nothing decide nothing, and a sweep's summary does not mislead."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxswarm as js
from jaxswarm.report import complexity
from jaxswarm.report.exports import scripts
from jaxswarm.report.statistics import summary
from jaxswarm.report.statistics.ranks import friedman
from jaxswarm.report.statistics.standard import baseline_of, standard_table
from jaxswarm.report.sweeps.importance import importances
from jaxswarm.study.store.ties import tied


def table_of(by_variant, case="f", optimum=0.0, **columns):
    rows = [{"variant": name, "fun": fun} for name, funs in by_variant.items() for fun in funs]
    fixed = {"case": case, "algorithm": "a", "maximize": False, "known_optimum": optimum}
    return pd.DataFrame(rows).assign(**fixed, **columns)


def test_a_group_of_ties_is_never_wider_than_the_floor():
    values = np.array([3.4, 1.0, 1.6, 2.2, 1.9, np.inf, 2.8, np.nan])
    np.testing.assert_array_equal(
        tied(values, 1, float), [3.4, 1.6, 1.6, 2.2, 1.6, np.inf, 2.2, np.nan]
    )
    assert len(set(tied(np.array([1e6, 1e6 + 0.1]), 0, np.float32))) == 1
    assert len(set(tied(np.array([1e6, 1e6 + 0.1]), 0, np.float64))) == 2


@pytest.mark.parametrize("optimum", [0.0, np.nan])
def test_rounding_at_a_local_optimum_wins_nothing(optimum):
    """One variant's values are always lower, by the last digits."""
    digits = np.arange(20) * 3e-14
    stuck = {"low": [1.0, *229.28 + digits[:10]], "high": [1.0, *229.28 + digits[10:]]}
    table = pd.concat([table_of(stuck, case, optimum) for case in "fgh"], ignore_index=True)
    cells = standard_table(table, "low").cells.values()
    assert {cell.sign for cell in cells} == {"", "="} and all(cell.is_best for cell in cells)
    assert friedman(table).mean_ranks.tolist() == [1.5, 1.5]
    stuck["high"] = np.add(stuck["high"], 1e-6)
    assert standard_table(table_of(stuck, "f", optimum), "low").cells["f", "high"].sign == "−"


def test_of_variants_that_all_succeed_the_quickest_is_first():
    table = table_of({"slow": [0.0], "quick": [1e-9], "failing": [1.0]}, nfev=30)
    table["history_nfev"] = [np.array([10, 20, 30])] * 3
    table["history_best_fun"] = list(np.array([[9, 9, 0], [9, 1e-9, 1e-9], [1, 1, 1]]))
    assert summary.ranking(table)["variant"].tolist() == ["quick", "slow", "failing"]


def test_a_grid_keeps_its_cells_and_is_judged_from_its_middle():
    w, c = (axis.ravel() for axis in np.meshgrid(np.linspace(-1, 1, 21), np.linspace(0, 6, 25)))
    scores = np.abs(w) + (c > 4 * (1 + w))
    table = table_of(
        {f"{a:.1f} {b:.2f}": [s] for a, b, s in zip(w, c, scores, strict=True)}, w=w, c=c
    )
    table.attrs["parameters"] = ["w", "c"]
    assert baseline_of(table, None) == "0.0 3.00"

    ax = js.plots.heatmap(table, "w", "c", Figure().add_subplot())
    np.testing.assert_allclose(ax.images[0].get_array(), scores.reshape(25, 21))
    np.testing.assert_allclose(ax.axis(), [-1.05, 1.05, -0.125, 6.125])  # in their own units

    shares, pair = importances(table[["w", "c"]], scores)
    assert 0.8 < shares.sum() + pair[2] <= 1 + 1e-9


def test_a_label_that_cannot_be_shown_gets_a_note():
    table = table_of({"Рой": [1], "群": [1], "ω-PSO": [1]})
    ((for_latex,), (for_figures,)) = scripts.on_latex(table), scripts.on_figures(table)
    assert "of Рой and 群. " in for_latex and "of 群. " in for_figures


def test_the_contests_loop_keeps_its_operations_and_carries_x(x64):
    x = 0.55
    for _ in range(3):
        x /= x + 2
    assert complexity._arithmetic(0.55, 3, 1.0) == pytest.approx(x)
    compiled = complexity._arithmetic.lower(0.55, 3, 1.0).compile().as_text()
    assert all(f" {name}(" in compiled for name in ("sqrt", "log", "exponential"))
