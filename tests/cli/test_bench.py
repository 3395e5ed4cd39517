import json
import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.cli import main
from jaxswarm.cli.bench import checks, command, reference, timings


@pytest.fixture(autouse=True)
def small_work(monkeypatch):
    monkeypatch.setattr(reference, "DIM", 4)
    monkeypatch.setattr(reference, "STEPS", 300)
    monkeypatch.setattr(timings, "BATCH_SIZES", (reference.RUNS,))
    monkeypatch.setattr(machine, "plugins", list)


@pytest.fixture
def without_float64(monkeypatch):
    monkeypatch.setattr(machine, "has_float64", lambda: False)


@pytest.fixture
def without_work(monkeypatch):
    monkeypatch.setattr(command, "checks", lambda dtype: [])
    monkeypatch.setattr(command, "timings", lambda dtype: [])


@pytest.mark.slow
def test_this_device_passes_and_is_timed(capsys):
    assert main(["bench", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["passed"] and len(report["checks"]) == 18
    assert [(t["dtype"], t["runs"]) for t in report["timings"]] == [
        ("float32", 50),
        ("float64", 50),
    ]
    assert all(t["device_seconds"] > 0 for t in report["timings"])


@pytest.mark.slow
def test_a_device_that_computes_wrongly_fails(without_float64, monkeypatch, capsys):
    right = js.minimize

    def wrong(fun, *arguments, **options):
        return right(lambda x: fun(x - 1), *arguments, **options)

    monkeypatch.setattr(js, "minimize", wrong)
    assert main(["bench"]) == 1
    printed = capsys.readouterr().out
    failed = " ".join(line for line in printed.splitlines() if "WRONG" in line)
    for name in ("first steps of pso", "shifted sphere", "matrix product", "constraint"):
        assert name in failed
    assert "This device has no float64" in printed and "| float64" not in printed


@pytest.mark.slow
def test_products_in_tf32_fail_the_fit(monkeypatch):
    right = reference.unchecked

    def coarse(fun, *arguments, **options):
        return right(
            lambda x: fun(jax.lax.reduce_precision(x + 0.1, 8, 10) - 0.1), *arguments, **options
        )

    monkeypatch.setattr(reference, "unchecked", coarse)
    assert not checks._fit("float32").passed


@pytest.mark.slow
def test_a_device_that_does_not_repeat_itself_fails(monkeypatch):
    right, calls = reference.solve, []

    def drifting(*arguments, **options):
        calls.append(right(*arguments, **options))
        calls[-1].runs.x[0, 0] += len(calls)
        return calls[-1]

    monkeypatch.setattr(reference, "solve", drifting)
    assert [check.passed for check in checks._repetitions("float32")] == [False, True, False]
    assert 0 <= calls[2].nit < calls[3].nit == reference.STEPS  # the resume had work to do


@pytest.mark.slow
@pytest.mark.parametrize("starts_over", [False, True])
def test_an_accelerator_may_round_a_resumed_run_differently(starts_over, monkeypatch):
    right = reference.solve

    def rounding(*arguments, **options):
        is_resumed = "checkpoint" in options and "callback" not in options
        result = right(*arguments, **({"seed": 1} if is_resumed and starts_over else options))
        result.runs.x[:] += is_resumed * 1e-6
        return result

    monkeypatch.setattr(reference, "solve", rounding)
    monkeypatch.setattr(checks, "machine", SimpleNamespace(is_accelerator=lambda: True))
    verdicts = [check.passed for check in checks._repetitions("float32")]
    assert verdicts == [True, not starts_over, True]


def test_it_says_that_there_is_no_accelerator_and_fails_if_there_should_be(
    without_work, monkeypatch, capsys
):
    assert main(["bench"]) == 0
    assert "No accelerator was found" in capsys.readouterr().out
    monkeypatch.setattr(machine, "plugins", lambda: ["xla_cuda13"])
    assert main(["bench"]) == 1
    assert "FAILED: JAX should have used xla_cuda13" in capsys.readouterr().out


@pytest.mark.slow
def test_a_platform_that_is_not_there_is_named():
    command = [sys.executable, "-m", "jaxswarm", "bench"]
    environment = os.environ | {"JAX_PLATFORMS": "cuda"}
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ended.returncode == 1 and "Traceback" not in ended.stderr
    assert "found no accelerator" in ended.stderr


@pytest.mark.slow
def test_on_an_accelerator_command_buffers_are_timed_and_may_crash(
    without_work, monkeypatch, capsys
):
    monkeypatch.setattr(machine, "is_accelerator", lambda: True)
    monkeypatch.setenv("XLA_FLAGS", timings.LOOPS_IN_COMMAND_BUFFERS)  # XLA must know it
    monkeypatch.setattr(timings, "LOOPS_IN_COMMAND_BUFFERS", "--xla_no_such_flag")
    assert main(["bench"]) == 0
    usual, crashed = capsys.readouterr().out.splitlines()[-2:]
    assert float(usual.split("|")[2]) > 0 and "failed with status" in crashed


def test_work_in_float64_is_refused_on_a_device_without_it(without_float64, capsys):
    assert main(["compare", "sphere"]) == 2
    assert "--dtype float32" in capsys.readouterr().err
    with pytest.raises(ValueError, match='Give dtype="float32"'):
        js.minimize(np.sum, (0, 1), 2, dtype="float64")
