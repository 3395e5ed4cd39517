"""What a stored study notices on resuming, and what it lets pass."""

import functools
import shutil
import sys

import numpy as np
import optax
import pandas as pd
import pytest
from helpers import assert_same_table, bowl, files

import jaxswarm as js
from jaxswarm.cli import main
from jaxswarm.evaluation.witnesses import WITNESSES

MODEL = """
import functools, tempfile
import numpy as np
import shared_settings

CENTRE, WEIGHTS, SCRATCH = 1.0, np.ones(2), tempfile.mktemp()
calls = []

class Scale:
    factor = 2.0
    def __call__(self, value):
        return self.factor * value

@functools.cache
def offset():
    return 0.5

def helper(x):
    return float(WEIGHTS @ (x - CENTRE) ** 2)

def misfit(x):
    calls.append(SCRATCH)
    penalty = 100 if x[0] < shared_settings.WALL else 0
    return Scale()(helper(x)) + offset() + penalty
"""


def run(folder, model=MODEL, runs=1, wall=-4):
    (folder / "model.py").write_text(model)
    (folder / "shared_settings.py").write_text(f"WALL = {wall}")
    problem = {"function": f"{folder / 'model.py'}:misfit", "bounds": (-5, 5), "dim": 2}
    study = js.Study([problem | {"host": True}], [js.pso(4)], runs=runs, steps=5)
    sys.modules["shared_settings"].WALL = wall
    return study.run(folder / "out")


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("= 1.0,", "= 1.5,", "helper.CENTRE"),
        ("np.ones(2)", "np.arange(2.0)", "helper.WEIGHTS"),
        ("** 2", "** 4", "function.helper differs"),
        ("= 2.0", "= 3.0", "Scale.factor"),
        ("return 0.5", "return 0.6", "offset"),
        ("100 if", "200 if", "function differs"),
    ],
)
def test_a_change_in_a_host_objective_is_refused(tmp_path, old, new, named):
    run(tmp_path)
    before = files(tmp_path / "out")
    with pytest.raises(ValueError, match=f"the objective of misfit has changed .*{named}"):
        run(tmp_path, MODEL.replace(old, new), runs=2)
    assert files(tmp_path / "out") == before


def test_so_is_one_in_a_module_that_it_imports(tmp_path):
    run(tmp_path)
    with pytest.raises(ValueError, match=r"shared_settings.WALL differs"):
        run(tmp_path, wall=-4.5)


def test_comments_logs_and_scratch_names_are_no_change(tmp_path):
    run(tmp_path)
    assert len(run(tmp_path, runs=2)) == 2  # its log of calls has grown
    edited = MODEL.replace("def helper(x):", '# A note.\ndef helper(x):\n    """Its text."""')
    assert len(run(tmp_path, edited, runs=3)) == 3  # and it has a new scratch name


def host_study(function, runs=1, **entry):
    problem = {"function": function, "bounds": (-5, 5), "dim": 2, "host": True, **entry}
    return js.Study([problem], [js.pso(4)], runs=runs, steps=5)


@pytest.mark.parametrize(
    "study",
    [
        lambda c: host_study(functools.partial(bowl, centre=c)),
        lambda c: host_study(lambda x: bowl(x, c)),
        lambda c: host_study(lambda x, t: bowl(x, t["c"].values), args=(pd.DataFrame({"c": [c]}),)),
        lambda c: host_study(lambda x, name=str(c): bowl(x, float(name))),
    ],
    ids=["partial", "closure", "table", "text"],
)
def test_changed_data_of_a_host_objective_is_refused(tmp_path, study):
    study(1.0).run(tmp_path)
    assert len(study(1.0).run(tmp_path)) == 1
    with pytest.raises(ValueError, match="has changed"):
        study(3.0).run(tmp_path)


def test_a_noisy_objective_that_counts_its_calls_grows_at_a_few_extra_calls(tmp_path):
    random, count = np.random.default_rng(), 0

    def noisy(x):
        nonlocal count
        count += 1
        return x @ x + random.normal()

    host_study(noisy).run(tmp_path)
    searched = host_study(noisy, runs=3).run(tmp_path)["nfev"].sum()
    assert searched == 3 * 24 < count <= searched + 2 * WITNESSES


