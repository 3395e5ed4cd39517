"""L-BFGS after the swarm."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import rosen

import jaxswarm as js

WEAK = js.pso(10, inertia=1.0)  # it never settles, so that there is something to polish


@pytest.mark.guard
def test_it_finishes_every_run_within_the_budget():
    def solve(polish):
        options = {"runs": 3, "max_evals": 5000, "dtype": "float64", "polish": polish}
        return js.minimize(js.benchmarks.rosenbrock, (-2, 2), 3, WEAK, **options).runs

    assert solve(False).fun.min() > 1e-3
    polished = solve(True)
    assert polished.fun.max() < 1e-12 and (polished.nfev > 4500).all()
    assert polished.nfev.max() <= 5000
    np.testing.assert_allclose(polished.x, 1, atol=1e-5)


@pytest.mark.guard
def test_on_the_host_it_is_counted_and_keeps_bounds_and_integers():
    seen = []

    def fun(x):
        seen.append(x)
        return -rosen(x[:2]) - (x[2] - 2.6) ** 2 - x[3]

    bounds = [(-2, 2), (-2, 2), (0, 5), (1, 2)]
    options = {"integrality": [0, 0, 1, 0], "maximize": True, "host": True, "max_evals": 4000}
    result = js.minimize(fun, bounds, algorithm=WEAK, polish=True, **options)
    assert result.nfev == len(seen) <= 4000
    assert result.x == pytest.approx([1, 1, 3, 1], abs=1e-3) and fun(result.x) == result.fun
    assert all(x[2].is_integer() and 1 <= x[3] <= 2 for x in seen)


@pytest.mark.guard
def test_it_stays_feasible_and_is_kept_only_if_better():
    def misleading(x):
        return jnp.abs(x[0]) + jnp.sqrt(jnp.abs(x[1]))  # its gradient is not finite at x0

    options = {"x0": [1, 0], "constraints": lambda x: 1 - x[0], "steps": 5, "polish": True}
    result = js.minimize(misleading, (-2, 2), algorithm=WEAK, **options)
    assert (result.x.tolist(), result.fun, result.violation) == ([1, 0], 1, 0)
