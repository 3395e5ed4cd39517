"""Studies that are killed, spread over devices, or sent to a Dask cluster on loopback."""

import contextlib
import json
import os
import random
import subprocess
import sys
import time

import distributed
import pytest
from helpers import assert_same_table

import jaxswarm as js
from jaxswarm.cli import main

STUDY = """
runs = 7
steps = 12_000

[[problem]]
function = "model.py:misfit"
bounds = [-5, 5]
dim = 10

[[algorithm]]
name = "arpso"
d_low = [1e-5, 1e-4, 1e-3, 1e-2, 3e-2]
"""
MODEL = "import scales\n\ndef misfit(x):\n    return scales.rough(x - 1)\n"
HELPER = "import jaxswarm as js\n\ndef rough(x):\n    return js.benchmarks.rastrigin(2 * x)\n"
SMALL_STEPS = ["--batch-size", "5", "--checkpoint-every", "0.05"]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name, text in {"study.toml": STUDY, "model.py": MODEL, "scales.py": HELPER}.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def uninterrupted(project):
    return js.Study.from_file(project / "study.toml").run()


@contextlib.contextmanager
def process(*arguments, cwd, **environment):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cwd / "cache")} | environment
    started = subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)], cwd=cwd, env=environment
    )
    try:
        yield started
    finally:
        started.kill()
        started.wait()


def running_study(project, out, *options, **environment):
    return process(
        "jaxswarm", "run", "study.toml", "--out", out, *options, cwd=project, **environment
    )


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def progress(out):
    """Changes whenever a result or checkpoint is written."""
    with contextlib.suppress(FileNotFoundError):
        return {(path.name, path.stat().st_mtime_ns) for path in out.glob("*/[!.]*")}


def test_killed_again_and_again_it_equals_an_uninterrupted_study(project, uninterrupted, tmp_path):
    moments, stored = random.Random(0), []
    for _ in range(4):
        before = progress(tmp_path)
        with running_study(project, tmp_path, *SMALL_STEPS) as study:
            wait_until(lambda b=before: progress(tmp_path) != b or study.poll() is not None)
            time.sleep(moments.uniform(0, 0.4))
        stored.append(len(js.load(tmp_path)))
    assert stored == sorted(stored) and stored[0] < len(uninterrupted)
    with running_study(project, tmp_path) as study:
        assert study.wait() == 0
    assert_same_table(js.load(tmp_path), uninterrupted)
    assert {path.name for path in tmp_path.iterdir()} <= {".lock", "runs", "study.json"}


def test_three_devices_that_do_not_divide_the_runs(project, uninterrupted, tmp_path):
    with running_study(project, tmp_path, JAX_NUM_CPU_DEVICES="3") as study:
        assert study.wait() == 0
    table = js.load(tmp_path)
    assert table.attrs["environments"][0]["device"].startswith("3 ×")
    assert_same_table(table, uninterrupted)


def test_a_dask_worker_is_killed(project, uninterrupted, tmp_path):
    """The workers start in an empty folder, so the objective and its helper must be shipped."""
    elsewhere, out = tmp_path / "elsewhere", tmp_path / "out"
    elsewhere.mkdir()
    contact = elsewhere / "scheduler.json"
    common = ["--host", "127.0.0.1", "--scheduler-file", contact, "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    scheduler = ["distributed.cli.dask_scheduler", *common, "--port", "0"]
    worker = ["distributed.cli.dask_worker", *common, "--no-nanny", "--nthreads", "1"]
    with contextlib.ExitStack() as stack:
        stack.enter_context(process(*scheduler, cwd=elsewhere))
        victim, _ = (stack.enter_context(process(*worker, cwd=elsewhere)) for _ in range(2))
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)

        with running_study(project, out, "--scheduler", address, *SMALL_STEPS) as study:
            wait_until(lambda: progress(out) and all(client.processing().values()))
            victim.kill()
            assert study.wait(timeout=300) == 0
        assert len(client.nthreads()) == 1
        assert_same_table(js.load(out), uninterrupted)

        small = js.Study([{"function": lambda x: x @ x, "bounds": [(1, 2)]}], ["pso"], runs=2)
        assert small.run(client=client)["fun"].tolist() == pytest.approx([1, 1])


def test_a_dry_run_prints_the_plan_and_writes_nothing(project, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["run", str(project / "study.toml"), "--out", str(out), "--dry-run"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "runs: 35 (35 to compute)" in printed and "compilations: 1 memory: about" in printed
    assert f"evaluations: at most {35 * 12_001 * 20:,}" in printed and not out.exists()
