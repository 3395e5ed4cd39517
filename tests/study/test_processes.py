"""Studies that are killed, spread over devices, or sent to a Dask cluster on loopback."""

import contextlib
import json
import os
import random
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import distributed
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same_table

import jaxswarm as js
from jaxswarm.cli import main
from jaxswarm.study.run.cluster import cluster_workers

pytestmark = pytest.mark.slow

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
HELPER = """
import functools
import jaxswarm as js

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

def rough(x):
    return js.benchmarks.rastrigin(factorial(2) * x)

class Shake(js.Control):
    patience: float = 3.0

    def adjust(self, move, memory, state, problem):
        return move.restarting(move.random.uniform("s", (len(move.x),)) * self.patience < 1), memory

class Drift(js.Motion):
    def velocity(self, move, state, topology):
        return move.random.normal("d", move.x.shape) * (move.attractor - move.x)

class Next(js.Topology):
    def neighbours(self, state, rows):
        return (rows.indices[:, None] + 1) % len(state.x)

def shaken():
    walls = lambda x, v, box, random: (box.clip(x + v), v)
    return js.swarm(Drift(), topology=Next(), boundary=walls, controls=[Shake(patience=9.0)])
"""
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
def process(*arguments, cwd, stderr=None, **environment):
    environment = os.environ | environment
    started = subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)], cwd=cwd, env=environment, stderr=stderr
    )
    try:
        yield started
    finally:
        started.kill()
        started.wait()


@pytest.fixture(autouse=True)
def children_heed_ctrl_c():
    """A job in the background ignores it, and the processes that it starts would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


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


class Cluster:
    """Its workers start in an empty folder, so all of the user's code must be shipped."""

    def __init__(self, stack, folder):
        self._stack, self._folder, contact = stack, folder, folder / "scheduler.json"
        self._common = ["--host", "127.0.0.1", "--scheduler-file", contact, "--no-dashboard"]
        self._common += ["--dashboard-address", "127.0.0.1:0"]
        self.scheduler = self._start("scheduler", "--port", "0")
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]

    def worker(self, *options):
        return self._start("worker", "--no-nanny", "--nthreads", "1", *options)

    def worker_as_printed(self):
        """The manual's command, but on loopback."""
        manual = (Path(__file__).parents[2] / "docs/how-to/clusters.md").read_text("utf-8")
        setting, arguments = re.search(r"^(\S+) dask (worker .*)$", manual, re.MULTILINE).groups()
        arguments = shlex.split(arguments.replace("tcp://HOST:8786", self.address))
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = dict([setting.split("=")])
        started = process("dask", *arguments, *loopback, cwd=self._folder, **environment)
        return self._stack.enter_context(started)

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def _start(self, kind, *options):
        started = process(f"distributed.cli.dask_{kind}", *self._common, *options, cwd=self._folder)
        return self._stack.enter_context(started)


@pytest.fixture
def cluster(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("elsewhere"))


