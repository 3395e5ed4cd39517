"""`jaxswarm compare` and `jaxswarm list`."""

import json
import os
import subprocess
import sys

import pytest

from jaxswarm.algorithms.preset import complete_presets
from jaxswarm.cli import main

SMALL = ["--runs", "4", "--max-evals", "2e3", "--algorithms", "pso,RDPSO"]


@pytest.mark.slow
def test_compare_ranks_at_equal_evaluations_and_plots(capsys, tmp_path):
    plot = tmp_path / "curves.png"
    assert main(["compare", "Sphere", "--dim", "3", *SMALL, "--json", "--plot", str(plot)]) == 0
    first, second = json.loads(capsys.readouterr().out)["results"]
    assert {first["algorithm"], second["algorithm"]} == {"pso", "rdpso"}
    assert first["best"] <= first["median"] and first["mean"] <= second["mean"]
    assert first["nfev"] == second["nfev"] == 2000
    assert plot.read_bytes().startswith(b"\x89PNG")

    assert main(["compare", "sphere", "--dim", "3", *SMALL]) == 0
    table = capsys.readouterr().out
    assert "sphere, 3-D: 4 runs of 2,000 evaluations" in table and f"{first['mean']:.4g}" in table


@pytest.mark.guard
def test_compare_takes_a_users_file_with_bounds_and_args(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("def hill(x, top):\n    return top - (x * x).sum()\n")
    options = ["--bounds", "-5", "5", "1", "2", "--args", "4", "--maximize", "--json"]
    assert main(["compare", "mine.py:hill", *options, *SMALL]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["dim"] == 2 and report["results"][0]["best"] == pytest.approx(3, abs=1e-4)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.py"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rastrign"], "Did you mean 'rastrigin'?"),
        (["sphere", "--algorithms", "sepos"], "Did you mean 'sepso'?"),
        (["sphere", "--max-evals", "5"], "less than one swarm"),
        (["sphere", "--dim", "0"], "dim must be at least 1"),
        (["sphere", "--bounds", "1"], "--bounds MIN MAX"),
        (["sphere", "--plot", "nowhere/a.png"], "there is no folder"),
        (["sphere", "--plot", "a.pgn"], "Did you mean '.png'?"),
        (["gone.py:f"], "--bounds MIN MAX"),
        (["gone.py:f", "--bounds", "0,1"], "There is no file"),
        (["gone:f", "--bounds", "0,1"], "There is no module"),
        (["math:sqr", "--bounds", "0,1"], "Did you mean 'sqrt'?"),
    ],
)
def test_bad_input_gets_one_message(capsys, arguments, message):
    assert main(["compare", *arguments]) == 2
    output = capsys.readouterr()
    assert message in output.err and output.out == ""


def test_list_shows_algorithms_parameters_and_functions(capsys):
    assert main(["list"]) == 0
    output = capsys.readouterr().out
    assert all(
        name in output for name in [*complete_presets(), "d_low=5e-06", "rastrigin", "von_neumann"]
    )
    assert max(map(len, output.splitlines())) <= 80


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "command", [["compare", "--runs", "2", "--max-evals", "50"], ["animate", "--steps", "2"]]
)
def test_an_algorithm_may_come_from_a_file_of_any_name(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "My Own-Variant.py").write_text("import jaxswarm\nSmall = lambda: jaxswarm.pso(5)")
    names = ["--algorithms", "My Own-Variant.py:Small,PSO", "pso"]
    assert main([command[0], "sphere", "--dim", "2", *command[1:], *names]) == 0


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "jaxswarm", *arguments], stderr=subprocess.PIPE, text=True, **options
    )


@pytest.mark.guard
def test_a_reader_that_leaves_causes_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    done = command("list", stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, "")
