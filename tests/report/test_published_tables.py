"""`jaxswarm report --against`: reading a published table, and the verdicts."""

import csv

import pandas as pd
import pytest

import jaxswarm as js
from jaxswarm.cli import main
from jaxswarm.report.statistics.comparison import compare, verdict
from jaxswarm.report.statistics.published import Published, read_published
from jaxswarm.study.store.load import with_parameters

PLAIN = """\
problem,dim,particles,algorithm,statistic,value
rastrigin,4,20,Größe,mean,1234.50
rastrigin,4,,Größe,best,1.5E-03
"""


def read(tmp_path, content):
    path = tmp_path / "published.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_published(path)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
        "sep=;\n" + PLAIN.replace(",", ";").replace("1234.50", "1.234,50"),
        "Table 3, as printed\n\n" + PLAIN.replace("\n", ",,\n") + ",,,,,\n",
        PLAIN.replace(",", " , ").replace("algorithm", "Algorithm").replace("value", "VALUE"),
        PLAIN.replace("1234.50", '"1,234.50"').replace("E-", "e−") + "sphere,4,,GA,mean,-\n",
        PLAIN.replace("1234.50", "1234.50 ± 3.10E+00").replace("-03", "-03 (2.4e-4) +"),
        PLAIN.replace("problem,dim,", "Function,Dimension,").replace("algorithm", "Method"),
    ],
    ids=range(10),
)
def test_a_table_as_spreadsheets_save_it(tmp_path, content):
    assert [
        (row.cells["algorithm"], row.numbers, row.value, row.rounding)
        for row in read(tmp_path, content)
    ] == [
        ("Größe", {"dim": 4, "particles": 20}, 1234.5, pytest.approx(0.005)),
        ("Größe", {"dim": 4}, 0.0015, pytest.approx(5e-5)),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1234.50", '"1,234"', "line 2: '1,234' could be read two ways"),
        ("1234.50", "1234,50", "line 2: it has more cells"),
        ("1234.50", "small", "line 2: the value 'small' is not a number"),
        ("value", "mean", "needs a header with the columns algorithm and value"),
        ("dim", "problem", "two columns are named problem"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, PLAIN.replace(old, new))


@pytest.mark.parametrize(
    ("ours", "options", "expected"),
    [
        (14.7, {}, "agrees"),  # the margin is 3√2 × 1 + 0.5 = 4.743
        (5.3, {}, "agrees"),
        (14.8, {}, "worse"),
        (5.2, {}, "better"),
        (14.8, {"maximize": True}, "better"),
        (14.8, {"precision": 15}, "agrees"),
    ],
)
def test_verdicts(ours, options, expected):
    figure = Published("", {}, value=10, rounding=0.5, numbers={})
    assert verdict(ours, 1.0, figure, **{"precision": 0, "maximize": False, **options}) == expected


@pytest.mark.parametrize(("zero", "rounding"), [("0", 0), ("0.00E+00", 0), ("0.00", 0.005)])
def test_only_a_zero_with_decimals_shows_its_rounding(tmp_path, zero, rounding):
    assert read(tmp_path, PLAIN.replace("1234.50", zero))[0].rounding == rounding


def runs_on(problem, values, **columns):
    names = {"problem": problem, "case": problem, "algorithm": "pso", "variant": "pso"}
    return pd.DataFrame({"fun": values, "maximize": False} | names | columns)


def test_infeasible_runs_earn_no_verdict(tmp_path):
    table = runs_on("ball", [1.0, 9.0], violation=[0.5, 0], history_violation=None)
    figures = read(tmp_path, "algorithm,statistic,value\npso,mean,9\npso,best,9\n")
    assert compare(table, figures)[["ours", "verdict"]].values.tolist() == [
        [9, "infeasible"],
        [9, ""],
    ]


@pytest.mark.parametrize(
    ("problem", "mean", "expected"),
    [
        ("cec2017_f5", 503, "unclear"),  # an error of 503 or of 3
        ("cec2017_f5", 900, "better"),  # either way
        ("cec2017_f5", 3, "worse"),
        ("cec2013_f5", -900, "unclear"),
        ("cec2013_f5", 503, "better"),
    ],
)
def test_a_mean_that_may_include_the_optimum(tmp_path, problem, mean, expected):
    figures = read(tmp_path, f"function,algorithm,mean\nF5,pso,{mean}\n")
    assert compare(runs_on(problem, [20.0, 21.0]), figures)["verdict"][0] == expected


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    algorithm = {"name": "arpso", "label": "Größe", "d_low": [1e-2, 1e-3]}
    js.Study([{"function": "rastrigin", "dim": 4}], [algorithm], runs=6, steps=100).run(out)
    return out


def test_report_against_a_table(folder, tmp_path, capsys):
    (tmp_path / "paper.csv").write_text(
        "problem,particles,d_low,algorithm,statistic,value\n"
        "Rastrigin,20,0.01,GRÖßE,mean,500\n"
        "rastrigin,,1e-3,Größe,mean,-500\n"
        "rastrigin,20,0.01,Größe,percent_time_repelling,14\n"
        "rastrigin,40,0.01,Größe,mean,1\n",
        encoding="utf-8",
    )
    assert main(["report", str(folder), "--against", str(tmp_path / "paper.csv")]) == 0
    summary = "ours agree with 0, are better than 1 and worse than 1"
    assert summary in capsys.readouterr().out
    assert summary in (folder / "report.html").read_text("utf-8")
    rows = list(csv.DictReader((folder / "report-against.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["runs"], row["verdict"]) for row in rows] == [
        ("6", "better"),
        ("6", "worse"),
        ("6", ""),
        ("0", "not run"),
    ]
    runs = js.load(folder).query("d_low == 0.01")
    assert float(rows[0]["ours"]) == runs["fun"].mean()
    assert float(rows[0]["se"]) == pytest.approx(runs["fun"].std() / 6**0.5)
    assert float(rows[2]["ours"]) == pytest.approx(runs["repelling_steps"].mean())


@pytest.mark.parametrize(
    ("content", "message"),
    [(PLAIN, "line 2 fits both"), (PLAIN.replace("Größe", "GA"), "No published row fits")],
)
def test_rows_must_fit_one_setting(folder, tmp_path, content, message):
    table = with_parameters(js.load(folder), folder, ["particles"])
    with pytest.raises(ValueError, match=message):
        compare(table, read(tmp_path, content))
