"""Saved states, and files of every released format. The fixtures must never be regenerated."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import assert_same, bowl

import jaxswarm as js

FIRST = Path(__file__).parent / "fixtures" / "format-1"
PROBLEM = js.Problem(bowl, (-5, 5), dim=2)
KEY = jax.random.key(0)


def test_a_half_finished_study_of_format_1_opens_and_resumes(tmp_path):
    """It holds one finished batch, and a checkpoint of the other."""
    out = shutil.copytree(FIRST / "results", tmp_path / "results")
    old = js.load(out)
    assert old[["d_low", "run", "nfev"]].to_numpy().tolist() == [[1e-3, 0, 8004], [1e-3, 1, 8004]]
    np.testing.assert_allclose(old["fun"], [(x**2).sum() for x in old["x"]], rtol=1e-12)
    (checkpoint,) = (out / "checkpoints").iterdir()
    records = np.load(checkpoint)["records.best_fun"]

    study = js.Study.from_file(FIRST / "study.toml")
    assert [job.key for job in study._plan(out, None).jobs] == [checkpoint.stem]
    table = study.run(out)
    assert table["fun"][:2].tolist() == old["fun"].tolist() and len(table) == 4
    assert table["history_best_fun"][2][0] == records[0, 0]


def test_states_of_format_1_open_and_continue(preset):
    state = js.load_state(FIRST / "states" / f"{preset.__name__}.npz", preset(4), PROBLEM)
    assert (state.step, state.nfev) == (3, 16)
    assert bowl(state.best_x) == pytest.approx(float(state.best_fun), rel=1e-5)
    assert jax.eval_shape(preset(4).step, state, PROBLEM)[0].x.shape == (4, 2)


def test_a_restored_state_continues_as_if_never_saved(tmp_path):
    algorithm = js.apso(4)
    state, _ = js.run(KEY, algorithm, PROBLEM, 10)
    js.save_state(tmp_path / "state", state)
    restored = js.load_state(tmp_path / "state", algorithm, PROBLEM)
    assert_same(js.run(restored, algorithm, PROBLEM, 10), js.run(state, algorithm, PROBLEM, 10))

    many = jax.vmap(algorithm.init, (0, None))(jax.random.split(KEY, 3), PROBLEM)
    js.save_state(tmp_path / "many", many)
    assert_same(js.load_state(tmp_path / "many", algorithm, PROBLEM), many)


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
