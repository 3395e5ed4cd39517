"""Saved states, and files of every released format. The fixtures must never be regenerated."""

import json
import runpy
import shutil
import sys
import types
from pathlib import Path

import chex
import jax
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.base.files import StorageError
from jaxswarm.evaluation.host import HostEvaluator

FIRST = Path(__file__).parents[1] / "fixtures" / "format-1"
SECOND = FIRST.with_name("format-2")
PROBLEM = js.Problem(bowl, (-5, 5), dim=2)
KEY = jax.random.key(0)


@pytest.mark.guard
def test_a_half_finished_study_of_format_1_opens_and_resumes(tmp_path):
    """It holds one finished batch, and a checkpoint of the other."""
    out = shutil.copytree(FIRST / "results", tmp_path / "results")
    old = js.load(out)
    assert old[["d_low", "run", "nfev"]].to_numpy().tolist() == [[1e-3, 0, 8004], [1e-3, 1, 8004]]
    np.testing.assert_allclose(old["fun"], [(x**2).sum() for x in old["x"]], rtol=1e-12)
    (checkpoint,) = (out / "checkpoints").iterdir()
    records = np.load(checkpoint)["records.best_fun"]

    study = js.Study.from_file(FIRST / "study.toml")
    assert [batch.key for batch in study._plan(out, None)[0].batches] == [checkpoint.stem]
    table = study.run(out)
    assert table["fun"][:2].tolist() == old["fun"].tolist() and len(table) == 4
    assert table["history_best_fun"][2][0] == records[0, 0]


def test_states_of_format_1_open_and_continue(preset):
    state = js.load_state(FIRST / "states" / f"{preset.__name__}.npz", preset(4), PROBLEM)
    assert (state.step, state.nfev) == (3, 16)
    assert bowl(state.best_x) == pytest.approx(float(state.best_fun), rel=1e-5)
    assert jax.eval_shape(preset(4).step, state, PROBLEM)[0].x.shape == (4, 2)


@pytest.mark.guard
def test_a_restored_state_continues_as_if_never_saved(tmp_path):
    algorithm = js.apso(4)
    state, _ = js.run(KEY, algorithm, PROBLEM, 10)
    js.save_state(tmp_path / "state", state)
    restored = js.load_state(tmp_path / "state", algorithm, PROBLEM)
    chex.assert_trees_all_equal(
        js.run(restored, algorithm, PROBLEM, 10), js.run(state, algorithm, PROBLEM, 10)
    )

    many = jax.vmap(algorithm.init, (0, None))(jax.random.split(KEY, 3), PROBLEM)
    js.save_state(tmp_path / "many", many)
    chex.assert_trees_all_equal(js.load_state(tmp_path / "many", algorithm, PROBLEM), many)


@pytest.mark.parametrize(
    ("algorithm", "problem", "message"),
    [
        (js.arpso(4), PROBLEM, "belongs to another algorithm"),
        (js.pso(5), PROBLEM, r"has x as float32\[4, 2\]"),
        (js.pso(4), js.Problem(bowl, (-5, 5), 2, maximize=True), "saved with maximize=False"),
    ],
)
def test_a_state_of_something_else_is_refused(algorithm, problem, message):
    with pytest.raises(ValueError, match=message):
        js.load_state(FIRST / "states" / "pso.npz", algorithm, problem)


def users_study(fixture, tmp_path, old="", new=""):
    """The fixture's study with one more run, and with this change in its model."""
    folder = shutil.copytree(FIRST / "users", tmp_path / "project")
    if fixture != FIRST:
        shutil.rmtree(folder / "results")
        shutil.copytree(fixture / "results", folder / "results")
    for name, change in {"study.toml": ("runs = 2", "runs = 3"), "model.py": (old, new)}.items():
        (folder / name).write_text((folder / name).read_text().replace(*change))
    return js.Study.from_file(folder / "study.toml"), folder / "results"


@pytest.mark.guard
@pytest.mark.parametrize("fixture", [FIRST, SECOND], ids=lambda path: path.name)
def test_stored_studies_of_users_functions_grow(fixture, tmp_path):
    study, out = users_study(fixture, tmp_path)
    old = js.load(out)
    assert study._plan(out, None)[0].runs_left == 2
    table = study.run(out)
    assert table[table["run"] < 2]["fun"].tolist() == old["fun"].tolist()
    np.testing.assert_allclose(table["fun"], study.run()["fun"], rtol=1e-6)
    assert study._plan(out, None)[0].runs_left == 0


