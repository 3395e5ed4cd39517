"""A speed-up that fails costs speed and gives a warning. It hides no error of the user's."""

import itertools

import jax.numpy as jnp
import pytest
from helpers import bowl, compilations

import jaxswarm as js
from jaxswarm.base import internals
from jaxswarm.base.mappings import drop_programs
from jaxswarm.engine import layout
from jaxswarm.engine.sharing.algorithm import CpuPrograms


@pytest.fixture
def no_warning_yet(monkeypatch):
    monkeypatch.setattr(internals, "_warnings", itertools.count())


def test_this_jax_knows_all_our_compiler_options(no_warning_yet, monkeypatch):
    """A CPU's compiler knows the names of a GPU's options too."""
    monkeypatch.setenv("XLA_FLAGS", "")
    trials, compiles_with = [], layout._compiles_with
    monkeypatch.setattr(layout, "_compiles_with", lambda o: trials.append(o) or compiles_with(o))
    found = [layout._cpu_options.__wrapped__(xla_threads) for xla_threads in (False, True)]
    found.append(layout._gpu_options.__wrapped__())
    assert trials == found
    assert list(map(len, found)) == [3, 3, 2]


@pytest.mark.parametrize("unknown", [{"xla_no_such": 1}, {"xla_cpu_enable_fast_math": "maybe"}])
def test_an_unknown_compiler_option_is_dropped_alone_with_one_warning(unknown, no_warning_yet):
    known = {"xla_cpu_prefer_vector_width": 512}
    with pytest.warns(RuntimeWarning, match=f"refuses {min(unknown)}. Results") as caught:
        assert layout._known(unknown | known) == known
        assert layout._known(known | unknown | {"xla_nor_this": 1}) == known
    assert len(caught) == 1


def test_known_compiler_options_cost_one_compilation():
    with compilations() as compiled:
        layout._known({"xla_cpu_prefer_vector_width": 128, "xla_cpu_enable_fast_math": False})
    assert len(compiled) == 1


def test_a_fault_in_compiling_apart_gives_a_warning_and_the_result(monkeypatch, no_warning_yet):
    def faulty(programs, key, layout):
        raise KeyError("ours")

    monkeypatch.setattr(CpuPrograms, "__init__", faulty)
    with pytest.warns(RuntimeWarning, match="apart from the .* KeyError.'ours'") as caught:
        result = js.minimize(bowl, (-5, 5), 2, js.pso(particles=11), args=(1.0,), steps=100)
    drop_programs()
    assert len(caught) == 1
    assert result.x == pytest.approx([1, 1], abs=1e-2)


def test_a_fault_in_a_hook_is_raised_as_it_is():
    class Faulty(js.Algorithm):
        def sample(self, memory, state, problem, random):
            raise KeyError("theirs")

    with pytest.raises(KeyError, match="theirs") as caught:
        js.minimize(jnp.sum, (-5, 5), 2, Faulty(), steps=3)
    assert caught.value.__context__ is None
