"""Several algorithms in one loop, and the loop in an accelerator's form."""

import importlib

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.base.tracing import loops

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(3)
VARIANTS = {"z": js.arpso(8), "a": js.sepso(6), "in turn": js.apso(5)}


def problem(centre=1.0, fun=bowl):
    return js.Problem(fun, (-5, 5), 3, (centre,))


@pytest.mark.slow
def test_each_runs_as_it_does_alone_under_jit_and_vmap():
    def runs(algorithm):
        one = lambda key: js.run(key, algorithm, problem(), 20, every=3)  # noqa: E731
        return jax.jit(jax.vmap(one))(jax.random.split(KEY, 2))

    states, histories = runs(VARIANTS)
    for name, algorithm in VARIANTS.items():
        chex.assert_trees_all_close((states[name], histories[name]), runs(algorithm), atol=1e-7)


def test_they_continue_from_a_dict_of_states():
    two = {name: VARIANTS[name] for name in "za"}
    half, _ = js.run(KEY, two, problem(), 5, horizon=10)
    assert list(half) == ["z", "a"]
    whole = js.run(KEY, two, problem(), 10)[0]
    chex.assert_trees_all_close(js.run(half, two, problem(), 5)[0], whole, atol=1e-9)


@pytest.mark.guard
def test_gradients_are_those_of_each_alone():
    def best(inertia, name):
        both = {"pso": js.pso(6, inertia=inertia), "arpso": js.arpso(8, inertia=inertia)}
        return js.run(KEY, both, problem(), 6)[0][name].x.sum()

    alone = jax.grad(lambda w: js.run(KEY, js.arpso(8, inertia=w), problem(), 6)[0].x.sum())(0.6)
    assert alone != 0
    assert jax.grad(best)(0.6, "arpso") == pytest.approx(float(alone))


def test_one_call_of_the_objective_serves_all_that_move_in_step():
    shapes = []

    def noting(x):
        shapes.append(x.shape)
        return jnp.sum(x * x, axis=-1)

    js.run(KEY, VARIANTS, js.Problem(noting, (-5, 5), 3, vectorized=True), 2)
    assert (8 + 6, 3) in shapes


def test_a_field_is_recorded_for_those_that_have_it():
    two = {"plain": js.pso(4), "phased": js.arpso(4)}
    _, histories = js.run(KEY, two, problem(), 2, record="phase")
    assert "phase" in histories["phased"] and "phase" not in histories["plain"]
    with pytest.raises(ValueError, match="phaze"):
        js.run(KEY, two, problem(), 2, record="phaze")


@pytest.mark.parametrize("algorithms", [{}, {"a": "pso"}, [js.pso()]])
def test_other_collections_are_refused(algorithms):
    with pytest.raises(ValueError, match="algorithm must be one such as"):
        js.run(KEY, algorithms, problem())


def test_states_must_match_the_algorithms():
    state = js.pso().init(KEY, problem())
    for start in (state, {"b": state}):
        with pytest.raises(ValueError, match="a dict of states with the keys"):
            js.run(start, {"a": js.pso()}, problem())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_packing_keeps_every_bit_and_the_gradient(dtype):
    carry = {
        "signed": np.int32([-(2**31), -1, 2**31 - 9]),
        "unsigned": np.uint32([2**32 - 9, 2**24 + 1]),
        "flag": np.bool_(True),
        "odd": np.array([np.inf, np.nan, 0.1], dtype),
        "empty": np.zeros(0, dtype),
        "large": np.ones((2, 2), dtype),
    }

    def scanned(scan, rate):
        def step(carry, index):
            grown = {name: carry[name] + 1 for name in ("signed", "unsigned")}
            scaled = {name: carry[name] * rate for name in ("odd", "large")}
            return carry | grown | scaled | {"flag": ~carry["flag"]}, (index, carry["signed"])

        return scan(step, jax.tree.map(jnp.asarray, carry), 3)

    packed, plain = (scanned(scan, dtype(2)) for scan in (loops.packed_scan, loops.plain_scan))
    chex.assert_trees_all_equal(packed, plain, strict=True)
    slope = jax.grad(lambda rate: scanned(loops.packed_scan, rate)[0]["large"][0, 0])(dtype(2))
    assert slope == 3 * 2**2


def best_of_wide_run(key, inertia, centre):
    wide = js.Problem(lambda x: bowl(x, centre), (-5, 5), 50)  # closed over, and so not an argument
    return js.run(key, js.pso(10, inertia=inertia), wide, 18)[0].best_fun


@pytest.mark.slow
def test_runs_that_a_cpu_takes_in_turn_give_the_same_values_and_gradients(monkeypatch):
    keys, centres = jax.random.split(KEY, 3), jnp.array([0.5, 1.0])

    def measured(cores):
        monkeypatch.setattr(importlib.import_module("jaxswarm.core.run"), "cores", lambda: cores)
        jax.clear_caches()
        runs = jax.vmap(best_of_wide_run, (0, None, None))
        grid = jax.jit(jax.vmap(runs, (None, None, 0)))
        slopes = jax.grad(lambda *numbers: grid(keys, *numbers).sum(), (0, 1))(0.6, centres)
        each = jax.vmap(jax.grad(best_of_wide_run, 1), (0, None, None))(keys, 0.6, 1.0)
        in_turn = "row_by_row" in str(jax.make_jaxpr(best_of_wide_run)(KEY, 0.6, 1.0))
        assert in_turn == (cores == 2)
        return grid(keys, 0.6, centres), slopes, each

    many, few = measured(64), measured(2)
    chex.assert_trees_all_close(many, few, rtol=1e-9)