@pytest.mark.parametrize("fixture", [FIRST, SECOND], ids=lambda path: path.name)
@pytest.mark.parametrize(
    ("old", "new", "label"),
    [("/ 3", "/ 4", "traced"), ("math.hypot(", "math.hypot(1, ", "plain")],
)
def test_and_notice_a_changed_objective(fixture, tmp_path, old, new, label):
    study, out = users_study(fixture, tmp_path, old, new)
    with pytest.raises(ValueError, match=f"the objective of {label} has changed"):
        study.run(out)


def test_format_1_lacks_a_host_objectives_data_but_its_runs_show_a_change(tmp_path):
    moved = "CENTRE = 2.0\n\n\ndef traced(x, CENTRE=1.0):"
    study, out = users_study(FIRST, tmp_path, "CENTRE = 1.0\n\n\ndef traced(x):", moved)
    with pytest.raises(ValueError, match=r"plain has changed .it gives other values at stored"):
        study.run(out)


@pytest.fixture
def second_auto(tmp_path):
    """A copy of what jaxswarm 0.2 stored with its `auto`, the calls, and the results it got."""
    folder = shutil.copytree(SECOND / "auto", tmp_path / "auto")
    calls = types.SimpleNamespace(**runpy.run_path(folder / "calls.py"))
    return folder, calls, json.loads((folder / "results.json").read_text())


@pytest.mark.guard
def test_checkpoints_of_the_second_auto_go_on_with_it(second_auto, monkeypatch):
    folder, calls, expected = second_auto
    seen = []
    result = calls.on_a_circle(
        folder / "circle.npz", callback=lambda so_far: seen.append(so_far.nit)
    )
    assert seen[0] > 10
    # Which of the circle's minima it ends in depends on rounding.
    assert result.success and result.x @ result.x == pytest.approx(3, abs=2e-6)
    assert json.loads(str(np.load(folder / "circle.npz")["header"]))["auto"] == 2

    monkeypatch.setattr(HostEvaluator, "fill", None)  # this call had ended, its estimate included
    if sys.version_info[:2] != (3, 11):
        # Python 3.11 wrote the file. Noise hides whether other instructions give the same values.
        with pytest.raises(StorageError, match=r"version of Python.*JAXSWARM_UNCHANGED=function"):
            calls.with_noise(folder / "noise.npz")
        monkeypatch.setenv("JAXSWARM_UNCHANGED", "function")
    for _ in range(2):  # the second time from the present format
        result = calls.with_noise(folder / "noise.npz")
        assert result.nfev == expected["noise"]["nfev"]
        np.testing.assert_allclose(result.runs.fun, expected["noise"]["fun"], rtol=1e-12)


@pytest.mark.guard
def test_a_state_and_a_study_of_the_second_auto_go_on_with_it(second_auto):
    folder, calls, expected = second_auto
    state = js.load_state(folder / "state.npz", js.auto(4), calls.problem())
    js.save_state(folder / "state.npz", state)
    state = js.load_state(folder / "state.npz", js.auto(4), calls.problem())
    state, _ = js.run(state, js.auto(4), calls.problem(), 15)
    np.testing.assert_allclose(state.x, expected["state"], atol=0.02)
    np.testing.assert_allclose(calls.study(3).run(folder / "study")["fun"], expected["study"], 1e-6)


@pytest.fixture
def third(tmp_path):
    """A copy of what jaxswarm 0.3 stored, mostly cut off halfway, and the calls that did so."""
    folder = shutil.copytree(FIRST.with_name("format-3"), tmp_path / "third")
    return folder, types.SimpleNamespace(**runpy.run_path(folder / "calls.py"))


@pytest.mark.guard
def test_checkpoints_and_states_of_the_third_release_go_on(third):
    folder, calls = third
    for call, name, best in [(calls.on_a_line, "line", 0.5), (calls.from_a_menu, "menu", 0)]:
        seen = []
        result = call(folder / f"{name}.npz", callback=lambda r, seen=seen: seen.append(r.nit))
        assert seen[0] > 5 and result.success and result.fun == pytest.approx(best, abs=0.02)
    assert "out of order" in str(result.first_error)

    stored = np.load(folder / "tune.npz")["path"]
    inertia = calls.tuned(folder / "tune.npz").path[2]["inertia"]
    assert inertia == pytest.approx(0.7298 + stored[2, 0], abs=1e-5)
    assert calls.tuned(folder / "tune.npz").path[2]["inertia"] == inertia  # once it is rewritten

    state = js.load_state(folder / "state.npz", js.auto(4), calls.problem())
    after, _ = js.run(state, js.auto(4), calls.problem(), 20)
    assert after.step == 30 and after.best_fun < state.best_fun


