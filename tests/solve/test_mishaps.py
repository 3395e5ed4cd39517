"""Objectives that fail or hang, and calls that are cut off and go on from a checkpoint."""

import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.evaluation.witnesses import WITNESSES

FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-2"


@pytest.mark.slow_but_first
@pytest.mark.parametrize("workers", [0, 2])
def test_failed_and_hung_evaluations_rank_last_and_are_counted(workers):
    release, bad = threading.Event(), []

    def fun(x):
        if x[0] > 4.6:
            bad.append(x)
            release.wait(60)
        elif x[0] < -2:
            bad.append(x)
            raise ZeroDivisionError("diverged")
        return (x[0] - 1) ** 2

    options = {"x0": [[-3.0], [5.0]], "timeout": 0.3, "steps": 15, "algorithm": js.pso(6)}
    try:
        with ThreadPoolExecutor(2) as pool:
            options["executor"] = pool if workers else None
            result = js.minimize(fun, [(-5, 5)], on_error="worst", **options)
            assert result.failures == result.runs.info.failures[0] == len(bad) >= 2
            with pytest.raises(ZeroDivisionError):
                js.minimize(fun, [(-5, 5)], **options)
    finally:
        release.set()
    assert isinstance(result.first_error, ZeroDivisionError) and "diverged" in result.message
    assert result.success and result.fun < 1e-2 and result.nfev == 96


class Simulator:
    def __init__(self, crash_at=None, centre=1.0):
        self.calls, self.crash_at, self.centre = 0, crash_at, centre

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.crash_at:
            raise KeyboardInterrupt
        return float(((x - self.centre) ** 2).sum() + np.sin(9 * x).sum())


def solve(fun, checkpoint=None, **options):
    options = {"integrality": [True, False], "max_evals": 400, "runs": 2, "host": True} | options
    return js.minimize(fun, (-5, 5), 2, checkpoint=checkpoint, **options)


def assert_same(found, expected):
    assert (found.nfev, found.nit) == (expected.nfev, expected.nit)
    np.testing.assert_array_equal(found.runs.x, expected.runs.x)
    for name, values in expected.history.items():
        np.testing.assert_array_equal(found.history[name], values)


@pytest.mark.slow
def test_after_ctrl_c_the_same_call_goes_on(tmp_path):
    whole, file, calls = solve(Simulator()), tmp_path / "fit.npz", 0
    for crash_at in (50, 123):
        with pytest.raises(KeyboardInterrupt):
            solve(Simulator(crash_at), file)
        calls += crash_at
    assert_same(solve(last := Simulator(), file), whole)
    assert calls + last.calls <= whole.nfev + 2 * (32 + 1)
    assert_same(solve(done := Simulator(), file), whole)
    assert done.calls <= WITNESSES


@pytest.mark.slow_but_first
@pytest.mark.parametrize("is_noisy", [False, True], ids=["polish", "noise"])
def test_the_evaluations_after_the_last_step_are_not_repeated(tmp_path, is_noisy):
    calls, crash_at, file = [], [], tmp_path / "fit.npz"

    def fun(x, *key):
        calls.append(x)
        if len(calls) in crash_at:
            raise KeyboardInterrupt
        return js.benchmarks.rosenbrock(x) + sum(jax.random.normal(each) for each in key)

    def call(checkpoint=None):
        calls.clear()
        kind = {"args": js.fresh_key} if is_noisy else {"polish": True}
        return solve(fun, checkpoint, algorithm=js.pso(4), integrality=None, runs=1, **kind)

    whole = call()
    crash_at.append(whole.nfev - 3)
    with pytest.raises(KeyboardInterrupt):
        call(file)
    assert_same(call(file), whole)
    assert len(calls) <= 3 + WITNESSES + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": Simulator(centre=2.0)}, "its objective or its args"),
        ({"seed": 1}, "seed, runs or records"),
        ({"max_evals": 500}, "budget"),
        ({"maximize": True}, "bounds, variables"),
        ({"algorithm": "pso"}, "algorithm's"),
    ],
)
def test_a_different_call_is_refused(tmp_path, change, message):
    solve(Simulator(), file := tmp_path / "fit.npz")
    before = file.read_bytes()
    with pytest.raises(ValueError, match=message):
        solve(**{"fun": Simulator(), "checkpoint": file} | change)
    assert file.read_bytes() == before


@pytest.mark.slow
def test_a_compiled_objective_goes_on_with_its_long_history(tmp_path):
    def call(centre=1.0, **options):
        return js.minimize(
            bowl, (-5, 5), 2, "pso", (centre,), runs=3, steps=600, every=1, **options
        )

    file = tmp_path / "fit.npz"
    assert call(checkpoint=file, callback=lambda result: result.nit == 300).nit == 300
    seen = []
    assert_same(call(checkpoint=file, callback=lambda result: seen.append(result.nit)), call())
    assert seen[0] == 301
    assert_same(call(checkpoint=file), call())
    with pytest.raises(ValueError, match="its objective or its args"):
        call(2.0, checkpoint=file)


@pytest.mark.guard
def test_the_stored_checkpoints_go_on(tmp_path):
    """Each was cut off halfway."""
    fit, tune = (shutil.copy(FIXTURES / name, tmp_path) for name in ("fit.npz", "tune.npz"))
    result = solve(simulator := Simulator(), fit, algorithm="pso")
    assert 0 < simulator.calls < result.nfev - 100 and result.runs.status.tolist() == ["budget"] * 2
    stored = np.load(tune)["path"]
    options = {"steps": 10, "runs": 4, "iterations": 4, "validation_runs": 4}
    tuned = js.tune("pso", js.Problem(bowl, (-5, 5), 2), checkpoint=tune, **options)
    assert tuned.path[2]["inertia"] == pytest.approx(0.7298 + stored[2, 0], abs=1e-5)


KILLED = """
import os, signal, sys, time
import jaxswarm as js

def slow(x):
    with open("calls", "a") as log:
        log.write(".")
    if str(os.path.getsize("calls")) == os.environ["KILL_AT"]:
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.02)
    return (x**2).sum()

print(js.minimize(slow, (-5, 5), 2, js.pso(8), host=True, steps=11, checkpoint="fit.npz").fun)
"""


@pytest.mark.slow
def test_after_sigkill_at_most_one_step_is_repeated(tmp_path, monkeypatch):
    (tmp_path / "fit.py").write_text(KILLED)
    for kill_at in ("45", "never"):
        monkeypatch.setenv("KILL_AT", kill_at)
        command = [sys.executable, "fit.py"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert 96 < (tmp_path / "calls").stat().st_size <= 96 + 8 + WITNESSES
    whole = js.minimize(lambda x: (x**2).sum(), (-5, 5), 2, js.pso(8), host=True, steps=11)
    assert float(done.stdout) == whole.fun
