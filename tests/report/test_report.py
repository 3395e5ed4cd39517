"""The report, the plots and the exports, with labels that must stay text."""

import base64
import csv
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxswarm as js
from jaxswarm.cli import main
from jaxswarm.report.statistics import summary as statistics

SCRIPT, FORMULA = "<script>alert(1)</script> [bold] $\\x$ 群", "=1+1 & 50%_\\input{x}"


def nowhere(x):
    return jnp.nan * x[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    js.Study(
        [
            {"function": "sphere", "dim": 2, "label": FORMULA},
            {"function": nowhere, "bounds": [(0, 1)], "maximize": True},
        ],
        [{"name": "arpso", "label": SCRIPT, "d_low": [1e-6, 0.1], "c1": [1.0, 2.0]}],
        title=SCRIPT,
        runs=8,
        steps=150,
    ).run(out)
    return out


@pytest.fixture
def case(folder):
    table = js.load(folder)
    return table[table["problem"] == FORMULA]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_labels_stay_text(folder, capsys):
    assert main(["report", str(folder)]) == 0
    printed, page = capsys.readouterr().out, Page(folder / "report.html")
    for text in (printed, page.text):
        assert SCRIPT in text and "32 runs found no finite value" in text
        assert re.search(r"d_low=1e-06, c1=\d.0\) has the best median", text)
        assert "No variant has a finite median" in text and "Friedman" in text
    assert "script" not in page.tags
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) == 4 and all(link.startswith("data:image/svg+xml") for link in images)
    drawing = ElementTree.fromstring(base64.b64decode(images[0].partition(",")[2]))
    assert SCRIPT in "".join(drawing.itertext())


def test_csv_keeps_every_digit_and_holds_no_formula(folder, tmp_path):
    assert main(["export", str(folder), str(tmp_path / "runs.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["fun"]) for row in rows] == js.load(folder)["fun"].tolist()
    assert (rows[0]["problem"], rows[0]["algorithm"]) == ("'" + FORMULA, SCRIPT)


def test_latex_escapes_labels(folder, tmp_path):
    assert main(["export", str(folder), str(tmp_path / "table.tex")]) == 0
    lines = (tmp_path / "table.tex").read_text("utf-8").splitlines()
    assert lines[4].startswith(r"=1+1 \& 50\%\_\textbackslash{}input\{x\}, 2-D & \textless{}script")
    assert len(lines) == 4 + 8 + 2 and r"$-\infty$" in lines[-3]


@pytest.mark.parametrize("name", ["convergence", "diversity", "phases", "ecdf"])
def test_plots_take_and_return_axes(case, name):
    ax = Figure().add_subplot()
    assert getattr(js.plots, name)(case, ax) is ax and len(ax.lines) == 4


def test_plots_show_the_tables_values(case):
    first = case[case["variant"] == case["variant"].iloc[0]]
    curve = js.plots.convergence(first, Figure().add_subplot()).lines[0]
    assert curve.get_xydata()[-1].tolist() == [151 * 20, first["fun"].median()]
    ax = js.plots.heatmap(case, "c1", "d_low", Figure().add_subplot())
    medians = case.pivot_table("fun", "d_low", "c1", "median")
    np.testing.assert_allclose(ax.images[0].get_array(), medians, atol=1e-14 * case["fun"].max())


def test_a_plot_refuses_to_mix_cases(folder):
    with pytest.raises(ValueError, match="shows one case"):
        js.plots.convergence(js.load(folder), Figure().add_subplot())


def test_a_folder_without_a_study(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "no study.json" in capsys.readouterr().err


def styblinski_tang(x):
    return jnp.sum(x**4 - 16 * x**2 + 5 * x) / 2


def printed(folder, capsys, *options):
    assert main(["report", str(folder), *options]) == 0
    return capsys.readouterr().out


def test_success_needs_a_target_or_a_known_optimum(tmp_path, capsys):
    problems = [{"function": styblinski_tang, "bounds": (-5, 5)}, {"function": "slope"}]
    problems += [{"function": "sphere", "bounds": (1, 2)}, {"function": "sphere", "label": "whole"}]
    table = js.Study([p | {"dim": 2} for p in problems], ["pso"], runs=3, steps=300).run(tmp_path)
    np.testing.assert_array_equal(statistics.summary(table)["success"], [np.nan] * 3 + [1])
    assert printed(tmp_path, capsys).count(" success ") == 1
    assert printed(tmp_path, capsys, "--target", "-78").count("Success means reaching -78") == 4


@pytest.mark.parametrize("function", ["sphere", lambda x: jnp.sum(x**2)])
def test_errors_below_the_floor_tie(tmp_path, capsys, function):
    problem = {"function": function, "bounds": (-5, 5), "dim": 2}
    js.Study([problem], [{"name": "pso", "inertia": [0.4, 0.6]}], runs=12, steps=300).run(tmp_path)
    text = printed(tmp_path, capsys)
    assert "is not significantly better" in text and re.search("Values within .* tie", text)
    assert "is significantly better than every other" in printed(tmp_path, capsys, "--floor", "0")


def test_ties_are_counted_beyond_the_rows_shown(tmp_path, capsys):
    sweep = {"name": "pso", "inertia": {"min": 0, "max": 1, "points": 60}}
    js.Study([{"function": "sphere", "dim": 2}], [sweep], runs=2, steps=0).run(tmp_path)
    assert "and 56 more" in printed(tmp_path, capsys)


def test_published_labels_match_in_any_width_and_spacing(tmp_path, capsys):
    algorithm = {"name": "pso", "label": "PSO 2"}
    js.Study([{"function": "sphere", "dim": 2}], [algorithm], runs=2, steps=0).run(tmp_path)
    rows = "algorithm,dim,value\nPSO\u00a02,2,1e9\nPSO\u3000\uff12,\uff12,\uff11e9"
    (tmp_path / "paper.csv").write_text(rows, encoding="utf-8")
    assert "Of 2 published means" in printed(
        tmp_path, capsys, "--against", str(tmp_path / "paper.csv")
    )
