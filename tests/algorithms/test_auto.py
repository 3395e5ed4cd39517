"""The parts of the default."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.algorithms.auto.editions import in_edition
from jaxswarm.algorithms.auto.evolution import Evolution, Table
from jaxswarm.algorithms.auto.gaussian import Gaussian
from jaxswarm.algorithms.auto.stages import Stages
from jaxswarm.base.random import Random
from jaxswarm.engine.limits import StoppingRules

DIM = 8
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(DIM, DIM)))[0]


def mixed(x, rotation, scales, ripples):
    z = scales * (rotation @ (x - 1.3))
    return (1 - ripples) * bowl(z) + ripples * js.benchmarks.rastrigin(z)


def solve(algorithm, rotation=ROTATION, stretch=1e3, ripples=0.0, max_evals=20_000):
    args = rotation, np.geomspace(1, stretch, DIM), ripples
    options = {"runs": 5, "max_evals": max_evals, "dtype": "float64", "record": "stage"}
    return js.minimize(mixed, (-5, 5), DIM, algorithm, args, **options)


@pytest.mark.slow
def test_it_solves_rotated_valleys_and_separable_ripples():
    assert solve("auto").runs.fun.max() < 1e-10
    rippled = solve("auto", np.eye(DIM), stretch=1, ripples=1.0, max_evals=40_000)
    assert rippled.runs.fun.max() < 1e-8 and rippled.runs.info.restarts.min() > 0
    assert set(rippled.history.stage.ravel()) == {0, 1, 2, 3}


@pytest.mark.slow
def test_a_learned_frame_frees_a_swarm_from_the_axes():
    framed = solve(js.pso(40, controls=[js.LearnedFrame(), js.Restarts()]), max_evals=40_000)
    plain = solve(js.pso(40, controls=[js.Restarts()]), max_evals=40_000)
    assert np.median(framed.runs.fun) < 1e-6 < 1 < np.median(plain.runs.fun)


def test_restarts_come_after_idle_steps_and_keep_the_best():
    algorithm = js.pso(5, controls=[js.Restarts(d_low=0, idle_steps=4)])
    problem = js.Problem(lambda x: jnp.where(x[0] == 0.5, 0.0, 1.0), (0, 1), x0=[0.5])
    state, history = js.run(jax.random.key(0), algorithm, problem, 15, record="restarts")
    assert history.restarts.tolist() == [0] * 4 + [1] * 5 + [2] * 5 + [3]
    assert (state.best_fun, state.gbest_cost) == (0, 1)


@pytest.mark.guard
def test_coordinate_moves_change_at_most_two_coordinates_of_the_best():
    algorithm = js.pso(10, controls=[js.Restarts(flight=0), js.CoordinateMoves()])
    fields = ["x", "best_x", "stage"]
    _, seen = js.run(jax.random.key(0), algorithm, js.Problem(bowl, (-5, 5), 6), 30, record=fields)
    changed = (seen.x[1:, 1:] != seen.best_x[:-1, None]).sum(axis=-1)[seen.stage[1:] == 1]
    assert set(np.ravel(changed)) == {1, 2}


@pytest.mark.slow
def test_a_step_of_the_gaussian_is_that_of_cma_es_to_first_order(x64):
    """Hansen's tutorial, with the negative weights scaled so that the covariance does not fade."""
    n, count, sigma = 30, 12, 0.1
    box = js.Box(jnp.zeros(n), jnp.ones(n))
    random = Random(jnp.array([1, 2], jnp.uint32), "hash", np.dtype(float))
    x, before = Gaussian.round(jnp.full(n, 0.5), sigma, count).sample(box, random)
    after = before.updated(jnp.arange(count), box, jnp.float64(1))

    z, w = (np.asarray(x) - 0.5) / sigma, np.log(6.5 / np.arange(1, count + 1))
    good = w[:6] / w[:6].sum()
    mu = 1 / (good**2).sum()
    c_1, c_mu = 2 / ((n + 1.3) ** 2 + mu), 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu)
    c_s, c_c = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
    bad = (1 + c_1 / c_mu) * w[6:] / -w[6:].sum() * n / (z[6:] ** 2).sum(axis=1)
    p_s, p_c = (np.sqrt(c * (2 - c) * mu) * good @ z[:6] for c in (c_s, c_c))
    covariance = np.eye(n) + c_1 * np.outer(p_c, p_c) + c_mu * (z.T * [*good, *bad]) @ z
    sigma_after = sigma * np.exp(c_s / (1 + c_s) * (np.linalg.norm(p_s) / 5.43177 - 1))

    np.testing.assert_allclose(after.mean, good @ np.asarray(x[:6]), rtol=1e-12)
    learnt = np.asarray(after.factor @ after.factor.T) / sigma_after**2
    assert np.abs(learnt - covariance).max() < 0.05 * np.abs(covariance - np.eye(n)).max()


