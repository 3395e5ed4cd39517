"""Objectives that run outside JAX."""

import math
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
import scipy.optimize
from helpers import bowl

import jaxswarm as js

SIZE = 10


class Logged:
    """A plain Python objective that keeps every point it is given."""

    def __init__(self, fun=lambda x: float(((x - 1) ** 2).sum())):
        self.fun, self.points = fun, []

    def __call__(self, x, *args):
        self.points.append(x)
        return self.fun(x, *args)


def solve(fun, bounds=((-5, 5), (-5, 5)), algorithm=None, steps=150, **options):
    algorithm = algorithm or js.pso(SIZE)
    return js.minimize(fun, list(bounds), None, algorithm, steps=steps, host=True, **options)


@pytest.mark.slow
def test_edge_cases_hold_for_every_algorithm(preset):
    def attempt(fun, **options):
        return solve(fun, algorithm=preset(SIZE), **options)

    half = attempt(fun := Logged(lambda x: math.nan if x[0] > 0 else ((x - 1) ** 2).sum()))
    assert half.success and half.x[0] <= 0 and half.fun < 1.2
    assert half.nfev == len(fun.points) == 151 * SIZE
    assert fun.fun(half.x) == half.fun and (np.diff(half.history.best_fun) <= 0).all()

    for value in (math.nan, math.inf):
        nowhere = attempt(fun := Logged(lambda x, value=value: value), steps=30)
        assert not nowhere.success and "NaN or infinite" in nowhere.message
        assert np.isfinite(fun.points).all()

    attempt(fun := Logged(sum), bounds=[(1, 1), (1, 2)], steps=50)
    assert np.min(fun.points, 0)[0] == np.max(fun.points, 0)[0] == 1
    assert np.min(fun.points) >= 1 and np.max(fun.points) <= 2

    shifted = [attempt(lambda x, shift: abs(x - shift).sum(), args=(2,)).x for _ in "ab"]
    assert shifted[0].tolist() == shifted[1].tolist() == pytest.approx([2, 2], abs=0.2)


@pytest.mark.slow
def test_it_takes_the_steps_of_the_compiled_loop():
    for algorithm in (js.pso(SIZE), js.apso(SIZE)):
        compiled = js.minimize(bowl, (-5, 5), 2, algorithm, (1.0,), runs=3, steps=9, dtype="f8")
        plain = solve(Logged(), algorithm=algorithm, runs=3, steps=9)
        np.testing.assert_allclose(plain.runs.x, compiled.runs.x, rtol=1e-9)
        np.testing.assert_allclose(plain.history.best_fun, compiled.history.best_fun, rtol=1e-9)


@pytest.mark.guard
def test_ended_runs_and_skipped_steps_are_not_evaluated():
    algorithm = js.arpso(SIZE, d_low=0.01, skip_evaluation=True)
    result = solve(fun := Logged(), algorithm=algorithm, runs=4, target=1e-7)
    assert len(set(result.runs.nfev)) > 1 and result.runs.info.repelling_steps.max() > 0
    assert result.nfev == len(fun.points)


@pytest.mark.guard
def test_sign_start_integers_and_patience():
    seen = []
    result = solve(
        fun := Logged(lambda x: 3 - (x[0] - 2.6) ** 2 - x[1] ** 2),
        x0=[3, 0],
        integrality=[True, False],
        maximize=True,
        patience=7,
        callback=lambda so_far: seen.append(so_far.fun),
    )
    assert result.x.tolist() == [3, 0] and set(seen) == {3 - (3 - 2.6) ** 2}
    assert (result.nit, result.runs.status[0]) == (7, "stagnated")
    assert all(x[0].is_integer() for x in fun.points)


def test_an_untraceable_objective_falls_back_with_one_warning():
    def plain(x):
        return math.hypot(x[0] - 1, x[1])

    with pytest.warns(UserWarning, match="host=True") as caught:
        result = js.minimize(plain, (-5, 5), 2, js.pso(SIZE), steps=150)
    assert len(caught) == 1 and result.fun < 1e-4 and result.x.dtype == np.float64
    with pytest.raises(jax.errors.ConcretizationTypeError):
        js.minimize(plain, (-5, 5), 2, js.pso(SIZE), host=False)


