"""`neural_pso`: its network, its moves, and what it must not see."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.algorithms.learned import policy

SILENT = np.zeros(policy.WEIGHTS)


def with_constants(**outputs):
    constants = [outputs.get(name, 0.0) for name in policy.Actions._fields]
    return js.neural_pso(constants=constants, weights=SILENT)


def test_the_network_is_one_hidden_layer_beside_a_direct_path(x64):
    random = np.random.default_rng(0)
    constants, weights, seen = (random.normal(size=n) for n in (13, policy.WEIGHTS, 15))
    hidden = weights[:120].reshape(8, 15) @ seen
    outputs = weights[120:].reshape(13, 23) @ np.r_[seen, hidden / (1 + np.abs(hidden))]
    expected = np.array(policy.UNTRAINED) + np.array(policy.GAINS) * (constants + outputs / 2)
    found = policy.decide(constants, jnp.asarray(weights), policy.Observations(*seen))
    np.testing.assert_allclose(found, expected)
    with pytest.raises(ValueError, match="13 finite numbers"):
        js.neural_pso(constants=[1.0])


@pytest.mark.guard
def test_it_learns_a_shape_and_jumps_out_of_local_minima():
    def errors(problem, algorithm):
        return js.minimize(problem, algorithm=algorithm, runs=8, max_evals=8000).runs.fun

    with jax.enable_x64():
        narrow = js.benchmarks.landscape(6, conditioning=1e6, rotation=1, ripple_depth=0)
        rugged = js.benchmarks.landscape(6, conditioning=1, rotation=0, ripple_depth=20)
        assert errors(narrow, js.neural_pso()).max() < 1e-8
        assert np.median(errors(rugged, js.neural_pso())) < 0.1
        assert np.median(errors(rugged, with_constants(jump=-9))) > 0.5


@pytest.mark.slow
def test_the_flight_that_leads_is_never_cut_short():
    problem = js.benchmarks.instance("sphere", 4)
    eager = with_constants(restart=9, jump=9)
    _, history = js.run(jax.random.key(0), eager, problem, 300, record=["restarts", "jumping"])
    first = int(np.argmax(history["restarts"] > 0))
    assert history.best_fun[first] < 1e-7 and not history["jumping"][:first].any()
    # Later flights are cut short. How many depends on rounding: six seeds gave 50 to 162.
    assert history["restarts"][-1] > 20 and history["jumping"].sum() > 20


def moved(x, centre, width, scale, offset):
    return offset + scale * js.benchmarks.rastrigin((x - centre) / width)


@pytest.mark.slow
def test_it_sees_nothing_of_the_box_or_of_the_objectives_scale_and_offset():
    def path(centre, width, scale, offset):
        bounds, args = (centre - 3 * width, centre + 7 * width), (centre, width, scale, offset)
        options = {"runs": 4, "steps": 60, "dtype": "float64", "record": "population"}
        result = js.minimize(moved, bounds, 5, "neural_pso", args, **options)
        return np.hstack([(result.runs.x - centre) / width, result.history["population"]])

    np.testing.assert_allclose(path(1e3, 1e6, 1e-5, 1e-3), path(0.0, 1.0, 1.0, 0.0), rtol=1e-5)
