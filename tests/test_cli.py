"""`jaxswarm compare` and `jaxswarm list`."""

import json

import pytest

from jaxswarm.algorithms.preset import PRESETS
from jaxswarm.cli import main

SMALL = ["--runs", "4", "--max-evals", "2e3", "--algorithms", "pso,RDPSO"]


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
    assert all(name in output for name in [*PRESETS, "d_low=5e-06", "rastrigin", "von_neumann"])
