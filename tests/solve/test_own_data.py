"""A run with `per_run` data behaves as a call of its own, and any value arrives as it was given."""

import sqlite3
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl, one_warning

import jaxswarm as js

PSO = {"algorithm": js.pso(10), "steps": 60}


@pytest.mark.guard
def test_masked_values_stay_masked():
    rows = np.ma.masked_invalid([[3, np.nan, 5], [-1, -3, np.nan]])
    result = js.minimize(
        lambda x, y: ((y - x[0]) ** 2).sum(), [(-9, 9)], args=js.per_run(rows), **PSO
    )
    np.testing.assert_allclose(result.runs.x[:, 0], [4, -2], atol=1e-2)


@pytest.mark.slow
def test_every_data_set_is_checked_for_precision():
    stamps = js.per_run(np.array([[0], [0], [3e9]]) + np.arange(4.0))
    with one_warning("float32"):
        result = js.minimize(lambda x, t: (t[3] - t[0] - x[0]) ** 2, [(0, 9)], args=stamps, **PSO)
    np.testing.assert_allclose(result.runs.x, 3, atol=1e-2)


@pytest.mark.parametrize("host", [pytest.param(False, marks=pytest.mark.slow), True])
def test_each_run_has_its_own_start_scale_and_constraint(host):
    sizes = np.array([1e-9, 1.0, 1e7])
    below = {"type": "ineq", "fun": lambda x, size: 2 - x[0] / size, "args": (js.per_run(sizes),)}
    result = js.minimize(
        lambda x, size: (x[0] / size - 3) ** 2,
        None,
        args=js.per_run(sizes),
        x0=js.per_run(sizes[:, None]),
        constraints=below,
        host=host,
        **PSO,
    )
    np.testing.assert_allclose(result.runs.x[:, 0], 2 * sizes, rtol=1e-2)


def test_choices_lie_at_any_depth_and_may_be_arrays():
    filters = [np.ones(3), np.arange(3.0), np.zeros(2)]
    space = {"net": {"filter": js.Choice(filters), "gain": (0, 2)}}
    x0 = {"net": {"filter": np.arange(3.0), "gain": 2.0}}
    result = js.minimize(lambda p: p["net"]["filter"].sum() + p["net"]["gain"], space, x0=x0, **PSO)
    assert result.x["net"]["filter"] is filters[2]


@pytest.mark.guard
def test_whole_numbers_in_a_list_of_bounds_arrive_as_integers():
    def loss(x):
        return len(range(x[0])) + x[1] ** 2

    assert js.minimize(loss, [js.Choice([7, 2, 4]), (-1, 1)], host=True, **PSO).x[0] == 2


@pytest.mark.guard
def test_a_failed_point_is_tried_again_but_not_for_ever():
    calls = []

    def loss(p):
        calls.append(p["solver"])
        if p["solver"] == "broken" or (p["solver"] == "best" and calls.count("best") == 1):
            raise OSError
        return float(p["solver"] != "best")

    space = {"solver": js.Choice(["broken", "fair", "best"])}
    result = js.minimize(loss, space, on_error="worst", **PSO)
    assert result.x == {"solver": "best"} and calls.count("broken") == 3


def test_a_list_of_args_is_several_only_if_it_cannot_be_one():
    several = js.minimize(
        lambda x, a, b: (x[0] - a * b) ** 2, [(0, 9)], args=[2, 3], host=True, **PSO
    )
    one = js.minimize(
        lambda x, a, b=0: (x[0] - sum(a)) ** 2, [(0, 9)], args=[2, 3], host=True, **PSO
    )
    np.testing.assert_allclose([several.x[0], one.x[0]], [6, 5], atol=1e-2)


@pytest.mark.guard
def test_a_time_limit_leaves_an_objective_its_database():
    database = sqlite3.connect(":memory:")

    def loss(x):
        time.sleep(60 * (x[0] == 5))
        return database.execute("select abs(? - 1)", (x[0],)).fetchone()[0]

    result = js.minimize(loss, [(-4, 5)], x0=[5.0], timeout=0.5, algorithm=js.pso(10), steps=3)
    database.close()
    assert result.fun < 1 and isinstance(result.first_error, TimeoutError)


@pytest.mark.slow
def test_an_objective_may_use_a_reference():
    def summed(x):
        total = jax.new_ref(jnp.zeros(()))
        total[...] += bowl(x, 1.0)
        return total[...]

    np.testing.assert_allclose(js.minimize(summed, (-5, 5), 2, **PSO).x, 1, atol=1e-2)


@pytest.mark.slow
def test_longer_runs_do_not_list_fewer_equal_minima():
    def wells(x):
        return jnp.sum((x**2 - np.array([2, 3], "f4")) ** 2)

    optima = js.minimize(wells, (-3, 3), 2, runs=40, max_evals=5000).optima()
    assert len({tuple(np.sign(found.x)) for found in optima if found.fun < 1e-8}) == 4


@pytest.mark.slow
def test_plain_python_constraints_get_the_descents_too():
    """Five equalities in 8-D, within a budget that only the descents can do it in."""
    matrix = np.random.default_rng(0).normal(size=(5, 8))
    on_a_plane = {"type": "eq", "fun": lambda x: matrix @ x - 1}
    result = js.minimize(
        lambda x: x @ x, (-5, 5), 8, constraints=on_a_plane, host=True, max_evals=900
    )
    assert result.success
    np.testing.assert_allclose(result.x, np.linalg.pinv(matrix).sum(axis=1), atol=1e-3)