def test_a_warning_about_the_objective_points_at_the_call():
    kept = scipy.optimize.NonlinearConstraint(np.sum, 0, 1, keep_feasible=True)
    with pytest.warns(UserWarning, match="keep_feasible") as caught:
        solve(Logged(), constraints=kept, steps=1)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_fault_of_ours_is_not_counted_as_a_failed_evaluation(monkeypatch):
    def faulty(*arguments):
        raise IndexError("ours")

    monkeypatch.setattr("jaxswarm.problem.objective.host.limits_of", faulty)
    with pytest.raises(IndexError, match="ours"):
        solve(Logged(), constraints=np.sum, on_error="worst", steps=1)


def test_a_violation_may_overflow_whatever_numpy_is_set_to_do():
    huge = scipy.optimize.NonlinearConstraint(lambda x: np.full(2, 1e308 * (x[0] > 0)), -np.inf, 0)
    with np.errstate(over="raise"):
        assert solve(Logged(), constraints=huge, steps=1).x[0] <= 0


def test_vectorised_and_parallel_calls_give_the_same_result():
    alone = solve(Logged(), steps=20)
    rows = Logged(lambda x: ((x - 1) ** 2).sum(axis=1))
    assert solve(rows, steps=20, vectorized=True).fun == alone.fun
    assert {x.shape for x in rows.points} == {(SIZE, 2)}
    with ThreadPoolExecutor(2) as pool:
        assert solve(fun := Logged(), steps=20, executor=pool).fun == alone.fun
        assert solve(rows, steps=20, vectorized=True, executor=pool).fun == alone.fun
    assert len(fun.points) == alone.nfev


def test_a_dask_client_evaluates_equal_points_separately(tmp_path):
    from distributed import Client

    def tally(x):
        with (tmp_path / "calls").open("a") as calls:
            calls.write("1")
        return x.sum()

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback) as client:
        result = solve(tally, bounds=[(1, 1), (2, 2)], steps=2, executor=client)
    assert result.fun == 3 and len((tmp_path / "calls").read_text()) == result.nfev == 3 * SIZE


def test_the_objective_may_change_its_argument():
    def careless(x):
        x -= 1
        return x @ x

    assert solve(careless).x == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError("mine")])
def test_an_interruption_keeps_the_best_so_far(error):
    values = []

    def fragile(x):
        if len(values) == 45:
            raise error
        values.append(-len(values))
        return values[-1]

    with pytest.raises(type(error)) as caught:
        solve(fragile)
    assert caught.value is error
    assert (error.result.fun, error.result.nfev, error.result.success) == (-44, 45, False)


@pytest.mark.guard
def test_ctrl_c_keeps_the_best_of_a_compiled_run():
    def press(so_far):
        if so_far.nit == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        js.minimize(bowl, (-5, 5), 2, js.pso(SIZE), (1.0,), runs=3, steps=9, callback=press)
    result = caught.value.result
    assert result.nit == 5 and set(result.runs.status) == {"interrupted"}
    assert result.fun == pytest.approx(float(bowl(result.x, 1.0)), rel=1e-5)


@pytest.mark.parametrize(
    ("fun", "options", "message"),
    [
        (lambda x: x, {}, r"returned shape \(2,\)"),
        (lambda x: None, {}, "not NoneType"),
        (sum, {"executor": 4}, "executor must be"),
    ],
)
def test_bad_input(fun, options, message):
    with pytest.raises(ValueError, match=message):
        solve(fun, **options)


@pytest.mark.guard
def test_as_a_method_of_scipy():
    seen = []
    result = scipy.optimize.minimize(
        lambda x, a: (x[0] - a) ** 2 + x[1] ** 2,
        [9, 0],
        args=(1,),
        method=js.scipy_method,
        bounds=[(-3, 3)] * 2,
        constraints={"type": "ineq", "fun": lambda x: x[0] - 2},
        callback=seen.append,
        options={"maxiter": 200, "algorithm": js.pso(SIZE)},
    )
    assert isinstance(result, scipy.optimize.OptimizeResult) and result.success
    assert result.x == pytest.approx([2, 0], abs=1e-2) and (seen[-1] == result.x).all()


@pytest.mark.guard
def test_in_a_study(tmp_path):
    fun = Logged(lambda x, shift: float(((x - shift) ** 2).sum()))
    problem = {"function": fun, "bounds": [-5, 5], "dim": 2, "args": [1.0, 2.0], "host": True}
    table = js.Study([problem], [js.pso(SIZE)], runs=2, steps=150).run(tmp_path)
    np.testing.assert_allclose(np.stack(table["x"]), [[1, 1]] * 2 + [[2, 2]] * 2, atol=1e-3)
