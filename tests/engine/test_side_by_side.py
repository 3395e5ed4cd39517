"""On an accelerator, the cases of a suite share one batch, and no result shows it."""

import gc
import os
import subprocess
import sys
import time
import weakref
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.base.mappings import drop_programs
from jaxswarm.cli.bench import reference
from jaxswarm.engine.launch import launch
from jaxswarm.engine.sharing.suite import Suite
from jaxswarm.engine.stack import Stack
from jaxswarm.study.run import work, workers
from jaxswarm.study.run.memory import Hardware
from jaxswarm.study.run.plan import make_plan
from jaxswarm.study.store.folder import Store

CARD = Hardware(memory=30 * 10**9, is_cpu=False)


def ridge(x, height=1.0):
    return height * jnp.abs(x[0] - 1) + bowl(x[1:], -2.0)


def shaken(x, key):
    return bowl(x, 1.0) + 0.01 * jax.random.normal(key, dtype=x.dtype)


def shaken_ridge(x, key):
    return ridge(x) + 0.01 * jax.random.normal(key, dtype=x.dtype)


def case(function, bounds=(-5, 5), **more):
    return {"function": function, "bounds": bounds, "dim": 3, **more}


PLAIN = [case("rosenbrock", (-2, 2)), case(ridge), case("ackley", (-30, 20), shift=True)]
SWEPT = {"name": "pso", "particles": 10, "inertia": [0.4, 0.6]}
STUDIES = {
    "boxes, settings and unlike sizes": ([*PLAIN, case("sphere", runs=5)], [SWEPT]),
    "targets": ([case(ridge, target=0.1), case(bowl, target=1e-3)], ["arpso"]),
    "data for each run": (
        [case("rastrigin", rotate=True, instance="per_run"), case(ridge, args=[(1.0,), (9.0,)])],
        ["pso"],
    ),
    "constraints": (
        [
            case(bowl, constraints=[lambda x: 1 - x[0]]),
            case(ridge, constraints=[{"type": "ineq", "fun": lambda x: x[1] - x[2] - 1}]),
        ],
        ["pso", "apso"],
    ),
    "noise": ([case(f, args=(js.fresh_key,)) for f in (shaken, shaken_ridge)], ["pso", "apso"]),
    "variants that join": (PLAIN, ["pso", "arpso", "adaptive_pso"]),
    "fronts": ([{"function": f, "dim": 3} for f in ("zdt1", "zdt2")], [js.nsga2(12)]),
}


def cases_in(programs):
    """For each program, how many cases each of its algorithms has."""
    problems = ([key.shapes.problem for key in program.keys] for program in programs)
    return sorted([len(getattr(p, "cases", [p])) for p in own] for own in problems)


