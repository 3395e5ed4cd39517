"""What a study expands to, and how its file may be written."""

import codecs
import re

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.study.describe import identity
from jaxswarm.study.run.memory import Hardware

PLAIN = """\
title = "Größe"
runs = 3
max_evals = 1000

[[problem]]
function = "rastrigin"
dim = [2, 3]

[[algorithm]]
name = "arpso"
inertia = { start = 0.4, end = 0.1 }
d_low = [5e-6, 1e-4]
"""


def read(tmp_path, content):
    path = tmp_path / "study.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return js.Study.from_file(path)


def settings(study):
    return list(study._manifest["settings"].values())


def sphere_study(*algorithms, **options):
    return js.Study([{"function": "sphere", "dim": 2}], list(algorithms), **{"steps": 5, **options})


def other_case(text):
    text = re.sub(r"^(\w+) =", lambda key: key[0].upper(), text, flags=re.MULTILINE)
    return text.replace("[[problem", "[[Problem").replace("arpso", "ARPSO").replace("ras", "Ras")


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + PLAIN.encode(),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.encode("utf-32"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("1000", "1e3").replace("[2, 3]", "[2.0, 3]"),
        PLAIN.replace("max_evals", "max-evals").replace("[[algorithm]]", "[algorithm]"),
        other_case(PLAIN),
    ],
    ids=range(10),
)
def test_a_file_as_people_save_it_is_the_same_study(tmp_path, content):
    assert read(tmp_path, content)._manifest == read(tmp_path, PLAIN)._manifest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("d_low", "d_lwo", "[[algorithm]] 1, line 12: Unknown key 'd_lwo'. Did you mean 'd_low'?"),
        ("runs", "rnus", "study.toml, line 2: Unknown key 'rnus'. Did you mean 'runs'?"),
        ("name", "nmae", "line 10: Unknown key 'nmae'. Did you mean 'name'?"),
        ("start", "strat", "line 11: Unknown key 'strat'. Did you mean 'start'?"),
        ("[[problem", "[[problme", "line 5: Unknown key 'problme'. Did you mean 'problem'?"),
        ('"rastrigin"', '"rastrigen"', "line 6: Unknown function 'rastrigen'. Did you mean"),
        ('"arpso"', "“arpso”", "not valid TOML"),
        ("runs = 3", "runs = 3\nRUNS = 4", "runs is given twice"),
        ("runs = 3", "runs = 2.5", "runs must be a whole number"),
        ("runs = 3", "runs = [2, 3]", "runs must be one number"),
        ("runs = 3", "runs = 5e7", "200,000,000 runs, and the limit is 100,000,000"),
        ("runs = 3", "version = 2", "has format 2, but this jaxswarm reads up to 1"),
        ("1000", "5", "on rastrigin, 2-D: max_evals=5 is less than one swarm"),
        ("[5e-6, 1e-4]", "[]", "d_low must list from 1"),
        ("[5e-6, 1e-4]", "[1e-4, 0.0001]", "is in the study twice"),
        ("[5e-6, 1e-4]", "{ min = 1e-6, max = 1e-3 }", "needs points= or samples="),
        ("[5e-6, 1e-4]", "{ min = 0, max = 1, log = true }", "d_low.min must be above 0"),
        ("[5e-6, 1e-4]", "{ min = 0, max = 0.1 }\nsamples = 1e9", "the limit is 250,000"),
        ("[2, 3]", "1e9", "dim must be at most"),
        ("1e-4]", "1e-4]\n[[algorithm.override]]\ndim = 9\nc1 = 1", "matches none of rastrigin"),
    ],
)
def test_mistakes_get_their_place_and_a_fix(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(tmp_path, PLAIN.replace(old, new))


def test_a_huge_grid_is_refused_without_being_built():
    grid = {name: list(np.linspace(0.1, 1, 1000)) for name in ("inertia", "c1", "c2", "v_max")}
    with pytest.raises(ValueError, match="1,000,000,000,000 settings"):
        sphere_study({"name": "pso", **grid})


def test_grids_ranges_and_schedules_become_columns():
    study = sphere_study(
        {
            "name": "pso",
            "inertia": {"start": [0.9, 0.6], "end": 0.4},
            "v_max": {"min": 0.01, "max": 1, "log": True, "points": 3},
        }
    )
    assert [setting["columns"] for setting in settings(study)] == [
        {"inertia.start": start, "v_max": v_max} for start in (0.9, 0.6) for v_max in (0.01, 0.1, 1)
    ]


@pytest.mark.parametrize("sampler", ["sobol", "random"])
def test_samples_fill_their_ranges_and_can_be_extended(sampler):
    def drawn(samples):
        ranges = {"c1": {"min": 1, "max": 3}, "v_max": {"min": 1e-4, "max": 1, "log": True}}
        study = sphere_study({"name": "pso", "samples": samples, "sampler": sampler, **ranges})
        return np.array([list(setting["columns"].values()) for setting in settings(study)])

    points = drawn(64)
    unit = np.column_stack([(points[:, 0] - 1) / 2, np.log10(points[:, 1]) / 4 + 1])
    quadrants = np.histogramdd(unit, 2, [(0, 1)] * 2)[0]
    assert quadrants.sum() == 64 and quadrants.min() >= (16 if sampler == "sobol" else 8)
    np.testing.assert_array_equal(drawn(10), points[:10])


def test_overrides_and_budgets_apply_from_the_inside_out():
    overrides = [{"problem": "Ackley", "c1": 1.0}, {"problem": "ackley", "dim": 3, "steps": 7}]
    study = js.Study(
        [{"function": "sphere", "dim": 2, "steps": 5}, {"function": "ackley", "dim": [2, 3]}],
        [{"name": "pso", "c1": 2.0, "runs": 4, "override": overrides}],
        max_evals=400,
    )
    assert [(s["variant"], s["runs"], s["definition"]) for s in settings(study)] == [
        ("pso", 4, {"label": "pso", "name": "pso", **own})
        for own in ({"c1": 2, "steps": 5}, {"c1": 1, "max_evals": 400}, {"c1": 1, "steps": 7})
    ]


def test_entries_with_one_label_are_told_apart():
    study = sphere_study({"name": "pso", "c1": 1.0, "c2": 2}, {"name": "pso", "c1": 2.0, "c2": 2})
    assert [setting["variant"] for setting in settings(study)] == ["pso (c1=1.0)", "pso (c1=2.0)"]


def test_one_structure_is_one_compilation_and_batches_fit_the_memory():
    study = sphere_study({"name": "pso", "c1": [1, 2, 3], "topology": ["star", "ring"]}, runs=100)
    facts = study._plan(None, None)[0].facts()
    assert (facts["runs"], facts["compilations"], facts["evaluations"]) == (600, 2, 600 * 6 * 20)
    small = study._plan(None, None, Hardware(memory=10**6, is_cpu=False))[0].facts()
    assert small["compilations"] == 2 < small["batches"] and small["batch_bytes"] <= 10**6


def shifted(x, centre, height=0.0):
    return bowl(x, centre) + height


@pytest.mark.parametrize(
    ("args", "column", "heights"),
    [
        ({"height": [1.0, 2.0], "centre": [[0.5, 0.25]]}, "args.height", [1, 2]),
        ([[[0.5, 0.25], 1.0], [[0.5, 0.25], 2.0]], "args", [1, 2]),
        ((np.array([0.5, 0.25]), 3.0), "fun", [3]),
    ],
)
def test_args_reach_the_objective(args, column, heights):
    problem = {"function": shifted, "bounds": (-1, 1), "dim": 2, "args": args}
    table = js.Study([problem], ["pso"], runs=1, steps=200).run()
    assert column in table
    np.testing.assert_allclose(table["fun"], heights)
    np.testing.assert_allclose(table["x"][0], [0.5, 0.25], atol=1e-6)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"function": shifted, "dim": 2}, "shifted needs bounds"),
        ({"function": shifted, "bounds": [(0, 1)]}, "args does not fit shifted"),
        ({"function": shifted, "bounds": [(0, 1)], "args": {"center": 1}}, "Did you mean 'centre'"),
        ({"function": lambda x: x, "bounds": (0, 1), "dim": 2}, "returned shape (2,)"),
    ],
)
def test_a_faulty_objective_is_found_before_any_work(problem, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        js.Study([problem], ["pso"])


def test_only_a_function_from_a_step_to_a_number_is_shown_as_a_schedule(monkeypatch):
    def of_two(x, y):
        return x + y

    def branching(step):
        return 1 if step > 0 else 0

    def pair(step):
        return [step, step]

    def eager(step):
        return step * float(jnp.sqrt(2.0))

    assert identity.column_value(lambda step: 0.9**step).startswith("schedule ")
    for function in of_two, branching, pair, eager:
        assert identity.column_value(function) == identity.describe(function)
    monkeypatch.setattr(identity, "schedule_digest", lambda schedule: {}["a fault of ours"])
    with pytest.raises(KeyError):
        identity.column_value(lambda step: 0.9**step)
