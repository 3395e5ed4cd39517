"""The modules of core can be read in an order."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def imported_by(path):
    """Also within a function, or only for type checking."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_modules_of_core_import_each_other():
    imports = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imported_by(path))
        for path in ROOT.glob("jaxswarm/core/**/*.py")
    }
    assert "jaxswarm.core.step" in imports["jaxswarm.core.algorithm"]
    graphlib.TopologicalSorter(imports).prepare()  # raises an error that names the cycle
