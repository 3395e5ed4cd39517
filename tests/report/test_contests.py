"""Suites in a study, and what a contest asks for: its files, its scores and its entrants."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxswarm as js
from jaxswarm.benchmarks.suites import SUITES
from jaxswarm.cli import main
from jaxswarm.report.contests.cases import SuiteCase
from jaxswarm.report.contests.entrants import placings
from jaxswarm.report.contests.scores import _of_2022, score_of_2017
from jaxswarm.report.overall import of_placing
from jaxswarm.report.statistics.published import read_published

BUDGET = 20_000


def settings(problem, **options):
    return js.Study([problem | {"instance": 1}], ["pso"], **options)._settings


def test_a_suite_stands_for_its_functions_budget_and_runs_unless_others_are_given():
    def facts(found):
        return [
            (s.case.function_name, s.case.problem.dim, s.run_spec.limits.max_evals, s.runs)
            for s in found
        ]

    assert facts(settings({"suite": "CEC2022", "function": ["F4"]})) == [
        ("cec2022_f4", 10, 200_000, 30),
        ("cec2022_f4", 20, 1_000_000, 30),
    ]
    problem = {"suite": "cec2017", "function": 5, "dim": 30}
    assert facts(settings(problem)) == [("cec2017_f5", 30, 300_000, 51)]
    assert facts(settings(problem, runs=3, max_evals=500)) == [("cec2017_f5", 30, 500, 3)]
    assert settings(problem | {"steps": 7})[0].run_spec.limits.steps == 7
    with pytest.raises(ValueError, match="cec2022 has no function 'f13'"):
        settings({"suite": "cec2022", "function": "f13"})
    with pytest.raises(ValueError, match="cec2071"):
        settings({"suite": "cec2071"})


@pytest.mark.slow
def test_cec2017_leaves_out_f2():
    names = [s.case.function_name for s in settings({"suite": "cec2017", "dim": 10})]
    assert names == [f"cec2017_f{number}" for number in (1, *range(3, 31))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two functions of CEC-2022, with made-up data in the organisers' layout."""
    home = tmp_path_factory.mktemp("contest")
    for number in 1, 4:
        (home / f"shift_data_{number}.txt").write_text("1 " * 100)
        np.savetxt(home / f"M_{number}_D10.txt", np.eye(10))
    (home / "study.toml").write_text(
        f"runs = 4\nmax_evals = {BUDGET}\nhistory = 1200\n"
        '[[problem]]\nsuite = "cec2022"\nfunction = [1, 4]\ndim = 10\ndata = "."\n'
        '[[algorithm]]\nname = "jso"\nparticles = 40\n[[algorithm]]\nname = "pso"\nlabel = "=a/b"'
    )
    js.Study.from_file(home / "study.toml").run(home / "out")
    return home / "out"


@pytest.mark.slow
def test_the_files_have_the_errors_at_the_contests_points(folder, tmp_path, capsys):
    assert main(["export", str(folder), str(tmp_path), "--format", "cec"]) == 0
    assert "another number of runs" in capsys.readouterr().out
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {f"{name}_{number}_10.txt" for name in ("jso", "a-b") for number in (1, 4)}
    points, solved = [int(10 ** (q / 5 - 3) * BUDGET + 1e-6) for q in range(16)], 0
    for run in js.load(folder).itertuples():
        name = f"{run.variant.strip('=').replace('/', '-')}_{run.problem[-1]}_10.txt"
        *errors, used = np.loadtxt(tmp_path / name)[:, run.run]
        nfev, best = run.history_nfev, run.history_best_fun
        if len(nfev) > run.nit:  # then this history has every step
            expected = [best[nfev <= max(point, nfev[0])].min() for point in points]
            np.testing.assert_allclose(errors, np.maximum(expected, 1e-8), rtol=1e-8)
            assert used == (nfev[best < 1e-8][0] if run.fun < 1e-8 else BUDGET)
            solved += run.fun < 1e-8
        assert errors[-1] == pytest.approx(max(run.fun, 1e-8)) and len(errors) == 16
    assert solved