@pytest.mark.slow
def test_in_high_dimension_its_state_is_linear_and_it_still_converges():
    problem = js.Problem(bowl, (-5, 5), 300, (1.0,))
    state, _ = js.run(jax.random.key(0), js.auto(controls=[js.LearnedFrame()]), problem, 3000)
    assert max(leaf.size for leaf in jax.tree.leaves(state)) == state.x.size
    assert state.best_fun < 1e-6


@pytest.mark.parametrize("number", [2, 10, 21])
def test_bbob_functions_are_zero_at_their_optimum(number, x64):
    fun = js.benchmarks.bbob(number, 5, instance=3).fun
    at_optimum, beside = jax.jit(jax.vmap(fun))(fun.instance.x_opt + np.array([[0], [0.1]]))
    assert abs(at_optimum) < 1e-12 < beside


def test_a_trial_joins_its_own_column_in_order():
    cost = jnp.array([[1.0, 1, 1], [3, 3, 3], [5, 5, 5]])
    trials = types.SimpleNamespace(x=jnp.array([[0.0], [4], [9]]), cost=jnp.array([0.0, 4, 9]))
    table = Table(cost[..., None], cost).inserted(trials, jnp.array([0, 2, 3], jnp.int32))
    assert table.cost.T.tolist() == [[0, 1, 3], [1, 3, 4], [1, 3, 5]]
    assert (table.x[..., 0] == table.cost).all()


@pytest.mark.parametrize(
    ("dim", "rules", "evolves"),
    [
        (10, {}, True),
        (10, {"steps": 5000}, True),
        (10, {"max_evals": 50_000}, False),
        (10, {"patience": 100, "max_evals": 10**6}, False),
        (5, {}, False),
    ],
)
def test_only_a_large_planned_budget_gets_the_evolving_stage(dim, rules, evolves):
    fitted = StoppingRules(**rules).fitted(js.auto(), js.Problem(bowl, (-5, 5), dim))
    assert any(isinstance(s, Evolution) for s in fitted.controls[0].searches) == evolves
    assert not any(isinstance(s, Evolution) for s in in_edition(fitted, 2).controls[0].searches)


def test_only_beside_the_evolving_stage_are_the_gaussians_turns_fewer():
    problem = js.Problem(bowl, (-5, 5), 10)
    fitted = StoppingRules().fitted(js.auto(), problem)

    def first_search(algorithm):
        return Stages(algorithm.controls[0].searches, problem).searches[0]

    changed = first_search(fitted)
    assert (changed.wide_share, changed.growth, changed.sigma) == (0.3, 8, 0.075)
    for usual in map(first_search, (js.auto(), in_edition(fitted, 2))):
        assert (usual.wide_share, usual.growth, usual.sigma) == (0.6, 4, 0.15)
        assert usual.closing_steps > changed.closing_steps


@pytest.mark.parametrize(
    ("highest", "best", "ends"),
    [(11, 10, False), (11, 7, False), (11, 6, True), (10, 10, True), (np.inf, 0, False)],
)
def test_the_evolving_stage_ends_when_its_members_are_alike(highest, best, ends):
    """Their lowest cost is 10, so a range of 1 is hopeless from 3.33 above the run's best."""
    problem = js.Problem(bowl, (-5, 5), 8)
    state = types.SimpleNamespace(
        x=jnp.zeros((96, 8)), cost=jnp.full(96, 99.0), best_cost=jnp.float32(best)
    )
    memory = Evolution().init(state, problem)
    members = memory.best._replace(cost=jnp.full((2, 96), 10.0).at[1, 5].set(highest))
    memory = memory._replace(best=members, steps=jnp.float32(10), planned=jnp.float32(100))
    after, is_over = jax.jit(lambda memory: Evolution().learn(memory, state, problem))(memory)
    assert (is_over, after.planned) == (ends, 11 if ends else 100)


@pytest.mark.slow
def test_the_evolving_stage_keeps_to_its_share_and_solves_a_hybrid_function(usual_compiler):
    fun, options = js.benchmarks.cec2017(11, 10, instance=4).fun, {"dtype": "float64", "runs": 3}
    result = js.minimize(fun, (-100, 100), 10, record="stage", every=20, **options)
    for nfev, stage in zip(result.history.nfev, result.history.stage, strict=True):
        assert 0.2 < np.diff(nfev)[stage[1:] == 3].sum() / 100_000 < 0.4
    assert np.median(result.runs.fun) - fun.optimum < 1e-6
