"""A user's motion, topology, boundary rule and algorithm work wherever ours do."""

import shutil
from pathlib import Path

import chex
import jax
import numpy as np
import pytest
from helpers import assert_same_table, bowl
from own_parts import Climber, Homing, Turning, stay, swarm

import jaxswarm as js
from jaxswarm.cli import main

PROBLEM = js.Problem(bowl, (-5, 5), 3, (1.0,))
OWN = pytest.mark.parametrize("algorithm", [swarm, Climber()], ids=["swarm", "algorithm"])
HEAD = 'runs = 2\nsteps = 20\n[[problem]]\nfunction = "sphere"\ndim = 3\n[[algorithm]]\n'


@pytest.fixture
def study(tmp_path):
    shutil.copy(Path(__file__).with_name("own_parts.py"), tmp_path / "mine.py")

    def read(entry):
        (tmp_path / "study.toml").write_text(HEAD + entry)
        return js.Study.from_file(tmp_path / "study.toml")

    return read


@pytest.mark.slow
@OWN
def test_they_keep_the_contract_and_their_states_can_be_saved(algorithm, tmp_path):
    js.check(algorithm)
    state, _ = js.run(jax.random.key(0), algorithm, PROBLEM, 100)
    js.save_state(tmp_path / "state.npz", state)
    chex.assert_trees_all_equal(js.load_state(tmp_path / "state.npz", algorithm, PROBLEM), state)
    assert state.best_fun < 1e-2


@pytest.mark.guard
def test_they_move_one_at_a_time():
    algorithm = js.swarm(Homing(), topology=Turning(), boundary=stay, update="asynchronous")
    result = js.minimize(bowl, (-5, 5), 3, algorithm, (1.0,), steps=150)
    assert result.fun < 1e-3 and result.runs.info.distance.tolist() == [151]


@pytest.mark.slow
def test_a_learnt_frame_serves_a_motion_that_reads_the_whole_swarm():
    problem = js.benchmarks.instance(narrow, 4, bounds=(-5, 5))
    plain, framed = (
        js.minimize(problem.fun, problem.box, algorithm=js.fips(controls=own), runs=5, steps=400)
        for own in ([], [js.LearnedFrame()])
    )
    assert np.median(framed.runs.fun) < 1e-3 * np.median(plain.runs.fun)


def narrow(x):
    return ((x * np.logspace(0, 3, 4, dtype="f4")) ** 2).sum()


@pytest.mark.slow
def test_tune_learns_their_numbers_and_arrays(study):
    start = js.swarm(Homing(0.3, np.ones(3)), topology=Turning(), boundary=stay)
    options = {"steps": 20, "runs": 8, "iterations": 8, "validation_runs": 30}
    tuned = js.tune(start, PROBLEM, **options)
    assert tuned.algorithm.motion.pull > 0.3 and (tuned.algorithm.motion.weights != 1).all()
    entry = tuned.toml().replace("own_parts:", "mine.py:").partition("\n")[2]
    read = study(entry)._settings[0].run_spec.algorithm
    assert (
        jax.tree.leaves(read)[0] == tuned.algorithm.motion.pull and read.boundary.__name__ == "stay"
    )
    longer = options | {"runs": 64, "iterations": 16, "nudges": {"reach": js.Nudge(log=True)}}
    assert js.tune(Climber(reach=30.0), PROBLEM, **longer).parameters["reach"] < 10


@pytest.mark.slow
def test_a_study_file_composes_parts_and_sweeps_their_parameters(study, tmp_path):
    entry = """
motion = { name = "mine.py:Homing", pull = { start = [1, 2], end = 0.5 }, weights = [[1, 2, 1]] }
topology = { name = "mine.py:Turning", k = 2 }
boundary = "mine.py:stay"
controls = [{ name = "Collisions", radius = [1e-4, 1e-3] }, "renewal"]
"""
    table = study(entry).run(tmp_path / "out")
    assert table["algorithm"].unique().tolist() == ["Homing"]
    assert len(table.groupby(["Homing.pull.start", "Collisions.radius"])) == 4
    algorithm = js.swarm(
        Homing(js.linear(2.0, 0.5), np.array([1.0, 2, 1])),
        topology=Turning(2),
        boundary=stay,
        controls=[js.Collisions(radius=1e-3), js.Renewal()],
    )
    alone = js.minimize(
        js.benchmarks.sphere, (-100, 100), 3, algorithm, runs=2, steps=20, dtype="float64"
    )
    np.testing.assert_allclose(table["fun"][-2:], alone.runs.fun, rtol=1e-6)
    grown = study(entry.replace("1e-3]", "1e-3, 1e-2]")).run(tmp_path / "out")
    assert_same_table(grown[grown["Collisions.radius"] < 1e-2].reset_index(drop=True), table)
    with pytest.raises(ValueError, match="holds a different study"):
        study(entry.replace("k = 2", "k = 3")).run(tmp_path / "out")


def test_sets_of_controls_are_an_axis(study):
    read = study('name = "pso"\ncontrols = [[], [{ name = "Repulsion", d_low = 1e-3 }, "Renewal"]]')
    assert [s.variant for s in read._settings] == [
        "pso (controls=none)",
        "pso (controls=Repulsion(d_low=0.001) + Renewal)",
    ]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('name = "pso"\ncontrols = [{ name = "Colisions" }]', "line 8.*Did you mean 'collisions'"),
        ('name = "pso"\ncontrols = [{ name = "Collisions", radios = 1 }]', "Did you mean 'radius'"),
        ('name = "pso"\ncontrols = [{ name = "Collisions", radius = -1 }]', "radius must be"),
        ('name = "pso"\ncontrols = [[{ name = "Renewal", epsilon = [1, 2] }]]', "single numbers"),
        ('name = "pso"\ntopology = "mine.py:Homing"', "a subclass of js.Topology"),
        ('name = "swarm"', "swarm needs a value for motion"),
        ('name = "mine.py:Homing"', "must return an algorithm"),
    ],
)
def test_mistakes_in_a_study_file_are_named(study, entry, message):
    with pytest.raises(ValueError, match=message):
        study(entry)


@pytest.mark.slow
def test_commands_take_them(study, tmp_path, capsys):
    names = ["--algorithms", *(f"{tmp_path / 'mine.py'}:{name}" for name in ("swarm", "Climber"))]
    assert (
        main(["compare", "sphere", "--dim", "3", "--runs", "2", "--max-evals", "200", *names]) == 0
    )
    assert "Climber" in capsys.readouterr().out
    out = str(tmp_path / "a.gif")
    assert main(["animate", "sphere", "--dim", "3", "--steps", "2", "--out", out, *names]) == 0


class Worded(js.Motion):
    mode: str = "fast"

    def velocity(self, move, state, topology):
        return move.x[0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: js.swarm(Homing), "an instance of a subclass"),
        (lambda: js.swarm(js.Motion()), "needs a method velocity"),
        (lambda: js.pso(topology=Turning), r"write Turning\(\)"),
        (lambda: js.pso(boundary=abs), r"takes \(x, v, box, random\)"),
        (lambda: Homing(), r"js.swarm\(Homing\(\)\)"),
        (lambda: js.swarm(Worded()), "motion.mode is 'fast'.*js.static"),
        (lambda: js.swarm(Worded(1.0)), r"Worded.velocity must return shape \(20, 3\)"),
        (lambda: js.Algorithm(), "needs a method sample"),
    ],
)
def test_mistakes_in_python_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        js.minimize(bowl, (-5, 5), 3, build())
