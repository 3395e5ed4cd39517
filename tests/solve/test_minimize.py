"""Budgets, stopping rules, history and results."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.base import progress


def solve(fun=bowl, algorithm="pso", **options):
    return js.minimize(fun, (-5, 5), dim=3, algorithm=algorithm, **options)


def flat(x):
    return 0 * x[0] + 1


def test_the_result_is_the_best_run_and_reads_well():
    result = solve(runs=5, steps=30)
    best = result.runs.fun.argmin()
    assert (result.fun, result.x.tolist()) == (result.runs.fun[best], result.runs.x[best].tolist())
    assert (result.nfev, result.nit, result.success) == (5 * 31 * 20, 30, True)
    assert bowl(result.x) == pytest.approx(result.fun, rel=1e-6)
    assert "Of 5 runs, 5 used the budget." in repr(result) and "nfev: 3,100" in repr(result)


@pytest.mark.slow
def test_run_k_is_the_pure_run_with_a_folded_key(x64):
    key = jax.random.fold_in(jax.random.key(7), 2)
    state, _ = js.run(key, js.arpso(), js.Problem(bowl, (-5, 5), 3), steps=10)
    np.testing.assert_allclose(
        solve(bowl, "arpso", runs=3, seed=7, steps=10).runs.x[2], state.best_x
    )


def test_the_tighter_budget_wins_and_zero_steps_evaluate_once():
    assert solve(steps=10, max_evals=1e6).nfev == 220
    assert solve(steps=1000, max_evals=119).nfev == 100
    assert solve(steps=0).nfev == solve(max_evals=20).nfev == 20
    assert solve(steps=0, callback=lambda result: None).history.step.tolist() == [[0]]


@pytest.mark.guard
def test_each_run_stops_at_the_target_and_the_batch_when_all_have():
    result = solve(runs=6, target=1e-3, steps=2e9 // 20)
    full = solve(runs=6, steps=result.nit, every=1).history
    first_hit = (full.best_fun <= 1e-3).argmax(axis=1)
    assert result.runs.status.tolist() == ["target"] * 6
    assert result.runs.nfev.tolist() == (20 * (first_hit + 1)).tolist()
    assert len(set(first_hit)) > 1
    assert (result.history.best_fun[:, -1] == result.runs.fun).all()


@pytest.mark.slow
def test_a_missed_target_is_no_success():
    result = solve(target=-1.0, steps=5)
    assert not result.success and "target was not reached" in result.message
    assert solve(target=60.0, maximize=True).runs.status[0] == "target"


def test_patience_runs_out_exactly():
    result = solve(flat, patience=25)
    assert (result.nit, result.runs.status[0], result.success) == (25, "stagnated", True)
    assert "patience" in result.message


@pytest.mark.guard
def test_gains_below_the_tolerance_do_not_reset_patience():
    best = solve(steps=300, every=1).history.best_fun[0]
    milestone = step = 0
    while step - milestone < 12:
        step += 1
        milestone = step if best[step] < best[milestone] - 1e-3 else milestone
    assert solve(patience=12, tol=1e-3).nit == step > 12


@pytest.mark.slow
def test_arpso_star_goes_on_past_its_horizon():
    fixed = solve(js.benchmarks.rastrigin, "arpso", steps=50)
    star = solve(js.benchmarks.rastrigin, "arpso", horizon=50, patience=2000)
    assert star.nit > 2000 and star.fun < fixed.fun


def test_skipped_evaluations_buy_more_steps():
    result = solve(bowl, js.arpso(skip_evaluation=True), max_evals=10_000, runs=3)
    assert result.runs.nfev.tolist() == [10_000] * 3
    assert (result.runs.info.step == 499 + result.runs.info.repelling_steps).all()
    assert (result.runs.info.repelling_steps > 0).all()


def test_endless_repulsion_still_ends():
    algorithm = js.arpso(skip_evaluation=True, d_low=1.0, d_high=2.0)
    assert solve(bowl, algorithm, max_evals=1000, runs=3).nfev == 3 * 40


def test_max_time_ends_an_open_run():
    result = solve(max_time=0.01)
    assert result.runs.status[0] == "max_time" and result.nit > 0
    assert result.history.step[0, -1] == result.nit


def stop_by_exception(result):
    if result.nit >= 10:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda result: result.nit >= 10, stop_by_exception])
def test_a_callback_can_stop_the_run(callback):
    result = solve(steps=100, callback=callback)
    assert (result.nit, result.runs.status[0]) == (10, "callback")


def test_a_slow_callback_sees_the_same_steps():
    seen = []
    solve(steps=50, every=20, callback=lambda result: time.sleep(0.01) or seen.append(result.nit))
    assert seen == [0, 20, 40, 50]


@pytest.mark.slow
def test_history_is_thinned_unless_asked_for():
    thin = solve(steps=5000, runs=2).history
    assert list(thin) == ["step", "nfev", "best_fun"]
    assert 64 < thin.step.shape[1] <= 128 and thin.step[0, [0, -1]].tolist() == [0, 5000]
    with pytest.raises(AttributeError, match="record="):
        _ = thin.diversity
    assert solve(steps=7, every=1, record=["x"]).history.x.shape == (1, 8, 20, 3)


def test_run_thins_its_history_and_keeps_the_last_step():
    _, history = js.run(jax.random.key(0), js.pso(), js.Problem(bowl, (0, 1), 2), 25, every=10)
    assert history.step.tolist() == [10, 20, 25]


def test_args_of_any_kind_and_vectorized_objectives():
    def fun(x, data, kind):
        assert kind == "square"
        return jnp.sum((x - data["centre"][None]) ** 2, axis=1)

    result = solve(fun, args=({"centre": np.array([1.0, 2, 3])}, "square"), vectorized=True)
    np.testing.assert_allclose(result.x, [1, 2, 3], atol=1e-3)


def test_a_named_algorithm_grows_to_hold_the_starting_population():
    assert solve(x0=np.zeros((50, 3)), steps=0).nfev == 50


def test_starting_ranges_of_positions_and_velocities_are_separate():
    history = solve(init_bounds=(2, 3), init_velocity=(-9, -8), steps=0, record=["x", "v"]).history
    assert 2 <= history.x.min() < history.x.max() <= 3
    assert -9 <= history.v.min() < history.v.max() <= -8


def test_progress_tells_of_a_wait_for_the_compiler(capsys, monkeypatch):
    monkeypatch.setattr(progress, "LOOK_SECONDS", 0.001)
    js.minimize(lambda x: jnp.sum(x**7), (0, 1), 2, "pso", steps=1, progress=True)
    assert capsys.readouterr().err.startswith("minimize: compiling\n")


def test_progress_goes_to_standard_error(capsys):
    solve(steps=100, progress=True)
    output = capsys.readouterr()
    assert output.out == "" and "minimize: 100% best" in output.err
