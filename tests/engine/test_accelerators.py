"""Readiness for GPUs and TPUs, as far as a CPU can show it."""

import os
import re
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.export
import numpy as np
import pytest
from helpers import bowl

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.engine.batch_spec import BatchSpec, seed_words
from jaxswarm.engine.compiled_batch import CompiledBatch
from jaxswarm.engine.layout import Layout, Stretches, choose_layout
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.engine.loop import RunSpec
from jaxswarm.engine.program import Program
from jaxswarm.engine.records.history import thinned_record_steps
from jaxswarm.study.run.memory import Hardware


@pytest.fixture(autouse=True)
def with_every_form(monkeypatch):
    monkeypatch.setattr(machine, "knows_accelerators", lambda: True)


def planned(algorithm, problem):
    algorithm = algorithm.for_problem(problem)
    limits = StoppingRules(steps=5).limits(algorithm, problem)
    specs = [RunSpec(algorithm, problem, limits, seed_words(0), run) for run in range(4)]
    return BatchSpec.of(specs, thinned_record_steps(limits))


def lowered_for_accelerators(algorithm, problem):
    one_wide_vmap = Layout(
        tuple(jax.devices()[:1]), 1, 1, 4, xla_threads=True, stretches=Stretches()
    )
    program = Program((planned(algorithm, problem).program_key,), (one_wide_vmap,))
    export = jax.export.export(program.jitted, platforms=["cuda", "rocm", "tpu"])
    return export(*program.shapes).mlir_module()


def assert_on_device_in_full_precision(text):
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\w*callback|stablehlo.(send|recv|infeed|outfeed)", text)
    products = re.findall("stablehlo.dot_general.*", text)
    assert all("[HIGHEST, HIGHEST]" in product for product in products)
    return len(products)


@pytest.mark.slow_but_first
def test_every_algorithm_lowers_without_host_callbacks(any_preset):
    text = lowered_for_accelerators(any_preset(), js.Problem(js.benchmarks.ackley, (-5, 5), 10))
    products = assert_on_device_in_full_precision(text)
    assert (products > 0) == (any_preset in (js.auto, js.auto_v1, js.neural_pso, js.niching))


@pytest.mark.slow
def test_so_do_frames_and_rotated_benchmarks():
    framed = js.pso(controls=[js.LearnedFrame()])
    for problem in (js.benchmarks.cec2013(12, 10, instance=1), js.benchmarks.bbob(10)):
        assert assert_on_device_in_full_precision(lowered_for_accelerators(framed, problem)) > 4


def test_the_loop_donates_its_state():
    batch = CompiledBatch(planned(js.arpso(), js.Problem(bowl, (-5, 5), 3, (1.0,))))
    batch.advance(until=0)
    batch.member.stack.first_particles(0, 8)
    first = batch.member.stack.by_thread[0].state.run.state
    batch.advance(until=1)
    assert batch.summary().step.tolist() == [1] * 4
    assert first.x.is_deleted() and first.v.is_deleted() and first.pbest_x.is_deleted()


@pytest.mark.parametrize(("devices", "width"), [(1, 1000), (3, 334)])
def test_an_accelerator_gets_one_wide_vmap_and_no_cpu_options(devices, width, monkeypatch):
    monkeypatch.setattr(
        jax, "local_devices", lambda backend: [SimpleNamespace(platform="gpu")] * devices
    )
    layout = choose_layout(runs=1000, coordinates=1000)
    assert (layout.threads, layout.tiles, layout.width) == (1, 1, width)
    options = layout.compiler_options(jax.jit(bowl).lower(1.0))
    assert options and all(name.startswith("xla_gpu") for name in options)


def test_no_device_holds_only_padding(monkeypatch):
    monkeypatch.setattr(jax, "local_devices", lambda backend: [SimpleNamespace(platform="gpu")] * 8)
    used = {runs: len(choose_layout(runs, 1000).devices) for runs in (1, 3, 9, 50)}
    assert used == {1: 1, 3: 3, 9: 5, 50: 8}


def test_a_users_products_have_full_precision_unless_the_user_chose_another():
    matrix = np.ones((4, 3), "f4")

    def fit(x):
        return bowl(matrix @ x)

    problem = js.Problem(fit, (-5, 5), 3, constraints=[lambda x: matrix @ x])
    assert assert_on_device_in_full_precision(lowered_for_accelerators(js.pso(), problem)) >= 2
    with jax.default_matmul_precision("tensorfloat32"):
        assert "HIGHEST" not in jax.jit(problem.evaluate).lower(matrix).as_text()


@pytest.mark.slow
def test_the_host_path_and_a_client_leave_the_accelerator_alone():
    """The second device stands for the CPU, and the first for a GPU."""
    script = """
import jax, jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.engine.host.batch import HostBatch

gpu, cpu = jax.devices()
machine.cpu_device, machine.is_accelerator = lambda: cpu, lambda: machine.devices()[0] == gpu
ours, users, arrive = set(), set(), HostBatch._arrive
HostBatch._arrive = lambda batch, at: ours.update(at.asked.status.devices()) or arrive(batch, at)
loss = lambda x: users.add(machine.devices()[0]) or x[0]
js.minimize(loss, [(0, 1)], None, "pso", steps=2, host=True)
assert (ours, users) == ({cpu}, {gpu})

study = js.Study([{"function": "sphere", "dim": 2, "shift": True, "rotate": True}], ["pso"])
assert not jax.live_arrays() or {d for a in jax.live_arrays() for d in a.devices()} == {cpu}
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_a_batch_is_planned_for_the_hosts_memory_and_for_large_products():
    def first_batch(algorithm, **memory):
        study = js.Study([{"function": "sphere", "dim": 10}], [algorithm], runs=10_000, steps=5)
        hardware = Hardware(**{"memory": 10**8, "is_cpu": False} | memory)
        return study._plan(None, None, hardware)[0].batches[0]

    small_host = first_batch(js.pso(200), host_memory=10**7)
    assert 4 * small_host.capacity * small_host.group.state_bytes <= 10**7
    informing = first_batch(js.qpso(200, topology="informing"))
    assert informing.capacity * 200 * 200 * 8 <= 10**8
