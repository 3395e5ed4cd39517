"""A tuned algorithm as an entry of a study file."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.engine.limits import ENTRY_KEYS
from jaxswarm.learn.parameters import is_part, parts_in
from jaxswarm.parts.schedules import Knots, Linear


def as_entry(name: str, parameters: Mapping[str, Any]) -> str:
    """An [[algorithm]] table for a study file."""
    label = f"{name.rpartition(':')[2]}, tuned"
    own = {f"parameters.{k}" if k in ENTRY_KEYS else k: value for k, value in parameters.items()}
    entry = {"name": name, "label": label, **own}
    return "[[algorithm]]\n" + "".join(f"{k} = {_toml(k, value)}\n" for k, value in entry.items())


def _toml(name: str, value: Any) -> str:
    if isinstance(value, Linear):
        return f"{{ start = {value.start!r}, end = {value.end!r} }}"
    if isinstance(value, Knots):
        return f"{{ knots = {list(map(float, value.knots))} }}"
    if is_part(value):
        own = {"name": _reference(type(value))} | {
            k: v for k, v in vars(value).items() if not _is_empty(v)
        }
        return "{ " + ", ".join(f"{k} = {_toml(k, v)}" for k, v in own.items()) + " }"
    if parts_in(value):
        return f"[{', '.join(_toml(name, part) for part in value)}]"
    if isinstance(value, np.ndarray):
        return f"[{value.tolist()}]"  # an axis with one value
    if name == "boundary" and callable(value):
        value = _reference(value)
    value = "none" if value is None else value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float):
        raise InputError(f"A study file cannot hold {name}: tune a function that sets it itself.")
    return json.dumps(value, ensure_ascii=False)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, tuple) and not value)


def _reference(item: Any) -> str:
    """How a study file finds a class or a function."""
    if item.__module__.startswith("jaxswarm."):
        return str(item.__name__)
    file = getattr(sys.modules.get(item.__module__), "__file__", None)
    is_script = file and item.__module__.startswith(("__main__", "_jaxswarm_user_"))
    return f"{Path(str(file)).name if is_script else item.__module__}:{item.__name__}"
