"""The default on small budgets: a good start, huge boxes and equalities; and the mix before it."""

import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.algorithms.auto.descents.active_set import PASSES_PER_ROW, multipliers
from jaxswarm.algorithms.auto.descents.quadratic import Model
from jaxswarm.base import machine

FIRST = Path(__file__).parents[1] / "fixtures" / "format-1"


@pytest.mark.slow
def test_the_update_is_bfgs_and_the_program_has_its_hand_worked_step(x64):
    s, y, inverse = np.array([1.0, 2]), np.array([3.0, 1]), np.array([[2, 0.5], [0.5, 1]])
    model = Model.blank(1, 2, float).replace(inverse=inverse, taken=s, steps=1)
    left = np.eye(2) - np.outer(s, y) / 5
    expected = left @ inverse @ left.T + np.outer(s, s) / 5
    np.testing.assert_allclose(model._learnt(jnp.array([y])).inverse, expected)

    # Minimise -d0 + |d|**2 / 2 with d0 + d1 = 1 and d1 >= 0.25.
    model = Model.blank(2, 2, float).replace(inverse=jnp.eye(2))
    slopes, walls = jnp.array([[-1.0, 0], [1, 1]]), jnp.array([[-9, 0.25], [9, 9]])
    model, *_ = model.updated(slopes, jnp.zeros(2), jnp.ones((2, 1)), walls, jnp.zeros(2))
    np.testing.assert_allclose(model.step, [0.75, 0.25], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [5, 40])
def test_a_good_start_is_refined_at_once(dim):
    centre = np.linspace(-3, 2, dim, dtype="f4")
    result = js.minimize(
        bowl, (-5, 5), args=(centre,), x0=centre + 0.01, runs=8, max_evals=60 * dim
    )
    assert result.runs.fun.max() < 2e-9 * dim


@pytest.mark.slow
def test_the_scale_comes_from_where_it_starts():
    options = {"x0": np.zeros(4), "init_bounds": (-1, 1), "runs": 8, "dtype": "float64"}
    assert js.minimize(js.benchmarks.rosenbrock, (-1e10, 1e10), **options).runs.fun.max() < 1e-8
    rough = js.minimize(lambda x: js.benchmarks.rastrigin(x - 2), (-1e10, 1e10), **options)
    assert rough.runs.fun.max() < 1e-6


@pytest.mark.slow
def test_every_evaluation_is_counted_and_steps_are_full():
    calls = []

    def fun(x):
        calls.append(x)
        return ((x - 7) ** 2 * [1, 100, 1e4]).sum()

    result = js.minimize(fun, (-5, 5), 3, host=True, max_evals=100)
    assert 84 < result.nfev == len(calls) <= 100 and result.x.tolist() == [5, 5, 5]
    assert js.minimize(fun, (-5, 5), 3, host=True, steps=9).nfev == 160
    patient = js.minimize(fun, (-5, 5), 3, host=True, patience=9)
    assert patient.nfev == 16 * (patient.nit + 1)


@pytest.mark.slow
def test_several_equalities():
    """Hock and Schittkowski's problem 81 without its penalty term."""

    def equalities(x):
        return jnp.stack([x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1])

    options = {"constraints": {"type": "eq", "fun": equalities}, "dtype": "float64", "runs": 4}
    result = js.minimize(
        lambda x: jnp.exp(x.prod()),
        [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
        max_evals=10_000,
        **options,
    )
    assert (result.runs.violation == 0).all()
    np.testing.assert_allclose(result.runs.fun, 0.0539498, atol=1e-6)


@pytest.mark.slow
def test_a_state_of_the_first_mix_goes_on_with_it():
    problem = js.Problem(bowl, (-5, 5), dim=2)
    state = js.load_state(FIRST / "states" / "auto.npz", js.auto(4), problem)
    new, old = (js.run(state, preset(4), problem, 60)[0] for preset in (js.auto, js.auto_v1))
    np.testing.assert_array_equal(new.x, old.x)


@pytest.mark.slow
def test_a_study_of_the_first_mix_grows_with_it(tmp_path, capsys):
    """The fixture has auto by name, from a function, and as a ready algorithm."""

    def study(auto, runs):
        def built():
            return auto(8)

        algorithms = [{"name": auto.__name__, "label": "auto"}, built, auto(6)]
        return js.Study([{"function": "rastrigin", "dim": 3}], algorithms, runs=runs, max_evals=400)

    out = shutil.copytree(FIRST / "auto", tmp_path / "out")
    stored, grown = js.load(out), study(js.auto, 3).run(out)
    assert "its auto is auto_v1" in capsys.readouterr().err
    assert grown[grown["run"] < 2]["fun"].tolist() == stored["fun"].tolist()
    fresh = study(js.auto_v1, 3).run()["fun"]
    assert grown["fun"][2::3].tolist() == fresh[2::3].tolist()
    # The stored runs were rounded by another compiler and CPU, and rounding grows in a run. The
    # test of the last release compares `auto_v1` bit for bit, on one machine.
    np.testing.assert_allclose(grown["fun"], fresh, rtol=1e-3)
    assert not np.allclose(grown["fun"], study(js.auto, 3).run()["fun"])


@pytest.mark.guard
@pytest.mark.parametrize("pauses", [False, True], ids=["at once", "a pass in each call"])
def test_multipliers_meet_the_conditions_of_their_program(pauses, x64, monkeypatch):
    """With more rows than coordinates, so that some programs have no feasible point."""
    monkeypatch.setattr(machine, "by_platform", lambda cpu, default: default())
    call = jax.jit(lambda *given: multipliers(*given, True, may_pause=pauses))

    def solve(*program, guess):
        for _ in range(PASSES_PER_ROW * len(guess)):
            guess, is_final = call(*program, guess)
            if is_final:
                return np.asarray(guess)
            guess = np.asarray(guess) / 3 * 3  # as the caller's scaling rounds it
        raise AssertionError("It does not end.")

    random, most, gave_way = np.random.default_rng(0), 50.0, 0
    for _ in range(200):
        rows, free, low = random.normal(size=(7, 4)), *random.normal(size=(2, 7))
        high, guess = low + random.choice([1e-6, 3, np.inf], 7), random.normal(size=7)
        found = solve(rows @ rows.T, free, np.stack([low, high]), np.full(7, most), guess=guess)
        reached = free - rows @ rows.T @ found
        assert np.all((reached < high + 1e-8) | (found == most))
        assert np.all((reached > low - 1e-8) | (found == -most))
        assert np.all((reached > high - 1e-8)[found > 0]) and np.all(
            (reached < low + 1e-8)[found < 0]
        )
        gave_way += np.abs(found).max() == most
    assert 20 < gave_way < 180
