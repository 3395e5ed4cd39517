"""The comparison of a compiled objective with the plain function, at every entry point."""

import decimal
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import bowl, one_warning

import jaxswarm as js
from jaxswarm.cli import main

BRIEF = {"steps": 5, "runs": 2, "iterations": 1, "validation_runs": 2}


@pytest.fixture(autouse=True)
def usual_promotion():
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


def solve(fun, bounds=(-5, 5), dim=2, **options):
    return js.minimize(fun, bounds, dim, **{"algorithm": "pso", "steps": 150, **options})


def in_a_study(fun, dtype="float64", **entry):
    problem = {"function": fun, "bounds": (-5, 5), "dim": 2, **entry}
    return js.Study([problem], ["pso"], runs=2, steps=150, dtype=dtype).run()


def guarded(x):
    try:
        return math.hypot(x[0] - 1, x[1] - 1)
    except Exception:
        return 1e10


def by_type(x):
    return bowl(x, 1.0 if isinstance(x, np.ndarray) else 2.0)


def guarded_near_the_optimum(x):
    """No probe is near enough to show it."""
    try:
        return bowl(x, 1.0) - (1 if float(bowl(x, 1.0)) < 1e-3 else 0)
    except TypeError:
        return bowl(x, 1.0)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("fun", [guarded, by_type, guarded_near_the_optimum])
def test_a_trace_that_is_another_function_goes_to_the_host(fun):
    with one_warning("other values when JAX traces it.*host=True"):
        result = solve(fun)
    assert result.x == pytest.approx([1, 1], abs=1e-3) and result.fun == fun(result.x)


@pytest.mark.guard
def test_so_does_a_constraint():
    with one_warning("other values when JAX traces it"):
        assert solve(bowl, constraints=lambda x: guarded(x) - 0.01).x == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_at_the_other_entry_points(tmp_path, capsys):
    with one_warning("other values when JAX traces it"):
        assert in_a_study(guarded)["fun"].max() < 1e-3
    with pytest.raises(ValueError, match=r"other values when JAX traces it.*host = true"):
        in_a_study(guarded_near_the_optimum)
    with one_warning("other values when JAX traces it"):
        js.animate(guarded, (-5, 5), steps=1)
    with pytest.raises(ValueError, match=r"other values when JAX traces it.*needs an objective"):
        js.tune("pso", js.Problem(guarded, (-5, 5), 2), **BRIEF)
    typed = ["--bounds", "-5", "5", "--dim", "2", "--runs", "1", "--max-evals", "2000", "--json"]
    with one_warning("other values when JAX traces it"):
        assert main(["compare", f"{__file__}:guarded", *typed, "--algorithms", "pso"]) == 0
    assert "10000000000" not in capsys.readouterr().out


@pytest.mark.guard
def test_the_check_can_be_turned_off_and_the_host_refused():
    assert solve(guarded, check=False).fun == 1e10
    assert in_a_study(guarded, check=False)["fun"].tolist() == [1e10] * 2
    with pytest.raises(ValueError, match=r"other values when JAX traces it.*check=False"):
        solve(guarded, host=False)


@pytest.mark.parametrize("size", [1.0, 1e-12])
@pytest.mark.parametrize("vectorized", [False, True])
def test_numpys_noise_is_drawn_afresh(size, vectorized):
    random, draws = np.random.default_rng(0), []

    def loss(x):
        draws.extend(noise := random.normal(0, size, x.shape[:-1] or 1))
        return jnp.sum(x.at[0].add(0) ** 2, axis=-1) + noise  # it needs JAX's arrays

    with one_warning("changes from call to call.*host=True"):
        assert solve(loss, steps=3, vectorized=vectorized).nfev <= len(set(draws))


def test_a_key_that_the_objective_splits_is_named():
    state = {"key": jax.random.key(0)}

    def loss(x):
        state["key"], subkey = jax.random.split(state["key"])
        return bowl(x) + jax.random.normal(subkey)

    with one_warning("a key that it splits.*host=True"):
        solve(loss, steps=1)


def test_a_guard_whose_penalty_is_right_in_most_of_the_box():
    with one_warning("other values when JAX traces it"):
        assert solve(guarded_in_a_disc).x == pytest.approx([4, -4], abs=1e-3)


