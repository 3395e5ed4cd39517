"""Bounds in every form, and errors that name the cause."""

import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from helpers import bowl

import jaxswarm as js


@pytest.mark.parametrize(
    ("bounds", "options", "lower", "upper"),
    [
        ([(0, 1), (2, 3)], {}, [0, 2], [1, 3]),
        (((0, 1), (2, 3)), {}, [0, 2], [1, 3]),
        (np.array([[0, 1], [2, 3], [4, 5]]), {}, [0, 2, 4], [1, 3, 5]),
        ((-3, 3), {"dim": 5}, [-3] * 5, [3] * 5),
        ((-3, 3), {"x0": [0, 0, 0]}, [-3] * 3, [3] * 3),
        (scipy.optimize.Bounds([0, 1], [2, 3]), {}, [0, 1], [2, 3]),
        (scipy.optimize.Bounds(0, 1), {"dim": 2}, [0, 0], [1, 1]),
        (js.Box(0, [1, 2]), {}, [0, 0], [1, 2]),
        ((np.zeros(3), np.ones(3)), {}, [0] * 3, [1] * 3),
        ((np.array([1, 0]), np.array([2, 3])), {}, [1, 0], [2, 3]),  # valid only as limits
        ((np.array([0, 9]), np.array([1, 2])), {}, [0, 1], [9, 2]),  # valid only as pairs
        ((np.array([0, 1]), np.array([1, 2])), {}, [0, 1], [1, 2]),  # the same both ways
    ],
)
def test_forms_of_bounds(bounds, options, lower, upper):
    box = js.Problem(bowl, bounds, **options).box
    assert (box.lower.tolist(), box.upper.tolist()) == (lower, upper)


def test_bounds_can_be_traced():
    def lowest(edge):
        problem = js.Problem(bowl, (edge, edge + 1), dim=2)
        return js.run(jax.random.key(0), js.pso(), problem, 100)[0].best_fun

    np.testing.assert_allclose(jax.vmap(lowest)(jnp.array([1.0, 2.0])), [2, 8], rtol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (5, -5)]}, "bounds: coordinate 1 is (5.0, -5.0); the lower limit"),
        ({"bounds": (0, np.inf)}, "finite limits"),
        ({"bounds": (np.nan, 1)}, "must be finite"),
        ({"bounds": [(0, None), (0, 1)]}, "finite limits"),
        ({"bounds": (1e9, 1e9 + 1)}, "use dtype='float64'"),
        ({"bounds": (0, 1e300)}, "float32 needs limits within"),
        ({"bounds": (0, 1), "dim": None}, "give dim= or x0="),
        ({"bounds": [(0, 1)] * 3}, "bounds has 3 coordinates, but dim or x0 has 2"),
        ({"bounds": "wide"}, "Cannot read bounds"),
        ({"bounds": (np.array([0, 1]), np.array([2, 3]))}, "js.Box"),
        ({"bounds": ([-5, -5], [5, 5])}, "js.Box"),
        ({"init_bounds": (0, 2)}, "init_bounds must lie inside bounds"),
        ({"x0": [0, 7]}, "x0 must lie inside bounds: coordinate 1 is 7"),
        ({"x0": [0, np.nan]}, "coordinate 1 is nan"),
        ({"x0": [0, 0, 0]}, "x0 has 3 coordinates, but dim is 2"),
        ({"x0": np.zeros((5, 2)), "algorithm": js.pso(4)}, "Pass particles=5"),
        ({"algorithm": "arspo"}, "Did you mean 'arpso'?"),
        ({"max_evals": 5, "algorithm": "pso"}, "max_evals=5 is less than one swarm of 20"),
        ({"max_evals": 1e12}, "max_evals must be at most"),
        ({"steps": 2.5}, "steps must be a whole number"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"dtype": "int32"}, "Unknown dtype 'int32'"),
        ({"maximize": "no"}, "maximize must be true or false"),
        ({"target": np.nan}, "target must be a finite number"),
        ({"tol": 1e-3}, "give patience="),
        ({"max_time": 0}, "max_time must be above 0"),
        ({"callback": 3}, "callback must be a function"),
        ({"steps": 1e8, "every": 1}, "records per run"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message):
    chex.clear_trace_counter()
    fun = chex.assert_max_traces(bowl, 0)
    with pytest.raises(ValueError, match=re.escape(message)):
        js.minimize(fun, **{"bounds": (-1, 1), "dim": 2, "host": False, **arguments})


@pytest.mark.parametrize(
    ("preset", "settings", "message"),
    [
        (js.pso, {"particles": 0}, "particles must be at least 1"),
        (js.pso, {"intertia": 1}, "Did you mean 'inertia'?"),
        (js.pso, {"inertia": np.nan}, "inertia must be a finite number"),
        (js.pso, {"inertia": np.ones(3)}, "use jax.vmap"),
        (js.pso, {"v_max": 0}, "v_max must be above 0"),
        (js.pso, {"topology": "rnig"}, "Did you mean 'ring'?"),
        (js.pso, {"topology": "ring(0)"}, "must be at least 1"),
        (js.pso, {"topology": "star(2)"}, "takes no size"),
        (js.pso, {"boundary": "reflcet"}, "Did you mean 'reflect'?"),
        (js.pso, {"controls": [js.Repulsion]}, "must be instances"),
        (js.pso, {"controls": [js.CollaborativeDiversity()]}, "steers RandomDrift"),
        (js.arpso, {"d_low": 0.5}, "d_low (0.5) must be below d_high"),
        (js.arpso, {"controls": [js.Repulsion()]}, "Repulsion twice"),
        (js.arpso, {"forget_gbest": True, "topology": "ring"}, "needs topology='star'"),
        (js.rdpso, {"controls": [js.FuzzyInertia()]}, "FuzzyInertia cannot steer RandomDrift"),
        (js.rdpso_cdc, {"controls": [js.Repulsion()]}, "CollaborativeDiversity and Repulsion"),
        (js.sepso, {"radius": js.linear(0.1, -1)}, "radius must be at least 0"),
        (js.ga, {"mutation": 2}, "mutation must be between 0 and 1"),
        (js.ga, {"topology": "ring"}, "Unknown ga parameter 'topology'"),
    ],
)
def test_bad_settings_are_refused(preset, settings, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        preset(**settings)


@pytest.mark.parametrize(
    ("fun", "options", "message"),
    [
        (lambda x: x, {}, "returned shape (3,)"),
        (lambda x: None, {}, "not NoneType"),
        (jnp.sum, {"vectorized": True}, "returned shape ()"),
        (bowl, {"record": "diversty"}, "Did you mean 'diversity'?"),
    ],
)
def test_faults_found_by_tracing(fun, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        js.minimize(fun, (0, 1), dim=3, **options)


def test_the_users_exception_arrives_intact():
    error = KeyError("mine")

    def broken(x):
        raise error

    with pytest.raises(KeyError) as caught:
        js.minimize(broken, (0, 1), dim=3)
    assert caught.value is error


def test_tell_checks_the_number_of_values():
    problem = js.Problem(None, (0, 1), dim=2)
    state = js.pso(4).init(jax.random.key(0), problem)
    with pytest.raises(ValueError, match="each of the 4 points"):
        js.pso(4).tell(state, problem, [1.0, 2.0])
