"""A user's measures in a study: recording them, adding them later, and letting them lead."""

import shutil

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_table, files
from matplotlib.figure import Figure

import jaxswarm as js
from jaxswarm.cli import main
from jaxswarm.study.store.lead import led_by

PROBLEM = {"function": "sphere", "dim": 2}
SWEEP = {"name": "pso", "particles": 6, "inertia": [0.2, 0.95], "c1": [0.5, 1.5]}
STUDY = """
runs = 8
steps = 30
record = [{record}]

[[problem]]
function = "sphere"
dim = 2

[[algorithm]]
name = "pso"
particles = 6
inertia = [0.2, 0.95]
c1 = [0.5, 1.5]
"""
MINE = "def speed(state, problem):\n    return abs(state.v).mean()\n"


def speed(state, problem):
    return abs(state.v).mean()


def cloud(state, problem):
    return state.x


def study(*record, algorithms=(SWEEP,), **options):
    return js.Study([PROBLEM], algorithms, record=record, **{"runs": 8, "steps": 30} | options)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    out = tmp_path_factory.mktemp("measured")
    study(speed, cloud, "v").run(out)
    return out


def test_the_table_has_each_measure_with_its_shape(measured):
    for row in js.load(measured).itertuples():
        assert row.history_cloud.shape == row.history_v.shape == (31, 6, 2)
        np.testing.assert_array_equal(row.cloud, row.history_cloud[-1])
        np.testing.assert_allclose(row.history_speed, abs(row.history_v).mean(axis=(1, 2)))
        assert row.speed == pytest.approx(row.history_speed[-1]) and row.x.shape == (2,)
    assert "speed" in js.load(measured, arrays=False) and "cloud" not in js.load(measured, False)


def test_a_report_ranks_by_a_measure_in_either_direction(measured, capsys):
    medians = js.load(measured).groupby("variant")["speed"].median()
    for by, best in ("speed", medians.idxmin()), ("max:speed", medians.idxmax()):
        assert (
            main(["export", str(measured), str(measured / "s.csv"), "--summary", "--by", by]) == 0
        )
        summary = pd.read_csv(measured / "s.csv")
        assert (summary["variant"][0], summary["median"][0]) == (best, pytest.approx(medians[best]))
    assert main(["report", str(measured), "--by", "max:speed"]) == 0
    assert f"{medians.idxmax()} has the best median of speed" in capsys.readouterr().out
    for by, message in ("cloud", "no single number"), ("sped", "speed"), ("c1", "measure"):
        assert main(["report", str(measured), "--by", by]) == 2
        assert message in capsys.readouterr().err


def test_plots_draw_a_measure(measured):
    table = js.load(measured)
    ax = js.plots.heatmap(table, "inertia", "c1", Figure().add_subplot(), value="speed")
    expected = table.pivot_table("speed", "c1", "inertia", "median")
    np.testing.assert_allclose(ax.images[0].get_array(), expected)
    ax = js.plots.convergence(table, Figure().add_subplot(), value="speed")
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(expected.iloc[0, 0])
    ax = js.plots.ecdf(table, Figure().add_subplot(), value="speed")
    assert ax.lines[0].get_xdata()[-1] == table["speed"][:8].max() and ax.get_xlabel() == "speed"


def test_the_evaluations_to_a_target_lead_as_any_measure(measured):
    table = js.load(measured)
    for row, needed in zip(
        table.itertuples(), led_by(table, "nfev_to_target", 1.0)["fun"], strict=True
    ):
        assert needed == min(row.history_nfev[row.history_best_fun <= 1], default=np.inf)


def test_a_nan_ranks_last_and_a_run_without_the_measure_is_left_out(measured):
    table = js.load(measured).assign(has_speed=lambda rows: rows["inertia"] < 0.5)
    table.loc[0, "speed"] = np.nan
    led = led_by(table, "max:speed")
    assert (len(led), led["fun"][0], led.attrs["left_out"]) == (16, -np.inf, 16)


