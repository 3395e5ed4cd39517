"""An accelerator's loop, run on the CPU, against the CPU's own loop."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import bowl, compilations

import jaxswarm as js
from jaxswarm.base.mappings import drop_programs
from jaxswarm.engine import team
from jaxswarm.engine.compiled_batch import CompiledBatch
from jaxswarm.engine.layout import STRETCH
from jaxswarm.engine.sharing import apart
from jaxswarm.study.store.folder import Store


def solve(algorithm, **options):
    options = {"runs": 3, "dtype": "float64", "args": (1.0,)} | options
    return js.minimize(bowl, (-5, 5), dim=3, algorithm=algorithm, **options)


def assert_same_runs(found, expected):
    for name in ("nfev", "status"):
        np.testing.assert_array_equal(getattr(found.runs, name), getattr(expected.runs, name))
    np.testing.assert_allclose(found.runs.x, expected.runs.x, atol=1e-7)
    for name, values in expected.history.items():
        np.testing.assert_allclose(found.history[name], values, atol=1e-7)


@pytest.mark.slow
def test_every_preset_takes_the_same_steps(any_preset, accelerator):
    with accelerator() as programs:
        found = solve(any_preset(10), steps=STRETCH + 5)
    assert [p.layout.in_stretches for p in programs] == [True]
    assert_same_runs(found, solve(any_preset(10), steps=STRETCH + 5))


def test_budgets_are_exact_and_share_a_program(accelerator):
    with accelerator() as programs:
        for steps in (0, 1, STRETCH - 1, STRETCH, STRETCH + 1, 3 * STRETCH):
            result = solve(js.pso(10), steps=steps)
            assert result.runs.nfev.tolist() == [10 * (steps + 1)] * 3
            assert result.history.step[0, -1] == steps
        assert solve(js.pso(10), max_evals=777).runs.nfev.tolist() == [770] * 3
    assert len(programs) == 1


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    "options",
    [
        {"target": 1e-4, "every": 1, "record": ["x", "diversity"]},
        {"target": 1e-4, "record": ["x", "diversity"]},
        {"steps": 300, "every": 37, "record": "diversity"},
        {"patience": 4, "steps": 100},
        {"steps": 70, "every": 9, "constraints": {"type": "eq", "fun": lambda x: x[0] - x[1] - 1}},
    ],
)
def test_runs_end_and_are_recorded_within_a_stretch(options, accelerator):
    with accelerator():
        found = solve(js.pso(10), **options)
    assert_same_runs(found, solve(js.pso(10), **options))


@pytest.mark.slow
@pytest.mark.parametrize("topology", ["ring", "informing"])
def test_particles_that_move_one_by_one_see_the_moves_before_theirs(topology, accelerator):
    algorithm = js.pso(10, inertia=js.linear(0.9, 0.4), topology=topology, update="asynchronous")
    options = {"steps": 25, "constraints": [lambda x: x[0] - 0.5], "record": "pbest_x"}
    with accelerator():
        found = solve(algorithm, **options)
    assert_same_runs(found, solve(algorithm, **options))


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (js.pso(10), {"target": 1e-4, "record": "diversity"}),
        (js.pso(10), {"steps": 300, "every": 1, "constraints": [lambda x: x[0] - 0.5]}),
        (js.lshade(), {"max_evals": 600}),
        (js.auto(), {"max_evals": 300}),
    ],
)
def test_an_objective_that_is_compiled_apart_gets_the_same_steps(algorithm, options, accelerator):
    with accelerator(joined=False) as programs:
        found = solve(algorithm, **options)
    assert [type(program) for program in programs] == [apart.ApartProgram]
    assert_same_runs(found, solve(algorithm, **options))


@pytest.mark.slow
def test_a_new_objective_compiles_nothing_of_auto(accelerator):
    options = {"runs": 200, "steps": 60, "check": False}  # too large to be apart on a CPU
    with accelerator(joined=False):
        js.minimize(bowl, (-5, 5), 10, **options)
        with compilations() as compiled:
            result = js.minimize(lambda x: jnp.sum(jnp.abs(x - 2) ** 1.5), (-5, 5), 10, **options)
    assert [details["fun_name"] for details in compiled] == ["jit(objective)"]
    assert result.x == pytest.approx([2] * 10, abs=0.01)


def test_a_watched_run_takes_no_idle_steps(accelerator):
    with accelerator() as programs:
        solve(js.pso(10), steps=3, callback=lambda result: None)
    assert [p.layout.in_stretches for p in programs] == [False]


def variant(name, particles):
    return {"name": name, "particles": particles}


IN_STEP = [variant("pso", 10), variant("arpso", 12), variant("sepso", 16)]
VARIANTS = [*IN_STEP, variant("apso", 10)]


def study(function="ackley", variants=VARIANTS, max_evals=500, **problem):
    problems = [{"function": function, "bounds": (-5, 5), "dim": 3, **problem}]
    return js.Study(problems, variants, runs=3, max_evals=max_evals)


def assert_same_results(found, expected):
    columns = ["algorithm", "run", "nfev", "nit", "status", "fun"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], atol=1e-7)
    for own, other in zip(found.history_best_fun, expected.history_best_fun, strict=True):
        np.testing.assert_allclose(own, other, atol=1e-7)


@pytest.mark.slow
def test_the_variants_of_a_study_share_one_program(accelerator):
    with accelerator() as programs:
        found = study().run()
    assert sorted(len(p.keys) for p in programs) == [1, 3]  # apso has a loop of its own
    assert_same_results(found, study().run())


@pytest.mark.slow
@pytest.mark.parametrize("vectorized", [False, True])
def test_those_that_move_in_step_share_one_call_of_the_objective(vectorized, accelerator):
    marked = study(lambda x: jnp.sum(jnp.cbrt(x * x), axis=-1), IN_STEP, vectorized=vectorized)
    with accelerator() as programs:
        found = marked.run()
    (joint,) = programs
    at_the_start = len(IN_STEP)
    with joint.keys[0].settings.applied():
        assert str(joint.jitted.trace(*joint.shapes).jaxpr).count(" cbrt") <= at_the_start + 1
    assert_same_results(found, marked.run())


@pytest.mark.slow
def test_variants_of_very_different_lengths_stay_apart(accelerator):
    with accelerator() as programs:
        study(variants=[variant("pso", 5), variant("ga", 50), variant("arpso", 6)]).run()
    assert sorted(len(p.keys) for p in programs) == [1, 2]


@pytest.mark.slow
def test_checkpoints_of_a_team_resume_on_a_cpu(accelerator, monkeypatch, tmp_path):
    long, save = study(max_evals=20_000), Store.save_checkpoint

    def save_and_interrupt(store, *arguments):
        save(store, *arguments)
        if len(store.checkpoints()) == len(VARIANTS):
            raise KeyboardInterrupt

    drop_programs()
    with accelerator(), monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "save_checkpoint", save_and_interrupt)
        long.run(tmp_path, checkpoint_every=1e-6)
    found, expected = long.run(tmp_path), long.run()
    assert found.nfev.tolist() == expected.nfev.tolist()
    for own, other in zip(found.history_best_fun, expected.history_best_fun, strict=True):
        np.testing.assert_allclose(own[:15], other[:15], atol=1e-7)


@pytest.mark.slow
def test_a_variant_that_fails_does_not_take_its_team_along(accelerator, monkeypatch, tmp_path):
    start = CompiledBatch.__init__

    def failing(batch, spec, *others):
        if spec.algorithm.particles == 12:
            raise ArithmeticError("twelve")
        start(batch, spec, *others)

    monkeypatch.setattr(CompiledBatch, "__init__", failing)
    with accelerator(), pytest.raises(ArithmeticError, match="twelve"):
        study(variants=IN_STEP[:2]).run(tmp_path)
    assert set(js.load(tmp_path).algorithm) == {"pso"}


@pytest.mark.slow
def test_a_resumed_variant_can_join_one_that_starts(accelerator, monkeypatch, tmp_path):
    two, save = study(variants=IN_STEP[:2], max_evals=600), Store.save_checkpoint

    def lose_the_first(store, *arguments):
        earlier = store.checkpoints()
        save(store, *arguments)
        for path in earlier:
            path.unlink()
            raise KeyboardInterrupt

    drop_programs()
    with accelerator():
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Store, "save_checkpoint", lose_the_first)
            two.run(tmp_path, checkpoint_every=1e-9)
        drop_programs()
        found = two.run(tmp_path)
    assert_same_results(found, two.run())


@pytest.mark.guard
def test_an_interruption_just_after_a_chunk_leaves_a_sound_checkpoint(monkeypatch, tmp_path):
    note, options = team._note_arrival, {"steps": 20, "checkpoint": tmp_path / "run.npz"}

    def interrupted(members, stop):
        if stop == 7:
            raise KeyboardInterrupt
        note(members, stop)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(team, "_note_arrival", interrupted)
        solve(js.pso(10), callback=lambda result: None, **options)
    assert_same_runs(solve(js.pso(10), **options), solve(js.pso(10), steps=20))