def assert_same_runs(found, expected):
    """But for rounding, which a run this short does not magnify much."""
    columns = ["problem", "algorithm", "run", "nfev", "nit", "status", "fun"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-6, atol=1e-9)
    for name in ("history_step", "history_best_fun", "history_diversity"):
        for own, other in zip(found[name], expected[name], strict=True):
            np.testing.assert_allclose(own, other, rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("name", STUDIES)
def test_each_run_has_the_result_that_it_has_on_a_cpu(name, accelerator):
    problems, algorithms = STUDIES[name]
    study = js.Study(problems, algorithms, runs=3, steps=40)
    with accelerator() as programs:
        found = study.run()
    counts = [count for own in cases_in(programs) for count in own]
    assert counts == [len(problems)] * len(algorithms)
    assert_same_runs(found, study.run())


@pytest.mark.guard
def test_cases_resume_from_unlike_checkpoints_and_grow(accelerator, monkeypatch, tmp_path):
    """One has no checkpoint, one an early one, and one a later one."""
    study, save = js.Study(PLAIN, [js.pso(10)], runs=3, steps=90), Store.save_checkpoint
    saves = []

    def save_some(store, key, checkpoint):
        saves.append(key)
        if len(saves) in (2, 6):
            save(store, key, checkpoint)
        if len(saves) == 6:
            raise KeyboardInterrupt

    monkeypatch.setattr(Store, "save_checkpoint", save_some)  # each patch has its own programs
    drop_programs()
    with accelerator() as programs:
        with pytest.raises(KeyboardInterrupt):
            study.run(tmp_path, checkpoint_every=1e-9)
        notes = [
            study._plan(tmp_path, size)[0].note_on_checkpoints(Store(tmp_path))
            for size in (None, 6)
        ]
        assert notes[0] == "" and "2 of the 2 checkpoints are not used" in notes[1]
        assert_same_runs(study.run(tmp_path), study.run())
        assert cases_in(programs) == [[3]]
        larger = js.Study([*PLAIN, case("sphere")], [js.pso(10)], runs=5, steps=90)
        grown = larger.run(tmp_path)
    assert cases_in(programs) == [[3], [4]]
    assert_same_runs(grown, larger.run())


@pytest.mark.slow
def test_a_race_keeps_one_program_while_its_cases_thin_out(accelerator):
    sweep = {"name": "pso", "particles": 10, "inertia": np.linspace(0.1, 1.2, 24)}
    study = js.Study([*PLAIN[:2], case("sphere", runs=8)], [sweep], runs=12, steps=30)
    with accelerator() as programs:
        found = study.run(race=True, batch_size=60)
    assert cases_in(programs) == [[3]] and len(found) < 24 * 24
    assert_same_runs(found, study.run(race=True))


@pytest.mark.slow
def test_a_case_that_fails_does_not_take_its_suite_along(
    accelerator, monkeypatch, tmp_path, capsys
):
    def check_results(case, x, fun):
        if case.function_name == "ackley":
            raise ArithmeticError("ackley")

    monkeypatch.setattr("jaxswarm.study.describe.cases.Case.check_results", check_results)
    with accelerator(), pytest.raises(ArithmeticError, match="ackley"):
        js.Study(PLAIN, ["pso"], runs=2, steps=5).run(tmp_path)
    assert set(js.load(tmp_path).problem) == {"rosenbrock", "ridge"}
    assert "(ArithmeticError: ackley). Its batches go on one by one" in capsys.readouterr().err


def test_the_cases_of_a_suite_share_the_memory_and_the_batch_size():
    study = js.Study(PLAIN, ["pso"], runs=3000, steps=5)
    facts = study._plan(None, None, Hardware(memory=10**7, is_cpu=False))[0].facts()
    assert facts["compilations"] == 1 < facts["batches"] and 5e6 < facts["batch_bytes"] <= 10**7
    plan = study._plan(None, 100, CARD)[0]
    sizes = [sum(len(batch.rows) for batch in team.batches) for team in plan.teams]
    assert max(sizes) == 99 and sum(sizes) == 9000 and plan.facts()["compilations"] == 1


def test_cases_of_unlike_sizes_get_as_many_batches_so_that_no_seat_is_idle():
    study = js.Study([case("sphere", runs=300), *PLAIN], ["pso"], runs=3000, steps=5)
    teams = study._plan(None, None, Hardware(memory=10**7, is_cpu=False))[0].teams
    assert len(teams) > 5 and {len(team.batches) for team in teams[:-1]} == {4}


def test_a_resumed_study_cuts_the_batches_that_it_has_checkpoints_of():
    problems = [case("sphere", runs=10), *PLAIN[:2]]
    groups = js.Study(problems, ["pso"], runs=100, steps=5)._groups
    first = make_plan(groups, {}, {}, CARD, batch_size=60)
    stored = {batch.settings[0].key: batch.indices for batch in first.teams[0].batches}
    resumed = make_plan(groups, stored, first.batch_sizes, CARD, batch_size=60)
    assert {b.key for b in resumed.batches} == {b.key for t in first.teams[1:] for b in t.batches}


@pytest.mark.parametrize("runs", [2, 5, 9])
def test_seats_that_need_fewer_devices_than_there_are_fill_their_suite(runs, monkeypatch):
    groups = js.Study(PLAIN, ["pso"], runs=runs, steps=5)._groups
    monkeypatch.setattr(jax, "local_devices", lambda backend: ["a", "b", "c", "d"])
    monkeypatch.setattr(machine, "is_accelerator", lambda: True)
    suite = Suite([group.spec.seat(runs) for group in groups])
    places = [suite.places(at) for at in range(3)]
    assert [len(own) for own in places] == [seat.layout.runs_per_thread for seat in suite.seats]
    assert sorted(np.concatenate(places)) == list(range(suite.layout.runs_per_thread))


def test_the_plan_allows_for_the_products_of_a_fit():
    design, data = np.ones((100_000, 5)), np.ones(100_000)
    fit = case(lambda w: jnp.sum((design @ w - data) ** 2), dim=5, check=False)
    (group,) = js.Study([fit], [js.pso(40)], runs=5000, steps=5)._groups
    products = 40 * data.nbytes
    assert products <= group.run_bytes(CARD) <= 3 * products


@pytest.mark.guard
def test_a_finished_batch_is_freed_at_once(accelerator, monkeypatch):
    stacks, make = [], Stack.__init__
    monkeypatch.setattr(
        Stack, "__init__", lambda s, *a: stacks.append(weakref.ref(s)) or make(s, *a)
    )
    study = js.Study(PLAIN[:2], ["pso"], runs=2, steps=3)
    gc.disable()
    try:
        with accelerator():
            study.run(batch_size=2)
            js.minimize(bowl, (-5, 5), 3, "pso", steps=3)
        assert [stack() for stack in stacks] == [None] * 3
    finally:
        gc.enable()


def test_a_large_sweep_is_cut_into_batches_that_fill_the_device():
    study = js.Study([{"function": "sphere", "dim": 10}], [js.pso(20)], runs=10**6, steps=200)
    batches = study._plan(None, None, Hardware(memory=10**11, is_cpu=False))[0].batches
    assert [batch.capacity for batch in batches] == [142_858] * 7


def test_between_chunks_only_the_statuses_are_fetched(accelerator, monkeypatch):
    fetched, fetch = [], jax.device_get
    with accelerator():
        batch = launch(reference.planned(js.pso(4), "float32", runs=2))
        monkeypatch.setattr(jax, "device_get", lambda tree: fetched.append(tree) or fetch(tree))
        batch.advance(until=3)
    assert [leaf.shape for leaf in jax.tree.leaves(fetched)] == [(2,)]
    assert isinstance(batch.member.stack.by_thread[0].summary.best_x, jax.Array)


CEC_2017 = """
runs = 7
max_evals = 1200

[[problem]]
suite = "cec2017"
dim = [10, 30]
instance = 1
""" + "".join(f'[[algorithm]]\nname = "{n}"\n' for n in ("pso", "arpso", "apso", "jso", "auto"))


@pytest.mark.slow
@pytest.mark.skipif(
    jax.__version_info__[:2] == (0, 11), reason="its compiler for the CPU crashes on these programs"
)
def test_cec_2017_runs_on_four_devices_and_survives_a_kill(tmp_path):
    (tmp_path / "study.toml").write_text(CEC_2017)
    out, command = tmp_path / "out", [sys.executable, Path(__file__).with_name("pretending.py")]
    options = {"cwd": tmp_path, "env": os.environ | {"JAX_NUM_CPU_DEVICES": "4"}}
    options["env"] |= {"JAXSWARM_CACHE": str(tmp_path / "cache")}  # for no other test: it patches
    run = [*command, "run", "study.toml", "--out", out]
    with subprocess.Popen([*run, "--checkpoint-every", "0.01"], **options) as first:
        while len(Store(out).checkpoints()) < 10 and first.poll() is None:
            time.sleep(0.005)
        first.kill()
    assert Store(out).checkpoints(), f"it ended with status {first.returncode}"
    resumed = subprocess.run(run, **options, check=True, capture_output=True, text=True)
    teams = [line for line in resumed.stderr.splitlines() if line.startswith("team")]
    assert set(teams) == {"team 29 4"} and "has failed" not in resumed.stderr
    subprocess.run([*command, "report", out], **options, check=True)

    found, alone = js.load(out), js.Study.from_file(tmp_path / "study.toml").run()
    assert len(found) == 2 * 29 * 5 * 7
    # The differences of `auto` magnify rounding at once, so there only the start can agree.
    is_auto = found["algorithm"] == "auto"
    assert_same_runs(found[~is_auto], alone[~is_auto])
    starts = [[own[0] for own in table["history_best_fun"][is_auto]] for table in (found, alone)]
    np.testing.assert_allclose(*starts, rtol=1e-9)


@pytest.mark.guard
def test_spare_cores_compile_the_very_programs_that_later_teams_use(accelerator, monkeypatch):
    ahead, program_for = set(), work.program_for
    monkeypatch.setattr(machine, "cores", lambda: 16)
    monkeypatch.setattr(workers, "BATCHES_AT_ONCE", 1)
    monkeypatch.setattr(work, "program_for", lambda *a: ahead.add(p := program_for(*a)) or p)
    algorithms = [js.pso(4), js.pso(4, update="asynchronous")]
    with accelerator() as programs:
        js.Study(PLAIN[:2], algorithms, runs=2, steps=5).run()
    assert len(programs) == 2 and len(ahead) == 1 and ahead < programs