@pytest.mark.guard
def test_a_measure_is_added_to_a_stored_study_and_cannot_change_unseen(tmp_path, capsys):
    def run(record, *options):
        (tmp_path / "s.toml").write_text(STUDY.format(record=record))
        return main(["run", str(tmp_path / "s.toml"), "--out", str(out), *options])

    out, mine = tmp_path / "out", tmp_path / "mine.py"
    mine.write_text(MINE)
    run("")
    before, parts = js.load(out), files(out / "runs")
    assert run('"diversity"') == 0 and files(out / "runs") == parts  # which it had anyway
    run('"mine.py:speed"', "--dry-run")
    assert "32 stored runs lack speed" in capsys.readouterr().out
    run('"mine.py:speed"')
    after = js.load(out)
    assert_same_table(after.drop(columns=["speed", "history_speed"]), before)
    assert parts.items() <= files(out / "runs").items() and after.attrs["changed_runs"] == 0

    run("")
    assert_same_table(js.load(out), before)
    mine.write_text(MINE.replace("mean", "max"))
    assert run('"mine.py:speed"') == 2
    assert "the measure speed has changed" in capsys.readouterr().err
    assert run('"mine.py:speed"', "--redo", "speed") == 0
    assert (js.load(out)["speed"] > after["speed"]).all()


@pytest.mark.slow
def test_a_race_goes_by_a_measure(tmp_path, capsys):
    table = study(speed, runs=16).run(tmp_path, race=True, by="max:speed")
    assert set(table["inertia"][~table["dropped"]]) == {0.95}
    main(["report", str(tmp_path)])
    assert "inertia=0.95, c1=1.5) won the race" in capsys.readouterr().out
    main(["report", str(tmp_path), "--by", "fun"])
    assert "won the race" not in capsys.readouterr().out


@pytest.mark.slow
def test_each_variant_records_what_it_has_and_a_measure_may_read_the_problem(accelerator):
    def value(state, problem):
        return problem.evaluate(state.best_x[None])[0]

    problems = [{"function": ["sphere", "rastrigin"], "dim": 2, "shift": True}]
    options = {"runs": 2, "steps": 9, "record": ["repelling_steps", value, speed]}
    with accelerator():
        table = js.Study(problems, ["pso", "arpso"], **options).run()
    np.testing.assert_allclose(table["value"], table["fun"], rtol=1e-9)
    assert (table["has_repelling_steps"] == (table["algorithm"] == "arpso")).all()


def test_runs_that_came_after_a_measure_was_dropped_are_left_out(measured, tmp_path):
    table = study(runs=9).run(shutil.copytree(measured, tmp_path / "more"))
    assert led_by(table, "speed").attrs["left_out"] == 4


def test_a_sweep_over_parts_compiles_no_objective_twice():
    parts = {"name": "pso", "topology": ["star", "ring", "wheel"], "ties": ["keep", "replace"]}
    problems = [{"function": ["sphere", "ackley"], "dim": 2}]
    for boundaries, is_apart in (["clip"], False), (["clip", "wrap"], True):
        sweep = js.Study(problems, [parts | {"boundary": boundaries}], runs=2, steps=5)
        plan, _ = sweep._plan(None, None)
        assert {team.is_apart for team in plan.teams} == {is_apart}
        assert plan.facts()["compilations"] == 6 * len(boundaries)


def test_names_under_one_label_are_an_axis():
    entries = [{"name": ["pso", "qpso"], "label": "s", "particles": [4, 5]}]
    entries.append({"name": "de", "label": "s", "particles": 4})
    variants = [setting.variant for setting in study(algorithms=entries)._settings]
    assert variants[::2] == [f"s (name={name}, particles=4)" for name in ("pso", "qpso", "de")]


def test_the_plan_counts_a_measures_memory():
    def large(state, problem):
        return jnp.zeros(1000)

    plain, more = (
        each._plan(None, None)[0].facts()["batch_bytes"] for each in (study(), study(large))
    )
    assert more - plain >= 32 * 32 * 1000 * 8


def test_a_bad_measure_is_refused_before_any_work(tmp_path):
    for make, message in [
        (lambda: study("sped"), "Unknown record field 'sped'"),
        (lambda: study({"dim": speed}), "uses 'dim' itself"),
        (lambda: study(speed, algorithms=["de"]), "with de: The measure speed.*'v'"),
        (lambda: study(cloud).run(tmp_path, race=True, by="cloud"), "no single number"),
        (lambda: study().run(tmp_path, race=True, by="speed"), "Unknown measure 'speed'"),
        (lambda: study().run(tmp_path, by="diversity"), "needs --race"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
    assert not files(tmp_path)