def guarded_in_a_disc(x):
    try:
        return -math.sqrt(1 - math.hypot(x[0] - 4, x[1] + 4))
    except Exception:
        return 1e10


def test_minibatches_are_not_frozen():
    batches = itertools.cycle([np.zeros(2), np.ones(2)])
    with one_warning("changes from call to call"):
        solve(lambda x: bowl(x, next(batches)), steps=1)


TIMES = 1.7e9 + np.arange(50.0)
CUT_BY_32_BITS = {
    "unix times": (lambda x, t: bowl(x[0] * (t - t[0]) + x[1], 1 + np.arange(50)), (TIMES,)),
    "unix times, enclosed": (
        lambda x: bowl(x[0] * (jnp.asarray(TIMES) - 1.7e9) + x[1], TIMES % 100 + 1),
        (),
    ),
    "large integer": (lambda x, n: bowl(x, n / 3e9), (3_000_000_000,)),
    "array of large integers": (lambda x, n: bowl(x, n / 3e9), (np.full(2, 3_000_000_000),)),
    "product of integers": (lambda x, n: bowl(x, n * n / 1e10), (100_000,)),
    "large offset": (lambda x: 1e9 + bowl(x, 1.0), ()),
    "modest offset": (lambda x: 1e5 + bowl(x, 1.0), ()),
    "underflow": (lambda x: 1e-50 * bowl(x, 1.0), ()),
    "overflow": (lambda x: 1e20 * (1e20 * (1 + bowl(x, 1.0))), ()),
}


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", CUT_BY_32_BITS)
def test_what_float32_cuts_is_solved_in_float64(kind):
    fun, args = CUT_BY_32_BITS[kind]
    with one_warning('float32.*dtype="float64"'):
        result = solve(fun, args=args, steps=300)
    assert result.x == pytest.approx([1, 1], abs=2e-3) and result.x.dtype == np.float64


@pytest.mark.slow_but_first
@pytest.mark.parametrize("kind", ["unix times", "large integer", "large offset"])
def test_float32_that_was_asked_for_is_kept_with_a_warning(kind):
    fun, args = CUT_BY_32_BITS[kind]
    with one_warning('(?=.*float32).*dtype="float64"'):
        assert solve(fun, args=args, dtype="float32").x.dtype == np.float32
    with one_warning('(?=.*float32).*dtype="float64"'):
        in_a_study(fun, "float32", args=args)


@pytest.mark.guard
def test_tune_warns_of_float32_too():
    problem = js.Problem(lambda x: 1e6 + bowl(x), (-5, 5), 2)
    with one_warning("float32 flattens"):
        js.tune("pso", problem, optimum=1e6, **BRIEF)


@pytest.mark.slow
def test_large_integer_variables_are_exact():
    def distance(goal):
        return lambda x: abs(x[0] - goal)

    odd = solve(distance(9_000_001), (0, 1e7), 1, integrality=True, x0=[9_000_001], steps=0)
    assert odd.fun == 0 and odd.x.dtype == np.float32
    with one_warning('float32 skips values of coordinate 0.*dtype="float64"'):
        assert solve(distance(50_000_001), (0, 1e8), 1, integrality=True).x[0] == 50_000_001
    with one_warning("float32 skips values of coordinate 0"):
        assert solve(distance(1.7e9 + 77), (1.7e9, 1.7e9 + 1e4), 1).fun < 1e-3
    with pytest.raises(ValueError, match=r"up to 2\*\*53"):
        solve(distance(1), (0, 1e17), 1, integrality=True, dtype="float64")


def lorenz(p):
    def step(s, _):
        x, y, z = s
        return s + 0.01 * jnp.stack(
            [10 * (y - x), x * (28 + p[0] - z) - y, x * y - (3 + p[1] / 9) * z]
        ), x

    return jnp.mean((jax.lax.scan(step, jnp.ones(3), length=20_000)[1][-50:] - 3) ** 2)


def logistic_map(x):
    y = 0.5 + 0.04 * x[0]
    for _ in range(150):
        y = (3.95 + 0.005 * x[1]) * y * (1 - y)
    return y


