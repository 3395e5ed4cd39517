"""A user's measures in `minimize`, `js.run` and `pareto`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl, compilations

import jaxswarm as js
from jaxswarm.base.files import StorageError

CALL = {"bounds": (-5, 5), "dim": 3, "algorithm": js.pso(6), "runs": 2, "steps": 12, "every": 4}


def centre(state, problem):
    return state.x.mean(axis=0)


def at_centre(state, problem):
    return problem.fun(centre(state, problem), *problem.args)


class Gauge(js.Control):
    def init(self, state, problem):
        return state.v

    def observe(self, state, memory, problem):
        return state, state.v

    def report(self, memory):
        return {"velocities": memory}


@pytest.mark.slow_but_first
@pytest.mark.parametrize("way", ["compiled", "host", "accelerator"])
def test_a_measure_is_kept_over_time_and_at_the_end(way, accelerator):
    options = CALL | {"record": ["x", "v", centre], "algorithm": js.pso(6, controls=[Gauge()])}
    if way == "accelerator":
        with accelerator():
            result = js.minimize(bowl, **options)
    else:
        result = js.minimize(bowl, host=way == "host", **options)
    assert result.history.centre.shape == (2, 4, 3)
    np.testing.assert_allclose(result.history.centre, result.history.x.mean(axis=2), atol=1e-6)
    np.testing.assert_allclose(result.runs.info.centre, result.history.centre[:, -1], atol=1e-6)
    np.testing.assert_array_equal(result.runs.info.velocities, result.history.v[:, -1])


def test_a_measure_sees_the_function_and_each_runs_own_args():
    shifts = np.array([1.0, -2.0], np.float32)
    result = js.minimize(bowl, args=js.per_run(shifts), record=[centre, at_centre], **CALL)
    expected = ((result.history.centre - shifts[:, None, None]) ** 2).sum(axis=2)
    np.testing.assert_allclose(result.history.at_centre, expected, rtol=1e-4)
    assert (result.runs.nfev == 6 * 13).all()


@pytest.mark.guard
def test_a_measure_is_computed_as_it_is_now_and_compiled_once(tmp_path):
    factor = [1.0]

    def scaled(state, problem):
        return factor[0] * state.best_fun

    call = functools.partial(js.minimize, bowl, record=scaled, **CALL)
    first = call(checkpoint=tmp_path / "c.npz")
    with compilations() as compiled:
        call()
    assert not compiled
    call(checkpoint=tmp_path / "c.npz")
    factor[0] = 2.0
    np.testing.assert_allclose(call().history.scaled, 2 * first.history.best_fun)
    with pytest.raises(StorageError, match="its measure scaled differs"):
        call(checkpoint=tmp_path / "c.npz")


@pytest.mark.slow
@pytest.mark.parametrize("way", ["compiled", "host", "accelerator"])
def test_a_measure_is_computed_only_at_records(way, accelerator):
    steps = set()

    def costly(state, problem):
        jax.debug.callback(lambda step: steps.add(int(step)), state.step)
        return state.step

    options = CALL | {"record": costly, "steps": 60, "every": 20, "runs": 1}
    with accelerator() if way == "accelerator" else jax.enable_x64(False):
        js.minimize(bowl, host=way == "host", **options)
    jax.effects_barrier()
    assert {20, 40, 60} <= steps and len(steps) < 12  # and at the ends of a few chunks


def test_a_pure_run_differentiates_through_a_measure():
    def spread(inertia):
        record = {"spread": lambda state, problem: state.x.std() * inertia}
        problem = js.Problem(bowl, (-5, 5), 2)
        state, history = js.run(
            jax.random.key(0), js.pso(4, inertia=inertia), problem, 2, record=record
        )
        return history.spread[-1], state.x.std() * inertia

    (ours, theirs), (slope, their_slope) = jax.jvp(spread, (0.5,), (1.0,))
    np.testing.assert_allclose([ours, slope], [theirs, their_slope], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("host", [False, True])
def test_a_front_has_measures_of_its_objectives(host):
    def lowest(state, problem):
        return state.objectives.min(axis=0)

    def two(x):
        return bowl(x), bowl(x, 1.0)

    options = CALL | {"algorithm": js.smpso(6), "record": ["x", lowest], "host": host}
    history = js.pareto(two, **options).history
    expected = ((history.x[..., None] - np.arange(2)) ** 2).sum(axis=3).min(axis=2)
    np.testing.assert_allclose(history.lowest, expected, rtol=1e-5)


def branching(state, problem):
    return 1 if state.best_fun > 0 else 0


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (lambda state, problem: 0, "'<lambda>' is no Python name"),
        ([3], "names, and functions"),
        ([centre, {"centre": at_centre}], "both named 'centre'"),
        ({"diversity": centre}, "already a field"),
        ({"status": centre}, "already a field"),
        ({"m": lambda state: 0}, r"m\(state, problem\) failed: TypeError"),
        ({"m": lambda state, problem: state.speed}, "no attribute 'speed'"),
        ({"m": lambda state, problem: {"a": 1}}, "one array, not dict"),
        ({"m": lambda state, problem: jnp.complex64(1)}, "not complex64"),
        (branching, "jnp.where"),
        ({"m": lambda state, problem: problem.args[0]}, "no fun and no args"),
    ],
)
def test_a_bad_measure_is_refused_before_any_evaluation(record, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        js.minimize(lambda x: calls.append(x) or 0.0, record=record, host=True, **CALL)
    assert not calls