@pytest.mark.slow
def test_iohprofiler_gets_the_suites_own_numbers(folder, tmp_path):
    assert main(["export", str(folder), str(tmp_path), "--format", "iohprofiler"]) == 0
    described = [json.loads(path.read_text()) for path in tmp_path.glob("*jso/*.json")]
    assert {(own["suite"], own["function_id"]) for own in described} == {
        ("cec2022", 1),
        ("cec2022", 4),
    }
    problem = {"function": "sphere", "dim": 2, "shift": True, "instance": [3, 8]}
    js.Study([problem], ["pso"], runs=2, steps=1).run(tmp_path / "study")
    assert main(["export", str(tmp_path / "study"), str(tmp_path / "o"), "--format", "cec"]) == 2
    main(["export", str(tmp_path / "study"), str(tmp_path / "o"), "--format", "iohprofiler"])
    (path,) = tmp_path.glob("o/*/*.json")
    runs = json.loads(path.read_text())["scenarios"][0]["runs"]
    assert [run["instance"] for run in runs] == [3, 3, 8, 8]


@pytest.mark.slow
def test_a_report_places_the_study_among_the_entrants(folder, tmp_path, capsys):
    rows = ["suite,algorithm,function,dim,budget,mean,median,note"]
    rows += [f"CEC-2022,jSO,F1,10-D,{BUDGET},1e6,1e6,", f"2022.0,jSO,4.0,10,{BUDGET},1e6,1e6,"]
    rows += [f"2022,Cheat,1,10,{BUDGET},1e3,1e3,", f"2022,Cheat,4,10,{BUDGET},0,0,DO\xa0NOT USE"]
    rows += [f"2022,Longer,{number},10,200000,0,0," for number in (1, 4)]
    (tmp_path / "entrants.csv").write_text("\n".join(rows))
    options = ["--against", str(tmp_path / "entrants.csv"), "--figures", str(tmp_path)]
    assert main(["report", str(folder), "--out", str(tmp_path / "page.html"), *options]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "on 1 function" in text and "jso is number 1" in text and "Longer" not in text
    assert "marked as unfair: F4" in text and "Of 2 published means" in text
    assert "The score of CEC-2022: jso has the highest" in text
    assert "particles = 40" in (tmp_path / "page.html").read_text("utf-8")
    tables = {path.stem for path in tmp_path.glob("*.tex")}
    assert tables >= {"comparison", "running-times", "tests", "score-cec2022"}


@pytest.mark.slow
def test_computing_times(folder, tmp_path):
    command = ["times", str(folder.parent / "study.toml"), "--max-evals", "2000"]
    assert main([*command, "--out", str(tmp_path / "times.csv")]) == 0
    times = pd.read_csv(tmp_path / "times.csv")
    assert times["variant"].tolist() == ["jso", "'=a/b"] and (times[["T0", "T1"]] > 0).all().all()
    np.testing.assert_allclose(times.iloc[:, -1], (times["T2"] - times["T1"]) / times["T0"])


def test_an_entrant_is_known_in_any_case_and_named_if_it_lacks_a_function(tmp_path):
    rows = ["suite,algorithm,function,dim,mean,median", "2022,Half,1,10,1,1"]
    rows += ["2022,jSO,1,10,1,1", "2022,JSO,4,10,1,1"]
    (tmp_path / "entrants.csv").write_text("\n".join(rows))
    cases = {f"F{number}": SuiteCase(SUITES["cec2022"], number, 10, True) for number in (1, 4)}
    runs = {"variant": "ours", "fun": 2.0, "nfev": 200_000, "status": "max_evals", "run": 0}
    table = pd.DataFrame({"case": list(cases), **runs})
    (placing,) = placings(table, cases, read_published(tmp_path / "entrants.csv"))
    assert placing.table["algorithm"].tolist() == ["jSO", "ours"]
    assert "for lack of a function: Half." in of_placing(placing).method


def test_the_score_of_2017_by_hand():
    means = pd.DataFrame({"a": [1.0, 10.0], "b": [3.0, 4.0]})
    # Sums of errors 2.1 and 1.1, and of ranks 0.1 + 0.4 and 0.2 + 0.2.
    scores = score_of_2017(means, np.array([10, 30]))["score"]
    assert scores.tolist() == pytest.approx([50 * 1.1 / 2.1 + 50 * 0.4 / 0.5, 100])
    assert score_of_2017(0 * means, np.array([10, 30]))["score"].tolist() == [100, 100]


def test_the_score_of_2022_by_hand():
    rows = pd.DataFrame(
        {"case": "f", "variant": list("aaabbb"), "fun": [0, 0, 5, 1e-9, 5, 7]}
        | {"solved_nfev": [900, 100, 0, 500, 0, 0]}
    )
    # a's runs beat 2, 3 and 1.5 of b's.
    assert _of_2022(rows)["score"].to_dict() == {"a": 6.5, "b": 2.5}