def rollout(w):
    """Whole-number rewards of a chaotic system."""

    def step(s, _):
        speed = s[1] + (6 + w[0] / 5) * jnp.sin(s[0]) + w[1] / 5
        return jnp.stack([(s[0] + speed) % 6.283, speed % 6.283]), s[0] < 3

    return jnp.sum(jax.lax.scan(step, jnp.ones(2), length=300)[1])


FEATURES = np.random.default_rng(0).normal(0, 12, (40, 2))
ORDINARY = {
    "ODE": lorenz,
    "unrolled map": logistic_map,
    "rollout": rollout,
    "constant": lambda x: 1e9 + 0 * x[0],
    "terraces": lambda x: 1e6 + jnp.floor(bowl(x)),
    "needle": lambda x: 1 - jnp.exp(-4 * bowl(x)),
    "flat bottom": lambda x: 1 + jnp.sum(x**4),
    "cancellation": lambda x: 20 + jnp.sum(x**2 - 10 * jnp.cos(2 * jnp.pi * x)),
    "overflow in places": lambda x: jnp.mean(jnp.log(1 + jnp.exp(FEATURES @ x))),
    "NaN in places": lambda x: jnp.sum(jnp.sqrt(x) - x),
    "seeded noise": lambda x: bowl(x) + jax.random.normal(jax.random.key(1)),
    "half precision": lambda x: bowl(x.astype(jnp.bfloat16), 1.3),
    "JAX's arrays only": lambda x: bowl(x.at[0].add(1)),
}


@pytest.mark.slow_but_first
@pytest.mark.parametrize("dtype", [None, "float64"])
@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_problems_stay_quiet(kind, dtype):
    """Any warning fails a test."""
    assert solve(ORDINARY[kind], runs=3, steps=40, dtype=dtype).x.dtype == (dtype or "float32")


@pytest.mark.slow_but_first
@pytest.mark.parametrize("missing", [np.ma.masked, np.ma.array([0.0], mask=True), pd.NA])
def test_a_missing_value_is_nan(missing):
    result = solve(lambda x: missing if x[0] < 1 else 1 + float(bowl(x, 2)), host=True)
    assert result.x == pytest.approx([2, 2], abs=1e-3)
    limited = solve(bowl, host=True, constraints=lambda x: missing if x[0] < 1 else -1)
    assert limited.x[0] == pytest.approx(1, abs=1e-2)


@pytest.mark.guard
def test_masked_data_keeps_its_mask():
    data = np.ma.array([1.0, 1e3, 1.0], mask=[False, True, False])
    with one_warning("plain Python"):
        assert solve(lambda x, d: ((x[0] - d) ** 2).sum(), dim=1, args=(data,)).x == pytest.approx(
            1, 1e-3
        )


@pytest.mark.parametrize("penalty", [10**20, decimal.Decimal(10) ** 20, np.full((1, 1), 1e20)])
def test_a_penalty_may_be_any_real_number(penalty):
    result = solve(lambda x: penalty if x[0] < 1 else x @ x, host=True)
    assert result.x == pytest.approx([1, 0], abs=1e-2)


def test_a_penalty_that_jax_cannot_take_is_named():
    with pytest.raises(OverflowError, match="write it as 1e20"):
        solve(lambda x: jnp.where(x[0] < 1, 10**20, bowl(x)))


def test_an_objectives_own_stop_iteration_arrives_as_it_is():
    batches = iter(range(30))
    with pytest.raises(StopIteration) as caught:
        solve(lambda x: next(batches), host=True)
    assert caught.value.result.nfev == 30


def test_a_study_falls_back_on_any_error_as_minimize_does():
    def picky(x):
        if not isinstance(x, np.ndarray):
            raise RuntimeError("arrays only")
        return x @ x

    with one_warning("RuntimeError.*host=True"):
        assert in_a_study(picky)["fun"].max() < 1e-6
    with pytest.raises(ZeroDivisionError):  # a real fault, which shows before any work
        js.Study([{"function": lambda x: 1 / 0, "bounds": [(0, 1)]}], ["pso"])


@pytest.mark.guard
def test_an_objective_may_itself_call_minimize():
    def outer(a):
        return solve(lambda x: bowl(x, a[0]) + a[0] ** 2, dim=1, steps=20).fun

    with one_warning("cannot be traced"):
        assert solve(outer, dim=1, algorithm=js.pso(4), steps=1).fun < 25
