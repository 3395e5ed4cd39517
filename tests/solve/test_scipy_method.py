"""`scipy_method` keeps SciPy's conventions."""

import numpy as np
import pytest
import scipy.optimize
from helpers import bowl, one_warning

import jaxswarm as js


def solve(fun=lambda x: x @ x, options=(), **given):
    options = {"maxiter": 300, "algorithm": js.pso(6), **dict(options)}
    return scipy.optimize.minimize(
        fun, [3, 3], method=js.scipy_method, bounds=[(-5, 5)] * 2, options=options, **given
    )


@pytest.mark.slow_but_first
@pytest.mark.parametrize("host", [True, False])
def test_the_callback_comes_after_each_iteration(host):
    seen = []
    result = solve(
        callback=lambda intermediate_result: seen.append(intermediate_result.nit),
        options={"host": host},
    )
    assert seen == list(range(1, 301)) and result.success


def raise_stop(x):
    raise StopIteration


@pytest.mark.parametrize("callback", [raise_stop, lambda x: True, lambda x: np.True_])
def test_a_stop_by_the_callback_is_no_success(callback):
    result = solve(callback=callback)
    assert (result.nit, result.success, result.status) == (1, False, 99)
    assert "callback" in result.message


def test_other_values_from_the_callback_do_not_stop_it():
    assert solve(callback=lambda x: x, options={"maxiter": 3}).nit == 3


@pytest.mark.guard
def test_keep_feasible_is_not_ignored_in_silence():
    kept = scipy.optimize.NonlinearConstraint(lambda x: x[0], 1, 9, keep_feasible=True)
    with one_warning("keep_feasible is not kept"):
        assert solve(constraints=kept).x[0] == pytest.approx(1, abs=1e-2)


def test_an_unknown_option_only_warns():
    with pytest.warns(scipy.optimize.OptimizeWarning, match=r"'gtol'.*ignored"):
        assert solve(options={"gtol": 1e-3}).fun < 1e-6


@pytest.mark.parametrize("host", [True, False])
def test_a_value_may_be_a_matrix_of_one(host):
    assert solve(lambda x: x[None] @ x[:, None], options={"host": host}).fun < 1e-6


@pytest.mark.slow_but_first
@pytest.mark.parametrize("host", [True, False])
def test_every_step_can_be_recorded_without_a_budget(host):
    def history(**rules):
        fun = (lambda x: x @ x) if host else bowl
        return js.minimize(fun, (-5, 5), 2, js.pso(4), runs=2, host=host, horizon=99, **rules)

    result = history(patience=300, tol=1e-3, every=1)
    assert result.nit > 300 and result.history.step.max(axis=0).tolist() == [*range(result.nit + 1)]
    sparse = history(steps=300, every=7).history
    np.testing.assert_array_equal(result.history.best_fun[:, sparse.step[0]], sparse.best_fun)