def test_dask_workers_are_killed_until_none_is_left(project, uninterrupted, cluster, tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    first, second = cluster.worker(), cluster.worker()
    with cluster.client() as client, log.open("w") as stderr:
        client.wait_for_workers(2, timeout=120)
        options = "--scheduler", cluster.address, *SMALL_STEPS
        with running_study(project, out, *options, stderr=stderr) as study:
            wait_until(lambda: progress(out) and all(client.processing().values()))
            first.kill()
            before = progress(out)
            wait_until(lambda: progress(out) != before)
            second.kill()
            wait_until(lambda: "Waiting for a Dask worker" in log.read_text())
            cluster.worker()
            assert study.wait(timeout=300) == 0
    assert_same_table(js.load(out), uninterrupted)


def test_dask_gets_own_parts_lambdas_and_large_data(project, uninterrupted, cluster):
    """Any warning fails a test, and so would Dask's about a large graph."""
    data = np.random.default_rng(0).normal(size=2_000_000)
    problem = {"function": lambda x: x @ x + jnp.take(data, x[0].astype(int)), "bounds": [(1, 2)]}
    own = js.Study([problem], [f"{project / 'scales.py'}:shaken"], runs=2, steps=30)
    moved = {"function": "sphere", "dim": 20_000, "shift": True, "instance": "per_run"}
    large = js.Study([moved], ["pso"], runs=2, steps=3)
    cluster.worker_as_printed()
    with cluster.client() as client:
        assert_same_table(own.run(client=client), own.run())
        raced = js.Study(
            [{"function": "sphere", "dim": 2}], [{"name": "pso", "c1": [1, 9]}], steps=9
        )
        assert_same_table(raced.run(client=client, race=True), raced.run(race=True))
        assert_same_table(large.run(client=client, checkpoint_every=1e-6), large.run())


def test_a_worker_has_one_program_for_all_cases_of_a_suite(cluster):
    own = js.pso(boundary=lambda x, v, box, random: (box.clip(x + v), v))
    problems = [{"function": name, "dim": 3} for name in ("sphere", "ackley", "rastrigin")]
    study = js.Study(problems, [own], runs=2, steps=30)
    cluster.worker()
    with cluster.client() as client:
        assert_same_table(study.run(client=client), study.run())
        made = client.run(
            lambda: sys.modules["jaxswarm.engine.program"]._recent_programs.cache_info().misses
        )
    assert list(made.values()) == [1]


def test_a_workers_memory_limit_is_planned_for_and_its_pause_is_reported(cluster, capsys):
    cluster.worker("--memory-limit", "1GiB")
    with cluster.client() as client, cluster_workers(client) as workers:
        assert workers.hardware().total_memory == 2**30 > 4 * workers.hardware().memory

        def pause(dask_worker):
            dask_worker.memory_manager.memory_pause_fraction = 0.01

        client.run(pause)
        wait_until(lambda: workers.slots() and "higher --memory-limit" in capsys.readouterr().err)


def test_an_adaptive_cluster_starts_from_no_workers(capsys):
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    study = js.Study([{"function": "sphere", "dim": 2}], ["pso"], runs=2, steps=3)
    with distributed.LocalCluster(n_workers=0, processes=False, **loopback) as local:
        local.adapt(minimum=0, maximum=1)
        with distributed.Client(local, set_as_default=False) as client:
            assert_same_table(study.run(client=client), study.run())
    assert "Waiting for a Dask worker" in capsys.readouterr().err


def test_ctrl_c_and_a_lost_scheduler_say_what_is_kept(project, cluster, tmp_path):
    endless = tmp_path / "endless.toml"
    endless.write_text(
        'steps = 1e8\n[[problem]]\nfunction = "sphere"\ndim = 9\n[[algorithm]]\nname = "pso"'
    )
    cluster.worker()

    def stopped_by(stop):
        command = "jaxswarm", "run", endless, "--out", "out", "--scheduler", cluster.address
        with (
            (tmp_path / "log").open("w") as log,
            process(*command, cwd=tmp_path, stderr=log) as study,
        ):
            with cluster.client() as client:
                wait_until(lambda: "in _advance" in str(client.call_stack()))
            stop(study)
            status = study.wait(timeout=120)
        *others, last = (tmp_path / "log").read_text().splitlines()
        assert all(line.startswith(("study: ", "Waiting")) for line in others), others
        assert "out holds 0 of 50 runs, and checkpoints of others (1)" in last and "resume" in last
        return status, last

    assert stopped_by(lambda study: study.send_signal(signal.SIGINT))[0] == 130
    status, line = stopped_by(lambda study: cluster.scheduler.kill())
    assert status == 2 and "Dask scheduler was lost" in line


def test_a_dry_run_prints_the_plan_and_writes_nothing(project, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["run", str(project / "study.toml"), "--out", str(out), "--dry-run"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "runs: 35 (35 to compute)" in printed and "compilations: 1 memory: about" in printed
    assert f"evaluations: at most {35 * 12_001 * 20:,}" in printed and not out.exists()
