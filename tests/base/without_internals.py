"""Take some of JAX's internals away, as a later JAX may, and then use jaxswarm.

Usage: python without_internals.py JOBS NAME...
It fails unless the answers are right, and prints the warnings.
"""

import json
import pkgutil
import sys
import tempfile
import warnings

import jax
import jax.numpy as jnp
import numpy as np


def take_away(name):
    """Only from jaxswarm, since this JAX and its other users still need it."""
    if name == "wrong answers":
        right = jax.core.eval_jaxpr
        jax.core.eval_jaxpr = lambda *given: [result + 1 for result in right(*given)]
        return
    path, _, attribute = name.rpartition(".")
    owner = pkgutil.resolve_name(path)
    if not isinstance(owner, type):
        owner.__class__ = owner_class = type("Module", (type(owner),), {})
        owner = owner_class

    def refusing(self, asked):
        if asked == attribute and sys._getframe(1).f_globals["__name__"].startswith("jaxswarm"):
            raise AttributeError(name)
        return before(self, asked)

    before, owner.__getattribute__ = owner.__getattribute__, refusing


def valley(x, centre):
    return jnp.sum((x - centre) ** 2 + 1 - jnp.cos(x - centre))


def an_edit_is_seen(js):
    centre = np.ones(3)

    class Idle(js.Control):
        pass

    for value in (1, -2):
        centre[:] = value
        swarm = js.pso(100, controls=[Idle()])
        result = js.minimize(lambda x: valley(x, centre), (-5, 5), 3, swarm, steps=150, runs=2)
        np.testing.assert_allclose(result.x, value, atol=1e-2)


def a_slope_is_that_of_the_values(js):
    def loss(centre):
        def noisy(x, key):
            return valley(x, centre) + 0.01 * jax.random.uniform(key)

        problem = js.Problem(noisy, (-5, 5), 3, args=(js.fresh_key,))
        keys = jax.random.split(jax.random.key(0), 2)
        states = jax.vmap(lambda key: js.run(key, js.pso(), problem, 3)[0])(keys)
        return states.best_cost.mean()

    with jax.enable_x64():
        loss = jax.jit(loss)
        difference = (loss(1 + 1e-6) - loss(1 - 1e-6)) / 2e-6
        np.testing.assert_allclose(jax.grad(loss)(1.0), difference, rtol=1e-5)


def hints_for_a_batch_change_no_value(js):
    from jaxswarm.base.tracing.hints import row_by_row, updated_if

    doubled_if = jax.vmap(lambda flag, x: updated_if(flag, lambda: 2 * x, x))
    assert doubled_if(np.array([True, False]), np.array([1, 1])).tolist() == [2, 1]
    slopes = jax.vmap(jax.grad(lambda x: row_by_row(jnp.square, x)))
    assert slopes(np.array([1.0, 3.0])).tolist() == [2, 6]


def the_default_finds_a_constrained_optimum(js):
    constraint = {"type": "ineq", "fun": lambda x: x[0] - 2}
    result = js.minimize(valley, (-5, 5), 3, args=(1.0,), constraints=constraint, steps=150)
    np.testing.assert_allclose(result.x, [2, 1, 1], atol=1e-2)


def noise_raises_no_alarm(js):
    def noisy(x, key):
        return valley(x, 1.0) + 0.01 * jax.random.normal(key)

    result = js.minimize(noisy, (-5, 5), 2, "pso", args=(js.fresh_key,), steps=100)
    np.testing.assert_allclose(result.x, 1, atol=0.2)


def a_study_resumes_and_grows(js):
    def lowest(state, problem):
        return state.best_cost

    problems = [{"function": "sphere", "dim": 2, "bounds": box} for box in ((-5, 5), (1, 5))]
    with tempfile.TemporaryDirectory() as folder:
        for runs in (2, 3):
            study = js.Study(problems, ["pso"], runs=runs, steps=100, record=[lowest])
            table = study.run(folder)
    np.testing.assert_allclose(table["lowest"], [0, 0, 0, 2, 2, 2], atol=1e-2)


def an_expected_loss_falls_with_the_inertia(js):
    problem = js.Problem(js.benchmarks.sphere, (-3, 7), dim=5)

    def loss(inertia):
        return js.expected_loss(jax.random.key(0), js.pso(inertia=inertia), problem, 100, 32)

    assert jax.grad(jax.jit(loss))(0.8) > 0


FEW = [an_edit_is_seen, a_slope_is_that_of_the_values, hints_for_a_batch_change_no_value]
MORE = [
    the_default_finds_a_constrained_optimum,
    noise_raises_no_alarm,
    a_study_resumes_and_grows,
    an_expected_loss_falls_with_the_inertia,
]

if __name__ == "__main__":
    for name in sys.argv[2:]:
        take_away(name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        import jaxswarm

        for job in {"few": FEW, "all": FEW + MORE}[sys.argv[1]]:
            job(jaxswarm)
    print(json.dumps([str(warning.message) for warning in caught]))
