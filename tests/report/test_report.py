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


@pytest.mark.slow
def test_the_page_is_self_contained_and_labels_stay_text(folder, capsys):
    assert main(["report", str(folder)]) == 0
    printed, page = capsys.readouterr().out, Page(folder / "report.html")
    for text in (printed, page.text):
        assert SCRIPT in text and "32 runs found no finite value" in text
        assert re.search(r"d_low=1e-06, c1=\d.0\) has the best median", text)
        assert "No variant has a finite median" in text and "Friedman" in text
    assert "script" not in page.tags
    images = [link for link in page.links if not link.startswith("#")]
    assert len(images) == 2 + 1 + 2 * 7 and all(
        link.startswith("data:image/svg+xml") for link in images
    )
    drawing = ElementTree.fromstring(base64.b64decode(images[3].partition(",")[2]))
    assert SCRIPT in "".join(drawing.itertext())


def test_csv_keeps_every_digit_and_holds_no_formula(folder, tmp_path):
    assert main(["export", str(folder), str(tmp_path / "runs.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["fun"]) for row in rows] == js.load(folder)["fun"].tolist()
    assert (rows[0]["problem"], rows[0]["algorithm"]) == ("'" + FORMULA, SCRIPT)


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


def test_heat_maps_carry_their_values_and_curves_differ_without_colour(case):
    ax = js.plots.heatmap(case, "c1", "d_low", Figure().add_subplot())
    medians = case.pivot_table("fun", "d_low", "c1", "median").to_numpy().ravel()
    np.testing.assert_allclose([float(text.get_text()) for text in ax.texts], medians, rtol=0.01)
    lines = js.plots.convergence(case, Figure().add_subplot()).lines
    assert (
        len({line.get_linestyle() for line in lines}) == len({n.get_marker() for n in lines}) == 4
    )
    curve = js.plots.marginal(case, "c1", Figure().add_subplot()).lines[0]
    assert curve.get_xdata().tolist() == [1, 2]


def test_the_ecdf_counts_targets_as_coco_does(case):
    run = case[:1].assign(history_nfev=[np.array([20, 40])], nfev=40)
    run = run.assign(history_best_fun=[np.array([50, 2e-3])])
    shares = js.plots.targets(run, Figure().add_subplot()).lines[0].get_ydata()
    assert (shares[0], shares[-2], shares[-1]) == (2 / 51, 2 / 51, 24 / 51)


@pytest.mark.slow
def test_the_page_states_the_experiment_and_what_failed(tmp_path, capsys):
    def fragile(x):
        raise RuntimeError("no <licence>")

    problems = [{"function": name, "dim": 2} for name in ("sphere", "ackley", "griewank")]
    problems[0]["target"] = 1.0
    problems += [{"function": fragile, "bounds": [(0, 1)], "host": True}]
    own = {"name": "pso", "inertia": {"start": 0.9, "end": 0.4}, "controls": ["Renewal"]}
    own["override"] = [{"problem": "ackley", "c1": 1.25}]
    with pytest.raises(RuntimeError):
        js.Study(problems, [own], runs=3, steps=60, seed=7).run(tmp_path)
    verdict, text = printed(tmp_path, capsys), Page(tmp_path / "report.html").text
    for fact in (
        "3 runs stopped at the target",
        "pso on fragile, 1-D (RuntimeError: no <licence>)",
    ):
        assert fact in verdict and fact in text
    facts = [
        "bounds = [-30.0, 30.0]",
        "steps = 60",
        "Seed7",
        "float64",
        "cpu",
        "jaxlib",
        "c2 = 1.49618",
    ]
    facts += ["inertia.start = 0.9", "Renewal.epsilon", "(but 1.25 on ackley, 2-D)"]
    assert [fact for fact in facts if fact not in text] == []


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


@pytest.mark.slow
def test_success_needs_a_target_or_a_known_optimum(tmp_path, capsys):
    problems = [{"function": styblinski_tang, "bounds": (-5, 5)}, {"function": "slope"}]
    problems += [{"function": "sphere", "bounds": (1, 2)}, {"function": "sphere", "label": "whole"}]
    table = js.Study([p | {"dim": 2} for p in problems], ["pso"], runs=3, steps=300).run(tmp_path)
    np.testing.assert_array_equal(statistics.summary(table)["success"], [np.nan] * 3 + [1])
    assert printed(tmp_path, capsys).count(" success ") == 1
    assert printed(tmp_path, capsys, "--target", "-78").count("Success means reaching -78") == 4


@pytest.mark.slow
@pytest.mark.parametrize("function", ["sphere", lambda x: jnp.sum(x**2)])
def test_errors_below_the_floor_tie(tmp_path, capsys, function):
    problem = {"function": function, "bounds": (-5, 5), "dim": 2}
    js.Study([problem], [{"name": "pso", "inertia": [0.4, 0.6]}], runs=12, steps=300).run(tmp_path)
    text = printed(tmp_path, capsys)
    assert "is not significantly better" in text and re.search("Values within .* tie", text)
    assert "is significantly better than every other" in printed(tmp_path, capsys, "--floor", "0")


@pytest.mark.guard
def test_ties_are_counted_beyond_the_rows_shown(tmp_path, capsys):
    sweep = {"name": "pso", "inertia": {"min": 0, "max": 1, "points": 60}}
    js.Study([{"function": "sphere", "dim": 2}], [sweep], runs=2, steps=0).run(tmp_path)
    assert "too few to test 60 variants" in printed(tmp_path, capsys)
    js.Study([{"function": "sphere", "dim": 2}], [sweep], runs=20, steps=0).run(tmp_path)
    assert "and 56 more" in printed(tmp_path, capsys)


@pytest.mark.guard
def test_published_labels_match_in_any_width_and_spacing(tmp_path, capsys):
    algorithm = {"name": "pso", "label": "PSO 2"}
    js.Study([{"function": "sphere", "dim": 2}], [algorithm], runs=2, steps=0).run(tmp_path)
    rows = "algorithm,dim,value\nPSO\u00a02,2,1e9\nPSO\u3000\uff12,\uff12,\uff11e9"
    (tmp_path / "paper.csv").write_text(rows, encoding="utf-8")
    assert "Of 2 published means" in printed(
        tmp_path, capsys, "--against", str(tmp_path / "paper.csv")
    )
