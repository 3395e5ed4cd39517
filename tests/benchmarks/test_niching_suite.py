import csv
import dataclasses
import hashlib
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.benchmarks import cec2013_niching
from jaxswarm.benchmarks.cec.data import SOURCES
from jaxswarm.benchmarks.niching.functions import RULES
from jaxswarm.benchmarks.niching.measures import scores
from jaxswarm.cli import main

FOLDER = Path(os.environ.get("JAXSWARM_CEC2013_NICHING", "unset"))
needs_data = pytest.mark.skipif(
    not (FOLDER / "reference_values.csv").is_file(),
    reason="JAXSWARM_CEC2013_NICHING does not name a folder with reference values",
)


@needs_data
@pytest.mark.guard
def test_all_reference_values(x64):
    with (FOLDER / "reference_values.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 190
    for number in range(1, 21):
        own = [row for row in rows if row["problem"] == str(number)]
        x = np.array([row["x"].split() for row in own], float)
        expected = [float(row["f"]) for row in own]
        np.testing.assert_allclose(cec2013_niching(number).fun(x), expected, 1e-10, atol=1e-10)


@needs_data
def test_the_checksums_are_those_of_the_organisers_files():
    files = FOLDER.rglob("*.dat")
    found = {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files}
    assert found == SOURCES["cec2013_niching"].sha256


def test_loose_files_are_fetched_one_by_one(monkeypatch, tmp_path):
    fetched = []
    monkeypatch.setattr("pooch.retrieve", lambda *arguments: fetched.append(arguments))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path)
    source = dataclasses.replace(SOURCES["cec2013_niching"], url="x", sha256={"a": "1", "b": "2"})
    assert source.download() == (home := tmp_path / "cec2013_niching")
    assert fetched == [("x/a", "sha256:1", "a", home), ("x/b", "sha256:2", "b", home)]


@pytest.mark.slow_but_first
@pytest.mark.parametrize("number", [15, 11, 12, 13, 20])
def test_an_instance_has_its_optima_at_its_centres(number, x64):
    fun, other = (cec2013_niching(number, instance=seed).fun for seed in (1, 2))
    np.testing.assert_allclose(fun(fun.shifts), 0, atol=1e-9)
    assert len(fun.shifts) == fun.rules.optima and (fun(other.shifts) < -1e-3).all()


def test_an_instance_of_a_plain_function_is_its_mirror_image(x64):
    axis = np.linspace(0.25, 10, 40)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    official = cec2013_niching(7).fun(grid)
    mirrored = [cec2013_niching(7, instance=seed).fun(grid) for seed in range(4)]
    np.testing.assert_allclose(np.sort(mirrored), np.sort([official] * 4), atol=1e-12)
    assert not np.allclose(mirrored, official)


def test_the_scores_of_a_set_worked_by_hand():
    # The second point is within the radius of the first. The third is not, and the second, which
    # is not kept, does not hide it. The fourth is right to 1e-3, the fifth no optimum.
    x = jnp.array([[0.0], [0.008], [0.016], [0.5], [0.7], [0.9]])
    errors = jnp.array([0, 1e-7, 1e-6, 5e-4, 0.5, jnp.inf])
    found = (3 + 3 + 3 + 2 + 2) / 5
    np.testing.assert_allclose(scores(x, errors, RULES[1]), [found / 5, 2 * found / (5 + 5)], 1e-6)
    assert scores(x, errors, RULES[2])[0] == 1  # never more than there are


def test_the_measures_are_nan_on_other_problems():
    problem = js.Problem(js.benchmarks.sphere, (-1, 1), 2)
    state = jax.eval_shape(js.pso().init, jax.random.key(0), problem)
    assert np.isnan(js.benchmarks.f1(state, problem))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"suite": "cec2013_niching", "dim": 7}, "own dim"),
        ({"function": "cec2013_niching_f4", "dim": 3}, "has dim 2, not 3"),
        ({"function": "cec2013_niching_f4", "maximize": True}, "takes no maximize"),
        ({"function": "cec2013_niching_f11", "data": "nowhere"}, "jaxswarm data cec2013_niching"),
    ],
)
def test_bad_problems_are_refused(problem, words):
    with pytest.raises(ValueError, match=words):
        js.Study([problem], ["niching"])


@pytest.mark.slow
def test_a_study_of_the_suite_is_ranked_by_its_measures(tmp_path, capsys):
    problem = {"suite": "cec2013_niching", "function": [2, 5], "max_evals": 6000}
    table = js.Study([problem], ["niching", "cmaes"], runs=6).run(tmp_path)
    means = table.groupby(["algorithm", "problem"], observed=True)[["peak_ratio", "f1"]].mean()
    np.testing.assert_allclose(means.loc["niching"], 1)
    np.testing.assert_allclose(means.loc["cmaes"], [[1 / 5, 2 / 6], [1 / 2, 2 / 3]])
    assert main(["report", str(tmp_path), "--by", "peak_ratio"]) == 0
    assert "peak_ratio, where more is better" in (tmp_path / "report.html").read_text("utf-8")
