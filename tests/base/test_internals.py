"""One folder knows JAX's internals, and the package gives right answers without any of them."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import SPEED_UPS, bowl
from jax.extend.core import Jaxpr

import jaxswarm as js
from jaxswarm.base import internals

PACKAGE, FENCE = Path(js.__file__).parent, Path(internals.__file__).parent
INTERNAL_MODULES = (
    *("jax.core", "jax.extend", "jax.interpreters", "jax.experimental", "jax.lib", "jax._src"),
    *("jaxlib", "jax.make_jaxpr"),
)
INTERNAL_ATTRIBUTES = {
    *("jaxpr", "eqns", "invars", "outvars", "constvars", "consts", "primitive", "aval"),
    *("_lowering", "runtime_executable", "platform_version"),
}
# In JAX 0.12, by a deprecation or by a note in its source.
MARKED_FOR_DELETION = {"primitive_batchers", "pytype_aval_mappings", "map_jaxpr", "literals"}


def source(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def attributes(path):
    return {node.attr for node in ast.walk(source(path)) if isinstance(node, ast.Attribute)}


def internal_names(path):
    """In full, however they are imported."""
    nodes, imported, found = list(ast.walk(source(path))), {}, set()
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {name.asname or name.name: prefix + name.name for name in node.names}
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in imported and all(map(str.isidentifier, rest.split("."))):
                found.add(f"{imported[first]}.{rest}")
    return {name for name in found | set(imported.values()) if name.startswith(INTERNAL_MODULES)}


def used_internals():
    """Those that the folder names. If it takes `a.b.c`, that stands for `a.b` too."""
    names = set().union(*map(internal_names, FENCE.glob("*.py")))
    names -= {"jax.extend.core.ClosedJaxpr"} if hasattr(Jaxpr, "consts") else set()
    return sorted(name for name in names if not any(n.startswith(f"{name}.") for n in names))


def test_only_one_folder_touches_jaxs_internals():
    outside = [path for path in PACKAGE.rglob("*.py") if FENCE not in path.parents]
    found = {p: internal_names(p) | attributes(p) & INTERNAL_ATTRIBUTES for p in outside}
    assert {path: names for path, names in found.items() if names} == {}
    assert "jax.interpreters.mlir.lower_fun" in used_internals()  # so they can be seen


def test_the_rest_of_the_package_imports_none_of_its_modules():
    for path in PACKAGE.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert FENCE in path.parents or "base.internals." not in text, path


def test_it_is_small_and_uses_nothing_that_is_marked_for_deletion():
    paths = list(FENCE.glob("*.py"))
    assert sum(len(path.read_text(encoding="utf-8").splitlines()) for path in paths) < 1000
    assert not set().union(*map(attributes, paths)) & MARKED_FOR_DELETION


@pytest.mark.parametrize("module", SPEED_UPS)
def test_every_trial_passes_with_this_jax(module):
    assert internals.tried(module) is not None


@pytest.mark.skipif(not hasattr(Jaxpr, "consts"), reason="this JAX has no legacy accessor")
def test_a_jaxpr_is_never_asked_for_its_jaxpr(monkeypatch):
    def legacy(jaxpr):
        assert not sys._getframe(1).f_globals["__name__"].startswith("jaxswarm")
        return jaxpr

    monkeypatch.setattr(Jaxpr, "jaxpr", property(legacy))
    for module in SPEED_UPS:
        assert internals.tried.__wrapped__(module)
    assert js.minimize(bowl, (-5, 5), 2, "pso", args=(np.ones(2),), steps=99).fun < 1e-3


def warnings_without(jobs, *names, cache=""):
    command = [sys.executable, Path(__file__).with_name("without_internals.py"), jobs, *names]
    environment = os.environ | {"JAXSWARM_CACHE": str(cache)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


OF_OBJECTS = [
    *("jax.extend.core.Jaxpr.eqns", "jax.extend.core.JaxprEqn.params", "jax.extend.core.Var.aval"),
    *("jax.extend.core.Jaxpr.replace", "jax.stages.Lowered._lowering"),
    "jax.stages.Compiled.runtime_executable",
]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*used_internals(), *OF_OBJECTS, "wrong answers"])
def test_without_one_of_them_it_warns_once_and_is_right(name, tmp_path):
    (warning,) = warnings_without("few", name, cache=tmp_path)
    assert "slower" in warning and jax.__version__ in warning


@pytest.mark.guard
def test_without_any_of_them_it_warns_once_and_is_right(tmp_path):
    (warning,) = warnings_without("all", *OF_OBJECTS, *used_internals(), cache=tmp_path)
    assert "slower" in warning


@pytest.mark.slow
def test_with_all_of_them_there_is_no_warning(tmp_path):
    assert warnings_without("few", cache=tmp_path) == []
