import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import USUAL

import jaxswarm as js
from jaxswarm.base.internals.jaxprs import constants_first, evaluated, names_in
from jaxswarm.base.internals.sines import FEWEST, LIMIT, with_quick_sines

pytestmark = pytest.mark.usefixtures("x64")
RANDOM = np.random.default_rng(0)


def quickened(function, example):
    closed = with_quick_sines(jax.make_jaxpr(jax.jit(function))(example))
    assert "quick_sine" in names_in(closed)
    return lambda x: evaluated(constants_first(closed), *closed.consts, x)[0]


@pytest.mark.parametrize("options", [{}, USUAL], ids=["tests' compiler", "usual compiler"])
@pytest.mark.parametrize("name", ["sin", "cos"])
def test_they_are_within_two_roundings_of_the_c_librarys(name, options):
    quarter_turns = RANDOM.integers(0, int(LIMIT / 1.6), 20_000) * (math.pi / 2)
    sizes = 10 ** RANDOM.uniform(-300, 300, 2000), 10 ** RANDOM.uniform(-3, 7, 20_000)
    x = np.concatenate([*sizes, quarter_turns, np.arange(999) * math.pi / 4, [LIMIT]])
    x = np.concatenate([x, -x])
    found = jax.jit(quickened(getattr(jnp, name), x), compiler_options=options)(x)
    expected = np.array([getattr(math, name)(each) for each in x])
    assert np.max(np.abs(found - expected) / np.spacing(np.abs(expected))) <= 2
    assert np.max(np.abs(found)) == 1


def test_special_values():
    x = np.resize([0.0, -0.0, np.inf, np.nan], FEWEST)
    sine, cosine = (jax.jit(quickened(f, x))(x)[:4] for f in (jnp.sin, jnp.cos))
    np.testing.assert_array_equal(sine, [0, 0, np.nan, np.nan])
    np.testing.assert_array_equal(cosine, [1, 1, np.nan, np.nan])
    assert np.signbit(sine[:2]).tolist() == [False, True]


def test_a_huge_argument_changes_no_other_row():
    x = RANDOM.uniform(-50, 50, (2, FEWEST))
    of_rows = jax.jit(jax.vmap(quickened(jnp.cos, x[0])), compiler_options=USUAL)
    np.testing.assert_array_equal(of_rows(x * [[1], [1e20]])[0], of_rows(x)[0])


def test_derivatives():
    x = RANDOM.uniform(-50, 50, FEWEST)
    function = quickened(lambda x: jnp.sum(jnp.sin(x) + 2 * jnp.cos(x)), x)
    slopes = jax.jit(jax.grad(function))(x)
    np.testing.assert_allclose(slopes, np.cos(x) - 2 * np.sin(x), atol=1e-15)


def test_a_run_reports_the_plain_functions_value():
    def fun(x, xp=jnp):
        return xp.sum(x * x - 10 * xp.cos(6 * x) + xp.sin(1e9 * x))

    runs = js.minimize(fun, (-5, 5), 30, "pso", runs=2, steps=20).runs
    np.testing.assert_allclose(runs.fun, [fun(x, np) for x in runs.x], rtol=1e-13)
