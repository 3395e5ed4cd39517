"""Programs that are kept between processes. A wrong one would be a wrong answer."""

import contextlib
import functools
import json
import os
import subprocess
import sys
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl, compilations

import jaxswarm as js
from jaxswarm.base.cache import folder, names
from jaxswarm.base.cache.programs import KeptProgram, kept
from jaxswarm.base.tracing.trace import trace
from jaxswarm.core.bests import best
from jaxswarm.parts.boundaries import reflect

X = jax.ShapeDtypeStruct((3,), np.float32)
UNNAMED = object()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSWARM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def entries(cache):
    return sorted(cache.glob("*/*"))


def program(function, source, count=1):
    """The compiled function, and whether that took a compilation."""
    with compilations(with_cache=True) as compiled:
        made = KeptProgram(
            jax.jit(lambda *given: function(*given)), (X,) * count, source
        ).compiled()
    return made, bool(compiled)


def test_a_named_program_is_loaded_without_tracing():
    assert program(jnp.sum, "sum")[1]
    loaded, has_compiled = program(None, "sum")
    assert loaded(np.ones(3, "f4")) == 3 and not has_compiled


def test_any_other_is_found_by_its_text_and_by_the_arguments_that_it_uses():
    ones = np.ones(3, "f4")
    assert program(lambda a, b: a.sum(), UNNAMED, 2)[1]
    assert not program(lambda a, b: a.sum(), UNNAMED, 2)[1]
    assert program(lambda a, b: b.sum(), UNNAMED, 2)[0](ones, 2 * ones) == 6


def test_a_name_changes_with_all_that_a_program_depends_on(monkeypatch):
    def name(function=jnp.sin, algorithm=js.pso):
        return names.name_of(trace(function, X).graph, jax.tree.structure(algorithm()))

    found = [name(), name(jnp.cos), name(algorithm=js.arpso), name(algorithm=lambda: js.pso(7))]
    assert name() == found[0]
    with jax.default_matmul_precision("bfloat16"):
        found.append(name())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=AVX2")
    found.append(name())
    monkeypatch.setenv("NPROC", "77")
    found.append(name())
    assert None not in found and len(set(found)) == len(found)
    here = names.name_of_text("module")
    monkeypatch.setattr(names, "_processor", lambda: ["another"])
    assert names.name_of_text("module") not in (here, None)


def test_nothing_has_a_name_while_jaxswarm_or_jax_is_patched():
    motion = type(js.pso().motion)
    for owner, name, value in [
        (motion, "velocity", None),
        (motion, "observe", None),  # which it inherits
        (motion.velocity, "__code__", bowl.__code__),
        (best, "FADING", 0.5),
        (jnp, "cos", jnp.sin),
    ]:
        with mock.patch.object(owner, name, value) if name != "__code__" else swapped(owner, value):
            assert names.name_of(1) is None, name
        assert names.name_of(1) is not None, name


@contextlib.contextmanager
def swapped(function, code):
    before, function.__code__ = function.__code__, code
    yield
    function.__code__ = before


def test_every_preset_has_a_name(any_preset):
    assert names.name_of(jax.tree.structure(any_preset()))


def test_a_users_code_and_callbacks_have_none():
    class Idle(js.Control):
        pass

    calls_back = trace(lambda x: jax.pure_callback(np.sin, X, x), X).graph
    for own in (js.pso(controls=[Idle()]), js.pso(boundary=lambda x, v, box, random: (x, v))):
        assert names.name_of(jax.tree.structure(own)) is None
    assert names.name_of(calls_back) is None
    assert names.name_of(functools.wraps(reflect)(lambda *given: reflect(*given))) is None


def test_nothing_has_a_name_if_our_source_has_changed_since_the_import(monkeypatch):
    monkeypatch.setattr(names, "source_digest", names.source_digest.__wrapped__)
    assert names.name_of_text("module") is not None
    monkeypatch.setattr(names, "IMPORTED_AT", 0)
    assert names.name_of_text("module") is None


@pytest.mark.parametrize("damage", ["cut", "flipped", "swapped", "writable by others"])
def test_an_entry_that_cannot_be_trusted_is_made_again(cache, damage):
    kept("other", lambda: "other")
    (other,) = entries(cache)
    assert kept("value", lambda: "first") == kept("value", lambda: "second") == "first"
    (entry,) = set(entries(cache)) - {other}
    content = entry.read_bytes()
    changed = {"cut": content[:20], "flipped": content.replace(b"first", b"firsT")}
    entry.write_bytes((changed | {"swapped": other.read_bytes()}).get(damage, content))
    entry.chmod(0o666 if damage == "writable by others" else 0o600)
    assert kept("value", lambda: "second") == kept("value", lambda: "third") == "second"


def test_a_cache_that_cannot_be_written_or_is_off_costs_only_time(cache, monkeypatch):
    cache.write_text("a file is in the way")
    assert program(jnp.sum, "sum")[1] and program(jnp.sum, "sum")[1]
    monkeypatch.setenv("JAXSWARM_CACHE", "")
    monkeypatch.setattr(folder, "write", None)
    assert kept("value", lambda: 1) + kept("value", lambda: 2) == 3


def test_the_folder_is_private_and_keeps_what_was_used_last(cache, monkeypatch):
    monkeypatch.setattr(folder, "MOST_BYTES", 2500)
    for age, name in enumerate("ab"):
        folder.write(name, bytes(1000))
        os.utime(entries(cache)[-1], (age, age))
    folder.read("a")
    folder.write("c", bytes(1000))
    assert [path.name for path in entries(cache)] == ["a", "c"]
    assert entries(cache)[0].parent.stat().st_mode & 0o777 == 0o700


def test_nothing_is_kept_of_what_jaxs_own_cache_may_have_loaded(cache, monkeypatch):
    values = jax.config.values | {"jax_compilation_cache_dir": "somewhere"}
    monkeypatch.setattr(type(jax.config), "values", values)
    program(bowl, "bowl")
    assert not entries(cache)


SCRIPT = """
import json, sys
import jax, jax.numpy as jnp, jaxswarm as js

FACTOR = float(sys.argv[1])
compiled, settings = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="", **__: "backend_compile" in event and compiled.append(fun_name)
)

class Brake(js.Control):
    def adjust(self, move, memory, state, problem):
        return move.replace(v=FACTOR * move.v), memory

def fun(x):
    return jnp.sum((x - FACTOR) ** 2)

calls = [{"algorithm": "cmaes"}, {"algorithm": js.pso(controls=[Brake()])}]
calls.append({"algorithm": js.pso(inertia=lambda step: FACTOR + 0.0 * step), "host": True})
results = [js.minimize(fun, (-5, 5), 3, steps=9, runs=2, **options).fun for options in calls]
assert settings == jax.config.values
print(json.dumps([results, sum(name in ("jit(_step)", "jit(_answer)") for name in compiled)]))
"""


@pytest.mark.slow
def test_new_processes_compile_only_what_has_changed_and_get_the_same_results():
    def started(factor, **environment):
        command = [sys.executable, "-c", SCRIPT, factor]
        return subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment)

    def ended(process):
        return json.loads(process.communicate()[0])

    first, at_the_same_time = map(ended, [started("0.5"), started("0.5")])
    assert first[0] == at_the_same_time[0]
    assert ended(started("0.5")) == [first[0], 0]
    edited, without_cache = ended(started("0.7")), ended(started("0.7", JAXSWARM_CACHE=""))
    assert edited == [without_cache[0], 2] and without_cache[1] == 3
