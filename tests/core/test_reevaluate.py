"""A state goes on under a problem that has changed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.algorithms.preset import complete_presets


def raised(x, centre, height):
    return bowl(x, centre) + height


@pytest.mark.slow_but_first
@pytest.mark.parametrize("name", dict.fromkeys(["pso", *complete_presets()]))
def test_no_old_value_outlives_it(name):
    algorithm, problem = getattr(js, name)(), js.Problem(raised, (-5, 5), 3, (1.0, -100.0))
    state, _ = js.run(jax.random.key(0), algorithm, problem, steps=10, horizon=20)
    changed = problem.replace(args=(-1.0, 0.0))
    fresh = js.reevaluate(state, algorithm, changed)
    assert fresh.nfev == state.nfev + len(state.cost) and fresh.step == state.step
    assert fresh.best_fun <= bowl(state.best_x, -1.0) * (1 + 1e-6)
    later, _ = js.run(fresh, algorithm, changed, steps=10)
    for own in fresh, later:
        np.testing.assert_allclose(own.best_fun, bowl(own.best_x, -1.0), rtol=1e-5)
        floats = (a for a in jax.tree.leaves(own) if jnp.issubdtype(a.dtype, jnp.floating))
        assert not any(((leaf > -100.5) & (leaf < -99)).any() for leaf in floats)


@pytest.mark.slow
def test_a_point_that_has_become_infeasible_is_not_the_best():
    problem = js.Problem(lambda x, _: bowl(x), (-5, 5), 2, -9.0, constraints=lambda x, a: a - x[0])
    state, _ = js.run(jax.random.key(0), js.pso(), problem, steps=30)
    fresh = js.reevaluate(state, js.pso(), problem.replace(args=2.0))
    assert state.best_violation == 0 and fresh.best_violation == pytest.approx(2 - fresh.best_x[0])


def test_a_state_of_another_size_is_refused():
    problem = js.Problem(bowl, (-5, 5), 3)
    state = jax.eval_shape(js.pso().init, jax.random.key(0), problem)
    with pytest.raises(ValueError, match="20 particles in 3 dimensions, but the algorithm has 7"):
        jax.eval_shape(js.reevaluate, state, js.pso(7), problem)
