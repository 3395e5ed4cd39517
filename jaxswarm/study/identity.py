"""Telling whether two settings, or two objectives, are the same."""

import functools
import hashlib
import importlib.metadata
import inspect
import json
import numbers
import re
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

import jaxswarm
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import Pytree
from jaxswarm.core.schedule import Schedule

LONGEST_LISTED = 16  # longer arrays are described by a digest
PROBES = 8


def describe(value: Any) -> Any:
    """A value as JSON that is the same in every process, and for 2 as for 2.0."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        number = float(value)
        return (
            int(number) if number.is_integer() else number if np.isfinite(number) else str(number)
        )
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | jax.Array | np.generic):
        array = np.asarray(value)
        if array.size <= LONGEST_LISTED or array.dtype.hasobject:
            return describe(array.tolist())
        return f"array{list(array.shape)} {digest(array.tobytes())}"
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, Pytree):
        return {type(value).__name__: describe(vars(value))}
    if hasattr(value, "lb") and hasattr(value, "ub"):
        return describe([value.lb, value.ub])
    return getattr(value, "__name__", type(value).__name__)


def describe_parameter(value: Any) -> Any:
    """As `describe`, but a function of the step, such as optax's, is known by a few values."""
    if callable(value) and not isinstance(value, Schedule):
        return {"schedule": [float(f"{float(value(4**power)):.6g}") for power in range(12)]}
    return describe(value)


def digest(content: Any) -> str:
    data = content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:20]


@functools.cache
def package_versions() -> dict[str, str]:
    others = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxswarm": jaxswarm.__version__, **others}


def fingerprint(problem: Problem, programs: dict[Any, str]) -> dict[str, Any]:
    """What shows a change in a user's objective, its helpers or its data.

    Values at fixed points can be compared on any machine. The traced program also shows a change
    that misses those points, but only under the same packages. `programs` saves tracing it again.
    """
    lower, upper = np.asarray(problem.box.lower), np.asarray(problem.box.upper)
    fractions = np.arange(1, PROBES + 1)[:, None] * np.sqrt(np.arange(problem.dim) + 2.5) % 1
    points = (lower + fractions * (upper - lower)).astype(problem.dtype)
    kind = jax.tree.structure(problem), tuple(map(jax.typeof, jax.tree.leaves(problem)))
    if kind not in programs:
        traced = jax.make_jaxpr(lambda p, x: p.fun(x, *p.args))(
            problem, points if problem.vectorized else points[0]
        )
        text = re.sub(r"0x[0-9a-f]+| at \S+:\d+", "", str(traced))  # addresses and source lines
        programs[kind] = digest([text, describe(traced.consts)])
    values = [repr(value) for value in problem.evaluate(points).tolist()]
    return {"values": values, "program": programs[kind], "versions": package_versions()}


def source_print(fun: Any) -> dict[str, Any]:
    """What shows a change in a host objective without calling it: its own text."""
    try:
        text = inspect.getsource(fun if inspect.isroutine(fun) else type(fun))
    except (OSError, TypeError):
        text = describe(fun)
    return {"source": digest(text)}


def same_objective(old: Mapping[str, Any], new: Mapping[str, Any], dtype: str) -> bool:
    if "source" in old or "source" in new:
        return old == new
    if old["versions"] == new["versions"] and old["program"] != new["program"]:
        return False
    before, now = (np.array(side["values"], float) for side in (old, new))
    tolerance = np.sqrt(np.finfo(np.dtype(dtype)).eps)
    scale = np.abs(before[np.isfinite(before)]).max(initial=0)
    return bool(np.allclose(before, now, tolerance, tolerance * scale, equal_nan=True))
