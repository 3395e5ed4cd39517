"""Picking from a front, drawing it, scoring it and starting from it."""

import dataclasses

import moocore
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxswarm as js
from jaxswarm.fronts.starts import as_starts
from jaxswarm.study.store.folder import Store


def front_of(fun, signs=None):
    fun = np.array(fun, float)
    x = {"gain": fun[:, :2].copy(), "lag": np.arange(len(fun), dtype=float)}
    signs = np.ones(fun.shape[1]) if signs is None else np.array(signs)
    return js.Front(x, fun, True, "", 0, 0, (), js.Info(), 0, None, signs)


FRONT = front_of([[0, 0], [1, 700], [4, 900], [10, 1000]], signs=[1, -1])


def test_the_usual_picks():
    assert FRONT.knee().x["lag"] == FRONT.knee().row == 1
    assert [FRONT.weighted(w).row for w in ([1, 0], [1, 1], [1, 3], [0, 1])] == [0, 1, 2, 3]
    assert FRONT.nearest([6, 800]).row == 2 and FRONT.nearest([9, None]).row == 3
    assert front_of([[0, 1], [0.8, 0.8], [1, 0]]).weighted([1, 1]).row == 1  # a hollow front
    for pick, message in [
        (lambda: FRONT.weighted([1]), "2 numbers"),
        (lambda: FRONT.weighted([0, 0]), "not all 0"),
        (lambda: FRONT.nearest([None, None]), "at least one"),
        (dataclasses.replace(FRONT, fun=FRONT.fun[:0]).knee, "empty"),
        (lambda: FRONT.plot(color="lga"), "lag"),
    ]:
        with pytest.raises(ValueError, match=message):
            pick()


def test_a_plot_is_coloured_by_an_objective_or_a_variable():
    front = front_of([[3, 1, 2], [1, 2, 3], [2, 3, 1]])
    for color, shades in (None, [3, 1, 2]), ("lag", [0, 1, 2]), (2, [2, 3, 1]):
        ax = front.plot(ax=Figure().add_subplot(), color=color, mark=front.nearest([1, 2, 3]))
        assert ax.collections[0].get_array().tolist() == shades
        assert ax.lines[0].get_ydata().tolist() == [0, 0.5, 1]


def test_a_large_hypervolume_is_estimated_within_its_error():
    points = np.abs(np.random.default_rng(0).normal(size=(60, 8)))
    front = front_of(points / np.linalg.norm(points, axis=1, keepdims=True))
    estimate, exact = front.hypervolume([1.1] * 8), moocore.hypervolume(front.fun, ref=[1.1] * 8)
    assert 0 < abs(estimate - exact) < 3 * estimate.error < 0.01 * exact
    assert FRONT.hypervolume([11, -1]).error == 0
    with pytest.warns(UserWarning, match="reference point"):
        assert FRONT.hypervolume([20, 2000]) == 0


def test_rows_of_a_front_are_starting_points():
    dicts = [{"gain": gain, "lag": lag} for gain, lag in zip(*FRONT.x.values(), strict=True)]
    ranges = {"gain": (np.zeros(2), np.full(2, 1e3)), "lag": (-3, 3)}
    for given in FRONT, FRONT.x, FRONT.table(), dicts:
        problem = js.Problem(sum, ranges, x0=as_starts(given, ranges))
        np.testing.assert_array_equal(problem.x0, np.column_stack(list(FRONT.x.values())))
    vectors = {"a": np.zeros(4), "b": np.zeros(4)}
    with pytest.warns(UserWarning, match="taken as one point"):
        assert as_starts(vectors, {"a": (0, 1), "b": (0, 1)}) is vectors
    assert js.Problem(sum, (0, 1e3), x0=as_starts(FRONT, (0, 1e3))).x0.shape == (4, 3)


@pytest.mark.slow
def test_a_front_of_single_numbers_is_a_start_and_one_at_our_wall_is_no_success():
    def costs(p):
        return p["a"], -(p["a"] ** 0.5) + p["b"] ** 2

    call = {"bounds": {"a": (0, None), "b": (-1, 1)}, "algorithm": js.auto(20), "steps": 300}
    first = js.pareto(costs, x0={"a": 1.0, "b": 0.5}, **call)
    assert not first.success and "no optimum" in first.message
    some = {name: rows[::2] for name, rows in first.x.items()}
    assert js.pareto(costs, x0=some, **call).x["b"].shape == (20,)


@pytest.mark.slow
def test_a_study_warns_of_a_poor_algorithm_and_of_a_reference_point_out_of_reach():
    problem = {"function": "dtlz2", "objectives": 4, "reference": [0.1] * 4}
    with pytest.warns(UserWarning, match="Use auto or nsga3|of every run is 0") as caught:
        table = js.Study([problem], [js.nsga2(8), js.auto(8)], runs=2, steps=3).run()
    assert len(caught) == 2 and table["front_fun"][3].shape == (table["front_size"][3], 4)


@pytest.mark.slow
def test_a_stored_study_keeps_the_scale_of_its_scores(tmp_path):
    study, store = js.Study([{"function": "dtlz7", "objectives": 8}], ["nsga3"]), Store(tmp_path)
    (setting,), manifest = study._settings, study._plan(None, None)[1].manifest
    assert setting.case.score.origin[-1] == pytest.approx(4.15, abs=0.01)
    del manifest["problems"][setting.case.key]["scale"]  # as jaxswarm 0.3 wrote it
    store.save_manifest(manifest | {"batch_sizes": {}})
    study._plan(tmp_path, None)
    assert setting.case.score.origin[-1] == pytest.approx(9)


def test_true_fronts_beyond_three_objectives():
    front = js.benchmarks.dtlz(7, 8).fun.front()
    places, axis = front[:, :-1], np.linspace(0, 1, 2001)
    heights = np.maximum.accumulate(axis * (1 + np.sin(3 * np.pi * axis)))
    assert (
        places * (1 + np.sin(3 * np.pi * places)) > np.interp(places, axis, heights) - 1e-3
    ).all()
    assert places.max() == pytest.approx(0.8594, abs=1e-3)
    with pytest.raises(ValueError, match="not known"):
        js.benchmarks.dtlz(5, 4).fun.front()
