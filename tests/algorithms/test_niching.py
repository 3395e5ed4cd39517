import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as js

HIMMELBLAU = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def found(fun, bounds, dim=None, algorithm="niching", **options):
    x = js.minimize(fun, bounds, dim, algorithm, **{"dtype": "float64"} | options).optima().x
    return x[np.argsort(x[:, 0])]


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("scale", "offset", "options"),
    [
        (1, 0, {"runs": 2, "record": "best_x"}),
        (1, 0, {"dtype": "float32"}),
        (1e-30, 0, {}),
        (1e12, 1e15, {}),
        (-1, 200, {"maximize": True, "polish": True}),
        (1, 0, {"host": True, "max_evals": 8000}),
    ],
)
def test_all_minima_of_himmelblaus_function(scale, offset, options):
    x = found(lambda x: scale * himmelblau(x) + offset, (-6, 6), 2, **options)
    np.testing.assert_allclose(x, HIMMELBLAU, atol=1e-4)


@pytest.mark.slow
def test_a_tolerance_lets_in_local_optima():
    def tilted(x):  # minima near the integers, each 1 above the last
        return x[0] + 10 * jnp.sin(jnp.pi * x[0]) ** 2

    for tolerance, count in (0, 1), (2.5, 3), (math.inf, 6):
        x = found(tilted, [(-0.5, 5.5)], algorithm=js.niching(tolerance=tolerance))
        np.testing.assert_allclose(x[:, 0], np.arange(count) - 0.005, atol=1e-3)


@pytest.mark.slow
def test_near_optima_stay_apart_unless_a_distance_is_given():
    def twins(x):
        return jnp.abs((x[0] - 1) * (x[0] - 1.01) * (x[0] + 3))

    result = js.minimize(twins, [(-5, 5)], algorithm="niching", runs=3, dtype="float64")
    np.testing.assert_allclose(np.sort(result.optima().x[:, 0]), [-3, 1, 1.01], atol=1e-9)
    assert result.optima().runs.tolist() == [3, 3, 3] and len(result.optima(0.01)) == 2


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_optima_that_huddle_in_a_wide_box(dtype):
    options = {"runs": 6, "dtype": dtype, "max_evals": 100_000}
    result = js.minimize(himmelblau, (-1000, 1000), 2, "niching", **options)
    assert result.runs.info.optima_count.tolist() == [4] * 6 and len(result.optima()) == 4


@pytest.mark.slow
@pytest.mark.parametrize("polish", [False, True])
def test_the_best_point_is_among_them_whenever_a_run_ends(polish):
    algorithm = js.niching(tolerance=math.inf)
    for seed in range(6):
        options = {"max_evals": 2000, "polish": polish, "seed": seed}
        result = js.minimize(js.benchmarks.rastrigin, (-5, 5), 2, algorithm, **options)
        assert result.optima().fun[0] == result.fun


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [False, True])
def test_equally_good_choices_are_different_optima(ordered):
    space = {"x": (-3, 3), "c": js.Choice([-1.0, 1.0, 3.0], ordered=ordered)}
    optima = js.minimize(lambda p: (p["x"] - 1) ** 2 + p["c"] ** 2, space, None, "niching").optima()
    assert sorted(optimum.x["c"] for optimum in optima) == [-1, 1]


@pytest.mark.slow
def test_the_bests_of_particles_that_still_move_are_no_optima():
    ring = js.pso(topology="ring")
    assert len(found(lambda x: jnp.sum(x**8), (-5, 5), 2, ring, steps=40)) == 1


@pytest.mark.slow
def test_a_plateau_is_one_optimum():
    x = found(lambda x: jnp.maximum(jnp.abs(jnp.abs(x[0]) - 2) + jnp.abs(x[1]), 1), (-5, 5), 2)
    assert np.sign(x[:, 0]).tolist() == [-1, 1]


@pytest.mark.slow
def test_optima_on_a_constraint_and_with_an_integer():
    def cost(x):
        return x[0] ** 2 + x[1] ** 2 + (x[2] ** 2 - 4) ** 2

    options = {"constraints": lambda x: 1 - x[0] * x[1], "integrality": [0, 0, 1]}
    x = found(cost, (-4, 4), 3, **options).round(3)
    assert sorted(x.tolist()) == [[a, a, n] for a in (-1, 1) for n in (-2, 2)]


@pytest.mark.slow
def test_the_ends_of_narrow_valleys():
    def valleys(x):
        return js.benchmarks.rosenbrock(x.at[0].set(jnp.abs(x[0]))) + 1e4 * (x[3] - x[2]) ** 2

    np.testing.assert_allclose(found(valleys, (-3, 3), 4), [[-1, 1, 1, 1], [1] * 4], atol=1e-5)


@pytest.mark.slow
def test_a_full_archive_says_so():
    result = js.minimize(lambda x: jnp.cos(x[0]), [(0, 100)], algorithm=js.niching(capacity=5))
    assert "archive is full" in result.message and result.runs.info.archive_full.all()
    with pytest.warns(UserWarning, match="capacity"):
        assert len(result.optima()) == 5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"constraints": {"type": "eq", "fun": lambda x, *_: x[0]}}, "no equality"),
        ({"args": js.fresh_key}, "no noisy"),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(options, words):
    with pytest.raises(ValueError, match=f"niching.*{words}"):
        js.minimize(lambda x, *_: x[0], (-1, 1), 2, "niching", **options)


class Species(js.Topology):
    """Four groups that never hear of each other."""

    def neighbours(self, state, rows):
        return rows.indices[:, None] // 10 * 10 + jnp.arange(10, dtype=jnp.int32)[None]


class Leaders(js.Control):
    def optima(self, memory, state):
        at = jnp.argmin(state.pbest_cost.reshape(4, 10), axis=1) + 10 * jnp.arange(4)
        return state.pbest_x[at], state.pbest_cost[at]


def with_species(fun, controls=()):
    x0 = np.repeat(HIMMELBLAU, 10, axis=0) + np.random.default_rng(0).normal(0, 0.1, (40, 2))
    swarm = js.pso(40, topology=Species(), v_max=0.01, controls=controls)
    return found(fun, (-6, 6), algorithm=swarm, x0=x0, steps=300)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("tilt", "controls", "count"), [(0.01, [Leaders()], 4), (0, [], 4), (0.01, [], 1)]
)
def test_a_swarm_gives_what_it_hands_in_or_else_its_bests_that_tie(tilt, controls, count):
    x = with_species(lambda x: himmelblau(x) + tilt * x[0], controls)
    np.testing.assert_allclose(x, HIMMELBLAU[:count], atol=1e-3)


def test_a_hook_that_returns_no_points_and_costs_is_refused():
    class Points(js.Control):
        def optima(self, memory, state):
            return state.pbest_x

    with pytest.raises(ValueError, match=r"Points.optima must return points of shape \(k, 2\)"):
        with_species(himmelblau, [Points()])


def test_a_parameter_named_optima_is_no_hook():
    class Older(js.Control):
        optima: float = 3.0

    problem = js.Problem(himmelblau, (-6, 6), 2)
    state = jax.eval_shape(js.pso(controls=[Older()]).init, jax.random.key(0), problem)
    assert state.optima is None