def drop_at(step):
    return optax.piecewise_constant_schedule(0.9, {step: 0.4})


def scheduled(*algorithms):
    return js.Study([{"function": "rastrigin", "dim": 5}], list(algorithms), runs=2, steps=260)


@pytest.mark.slow
@pytest.mark.parametrize(
    "entry", [lambda s: {"name": "pso", "inertia": s}, lambda s: js.pso(inertia=s)]
)
def test_different_schedules_are_different_settings(tmp_path, entry):
    first = scheduled(entry(drop_at(70))).run(tmp_path)
    with pytest.raises(ValueError, match="schedules was"):
        scheduled(entry(drop_at(71))).run(tmp_path)
    both = scheduled(entry(drop_at(250)), entry(drop_at(70))).run(tmp_path)
    assert both["variant"].nunique() == 2 and both["fun"].nunique() == 4
    assert both["fun"][2:].tolist() == first["fun"].tolist()


@pytest.mark.guard
def test_two_schedules_can_share_an_axis():
    table = scheduled({"name": "pso", "inertia": [drop_at(70), drop_at(250)]}).run()
    assert table["inertia"].nunique() == 2


def patient(patience=30.0):
    return js.pso(controls=[js.Restarts(idle_steps=patience)])


@pytest.mark.guard
def test_a_parameter_with_the_name_of_a_study_key():
    with pytest.raises(ValueError, match=r"patience is both.*parameters = \{ patience.*study = \{"):
        scheduled({"name": patient, "patience": [5, 20]})
    own = scheduled({"name": patient, "parameters": {"patience": [2, 999]}}).run()
    assert own["nit"].tolist() == [260] * 4
    assert (own["restarts"] > 5).tolist() == (own["parameter_patience"] == 2).tolist()
    both = {"name": patient, "parameters": {"patience": 999}, "study": {"patience": 2}}
    assert set(scheduled(both).run()["status"]) == {"stagnated"}


def fragile(x, k):
    if k == 2:
        raise ZeroDivisionError("only for two")
    return float(bowl(x, k))


def mended(x, k):
    return float(bowl(x, k))


mended.__name__ = fragile.__name__


@pytest.mark.guard
def test_one_failing_setting_stops_no_other_and_can_be_dropped_or_redone(tmp_path):
    other = {"function": "sphere", "dim": 2}

    def study(function, values):
        own = {"function": function, "bounds": (-5, 5), "dim": 2, "host": True}
        return js.Study([own | {"args": {"k": values}}, other], [js.pso(4)], runs=2, steps=5)

    with pytest.raises(ZeroDivisionError, match=r"(?s)only for two.*fragile, 2-D \(args.k=2\)"):
        study(fragile, [1, 2, 3]).run(tmp_path)
    assert js.load(tmp_path)["args.k"].dropna().tolist() == [1, 1, 3, 3]
    assert len(study(fragile, [1, 3]).run(tmp_path)) == 6
    with pytest.raises(ValueError, match=r"has changed.*--redo"):
        study(mended, [1, 2, 3]).run(tmp_path)
    with pytest.raises(ValueError, match="Did you mean 'fragile'"):
        study(mended, [1, 2, 3]).run(tmp_path, redo="fragil")
    assert study(mended, [1, 2, 3])._plan(tmp_path, None, redo="fragile")[0].runs_left == 6
    whole = study(mended, [1, 2, 3])
    assert_same_table(whole.run(tmp_path, redo="fragile"), whole.run())


@pytest.mark.guard
def test_redoing_one_problem_keeps_the_others_in_its_batch(tmp_path):
    def write(bounds):
        entry = '[[problem]]\nfunction = "sphere"\ndim = 2\nlabel = "{}"\nbounds = {}\n'
        text = entry.format("wide", bounds) + entry.format("narrow", [1, 2])
        (tmp_path / "s.toml").write_text(f'runs = 2\nsteps = 5\n{text}[[algorithm]]\nname = "pso"')
        return ["run", str(tmp_path / "s.toml"), "--out", str(tmp_path / "out")]

    assert main(write([-9, 9])) == 0 and main(write([3, 9])) == 2
    before = js.load(tmp_path / "out")["fun"]
    assert main([*write([3, 9]), "--redo", "wide"]) == 0
    after = js.load(tmp_path / "out")["fun"]
    assert after[:2].min() >= 18 and after[2:].tolist() == before[2:].tolist()


