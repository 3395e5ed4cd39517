"""`js.pareto` on a user's own objectives, and fronts in a study."""

import re
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same_table, bowl
from matplotlib.figure import Figure

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.cli import main


def two_bowls(x):
    """Its front is the line from (0, 0) to (1, 1)."""
    return bowl(x), bowl(x, 1.0)


def solved(algorithm, fun=two_bowls, **options):
    return js.pareto(fun, (-3, 3), 2, algorithm, **{"max_evals": 2000} | options)


def assert_near_the_front(front):
    assert front.success and 0.97 < front.hypervolume([2, 2]) / (10 / 3) < 1


@pytest.mark.slow_but_first
@pytest.mark.parametrize("build", [js.smpso, js.nsga2])
def test_the_front_of_all_runs_and_of_each(build):
    front = solved(build(40), runs=3)
    np.testing.assert_allclose(front.fun, [two_bowls(x) for x in front.x[:]], rtol=1e-5)
    assert (np.diff(front.fun[:, 0]) > 0).all() and (np.diff(front.fun[:, 1]) < 0).all()
    assert [(len(run), run.nfev) for run in front.runs] == [(40, 2000)] * 3 and len(front) > 40
    for run in front.runs:
        assert_near_the_front(run)
        assert front.igd_plus(run.fun) == 0 < run.igd_plus(front.fun)
    assert front.history.front_size[:, -1].tolist() == [40] * 3 and "points: " in repr(front)
    assert list(front.table(["near", "far"])) == ["near", "far", "x[0]", "x[1]"]
    np.testing.assert_array_equal(
        front.plot(ax=Figure().add_subplot()).lines[0].get_xydata(), front.fun
    )


@pytest.mark.slow
@pytest.mark.parametrize("build", [js.smpso, js.nsga2])
def test_a_run_is_the_same_alone_on_an_accelerators_loop_and_by_ask_and_tell(build, monkeypatch):
    options = {"steps": 8, "max_evals": None, "dtype": "float64"}
    batch = solved(build(9), runs=3, **options)
    np.testing.assert_allclose(solved(build(9), host=True, **options).x, batch.runs[0].x)
    monkeypatch.setattr(machine, "is_accelerator", lambda: True)
    np.testing.assert_allclose(solved(build(9), runs=2, **options).runs[1].x, batch.runs[1].x)

    algorithm, keys = build(9), jax.random.split(jax.random.key(0), 2)
    problem, blank = (js.Problem(f, (-3, 3), 2, objectives=2) for f in (two_bowls, None))
    runs = jax.jit(jax.vmap(lambda key: js.run(key, algorithm, problem, 2, record="front_fun")))
    state = algorithm.init(keys[1], blank)
    for _ in range(3):
        x, state = algorithm.ask(state, blank)
        state, info = algorithm.tell(state, blank, problem.evaluate(x))
    np.testing.assert_allclose(info.front_fun, runs(keys)[1].front_fun[1, -1], rtol=1e-4)
    with pytest.raises(ValueError, match="2 values for each of the 9 points"):
        algorithm.tell(state, blank, np.zeros(9))


class Scatter(js.Motion):
    def velocity(self, move, state, topology):
        noise = move.random.normal("scatter", move.x.shape)
        return move.attractor + 0.5 * noise * (move.pbest - move.attractor) - move.x


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"motion": Scatter(), "controls": [js.Collisions(0.003)]}, "collided"),
        ({"controls": [js.Repulsion(0.12, 0.13)]}, "phase"),
    ],
)
def test_an_own_motion_and_the_papers_cures(options, count):
    front = solved(js.smpso(40, **options), record=count)
    assert_near_the_front(front)
    assert front.history[count].any()


