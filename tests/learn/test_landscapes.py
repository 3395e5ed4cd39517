"""The landscape as a variable."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxswarm as js

landscape = js.benchmarks.landscape
PLAIN = {"conditioning": 1, "rotation": 0, "ripple_depth": 0}
POINTS = np.random.default_rng(0).uniform(-5, 5, (20, 5))


def test_its_corners_are_known_functions(x64):
    for options, known in [
        ({}, js.benchmarks.sphere),
        ({"ripple_depth": 20}, js.benchmarks.rastrigin),
    ]:
        problem = landscape(5, **PLAIN | options)
        expected = [known(x - np.asarray(problem.fun.minimizer)) for x in POINTS]
        np.testing.assert_allclose(problem.evaluate(POINTS), expected, rtol=1e-7)


@pytest.mark.parametrize("dim", [2, 5])
def test_each_name_means_what_it_says(dim, x64):
    def curvatures(**options):
        fun = landscape(dim, **PLAIN | {"conditioning": 1e4} | options).fun
        return np.asarray(jax.jit(jax.hessian(fun))(fun.minimizer + 0.1))

    def coupling(matrix):
        return np.abs(matrix - np.diag(np.diag(matrix))).sum() / np.trace(matrix)

    hessians = [curvatures(rotation=share) for share in (0, 0.2, 1)]
    assert list(map(np.linalg.cond, hessians)) == pytest.approx([1e4] * 3)
    assert 0 == coupling(hessians[0]) < coupling(hessians[1]) < coupling(hessians[2])

    fun = landscape(dim, **PLAIN, asymmetry=1, wall_distance=0.2).fun
    assert fun(fun.minimizer + 1) / fun(fun.minimizer - 1) == pytest.approx(16)
    assert np.abs(fun.minimizer).max() == pytest.approx(4)

    for funnels, lowest in (0, 0), (1, 1):
        fun = landscape(dim, **PLAIN, funnels=funnels).fun
        descent = optimize.minimize(jax.jit(fun), -np.asarray(fun.minimizer), method="Nelder-Mead")
        assert descent.fun == pytest.approx(lowest, abs=1e-3)


def test_bad_input():
    with pytest.raises(ValueError, match="funnels must be between 0 and 1"):
        landscape(funnels=2)
    for options, message in [
        ({"ranges": {"rotaton": 0}}, "Did you mean 'rotation'"),
        ({"ranges": {"rotation": (0, 2)}}, "rotation must be between"),
        ({"ranges": {"rotation": (1, 0)}}, "high end of rotation"),
        ({"family": landscape}, "must give some parameter a range"),
        ({"dim": 0}, "dim"),
    ]:
        with pytest.raises(ValueError, match=message):
            js.best_landscape("pso", "arpso", **options)


@pytest.mark.guard
def test_sensitivity_takes_a_problems_numbers_and_draws_knots_over_time():
    def family(key):
        return landscape(4, key, ripple_depth=0.01, conditioning=100)

    algorithm = js.pso(10, inertia=js.linear(0.7, 0.7, 0.7))
    found = js.sensitivity(algorithm, {"bowl": family}, steps=40, runs=600)
    table = found.table.set_index("parameter")
    assert table.loc["conditioning", "low"] > 0 < table.loc["inertia.knots[1]", "low"]
    assert table.loc["funnels", ["down", "up"]].tolist() == pytest.approx([0, 0.15])
    assert "decades" in repr(found) and "natural logarithm" in repr(found)

    over_time, constants = found.figure().axes
    times, slopes = over_time.lines[-1].get_data()
    expected = table["slope"][:3]
    np.testing.assert_allclose([times, slopes], [[0, 0.5, 1], expected], rtol=1e-5)
    assert len(constants.get_yticks()) == len(table) - 3


class Guess(js.Algorithm):
    at: float = 0.0

    def sample(self, memory, state, problem, random):
        return jnp.full_like(state.x, self.at), memory


def tip(x, centre):
    return 0.1 + jnp.abs(x[0] - centre)


def cone(key, centre, unused):
    return js.Problem(tip, (-99, 99), 1, centre, x0=[99.0])


@pytest.mark.slow
def test_the_search_finds_a_known_best_landscape():
    """The errors are 0.1 + |guess - centre|, so the lead is largest at the winner's guess."""
    rivals, ranges = [Guess(at, particles=1) for at in (2, -1)], {"centre": (-5, 5), "unused": 1}
    found = js.best_landscape(*rivals, family=cone, ranges=ranges, max_evals=3, runs=16)
    centre = found.parameters["centre"]
    assert centre == pytest.approx(2, abs=0.15) and found.is_confirmed
    assert found.lead == pytest.approx(np.log10((1.1 + centre) / (0.1 + abs(2 - centre))))
    assert len(found.figure().axes) == 3


@pytest.mark.slow
def test_the_search_confirms_no_lead_that_is_not_there():
    """Its own estimate is biased upwards, so the interval must come from new seeds."""
    twins = js.pso(5), js.pso(5, rng="jax")
    sizes = {"max_evals": 100, "runs": 16, "iterations": 3, "validation_runs": 32}
    found = [js.best_landscape(*twins, 2, seed=seed, **sizes) for seed in range(12)]
    assert sum(each.low < 0 < each.high for each in found) >= 10