@pytest.mark.parametrize("host", [False, True])
def test_a_deleted_manifest_is_rebuilt_by_its_own_study_only(tmp_path, capsys, host):
    def study(centre=1.0, **options):
        own = {"function": lambda x: bowl(x, centre), "bounds": (-5, 5), "dim": 2, "host": host}
        return js.Study([own], [js.pso(4)], **{"runs": 2, "steps": 50, **options})

    whole = study().run(tmp_path)
    (tmp_path / "study.json").unlink()
    with pytest.raises(ValueError, match="Run the study into it again"):
        js.load(tmp_path)
    others = {"seed": 1}, {"centre": 2.0}, {"steps": 9}, {"history": 8}, {"dtype": "float32"}
    for changes in others:
        with pytest.raises(ValueError, match="not this study's"):
            study(**changes).run(tmp_path)
    assert_same_table(study().run(tmp_path), whole)
    assert "had no study.json, so it was rebuilt" in capsys.readouterr().err
    shutil.rmtree(tmp_path / "runs")
    assert len(study(seed=1).run(tmp_path)) == 2  # with no runs, there is nothing to protect


MINE = """
import jaxswarm as js

def damped(v):
    return 0.5 * v

class Damp(js.Control):
    share: float = 1.0

    def adjust(self, move, memory, state, problem):
        return move.replace(v=self.share * damped(move.v)), memory

def mine():
    return js.pso(4, inertia=0.7, controls=[Damp()])
"""


def with_own_algorithm(folder, source, runs, **options):
    (folder / "mine.py").write_text(source)
    algorithms = [f"{folder / 'mine.py'}:mine", js.pso(4)]
    study = js.Study([{"function": "sphere", "dim": 2}], algorithms, runs=runs, steps=5)
    return study.run(folder / "out", **options)


@pytest.mark.guard
def test_an_edited_algorithm_is_refused_until_it_is_redone(tmp_path):
    first = with_own_algorithm(tmp_path, MINE, 2)
    before = files(tmp_path / "out")
    edits = {
        ("0.5 *", "0.25 *"): "Damp.adjust.damped",
        ("self.share *", "self.share +"): "Damp.adjust",
        ("= 1.0", "= 0.9"): "parameters",
        ("0.7", "0.6"): "parameters",
    }
    for edit, path in edits.items():
        with pytest.raises(ValueError, match=f"algorithm mine has changed .{path} differs.*--redo"):
            with_own_algorithm(tmp_path, MINE.replace(*edit), 3)
    assert files(tmp_path / "out") == before
    commented = MINE.replace("    return 0.5 * v", '    """Half."""\n    return (0.5 * v)  # slow')
    assert len(with_own_algorithm(tmp_path, commented, 2)) == 4
    redone = with_own_algorithm(tmp_path, MINE.replace("0.5 *", "0.25 *"), 2, redo="mine")
    assert (redone["fun"] == first["fun"]).tolist() == [False, False, True, True]


@pytest.mark.parametrize("host", [False, True])
def test_data_that_another_device_has_rounded_are_no_change(tmp_path, host):
    def grown(data, runs):
        def misfit(x, more):
            return ((x[0] - data) ** 2).mean() + ((x[1] - more) ** 2).mean()

        return host_study(misfit, runs, args=(data,), host=host).run(tmp_path)

    data = np.random.default_rng(0).normal(size=100)
    first = grown(data, 1)
    assert grown(np.nextafter(data, 9), 2)["fun"][0] == first["fun"][0]
    assert len(grown(data, 3)) == 3
    with pytest.raises(ValueError, match="holds a different study"):
        grown(data + 1e-9 * (np.arange(100) == 7), 3)
