"""Running, extending and protecting a stored study."""

import errno
import json
import os
import shutil

import chex
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same_table, bowl, compilations, files

import jaxswarm as js
from jaxswarm.engine.compiled_batch import CompiledBatch
from jaxswarm.study.store.folder import Store


def study(d_low=(1e-3, 1e-2), function="rastrigin", **options):
    problem = {"function": function, "dim": 3, "bounds": (-5, 5)}
    algorithm = {"name": "arpso", "particles": 8, "d_low": list(d_low)}
    return js.Study([problem], [algorithm], **{"runs": 4, "steps": 100, **options})


@pytest.fixture
def stored(tmp_path):
    study().run(tmp_path / "out", batch_size=4)
    return tmp_path / "out"


@pytest.mark.slow
def test_rows_are_those_of_minimize(stored):
    table = js.load(stored)
    leading = ["algorithm", "problem", "dim", "run", "fun", "nfev", "status", "d_low"]
    assert list(table)[:8] == leading and table["run"].tolist() == [0, 1, 2, 3] * 2
    algorithm = js.arpso(8, d_low=1e-2)
    direct = js.minimize(
        js.benchmarks.rastrigin, (-5, 5), 3, algorithm, runs=4, steps=100, dtype="float64"
    )
    rows = table[table["d_low"] == 1e-2]
    np.testing.assert_array_equal(np.stack(rows["x"]), direct.runs.x)
    np.testing.assert_array_equal(rows["repelling_steps"], direct.runs.info.repelling_steps)
    assert [history[-1] for history in rows["history_best_fun"]] == direct.runs.fun.tolist()
    (environment,) = table.attrs["environments"]
    assert environment["precision"] == "float64" and environment["jaxswarm"] == js.__version__
    assert "x" not in js.load(stored, arrays=False)


@pytest.mark.guard
def test_only_what_is_missing_is_computed(stored):
    before = files(stored)
    study().run(stored)
    assert files(stored) == before
    before = files(stored / "runs")
    larger = study(d_low=(1e-4, 1e-3, 1e-2), runs=6)
    assert larger._plan(stored, None)[0].runs_left == 18 - 8
    assert_same_table(larger.run(stored, batch_size=4), larger.run())
    assert before.items() <= files(stored / "runs").items()


def test_a_default_can_become_part_of_a_list(tmp_path):
    problem = [{"function": "sphere", "dim": 2}]
    js.Study(problem, ["pso"], runs=2, steps=3).run(tmp_path)
    larger = js.Study(problem, [{"name": "pso", "v_max": [0.5, "none"]}], runs=2, steps=3)
    assert larger._plan(tmp_path, None)[0].runs_left == 2
    assert larger.run(tmp_path)["v_max"].tolist() == ["0.5", "0.5", "none", "none"]


@pytest.mark.slow
def test_runs_that_stop_early_do_not_depend_on_their_batch():
    early = study(function="sphere", target=1e-2, patience=30)
    table = early.run(batch_size=3)
    assert_same_table(table, early.run(batch_size=8))
    assert table["nit"].nunique() > 2
    assert [steps[-1] for steps in table["history_step"]] == table["nit"].tolist()


@pytest.mark.guard
def test_a_sweep_compiles_no_more_than_one_setting_does():
    study([0.1, 0.2], bowl).run(batch_size=4)
    with compilations() as compiled:
        study(np.linspace(1e-3, 1e-2, 10), bowl).run(batch_size=4)
    assert not compiled


def test_and_traces_its_objective_no_more_often():
    def sweep(values, most):
        chex.clear_trace_counter()
        fun = chex.assert_max_traces(lambda x, centre: bowl(x, centre), most)
        problem = {"function": fun, "bounds": (-5, 5), "dim": 3, "args": values, "check": False}
        return js.Study([problem], [{"name": "pso", "c1": values}], runs=2, steps=3)

    assert len(sweep([1.0, 1.5, 2.0], most=1)._settings) == 9
    with pytest.raises(AssertionError, match="traced > 0 times"):
        sweep([1.0], most=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "seed was 0, and is now 1"),
        ({"dtype": "float32"}, "dtype was float64"),
        ({"steps": 200}, "steps was 100, and is now 200"),
        ({"runs": 3}, "runs was 4, and is now only 3"),
        ({"d_low": [1e-3, 0.02]}, "d_low was 0.01, and is now"),
        ({"function": "sphere"}, "the problem rastrigin is no longer in it"),
    ],
)
def test_a_conflicting_study_changes_nothing(stored, changes, message):
    before = files(stored)
    with pytest.raises(ValueError, match=message):
        study(**changes).run(stored)
    assert files(stored) == before


