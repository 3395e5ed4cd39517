"""Absurd input is refused at once, and a simulator's errors do not end a search."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.cli import main


@pytest.mark.parametrize(
    ("size", "named"),
    [
        ({"dim": 2 * 10**9}, "dim=2,000,000,000"),
        ({"runs": 10**9, "dim": 10**4}, "runs=1,000,000,000"),
        ({"algorithm": js.pso(10**9), "dim": 10**4}, "1,000,000,000 particles"),
        ({"algorithm": "cmaes", "dim": 10**6, "host": True}, "dim=1,000,000"),
    ],
)
def test_a_size_that_cannot_fit_is_named_with_the_limit(size, named, monkeypatch):
    monkeypatch.setattr("jaxswarm.base.machine.memory", lambda: 8 * 10**9)
    with pytest.raises(ValueError, match=f"{named}.* GB of memory, and the limit here is 8 GB"):
        js.minimize(bowl, (-1, 1), **{"dim": 2, "algorithm": "pso", "steps": 1} | size)


def test_so_is_it_in_pareto_and_tune():
    with pytest.raises(ValueError, match="GB of memory"):
        js.pareto(lambda x: x[:2], (-1, 1), 10**4, runs=10**9)
    with pytest.raises(ValueError, match="GB of memory"):
        js.tune("pso", js.Problem(bowl, (-1, 1), 10**4), runs=10**9)


@pytest.mark.parametrize("depth", [250, 5000])
def test_deep_nesting_is_refused(depth, tmp_path, capsys):
    deep = 0.0
    for _ in range(depth):
        deep = [deep]
    for make in js.minimize, js.Problem:
        with pytest.raises(ValueError, match="nested too deeply: the limit is 200"):
            make(bowl, (-1, 1), x0=deep)
    text = f'[[problem]]\nfunction = "sphere"\ndim = 2\nargs = {"[" * depth}{"]" * depth}\n'
    (tmp_path / "study.toml").write_text(text)
    assert main(["run", str(tmp_path / "study.toml"), "--dry-run"]) == 2
    assert "nested too deeply" in capsys.readouterr().err


class DivergedError(Exception):
    def __init__(self, step, residual):
        super().__init__(f"{residual} in step {step}")


def diverging(x, holds_a_lock):
    if x[0] < -2:
        raise RuntimeError(threading.Lock()) if holds_a_lock else DivergedError(7, 1e9)
    return bowl(x, 1)


@pytest.mark.slow
@pytest.mark.parametrize("holds_a_lock", [False, True])
def test_an_error_that_cannot_cross_processes_is_a_failure(holds_a_lock):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        options = {"args": (holds_a_lock,), "max_evals": 400, "executor": pool}
        result = js.minimize(diverging, (-5, 5), 2, "pso", on_error="worst", **options)
        assert result.fun < 0.1 and result.failures > 0
        with pytest.raises(RuntimeError, match="lock" if holds_a_lock else "DivergedError.*step 7"):
            js.minimize(diverging, (-5, 5), 2, "pso", **options)


def test_so_is_a_crash_report_that_speaks_of_threads():
    def crashing(x):
        if x[0] > 2:
            raise RuntimeError("Segmentation fault\nCurrent thread 0x7f (most recent call first)")
        return bowl(x)

    with ThreadPoolExecutor(1) as pool:
        options = {"on_error": "worst", "timeout": 10, "executor": pool, "steps": 60}
        result = js.minimize(crashing, (-5, 5), 2, js.pso(4), **options)
    assert result.fun < 1e-2 and result.failures > 0


@pytest.mark.slow
def test_a_report_is_readable_in_a_code_page(tmp_path):
    problems = [
        {"function": "sphere", "dim": 2, "label": "сфера"},
        {"function": "ackley", "dim": 2},
    ]
    js.Study(problems, [{"name": "pso", "inertia": [0.5, 0.7]}], runs=5, steps=9).run(tmp_path)
    command = [sys.executable, "-m", "jaxswarm", "report", tmp_path]
    ended = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert ended.returncode == 0 and (tmp_path / "report.html").exists()
    assert "ackley" in ended.stdout.decode("cp1252") and rb"\u2248" not in ended.stdout