@pytest.mark.slow
def test_plain_python_with_three_objectives_resumes_from_within_its_first_step(tmp_path):
    class Stop(BaseException): ...

    def plain(p, stop=[7, 45]):  # noqa: B006
        if stop and len(calls) == stop[0]:
            raise Stop(stop.pop(0))
        calls.append(p)
        return [p["a"] ** 2, (p["a"] - 1) ** 2 + p["n"], len(p["kind"]) - p["n"]]

    calls, bounds = [], {"a": (-2, 2), "n": (0, 3), "kind": js.Choice(["lean", "very rich"])}
    options = {"algorithm": js.nsga2(10), "max_evals": 200, "integrality": ["n"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXSWARM_UNCHANGED", "function")  # it counts its calls
        for _ in range(2):
            with pytest.raises(Stop):
                js.pareto(plain, bounds, checkpoint=tmp_path / "c.npz", **options)
        resumed = js.pareto(plain, bounds, checkpoint=tmp_path / "c.npz", **options)
    whole = js.pareto(plain, bounds, **options)
    assert resumed.table().equals(whole.table()) and resumed.nfev == whole.nfev
    assert set(whole.table()["kind"]) == {"lean"} and whole.fun.shape[1] == 3
    assert len(whole.plot(ax=Figure().add_subplot()).get_xticks()) == 3


@pytest.mark.slow
def test_vectorized_infeasible_and_spoilt_by_float32():
    def columns(x):
        return jnp.sum(x**2, axis=1), jnp.sum((x - 1) ** 2, axis=1)

    assert_near_the_front(solved(js.smpso(40), columns, vectorized=True))
    front = solved(js.smpso(40), constraints=lambda x: 7 - x[0])
    assert not front.success and front.fun.shape == (0, 2) and "satisfies" in front.message
    with pytest.warns(UserWarning, match="float64 is used"):
        front = solved(js.smpso(40), lambda x: (1e9 * bowl(x), 1e7 + bowl(x, 1.0)))
    assert len(front) == 40


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.minimize(two_bowls, (0, 1), 2), "use js.pareto"),
        (lambda: js.minimize(bowl, (0, 1), 2, "smpso"), "use js.pareto"),
        (lambda: solved("smpso", bowl), "use js.minimize"),
        (lambda: solved("pso"), "finds fronts"),
        (lambda: solved(js.auto(v_max=0.1)), "none of a swarm's options"),
        (lambda: solved("smpso", target=0), "takes no target"),
        (lambda: solved("smpso", polish=True), "takes no polish"),
        (lambda: solved("smpso", rnus=2), "runs"),
        (lambda: solved("smpso", js.noisy(two_bowls)), "under noise"),
        (lambda: solved("smpso", maximize=[True] * 3), "must return 3 numbers"),
        (lambda: solved("nsga2", constraints={"type": "eq", "fun": sum}), "equality constraint"),
        (lambda: js.smpso(controls=[js.Renewal()]), "Renewal needs a single best value"),
        (lambda: js.benchmarks.zdt(5), "no zdt5"),
        (lambda: js.Study([{"function": two_bowls, "bounds": [(0, 1)]}], ["pso"]), "reference"),
        (lambda: js.Study([{"function": "zdt1", "target": 1}], ["smpso"]), "no target"),
        (lambda: js.Study([{"function": "zdt1", "reference": [1]}], ["smpso"]), "2 finite numbers"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def gain_and_cost(x):
    return -bowl(x), bowl(x, 1.0)


@pytest.mark.slow
def test_a_study_scores_stores_races_and_draws_fronts(tmp_path, capsys):
    own = {"function": gain_and_cost, "bounds": (-3, 3), "dim": 2, "maximize": [True, False]}
    problems = [
        own | {"reference": [-2, 2]},
        {"function": "dtlz2", "dim": 4, "score": "igd+", "shift": True, "instance": "per_run"},
    ]
    sweep = {"name": "smpso", "particles": 10, "v_max": [1e-9, 0.5], "mutation_index": 1e9}
    study = js.Study(problems, [sweep], runs=8, steps=20, history=4)
    raced = study.run(out := tmp_path / "out", race=True)
    assert (raced["dropped"] == (raced["v_max"] < 0.1)).all()
    table = study.run(out)
    assert table["maximize"].tolist() == [True] * 16 + [False] * 16
    for run in table[:16].itertuples():
        np.testing.assert_allclose(run.front_fun, [gain_and_cost(x) for x in run.front_x], 1e-5)
        near, far = np.minimum(run.front_fun[::-1] * [-1, 1], 2).T
        assert run.fun == pytest.approx(np.diff(near, append=2) @ (2 - far))
        assert run.history_best_fun[-1] == pytest.approx(run.fun)
    assert table["front_fun"].iloc[-1].shape[1] == 3

    assert main(["report", str(out), "--figures", str(tmp_path / "figures")]) == 0
    verdicts = re.findall(r"(hypervolume|igd\+): smpso \(v_max=0.5\) has", capsys.readouterr().out)
    assert len(verdicts) == len(list(tmp_path.glob("figures/*-fronts.png"))) == 2
    assert main(["export", str(out), str(tmp_path / "runs.csv"), "--target", "1"]) == 0
    (shutil.copytree(out, tmp_path / "lost") / "study.json").unlink()
    assert_same_table(study.run(tmp_path / "lost"), table)
