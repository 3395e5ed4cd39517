"""Noise that is not normal, and noise beside other features."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.algorithms.auto.editions import in_edition

KEY = (js.fresh_key,)


def measured(x, key):
    return bowl(x, 1.0) + 0.1 * jax.random.normal(key)


@pytest.mark.slow
def test_the_mean_is_minimised_and_not_the_median():
    """The mean of (x - y)² is least at y's mean, 1.65 here. Its median is least below 1."""

    def error(x, key):
        return (x[0] - jnp.exp(jax.random.normal(key))) ** 2

    runs = js.minimize(error, [(-5, 9)], args=KEY, max_evals=30_000, runs=8).runs
    assert np.median(runs.x) == pytest.approx(np.exp(0.5), abs=0.15)


@pytest.mark.slow
def test_a_rare_large_loss_counts():
    """Each unit of x gains 1, but loses 60 with a chance of 5%."""

    def cost(x, key):
        return x[0] * jnp.where(jax.random.bernoulli(key, 0.05), 59.0, -1.0)

    runs = js.minimize(cost, [(0, 1)], args=KEY, max_evals=60_000, runs=8).runs
    assert (runs.x < 0.1).all()


@pytest.mark.slow
@pytest.mark.parametrize("host", [False, True])
def test_a_noisy_constraint_holds_in_the_mean(host):
    def load(x, key):
        return x[0] + x[1] - 1 + 0.2 * jax.random.normal(jax.random.fold_in(key, 1))

    budget = 3000 if host else 20_000
    result = js.minimize(
        measured, (-5, 5), 2, args=KEY, constraints=[load], host=host, max_evals=budget
    )
    assert result.success and -0.15 < result.x.sum() - 1 < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(("edition", "finds_it"), [(4, True), (3, False)])
def test_an_integer_is_not_frozen_with_its_narrow_start(edition, finds_it):
    """From a good x0 the sample is far narrower than one integer. Older work keeps its edition."""

    def cost(x, key):
        return 100 * x[0] ** 2 + (x[1] - 3) ** 2 + 0.01 * jax.random.normal(key)

    options = {"args": KEY, "integrality": [False, True], "x0": [0.0, 4], "max_evals": 3000}
    auto = in_edition(js.auto(), edition)
    runs = js.minimize(cost, [(-5, 5), (0, 9)], algorithm=auto, runs=16, **options).runs
    assert (runs.x[:, 1] == 3).all() == finds_it
    assert np.abs(runs.x[:, 0]).max() < 0.05


@pytest.mark.slow
def test_the_particle_that_will_probe_may_bring_the_best_start():
    problem = js.Problem(
        measured, (-9, 9), args=KEY, x0=[[5.0, 6]] * 15 + [[1.0, 1]], integrality=[False, True]
    )
    state, _ = js.run(js.auto().init(jax.random.key(0), problem), js.auto(), problem, 2)
    np.testing.assert_allclose(state.best_x, 1, atol=0.2)


@pytest.mark.slow
def test_a_choice_is_not_frozen_with_its_narrow_start():
    def cost(v, key):
        noise = np.random.default_rng(np.asarray(jax.random.key_data(key))).normal()
        return 100 * v["x"] ** 2 + {"oak": 1, "ash": 2, "elm": 0}[v["wood"]] + 0.01 * noise

    bounds = {"x": (-5, 5), "wood": js.Choice(["oak", "ash", "elm"])}
    options = {"args": KEY, "x0": {"x": 0.0, "wood": "oak"}, "host": True, "max_evals": 1500}
    assert list(js.minimize(cost, bounds, runs=4, **options).runs.x["wood"]) == ["elm"] * 4


@pytest.mark.slow
@pytest.mark.parametrize("particles", [6, 16])  # with 6, none is spared for a probe
def test_an_integer_does_not_jump_over_a_constraint(particles):
    def cost(x, key):
        return x[0] ** 2 - x[1] + 0.01 * jax.random.normal(key)

    options = {"args": KEY, "integrality": [False, True], "constraints": lambda x, key: x[1] - 6}
    options |= {"algorithm": js.auto(particles), "max_evals": 3000, "runs": 8}
    runs = js.minimize(cost, [(-5, 5), (0, 9)], **options).runs
    assert (runs.x[:, 1] == 6).all()


@pytest.mark.slow
def test_an_exact_equality_holds_exactly():
    def height(x, key):
        return jnp.sum(x) + 0.01 * jax.random.normal(key)

    on_a_sphere = {"type": "eq", "fun": lambda x: bowl(x) - 5}
    runs = js.minimize(height, (-3, 3), 5, args=KEY, constraints=on_a_sphere, runs=4).runs
    np.testing.assert_allclose((runs.x**2).sum(axis=1), 5, atol=2e-5)
    np.testing.assert_allclose(runs.x, -1, atol=0.1)


@pytest.mark.guard
def test_failures_are_counted_and_left_out_of_the_estimate():
    random, crashes = np.random.default_rng(0), []

    def simulate(x):
        if random.random() < 0.1:
            crashes.append(x)
            raise OSError("lost a node")
        return (x[0] - 1) ** 2 + 0.01 * random.normal()

    result = js.minimize(js.noisy(simulate), [(-5, 5)], None, "pso", on_error="worst", steps=40)
    assert result.success and result.failures == len(crashes)
    assert abs(result.fun - (result.x[0] - 1) ** 2) < 4 * result.fun_error < 0.02


@pytest.mark.guard
def test_a_lucky_draw_does_not_reach_the_target():
    options = {"constraints": [lambda x: x[0] - 4], "target": -0.1, "steps": 200}
    result = js.minimize(measured, (-5, 5), 2, "pso", KEY, **options)
    assert not result.success and result.runs.status.tolist() == ["unconfirmed"]
