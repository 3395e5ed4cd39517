"""A call that is stopped and resumed is the same as one that is not, and no other call resumes."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl
from interrupted import NAMES

import jaxswarm as js
from jaxswarm.evaluation.witnesses import WITNESSES


@pytest.mark.slow
def test_stopped_anywhere_with_any_feature_it_goes_on_in_a_new_process(tmp_path):
    script = Path(__file__).with_name("interrupted.py")
    for round_ in "012":
        subprocess.run([sys.executable, script, tmp_path, round_], check=True)
    for name in NAMES:
        whole, *parts = json.loads((tmp_path / f"{name}.json").read_text())
        assert [part["result"] is None for part in parts] == [True, True, False], name
        np.testing.assert_equal(parts[-1]["result"], whole["result"], name)
        # Each part takes up the undisturbed calls where the last one left off, or a step before.
        position = 0
        for part in parts:
            starts = range(position, max(position - 8, 0) - 1, -1)
            log, size = part["log"], len(part["log"])
            fitting = [first for first in starts if whole["log"][first : first + size] == log]
            assert fitting, name
            position = fitting[0] + size
        assert position == len(whole["log"]), name
        assert sorted({step for part in parts for step in part["seen"]}) == whole["seen"], name


def on_host(fun, file, **options):
    options = {"max_evals": 60, "host": True, "checkpoint": file} | options
    return js.minimize(fun, (-5, 5), 2, js.pso(4), **options)


def limited(limit):
    return {"fun": lambda x: -x[0], "constraints": lambda x: x[0] - limit}


def with_a_wall(wall):
    """No point that is ever evaluated tells two of these apart."""
    return {"fun": lambda x: x @ x + 100 * (x[0] < wall)}


def with_own_noise(centre):
    random = np.random.default_rng(0)
    return {"fun": js.noisy(lambda x: float(bowl(x, centre)) + random.normal())}


def by_name(text):
    return {"fun": lambda x: -x[0], "constraints": lambda x: x[0] - {"low": -4, "high": 4}[text]}


def in_a_library(top):
    from scipy.interpolate import CubicSpline

    spline = CubicSpline([-5, 0, 5, 9], [1, 0, 1, top])
    return {"fun": lambda x: float(spline(x[0]))}


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("call", "before", "after", "path"),
    [
        (limited, 1, 3, "constraints.0.fun.limit"),
        (with_a_wall, -5.5, -5.6, "function.wall"),
        (with_own_noise, 1.0, -3.0, "function.__wrapped__.centre"),
        (by_name, "low", "high", "constraints.0.fun.text"),
        (in_a_library, 2.0, 3.0, "function.spline"),
    ],
)
def test_a_change_is_refused_by_name_until_the_user_vouches(
    call, before, after, path, tmp_path, monkeypatch
):
    file = tmp_path / "fit.npz"
    first, stored = on_host(file=file, **call(before)), file.read_bytes()
    with pytest.raises(ValueError, match=f"Nothing was changed.*JAXSWARM_UNCHANGED={path}"):
        on_host(file=file, **call(after))
    assert file.read_bytes() == stored
    assert on_host(file=file, **call(before)).fun == first.fun
    monkeypatch.setenv("JAXSWARM_UNCHANGED", f"other, {path}")
    if call in (limited, by_name, in_a_library):  # the stored values show that it does matter
        with pytest.raises(ValueError, match="other values at stored points"):
            on_host(file=file, **call(after))
        monkeypatch.setenv("JAXSWARM_UNCHANGED", f"function, {path}")
    assert on_host(file=file, **call(after)).fun == first.fun


@pytest.mark.parametrize("host", [False, True])
def test_data_that_differ_in_the_last_bit_are_the_same(host, tmp_path):
    def fit(data):
        def misfit(x, more):
            return ((x[0] - data) ** 2).mean() + ((x[1] - more) ** 2).mean()

        return on_host(misfit, tmp_path / "fit.npz", args=(data,), host=host)

    data = np.random.default_rng(0).normal(size=5000).astype("f4")
    assert fit(data).fun == fit(np.nextafter(data, np.float32(9))).fun
    data[77] += 0.01
    with pytest.raises(ValueError, match="its objective or its args differ"):
        fit(data)


def test_choices_of_functions_and_objects_are_known_by_their_contents(tmp_path):
    class Kernel:
        def __init__(self, width):
            self.width = width

    def solve(width):
        space = {"f": js.Choice([lambda v: v, lambda v: -v]), "k": js.Choice([Kernel(width)])}
        options = {"max_evals": 40, "checkpoint": tmp_path / "fit.npz"}
        return js.minimize(lambda p: p["f"](p["k"].width), space, None, js.pso(4), **options)

    assert solve(2.0).fun == solve(2.0).fun == -2
    with pytest.raises(ValueError, match=r"choices.1.0.width differs"):
        solve(3.0)


def damping(factor):
    class Damp(js.Control):
        def adjust(self, move, memory, state, problem):
            return move.replace(v=factor * move.v), memory

    return js.pso(4, controls=[Damp()])


@pytest.mark.guard
def test_an_own_algorithm_is_known_by_its_code(tmp_path):
    options = {"steps": 5, "checkpoint": tmp_path / "fit.npz"}
    first = js.minimize(bowl, (-5, 5), 2, damping(0.5), **options)
    assert js.minimize(bowl, (-5, 5), 2, damping(0.5), **options).fun == first.fun
    with pytest.raises(ValueError, match=r"algorithm's code.*Damp.adjust.factor differs"):
        js.minimize(bowl, (-5, 5), 2, damping(0.6), **options)


def test_a_callback_sees_each_step_once_even_if_it_fails_or_the_call_has_ended(tmp_path):
    seen = []

    def callback(result):
        seen.append(result.nit)
        if seen == [0, 1, 2]:
            raise KeyError("power cut")

    def solve():
        file = tmp_path / "fit.npz"
        return js.minimize(bowl, (-5, 5), 2, js.pso(4), steps=4, callback=callback, checkpoint=file)

    with pytest.raises(KeyError):
        solve()
    assert solve().fun == solve().fun and seen == [0, 1, 2, 2, 3, 4]


def test_a_resumed_call_still_moves_to_float64(tmp_path):
    def solve(callback):
        options = {"steps": 200, "checkpoint": tmp_path / "fit.npz", "callback": callback}
        return js.minimize(lambda x: 1e6 + bowl(x, 1.0), (-5, 5), 2, "pso", **options)

    with pytest.raises(ZeroDivisionError):
        solve(lambda result: 1 / (result.nit - 5) > 9)
    with pytest.warns(UserWarning, match="float64 is used"):
        np.testing.assert_allclose(solve(None).x, 1, atol=1e-3)


def rough(x, key):
    return bowl(x) + 0.01 * jax.random.normal(key, dtype=x.dtype)


@pytest.mark.slow
def test_the_estimate_is_in_proportion_to_each_runs_own_search():
    def solve(**options):
        result = js.minimize(rough, (-5, 5), 2, "pso", js.fresh_key, **options)
        return result.runs, result.history.nfev[:, -1]

    runs, searched = solve(steps=10, horizon=100_000)
    assert searched == 220 and 220 < runs.nfev <= 220 * 10 / 9
    runs, searched = solve(target=0.1, runs=4, max_evals=100_000)
    assert len(set(searched)) > 1 and set(runs.status) == {"target"}
    assert (searched < runs.nfev).all() and (runs.nfev <= searched * 10 / 9).all()
    assert solve(target=0.1, max_evals=100_000)[0].fun == pytest.approx(runs.fun[0], rel=1e-5)


@pytest.mark.slow_but_first
@pytest.mark.parametrize("workers", [0, 2])
def test_on_the_host_the_clock_is_read_between_evaluations(workers, tmp_path):
    calls = []

    def slow(x, centre):
        calls.append(x)
        time.sleep(0.02)
        return float(((x - centre) ** 2).sum())

    def solve(**options):
        data = js.per_run(np.arange(20.0) / 10)
        return on_host(slow, tmp_path / "fit.npz", args=data, max_evals=4, **options)

    with ThreadPoolExecutor(2) as pool:
        cut = solve(max_time=1e-3, executor=pool if workers else None)
    assert 0 < cut.nfev <= len(calls) < 40 and cut.runs.status[-1] == "max_time"
    calls.clear()
    assert solve(max_time=600).nfev == 80
    assert 1 <= cut.nfev + len(calls) - 80 <= WITNESSES


@pytest.mark.guard
def test_a_relaxed_state_loads(tmp_path):
    algorithm, problem = js.arpso(4), js.Problem(bowl, (-5, 5), dim=3)
    state, _ = js.run(jax.random.key(0), algorithm, problem, steps=5, temperature=0.3)
    js.save_state(tmp_path / "state.npz", state)
    loaded = js.load_state(tmp_path / "state.npz", algorithm, problem)
    assert jax.tree.all(jax.tree.map(jnp.array_equal, loaded, state))


def test_the_constructor_of_a_state_takes_the_arguments_of_each_release():
    common = [jnp.zeros(())] * 11 + [None, None]
    first, second = js.State(*common, True, "hash"), js.State(*common, 1, 2, True, "hash")
    assert (first.maximize, first.generator, first.wanted, first.memory) == (
        True,
        "hash",
        None,
        None,
    )
    assert (second.maximize, second.generator, second.wanted, second.memory) == (True, "hash", 1, 2)