@pytest.mark.guard
def test_the_evolving_stage_of_the_third_release_goes_on(third):
    folder, calls = third
    seen = []
    result = calls.evolving(folder / "evolving.npz", callback=seen.append)
    assert seen[0].nfev > 5000 and seen[0].runs.info.stage == 3
    assert result.success and result.fun > -1e-6
    assert result.x[0] == 1 and result.x == pytest.approx(1, abs=1e-3)


@pytest.mark.guard
def test_a_half_finished_study_of_the_third_release_resumes_and_grows(third, monkeypatch):
    folder, calls = third
    if sys.version_info[:2] != (3, 11):  # which made the record of the control's code
        with pytest.raises(ValueError, match=r"version of Python.*JAXSWARM_UNCHANGED=Brake"):
            calls.study(2).run(folder / "study")
        monkeypatch.setenv("JAXSWARM_UNCHANGED", "Brake")
    old = js.load(folder / "study")
    (checkpoint,) = (folder / "study" / "checkpoints").iterdir()
    assert [b.key for b in calls.study(2)._plan(folder / "study", None)[0].batches] == [
        checkpoint.stem
    ]
    calls.study(2).run(folder / "study")
    table = calls.study(3).run(folder / "study")
    assert len(old) == 2 and set(old["fun"]) < set(table["fun"])
    assert len(table) == 6 and (table["fun"] < 0.01).all()


def size(state, problem):
    return abs(state.x).max()


@pytest.mark.guard
@pytest.mark.parametrize("release", [1, 2, 3])
def test_a_released_study_gains_a_measure_and_keeps_its_runs(release, third, tmp_path):
    if release < 3:
        study, out = users_study([FIRST, SECOND][release - 1], tmp_path)
    else:
        study, out = third[1].contest_and_fronts(3)["fronts"], third[0] / "fronts"
    before, (document, *source) = js.load(out), study._source
    measuring = object.__new__(js.Study)
    measuring._read(document | {"record": [size]}, *source)
    table = measuring.run(out)
    assert table["size"].notna().all() and len(table) == table.attrs["planned_runs"]
    keys = ["case", "variant", "run", "fun"]
    assert len(before[keys].merge(study.run(out)[keys])) == len(before) > 0


@pytest.mark.guard
def test_fronts_and_contest_records_of_the_third_release_go_on(third):
    folder, calls = third
    seen = []
    front = calls.trade_off(folder / "front.npz", callback=lambda so_far: seen.append(so_far.nit))
    assert seen[0] > 5 and front.nit == 20 and len(front) == 6
    for (name, study), column in zip(
        calls.contest_and_fronts(3).items(), ["contest_errors", "front_fun"], strict=True
    ):
        old, table = js.load(folder / name), study.run(folder / name)
        assert len(table) == 3 and table[column].notna().all()
        np.testing.assert_array_equal(table[column][1], old[column][1])


@pytest.mark.guard
def test_work_of_the_fourth_release_goes_on_only_under_its_own_data(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIRST.with_name("format-4"), tmp_path / "fourth"))
    calls = types.SimpleNamespace(**runpy.run_path("calls.py"))
    if sys.version_info[:2] != (3, 11):  # which made the record of the control's code
        monkeypatch.setenv("JAXSWARM_UNCHANGED", "Brake")
    Path("centre.txt").write_text("2")
    for go_on in calls.trade_off, lambda: calls.study(3).run("study"):
        with pytest.raises(ValueError, match=r"other values at stored points|version of Python"):
            go_on()
    Path("centre.txt").write_text("1")
    seen, old = [], js.load("study")
    assert calls.trade_off(callback=lambda front: seen.append(front.nit)).nit == 20 and seen[0] > 5
    table = calls.study(3).run("study")
    assert len(table) == 3 and table["fun"][:2].tolist() == old["fun"].tolist()
    assert js.load_state("state.npz", js.pso(4), calls.problem()).step == 10
    probing = js.load_state("probing.npz", js.auto(), calls.with_an_integer())
    after, _ = js.run(probing, js.auto(), calls.with_an_integer(), 200)
    assert probing.step == 3 and [round(float(s.best_x[1])) for s in (probing, after)] == [8, 3]
