"""Shifted and rotated functions, and the classic ones that the baselines' tables use."""

import jax
import numpy as np
import pytest
from helpers import assert_same_table, bowl

import jaxswarm as js
from jaxswarm.benchmarks.classic import CLASSIC, MINIMA

pytestmark = pytest.mark.usefixtures("x64")

INDEX, POWERS = np.arange(1, 6), np.arange(21)[:, None]
FORMULAS = {
    "ellipsoid": lambda x: sum(INDEX * x**2),
    "different_powers": lambda x: sum(abs(x) ** (INDEX + 1)),
    "schwefel_1_2": lambda x: sum(sum(x[:i]) ** 2 for i in INDEX),
    "schwefel_2_21": lambda x: max(abs(x)),
    "schwefel_2_22": lambda x: sum(abs(x)) + np.prod(abs(x)),
    "schwefel": lambda x: 418.9828872724 * 5 - sum(x * np.sin(abs(x) ** 0.5)),
    "noncontinuous_rastrigin": lambda x: sum(
        y**2 + 10 - 10 * np.cos(2 * np.pi * y)
        for y in np.where(abs(x) < 0.5, x, np.round(2 * x) / 2)
    ),
    "weierstrass": lambda x: np.sum(
        0.5**POWERS * (np.cos(2 * np.pi * 3.0**POWERS * (x + 0.5)) - np.cos(np.pi * 3.0**POWERS))
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_classic_functions_equal_their_formulas(name):
    x = np.random.default_rng(0).uniform(*CLASSIC[name].bounds, (20, 5))
    np.testing.assert_allclose(
        getattr(js.benchmarks, name)(x), [*map(FORMULAS[name], x)], rtol=1e-8
    )


@pytest.mark.parametrize("name", MINIMA)
def test_an_instance_keeps_the_minimum_and_has_it_inside_the_box(name):
    problem = js.benchmarks.instance(name, 4, seed=2)
    fun, (low, high) = problem.fun, CLASSIC[name].bounds
    assert fun(fun.minimizer) == pytest.approx(0, abs=1e-9)
    assert (abs(fun.minimizer) <= 0.8 * high).all() and fun.minimizer.std() > 0
    np.testing.assert_allclose(fun.rotation @ fun.rotation.T, np.eye(4), atol=1e-12)
    assert fun(np.random.default_rng(0).uniform(low, high, (1000, 4))).min() > 0


def test_a_seed_means_the_same_in_every_release():
    fractions = np.random.RandomState([1, 2]).uniform(size=2)
    fun = js.benchmarks.instance("sphere", 2).fun
    np.testing.assert_allclose(fun.minimizer, 160 * fractions - 80)


def test_keys_give_each_run_its_own_instance():
    def miss(key):
        problem = js.benchmarks.instance(bowl, 2, key, bounds=(-5, 5), minimizer=3, args=(3.0,))
        return js.run(key, js.pso(), problem, 150)[0].best_x, problem.fun.minimizer

    found, minimizers = jax.vmap(miss)(jax.random.split(jax.random.key(0), 5))
    np.testing.assert_allclose(found, minimizers, atol=1e-3)
    assert minimizers.std(axis=0).min() > 0.5


def study(runs=3, **problem):
    problem = {"function": "ellipsoid", "dim": 2, "shift": True, "rotate": True} | problem
    return js.Study([problem], ["pso"], runs=runs, steps=200)


def test_a_study_draws_an_instance_for_each_run_and_grows(tmp_path):
    few = study(instance="per_run").run(tmp_path, batch_size=2)
    table = study(5, instance="per_run").run(tmp_path, batch_size=2)
    assert_same_table(table[:3], few)
    minimizers = [js.benchmarks.instance("ellipsoid", 2, k + 1).fun.minimizer for k in range(5)]
    np.testing.assert_allclose(np.stack(table["x"]), minimizers, atol=1e-4)
    assert set(table["case"]) == {"ellipsoid, 2-D, shifted and rotated anew for each run"}
    assert set(table["known_optimum"]) == {0}


@pytest.mark.parametrize("host", [False, True])
def test_a_study_moves_a_users_function(host):
    own = {"function": lambda x: 7 + ((x - 2) ** 2).sum(), "bounds": (-5, 5), "host": host}
    table = study(1, **own, minimizer=2, optimum=7, instance=4).run()
    expected = js.benchmarks.instance("sphere", 2, 4, bounds=(-5, 5)).fun.minimizer
    np.testing.assert_allclose(table["x"][0], expected, atol=1e-4)
    assert table["known_optimum"][0] == 7


def test_a_suite_has_an_instance_for_each_run():
    table = study(function="cec2013_f1", shift=False, rotate=False, instance="per_run").run()
    shifts = [js.benchmarks.cec2013(1, 2, instance=k + 1).fun.shifts[0] for k in range(3)]
    np.testing.assert_allclose(np.stack(table["x"]), shifts, atol=1e-3)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        ({"instance": "each"}, 'or "per_run"'),
        ({"function": "bbob_f1"}, "already"),
        ({"minimizer": [1, 2, 3]}, "or 2 of them"),
        ({"instance": "per_run", "host": True}, "that JAX can trace"),
    ],
)
def test_bad_instances_are_refused(problem, message):
    with pytest.raises(ValueError, match=message):
        study(**problem)
