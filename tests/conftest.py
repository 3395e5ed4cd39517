import contextlib
import gc
import os

import jax
import pytest
from helpers import QUICK, SPEED_UPS, USUAL

import jaxswarm as js
from jaxswarm.algorithms.preset import complete_presets, usual_presets
from jaxswarm.base import internals, machine, mappings
from jaxswarm.base.mappings import drop_programs
from jaxswarm.engine import layout
from jaxswarm.engine.compiled_batch import CompiledBatch
from jaxswarm.engine.sharing import apart

# The tests spend their time compiling, and these settings cut that to a third.
# `XLA_FLAGS= python -m pytest` runs them all with the compiler as users have it.
os.environ.setdefault("XLA_FLAGS", " ".join(f"--{name}={value}" for name, value in QUICK.items()))
# Many tests expect a CPU's plans and rounding, and several workers cannot each have a GPU's memory.
jax.config.update("jax_platforms", os.environ.setdefault("JAX_PLATFORMS", "cpu"))
os.environ["JAXSWARM_CACHE"] = ""  # never the user's
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # for the processes that tests start
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(50_000, 20, 100)  # a worker keeps gigabytes of traces, which each full pass visits


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if isinstance(item, pytest.DoctestItem):  # each compiles an algorithm of its own
            item.add_marker("guard")
        if item.get_closest_marker("guard"):
            item.add_marker("slow")
        if item.get_closest_marker("slow_but_first"):
            if item.function in seen:
                item.add_marker("slow")
            seen.add(item.function)


@pytest.fixture(autouse=True, scope="session")
def trials():
    """Now, so that none is made while a test counts compilations."""
    for module in SPEED_UPS:
        internals.tried(module)


@pytest.fixture(scope="session")
def common_cache(tmp_path_factory):
    """One for all workers."""
    folder = tmp_path_factory.getbasetemp()
    return str((folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache")


@pytest.fixture(autouse=True)
def with_the_cache(common_cache):
    os.environ["JAXSWARM_CACHE"] = common_cache
    yield
    os.environ["JAXSWARM_CACHE"] = ""


@pytest.fixture
def usual_compiler(monkeypatch):
    """For batches in which rounding matters, or that run for long."""
    options = layout._cpu_options
    monkeypatch.setattr(layout, "_cpu_options", lambda threads: options(threads) | USUAL)
    drop_programs()


@pytest.fixture(autouse=True)
def strict_jax():
    """Silent broadcasts and promotions hide shape and precision bugs."""
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """Now, so that none is dropped while a test counts compilations."""
    mappings.make_room(0.3)


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(params=usual_presets())
def preset(request):
    return getattr(js, request.param)


@pytest.fixture(params=complete_presets())
def any_preset(request):
    """With the baselines."""
    return getattr(js, request.param)


@pytest.fixture
def accelerator(monkeypatch):
    """Within its `with`, the engine takes the CPU for an accelerator. Gives the programs run."""
    mappings.make_room(0.3)  # a program that was dropped and made again would count twice
    sets = []

    @contextlib.contextmanager
    def pretending(joined=True):
        programs, advance = set(), CompiledBatch._advance
        sets.append(programs)
        with monkeypatch.context() as patch:
            if joined:
                patch.setattr(apart, "_affordable_steps", lambda key, layout: -1)
            patch.setattr(machine, "is_accelerator", lambda: True)
            patch.setattr(machine, "by_platform", lambda *given, cpu, default: default(*given))
            patch.setattr(
                CompiledBatch,
                "_advance",
                lambda b, *a: programs.add(b.team.program) or advance(b, *a),
            )
            yield programs

    yield pretending
    for programs in sets:  # the patch outlives the test, and would keep their memory mappings
        programs.clear()