def objective(data, dent=None):
    def misfit(x):
        value = bowl(x, jnp.asarray(data))
        return value if dent is None else jnp.where(value < dent, 0, value)

    return misfit


@pytest.mark.guard
def test_a_changed_objective_is_a_conflict(tmp_path):
    study(function=objective([1.0, 2, 3])).run(tmp_path)
    assert study(function=objective([1.0, 2, 3]))._plan(tmp_path, None)[0].runs_left == 0
    for changed in (objective([1.0, 2, 3.001]), objective([1.0, 2, 3], dent=1e-9)):
        with pytest.raises(ValueError, match="the objective of misfit has changed"):
            study(function=changed).run(tmp_path)


def test_a_second_writer_is_refused(stored):
    with Store(stored).writing():
        with pytest.raises(ValueError, match="Another process is writing"):
            study().run(stored)
        assert len(js.load(stored)) == 8


def test_a_full_disk_loses_nothing(stored, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = files(stored)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(ValueError, match="the disk is full"):
            study(runs=6).run(stored)
    assert files(stored) == before


def test_a_damaged_part_is_named_and_can_be_recomputed(stored):
    whole, part = js.load(stored), Store(stored).parts()[0]
    data = bytearray(part.read_bytes())
    data[len(data) // 3] ^= 1
    part.write_bytes(data)
    for attempt in (js.load, study().run):
        with pytest.raises(ValueError, match=f"{part.name} is damaged"):
            attempt(stored)
    assert part.read_bytes() == data
    part.unlink()
    assert len(js.load(stored)) == 4
    assert_same_table(study().run(stored), whole)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:50], "is damaged"),
        (lambda text: text.replace('"seed": 0', '"seed": 1'), "is damaged"),
        (lambda text: json.dumps(json.loads(text) | {"format": 99}), "format 99.*upgrade"),
    ],
)
def test_a_damaged_or_newer_manifest_is_left_alone(stored, spoil, message):
    manifest = stored / "study.json"
    manifest.write_text(spoil(manifest.read_text()))
    before = files(stored)
    with pytest.raises(ValueError, match=message):
        study().run(stored)
    assert files(stored) == before


def test_results_of_another_study_are_refused(stored, tmp_path):
    study(d_low=[0.03, 0.04]).run(tmp_path / "other", batch_size=4)
    shutil.copy(Store(tmp_path / "other").parts()[0], stored / "runs")
    with pytest.raises(ValueError, match="belongs to another study"):
        js.load(stored)


def interrupt_at_first_checkpoint(monkeypatch, long, folder):
    keep = Store.save_checkpoint

    def keep_then_interrupt(*arguments):
        keep(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "save_checkpoint", keep_then_interrupt)
        long.run(folder, checkpoint_every=1e-4)
    (checkpoint,) = (folder / "checkpoints").iterdir()
    return checkpoint


@pytest.mark.guard
def test_a_checkpoint_is_resumed_and_not_restarted(tmp_path, monkeypatch):
    long, clocks = study(steps=20_000), []
    checkpoint = interrupt_at_first_checkpoint(monkeypatch, long, tmp_path)
    assert js.load(tmp_path).empty
    saved = json.loads(str(np.load(checkpoint)["header"]))["clock"]

    advance = CompiledBatch._advance
    monkeypatch.setattr(
        CompiledBatch, "_advance", lambda b, *a: clocks.append(b.step) or advance(b, *a)
    )
    assert_same_table(long.run(tmp_path), long.run())
    assert clocks[0] == saved > 0 and not checkpoint.exists()


def test_a_damaged_checkpoint_starts_over_with_a_note(tmp_path, monkeypatch, capsys):
    long = study(steps=20_000)
    checkpoint = interrupt_at_first_checkpoint(monkeypatch, long, tmp_path)
    checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    assert_same_table(long.run(tmp_path), long.run())
    assert f"{checkpoint.name} is damaged, so its runs start over" in capsys.readouterr().err


def test_a_setting_with_only_a_checkpoint_is_protected(tmp_path, monkeypatch):
    interrupt_at_first_checkpoint(monkeypatch, study(steps=20_000), tmp_path)
    with pytest.raises(ValueError, match="steps was 20000, and is now 30000"):
        study(steps=30_000).run(tmp_path)
