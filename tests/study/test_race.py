"""Racing, and studies with constraints and named variables."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_table, compilations

import jaxswarm as js
from jaxswarm.base.mappings import drop_programs
from jaxswarm.cli import main
from jaxswarm.report.statistics.ranks import friedman
from jaxswarm.report.statistics.standard import standard_table
from jaxswarm.report.statistics.summary import ranking
from jaxswarm.study.run.race import falls_behind, rounds
from jaxswarm.study.store.folder import Store

RACED = Path(__file__).parents[1] / "fixtures" / "format-2" / "raced"


def study(runs=16):
    sweep = {"name": "pso", "inertia": {"min": 0, "max": 1.2}, "samples": 32}
    return js.Study([{"function": "sphere", "dim": 4}], [sweep], runs=runs, steps=40)


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    study().run(out := tmp_path_factory.mktemp("raced"), race=True)
    return out


def test_the_test_keeps_its_level_and_has_power():
    random = np.random.default_rng(0)
    for runs in 4, 7, 12, 40:  # the leader's median is that of all the others
        costs = np.vstack([np.zeros(runs), random.normal(size=(4000, runs))])
        leaders = (np.quantile(costs, 0.5, axis=1, method="higher") <= 0).sum()
        assert falls_behind(costs, leaders).mean() < 0.1
    behind = falls_behind(np.arange(1000.0)[:, None] + random.normal(0, 30, (1000, 4)), 50)
    assert behind[200:].all() and not behind[:10].any()
    assert not falls_behind(np.ones((50, 9)), 3).any()
    assert not falls_behind(np.full((5, 4), np.inf), 1).any()
    assert rounds(50) == [4, 5, 6, 7, 9, 11, 13, 15, 18, 21, 25, 29, 34, 40]


def test_runs_that_stick_do_not_drop_a_setting_whose_others_are_the_best():
    steady = np.linspace(1, 2, 40)[:, None] + np.zeros(8)
    split = [[1e-9, 20, 20, 1e-9, 20, 20, 20, 1e-9]]
    assert not any(falls_behind(np.vstack([split, steady])[:, :n], 2)[0] for n in (4, 6, 8))


@pytest.mark.slow
def test_a_dropped_setting_wins_nothing_in_a_report(raced):
    table = js.load(raced)
    lucky = table["variant"][table["dropped"]].iloc[0]
    table.loc[table["variant"] == lucky, "fun"] = -1.0
    table = pd.concat([table, table.assign(case="again")], ignore_index=True)
    assert lucky not in friedman(table).mean_ranks and ranking(table)["variant"][0] != lucky
    finalist = ranking(table)["variant"][0]
    cell = standard_table(table[table["variant"].isin([lucky, finalist])], finalist).cells
    assert not cell["again", lucky].is_best and cell["again", lucky].sign == "="


@pytest.mark.slow
def test_a_race_keeps_the_best_and_can_be_completed(raced, tmp_path):
    table, whole = js.load(raced), study().run()
    counts = table.groupby("variant")["dropped"].agg(["first", "size"])
    assert (counts["first"] == (counts["size"] < 16)).all() and len(table) < 0.6 * len(whole)
    assert not counts["first"][whole.groupby("variant")["fun"].median().idxmin()]
    assert (table["confirming"] == (table["run"] >= 13)).all()
    shutil.copytree(raced, tmp_path / "out")
    assert_same_table(study().run(tmp_path / "out"), whole)


@pytest.mark.slow
def test_an_interrupted_race_resumes_to_the_same_table(raced, tmp_path, monkeypatch):
    save = Store.save_part

    def save_and_stop(*arguments):
        monkeypatch.undo()
        save(*arguments)
        raise KeyboardInterrupt

    for _ in range(4):
        monkeypatch.setattr(Store, "save_part", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            study().run(tmp_path, race=True, batch_size=7)
    assert_same_table(study().run(tmp_path, race=True), js.load(raced))


@pytest.mark.slow
def test_a_race_compiles_no_more_than_a_plain_study(raced):
    counts = []
    for race in (False, True):
        drop_programs()
        with compilations() as compiled:
            study().run(race=race)
        counts.append(len(compiled))
    assert counts[1] <= counts[0] > 0


@pytest.mark.slow
def test_the_report_marks_the_dropped_and_confirms_the_winner(tmp_path, capsys):
    table = js.load(RACED)
    assert main(["report", str(RACED), "--out", str(tmp_path / "page.html")]) == 0
    finalists, text = table[~table["dropped"]], capsys.readouterr().out
    winner = finalists[~finalists["confirming"]].groupby("variant")["fun"].median().idxmin()
    held = finalists[finalists["confirming"] & (finalists["variant"] == winner)]["fun"]
    words = f"{winner} won the race. In the confirmation, on 4 runs that did not choose it, its "
    assert f"{words}median is {held.median():.4g}" in " ".join(text.split())
    assert "A race that dropped" in text and " †" in text


def test_a_race_needs_enough_runs(tmp_path):
    with pytest.raises(ValueError, match="at least 8 runs"):
        study(5).run(tmp_path / "out", race=True)
    assert not (tmp_path / "out").exists()


MODEL = """
import jax.numpy as np

def cost(p):
    return (p["rate"] - 1) ** 2 + (np.array(p["layers"], float) - 2.4) ** 2

def limit(p):
    return 3 - p["rate"]
"""
NAMED = """
runs = 3
steps = 80
[[problem]]
function = "model.py:cost"
bounds = { rate = [0.1, 5], layers = [0, 8] }
integrality = ["layers"]
constraints = ["model.py:limit"]
host = HOST
[[algorithm]]
name = "pso"
"""


@pytest.mark.slow
@pytest.mark.parametrize("host", ["false", "true"])
def test_constraints_and_named_variables(tmp_path, capsys, host):
    (tmp_path / "model.py").write_text(MODEL)
    (path := tmp_path / "study.toml").write_text(NAMED.replace("HOST", host))
    table = js.Study.from_file(path).run(out := tmp_path / "out")
    assert table["x.layers"].tolist() == [2] * 3 and table["violation"].tolist() == [0] * 3
    np.testing.assert_allclose(table["x.rate"], 3, atol=1e-3)
    assert main(["export", str(out), str(tmp_path / "all.csv"), "--summary"]) == 0
    assert pd.read_csv(tmp_path / "all.csv")["feasible"].tolist() == [1]

    (out / "study.json").unlink()
    assert_same_table(js.Study.from_file(path).run(out), table)
    (tmp_path / "model.py").write_text(MODEL.replace("3 -", "6 -"))
    with pytest.raises(ValueError, match="has changed"):
        js.Study.from_file(path).run(out)
    js.Study.from_file(path).run(out, redo="cost")
    assert main(["report", str(out)]) == 0
    assert "No variant has a feasible median. 3 runs found no feasible" in capsys.readouterr().out


@pytest.mark.guard
def test_a_race_keeps_the_feasible_settings_however_low_the_others_are():
    def away(x):
        return ((x - 3) ** 2).sum()

    problem = {"function": lambda x: -away(x), "constraints": lambda x: away(x) - 0.01}
    sweep = {"name": "pso", "particles": 10, "inertia": [0.5, 0.6, 1.3, 1.5], "c1": 1.5}
    study = js.Study([problem | {"bounds": (-5, 5), "dim": 5}], [sweep], runs=20, steps=80)
    assert study.run(race=True).query("not dropped")["inertia"].max() < 1
