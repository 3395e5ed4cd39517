"""Boundary rules, schedules, topologies and controls, worked by hand."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.algorithms.papers import sepso
from jaxswarm.base.random import Random
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import resolve
from jaxswarm.parts.boundaries import BOUNDARIES

KEY = jax.random.key(0)
PROBLEM = js.Problem(bowl, (-5, 5), dim=3)
RANDOM = Random(jnp.array([1, 2], jnp.uint32), "hash", np.dtype("float32"))
DRAWN = 10 * RANDOM.uniform("resample", (1, 4))[0]


@pytest.mark.parametrize(
    ("rule", "x", "v"),
    [
        ("none", [5, 11, -2, 27], [1, 3, -4, 25]),
        ("clip", [5, 10, 0, 10], [1, 3, -4, 25]),
        ("midpoint", [5, 9, 1, 6], [1, 0, 0, 0]),
        ("reflect", [5, 9, 2, 7], [1, -3, 4, 25]),
        ("wrap", [5, 1, 8, 7], [1, 3, -4, 25]),
        ("resample", [5, *DRAWN[1:]], [1, 0, 0, 0]),
    ],
)
def test_boundary_rules(rule, x, v):
    box = js.Box(jnp.zeros(4), jnp.full(4, 10.0))
    moved = BOUNDARIES[rule](
        jnp.array([[4.0, 8, 2, 2]]), jnp.array([[1.0, 3, -4, 25]]), box, RANDOM
    )
    np.testing.assert_allclose(np.concatenate(moved), [x, v], atol=1e-5)


@pytest.mark.parametrize("inertia", [js.linear(0.9, 0.4), optax.linear_schedule(0.9, 0.4, 10)])
def test_schedules_run_over_the_horizon_and_then_hold(inertia):
    algorithm = js.pso(inertia=inertia)
    state, values = algorithm.init(KEY, PROBLEM, horizon=10), []
    for _ in range(13):
        values.append(resolve(algorithm, state).motion.inertia)
        state, _ = algorithm.step(state, PROBLEM)
    np.testing.assert_allclose(values, [*np.linspace(0.9, 0.4, 11), 0.4, 0.4], rtol=1e-6)


def test_random_informants_change_only_after_a_step_without_improvement():
    algorithm = js.pso(10, topology="random(2)")
    state, improved = algorithm.init(KEY, PROBLEM), set()
    for _ in range(30):
        before = algorithm.topology.neighbours(state, Rows(0, 10))
        state, _ = algorithm.step(state, PROBLEM)
        after = algorithm.topology.neighbours(state, Rows(0, 10))
        assert after.shape == (10, 2)
        assert (before == after).all() == state.improved
        improved.add(bool(state.improved))
    assert improved == {True, False}


@pytest.mark.guard
def test_a_particle_finds_the_same_informant_alone_as_with_all():
    algorithm = js.pso(10, topology="informing")
    tied = jnp.array([2, 1, jnp.inf, 0, 1, jnp.inf, 2, 0, 1, jnp.inf], float)
    state = algorithm.init(KEY, PROBLEM).replace(pbest_cost=tied)
    together = algorithm.topology.best(state, Rows(0, 10))
    alone = [algorithm.topology.best(state, Rows(at, 1))[0] for at in range(10)]
    np.testing.assert_array_equal(alone, together)
    assert (together != state.pbest_x).any()


@pytest.mark.parametrize("ties", ["keep", "replace"])
def test_ties_on_a_plateau(ties):
    algorithm, plateau = js.forced_pso(4, ties=ties), js.Problem(lambda x: 0 * x[0], (0, 1), 2)
    first = algorithm.init(KEY, plateau)
    second, _ = algorithm.step(first, plateau)
    chex.assert_trees_all_close(
        second.pbest_x, second.x if ties == "replace" else first.x, rtol=1e-6, atol=1e-6
    )
    chex.assert_trees_all_close(
        second.gbest_x, second.x[-1] if ties == "replace" else first.x[0], rtol=1e-6, atol=1e-6
    )


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("algorithm", "counts"),
    [
        (
            js.arpso(d_low=1e-3, controls=[js.ForcedSteps(1e-3)]),
            ["repelling_steps", "total_forced_steps"],
        ),
        (js.rdpso(20, controls=[js.Collisions()]), ["total_collisions"]),
        (js.rdpso(20, controls=[js.Repulsion(1e-3)]), ["repelling_steps"]),
        (js.fuzzy_pso(topology="ring", controls=[js.Renewal(0.1)]), ["total_replacements"]),
    ],
)
def test_controls_combine(algorithm, counts):
    result = js.minimize(lambda x: 1 + bowl(x), (-5, 5), 3, algorithm, steps=500)
    assert result.fun < 1.001
    assert all(result.runs.info[name][0] > 0 for name in counts)


@pytest.mark.guard
def test_collisions_in_blocks_equal_collisions_at_once(monkeypatch, x64):
    def final():  # a new objective, so that nothing compiled is reused
        problem = js.Problem(lambda x: bowl(x), (-5, 5), dim=3)
        return js.run(KEY, js.sepso(11, radius=0.05), problem, 10)[0]

    at_once = final()
    monkeypatch.setattr(sepso, "BLOCK_COORDINATES", 4 * 11 * 3)
    chex.assert_trees_all_close(final(), at_once, rtol=1e-9, atol=1e-9)
    assert at_once.memories[0].total > 0


def test_diverging_from_a_single_point_stays_finite():
    algorithm = js.rdpso_cdc(5, v_max=None, boundary="none")
    state = algorithm.init(KEY, PROBLEM)
    point = jnp.zeros_like(state.x)
    state = state.replace(x=point, pbest_x=point, pbest_cost=jnp.zeros(5), gbest_cost=jnp.zeros(()))
    state, history = js.run(state.replace(gbest_x=point[0]), algorithm, PROBLEM, 5, record="phase")
    assert history.phase[-1] == 2 and (state.x == 0).all()


@pytest.mark.guard
def test_gradients_pass_through_a_run(x64):
    def best(inertia):
        return js.run(KEY, js.pso(inertia=inertia), js.Problem(bowl, (-5, 5), 3), 6)[0].best_fun

    central = (best(0.6 + 1e-7) - best(0.6 - 1e-7)) / 2e-7
    assert jax.grad(best)(0.6) == pytest.approx(float(central), rel=1e-5) != 0


def test_collisions_in_blocks_resolve_tiny_radii_far_from_the_best():
    """Of 3,000 resting particles, only two pairs are less than two radii apart."""
    x0 = np.random.default_rng(0).uniform(0, 1, (3000, 2))
    x0[[1500, 2999, 2000], 1] = x0[[5, 2998, 7], 1]
    x0[[1500, 2999, 2000], 0] = x0[[5, 2998, 7], 0] + [1.9e-12, 1e-12, 2.1e-12]
    with jax.enable_x64():
        problem = js.Problem(js.benchmarks.sphere, (0, 1), x0=x0)
        algorithm = js.sepso(3000, inertia=0, c1=0, c2=0, radius=1e-12)
        _, info = algorithm.step(algorithm.init(jax.random.key(0), problem), problem)
    assert np.flatnonzero(info.collided).tolist() == [1500, 2999]
