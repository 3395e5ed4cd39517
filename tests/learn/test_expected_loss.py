"""The smoothed gradient, sensitivity studies, and the swarm that was learnt with them."""

from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.learn.leaves import algorithm_leaves

KEY = jax.random.key(0)
PROBLEM = js.Problem(bowl, (-5, 5), 4, args=(1.0,))


class Known(js.Algorithm):
    """It remembers a known function of its parameters, with noise that a pair of runs shares."""

    size: Annotated[float, js.Nudge(log=True)] = 1e-4
    signed: np.ndarray = (1.0, -2.0)

    def start(self, state, problem):
        noise = 100 * state.random.normal("noise", ())
        return (
            jnp.log(self.size)
            + jnp.sum(jnp.asarray(self.signed) ** 2)
            + problem.args[0] ** 2
            + noise
        )

    def sample(self, memory, state, problem, random):
        return state.x, memory


def test_the_estimate_has_the_true_slope_for_sizes_arrays_and_args(x64):
    def loss(algorithm, centre):
        problem = js.Problem(bowl, (-5, 5), 1, (centre,))
        options = {"loss": lambda state: state.memory, "with_error": True}
        return js.expected_loss(KEY, algorithm, problem, 1, 200_000, **options)

    known = Known(signed=np.array([1.0, -2]), particles=1)
    (value, error), (slopes, of_centre) = jax.jit(jax.value_and_grad(loss, (0, 1), True))(
        known, 3.0
    )
    assert error == pytest.approx(100 / 200_000**0.5, rel=0.05)
    assert value == pytest.approx(np.log(1e-4) + 5 + 9, abs=4 * float(error))
    found = [slopes.size, *slopes.signed, of_centre]
    np.testing.assert_allclose(np.array(found), [1e4, 2, -4, 6], rtol=0.15)


def test_it_composes_with_vmap_and_optax_over_a_long_run():
    def loss(inertia, key):
        return js.expected_loss(key, js.pso(10, inertia=inertia), PROBLEM, steps=300, runs=16)

    slope, keys = jax.jit(jax.vmap(jax.grad(loss), (None, 0))), jax.random.split(KEY, 6)
    assert (slope(0.9, keys) > 0).all()
    change, _ = (descent := optax.sgd(0.1)).update(slope(0.9, keys).mean(), descent.init(0.9))
    assert change < 0


def test_what_a_family_closes_over_is_differentiated_too():
    def loss(scale):
        def family(key):
            centre = jax.random.uniform(key, (2,))
            return js.Problem(lambda x: scale * bowl(x, centre), (-5, 5), 2)

        return js.expected_loss(KEY, js.pso(5), family, steps=5, runs=8)

    assert jax.jit(jax.grad(loss))(4.0) == pytest.approx(np.log(5 / 3) / 2, rel=1e-3)  # from 3 to 5


def test_every_number_of_every_preset_is_named_and_stays_valid(any_preset):
    algorithm = any_preset()
    values, structure = jax.tree.flatten(algorithm)
    leaves = algorithm_leaves(algorithm)
    assert len({leaf.name for leaf in leaves}) == len(values)
    for leaf, value in zip(leaves, values, strict=True):
        up, down, span = leaf.nudged(value, jnp.ones(np.shape(value)), 0.5)
        assert leaf.low <= down.min() and up.max() <= leaf.high and (span != 0).all()
        assert leaf.low < 0 or (down > 0).all() or value == 0
    assert structure.num_leaves == len(leaves)


@pytest.mark.guard
def test_limits_and_thresholds():
    (crossover, *_), always = algorithm_leaves(js.ga()), jnp.float32(1)
    assert crossover.nudged(1.0, always, 0.1)[:2] == (1, pytest.approx(0.905, abs=1e-3))

    def loss(d_low):
        return js.expected_loss(KEY, js.arpso(10, d_low=d_low), PROBLEM, steps=100, runs=32)

    assert jax.jit(jax.grad(loss))(1e-3) > 0  # repelling early keeps it from converging


def test_memory_is_flat_in_steps():
    def needed(steps):
        def loss(inertia):
            return js.expected_loss(KEY, js.pso(inertia=inertia), PROBLEM, steps, runs=8)

        return jax.jit(jax.grad(loss)).lower(0.7).compile().memory_analysis().temp_size_in_bytes

    assert needed(1_000_000) < 1.5 * needed(10_000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nudges": {"inertai": 0.1}}, "Did you mean 'inertia'"),
        ({"loss": lambda state: state.cost}, "one number"),
        ({"sigma": 0}, "above 0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        js.expected_loss(KEY, "pso", PROBLEM, **options)


@pytest.mark.slow
def test_sensitivity_finds_what_matters_with_an_interval_that_holds():
    algorithm, options = js.arpso(10, inertia=0.8, c1=1.5, c2=1.5, d_low=1e-20), {"steps": 40}
    found = js.sensitivity(algorithm, {"bowl": PROBLEM}, ["inertia", "d_low"], runs=400, **options)
    inertia, d_low = (row for row in found.table.itertuples())
    assert d_low.low <= 0 <= d_low.high < inertia.low

    def mean_log(value):
        own = js.minimize(
            PROBLEM, algorithm=js.pso(10, inertia=value, c1=1.5, c2=1.5), runs=3000, **options
        )
        return np.log10(own.runs.fun).mean()

    assert inertia.low < mean_log(inertia.up) - mean_log(inertia.down) < inertia.high
    assert len(found.figure().axes) == 1 and "inertia" in repr(found)


def scaled(x, centre, width, offset):
    return offset + js.benchmarks.rastrigin((x - centre) / width)


@pytest.mark.slow
def test_the_learnt_swarm_beats_the_textbook_and_ignores_scale_and_offset():
    def solve(algorithm, centre=1.0, width=1.0, offset=0.0, steps=200):
        bounds, args = (centre - 3 * width, centre + 7 * width), (centre, width, offset)
        options = {"runs": 30, "steps": steps, "dtype": "float64"}
        return js.minimize(scaled, bounds, 10, algorithm, args, **options).runs

    assert np.median(solve("learned_pso").fun) < 0.7 * np.median(solve("pso").fun)
    plain, moved = solve("learned_pso", steps=15), solve("learned_pso", 1e7, 1e6, -50.0, 15)
    np.testing.assert_allclose((moved.x - 1e7) / 1e6, plain.x - 1, atol=1e-6)
    with pytest.raises(ValueError, match="finite numbers in one vector"):
        js.learned_pso(weights=[1.0])
