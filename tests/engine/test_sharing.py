"""An algorithm is compiled once for many objectives, and no result shows it."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same_table, bowl, compilations

import jaxswarm as js
from jaxswarm.algorithms.preset import complete_presets, usual_presets
from jaxswarm.base.mappings import drop_programs
from jaxswarm.engine.compiled_batch import CompiledBatch
from jaxswarm.engine.program import Program
from jaxswarm.engine.sharing import apart
from jaxswarm.engine.sharing.apart import ApartProgram
from jaxswarm.study.run import teams

MIXING = np.random.default_rng(0).normal(size=(20, 20))


def wavy(x, centre=1.0):
    mixed = MIXING[: len(x), : len(x)].astype(x.dtype) @ (x - centre)
    return jnp.sum(mixed**2 - 3 * jnp.cos(2 * mixed))


def noisy(x, key):
    return wavy(x) + jax.random.normal(key, dtype=x.dtype)


@contextlib.contextmanager
def programs_used():
    kinds, advance = set(), CompiledBatch._advance
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            CompiledBatch,
            "_advance",
            lambda b, *a: kinds.add(type(b.team.program)) or advance(b, *a),
        )
        yield kinds


def solve(algorithm="pso", fun=wavy, **options):
    options = {"dim": 4, "runs": 3, "max_evals": 2000} | options
    return js.minimize(fun, (-5, 5), algorithm=algorithm, **options)


def bits(result):
    runs = result.runs
    arrays = [runs.x, runs.fun, runs.nfev, runs.status, *result.history.values()]
    return [np.asarray(array).tobytes() for array in arrays]


def assert_rounds_alike(monkeypatch, algorithm, **options):
    with programs_used() as kinds:
        in_turns = solve(algorithm, **options)
    assert kinds == {ApartProgram}
    monkeypatch.setattr(apart, "MOST_BYTES", 0)
    with programs_used() as kinds:
        assert bits(solve(algorithm, **options)) == bits(in_turns)
    assert ApartProgram not in kinds


# A swarm with trials is never compiled apart.
BASELINES = sorted({*complete_presets()} - {*usual_presets(), "adaptive_pso"})


@pytest.mark.slow
@pytest.mark.parametrize("name", BASELINES)
def test_the_baselines_round_alike_apart_and_joined(name, usual_compiler, monkeypatch):
    """test_contract.py compares the other presets."""
    if name == "cmaes" and jax.__version_info__ >= (0, 12):
        pytest.xfail("its two forms round differently there, so a loop of calls stays apart")
    assert_rounds_alike(monkeypatch, name, dim=16, runs=2, dtype="float64", record="diversity")


FEATURES = {
    "plain": {},
    "pages of records": {"every": 1, "max_evals": 8000, "record": "x"},
    "a target": {"fun": bowl, "target": 0.01},
    "noise": {"fun": noisy, "args": (js.fresh_key,)},
    "per_run": {"args": (js.per_run([0.0, 1.0, 2.0]),), "integrality": [1, 0, 0, 0]},
    "an equality": {"constraints": {"type": "eq", "fun": lambda x: x[0] * x[1] - 2}},
    "vectorized": {"fun": jax.vmap(wavy), "vectorized": True, "patience": 9},
}


@pytest.mark.parametrize(
    "feature", ["plain", *(pytest.param(f, marks=pytest.mark.slow) for f in [*FEATURES][1:])]
)
def test_every_feature_rounds_alike_apart_and_joined(feature, usual_compiler, monkeypatch):
    assert_rounds_alike(monkeypatch, "pso", **FEATURES[feature])


def test_a_new_objective_compiles_nothing_of_the_algorithm():
    solve("arpso")
    with compilations() as compiled:
        result = solve("arpso", lambda x: jnp.sum(jnp.abs(x - 2) ** 1.25), check=False)
    assert [details["fun_name"] for details in compiled] == ["jit(objective)"]
    assert result.x == pytest.approx([2] * 4, abs=0.1)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("rounds_alike", [True, False])
def test_a_loop_of_calls_is_joined_only_if_that_changes_nothing(rounds_alike, monkeypatch):
    drop_programs()
    monkeypatch.setattr(apart, "MOST_CALLS", 250)
    chunks, in_turns = [], ApartProgram._in_turns

    def counted(program, given, state):
        chunks.append(given)
        after, summary = in_turns(program, given, state)
        if not rounds_alike:
            summary["best_fun"] = np.nextafter(summary.best_fun, np.float32(0))
        return after, summary

    monkeypatch.setattr(ApartProgram, "_in_turns", counted)
    results = [bits(solve(runs=1)) for _ in range(4)]
    chunks.clear()
    results.append(bits(solve(runs=1)))
    drop_programs()
    assert all(result == results[0] for result in results)
    assert bool(chunks) != rounds_alike


class Peeking(js.Control):
    """It calls the objective itself, as controls of 0.2 could."""

    def init(self, state, problem):
        return jnp.zeros((), problem.dtype)

    def observe(self, state, memory, problem):
        return state, problem.evaluate(jnp.zeros_like(state.x))[0]

    def report(self, memory):
        return {"at_origin": memory}


def far_bowl(x):
    return bowl(x, 3.0) ** 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A hook calls the objective")
def test_an_algorithm_that_calls_the_objective_is_compiled_with_it():
    algorithm = js.pso(controls=[Peeking()])
    assert solve(algorithm, far_bowl, record="at_origin").history.at_origin[0, -1] == 36**2
    problems = [{"function": f, "bounds": (-5, 5), "dim": 4} for f in (bowl, far_bowl)]
    table = js.Study(problems, [algorithm], runs=1, steps=3).run()
    assert table["at_origin"].tolist() == [0, 36**2]


def test_a_control_that_calls_back_does_so_once_for_each_step():
    steps = []

    class Telling(js.Control):
        def observe(self, state, memory, problem):
            jax.debug.callback(lambda step: steps.append(int(step)), state.step)
            return state, memory

    solve(js.pso(controls=[Telling()]), runs=1, steps=5)
    jax.effects_barrier()
    assert sorted(steps) == [0, 1, 2, 3, 4]


class StartingAtOnes(js.Algorithm):
    def init(self, key, problem, horizon=1000, temperature=None):
        state = super().init(key, problem, horizon, temperature)
        return state.replace(best_x=jnp.ones_like(state.best_x), best_cost=0 * state.best_cost)

    def sample(self, memory, state, problem, random):
        return state.x, memory


def test_an_init_of_ones_own_is_called():
    assert solve(StartingAtOnes(), bowl, args=(1.0,)).x.tolist() == [1] * 4


def suite_of(**extra):
    names = "rastrigin", "rosenbrock"
    problems = [{"function": name, "dim": 4, **extra} for name in names]
    problems.append({"function": wavy, "bounds": (-3, 3), "dim": 4, **extra})
    return js.Study(problems, ["pso", "apso"], runs=3, steps=40)


@pytest.mark.parametrize(
    "extra",
    [{"rotate": True, "instance": "per_run"}, {"constraints": [lambda x: 1 - x[0] * x[1]]}],
    ids=["instances", "constraints"],
)
@pytest.mark.slow
def test_a_suite_gives_each_case_the_results_that_it_has_alone(extra, usual_compiler, monkeypatch):
    with programs_used() as kinds:
        together = suite_of(**extra).run()
    assert kinds == {Program}
    assert suite_of(**extra)._plan(None, None)[0].facts()["compilations"] == 2
    monkeypatch.setattr(teams, "MOST_IN_SUITE", 1)
    assert_same_table(together, suite_of(**extra).run())


@pytest.mark.guard
def test_a_suite_has_one_program_for_each_algorithm():
    drop_programs()
    study = suite_of(check=False)
    with compilations() as compiled:
        table = study.run()
    assert len(compiled) == study._plan(None, None)[0].facts()["compilations"] == 2
    assert (table["nfev"] == 20 * 41).all()
    for function, rows in table.groupby("problem", observed=True):
        fun = wavy if function == "wavy" else getattr(js.benchmarks, function)
        with jax.enable_x64():
            np.testing.assert_allclose(rows["fun"], [fun(x) for x in rows["x"]], rtol=1e-9)
