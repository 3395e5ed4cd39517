"""Learning parameters by gradient."""

import tomllib

import numpy as np
import optax
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.cli import main
from jaxswarm.learn.descents import Smoothed
from jaxswarm.learn.tuned import verdict

PROBLEM = js.Problem(bowl, (-5, 5), 4, args=(1.0,))
BRIEF = {"steps": 30, "runs": 16, "iterations": 12, "validation_runs": 40}


@pytest.mark.slow_but_first
@pytest.mark.parametrize("method", ["smoothed", "pathwise"])
def test_a_poor_setting_improves_and_a_study_file_holds_the_result(tmp_path, method):
    start = js.pso(10, inertia=js.linear(0.95, 0.9), v_max=None)
    tuned = js.tune(
        start, PROBLEM, ["inertia", "c2"], optimizer=optax.adam(0.05), method=method, **BRIEF
    )
    assert tuned.after < tuned.before / 10 and tuned.p < 1e-6
    assert tuned.parameters["inertia"].end < 0.7 and tuned.algorithm.particles == 10

    text = f'[[problem]]\nfunction = "sphere"\ndim = 4\n\n{tuned.toml()}'
    (tmp_path / "study.toml").write_text(text)
    (setting,) = js.Study.from_file(tmp_path / "study.toml")._settings
    assert repr(setting.run_spec.algorithm) == repr(tuned.algorithm)


@pytest.mark.slow
def test_a_threshold_needs_a_temperature_and_stays_in_range():
    start, options = js.arpso(10, d_low=0.1, d_high=0.11), BRIEF | {"iterations": 3}
    with pytest.raises(ValueError, match="give a temperature"):
        js.tune(start, PROBLEM, "d_low", method="pathwise", **options)
    rise = optax.stateless(lambda gradient, _: 0 * gradient + 0.06)
    path = js.tune(start, PROBLEM, "d_low", temperature=0.1, optimizer=rise, **options).path
    assert [setting["d_low"] for setting in path] == [0.1, 0.106184, 0.106184, 0.106184]


@pytest.mark.parametrize(
    ("algorithm", "options", "message"),
    [
        ("pso", {"learn": ["inertai"]}, "Did you mean 'inertia'"),
        ("pso", {"optimum": [0, 0]}, "2 values for 1 problems"),
        ("pso", {"optimizer": "adam"}, "optax.adam"),
        ("pso", {"method": "smoothed", "truncate": 5}, "belong to"),
        (js.pso().replace(particles=3), {}, "as a preset returns it"),
        (js.pso(10, inertia=js.linear(0.95, 0.9), v_max=None), {"optimum": 9}, "better than 9"),
    ],
)
def test_bad_input(algorithm, options, message):
    with pytest.raises(ValueError, match=message):
        js.tune(algorithm, PROBLEM, **BRIEF | options)


def family(key):
    return js.benchmarks.instance("ellipsoid", 4, key)


@pytest.mark.slow
def test_a_schedule_of_many_knots_is_learnt_on_a_family(tmp_path):
    tuned = js.tune(js.pso(10, inertia=js.linear(*[1.0] * 6)), family, "inertia", **BRIEF)
    assert tuned.after < tuned.before / 10 and np.mean(tuned.parameters["inertia"].knots) < 0.8
    (tmp_path / "study.toml").write_text(
        f'[[problem]]\nfunction = "sphere"\ndim = 4\n{tuned.toml()}'
    )
    (setting,) = js.Study.from_file(tmp_path / "study.toml")._settings
    assert repr(setting.run_spec.algorithm) == repr(tuned.algorithm)
    with pytest.raises(ValueError, match="put what changes into args"):
        js.tune("pso", lambda key: js.Problem(lambda x: bowl(x, key.ndim), (-5, 5), 2))


@pytest.mark.guard
def test_an_interruption_loses_nothing(tmp_path, monkeypatch):
    start, file, gradient = js.pso(10, inertia=0.95), tmp_path / "tune.npz", Smoothed.gradient
    whole, calls = js.tune(start, PROBLEM, **BRIEF), []

    def interrupted(descent, vector, iteration):
        calls.append(iteration)
        if len(calls) == 6:
            raise KeyboardInterrupt
        return gradient(descent, vector, iteration)

    monkeypatch.setattr(Smoothed, "gradient", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        js.tune(start, PROBLEM, checkpoint=file, **BRIEF)
    assert caught.value.result.path == whole.path[:6]
    assert js.tune(start, PROBLEM, checkpoint=file, **BRIEF).path == whole.path
    assert calls == [*range(6), *range(5, 12)]
    with pytest.raises(ValueError, match="from another call"):
        js.tune(start, PROBLEM.replace(args=(2.0,)), checkpoint=file, **BRIEF)


@pytest.mark.slow
def test_the_command_prints_an_entry(tmp_path, capsys):
    study = tmp_path / "study.toml"
    problem = 'runs = 8\nsteps = 30\n[[problem]]\nfunction = "sphere"\ndim = 3\n'
    study.write_text(f'{problem}[[algorithm]]\nname = "pso"\nparticles = 8\ninertia = 1\n')
    assert main(["tune", str(study), "--learn", "inertia", "--iterations", "15"]) == 0
    (entry,) = tomllib.loads(capsys.readouterr().out)["algorithm"]
    assert (entry["name"], entry["particles"]) == ("pso", 8) and entry["inertia"] < 0.9

    assert main(["tune", str(study), "--out", str(study)]) == 2
    study.write_text(f'{problem}[[algorithm]]\nname = "pso"\ninertia = [1, 2]\n')
    assert main(["tune", str(study)]) == 2 and "one value for each" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("after", "word"),
    [
        (np.arange(100) / 2, "better"),
        (np.arange(100) + 50, "worse"),
        (np.arange(100), "no significant change"),
        (np.r_[np.full(49, -1), np.full(51, 51)], "mixed"),  # wins most pairs, but not the median
    ],
)
def test_the_verdict_is_true_to_its_figures(after, word):
    before = np.arange(100.0)
    text, wins = verdict(before, after), np.mean(np.sign(before[:, None] - after) / 2 + 0.5)
    assert text.startswith(f"{word}. ") and f"in {wins:.0%} of pairs" in text
    assert text.endswith(f"49.5 -> {np.median(after):.3g}")
