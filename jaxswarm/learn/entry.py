"""A tuned algorithm as an entry of a study file."""

import json
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.files import output_file, write_atomically
from jaxswarm.base.networks import Network, default_of
from jaxswarm.base.pytree import PyTree
from jaxswarm.engine.limits import ENTRY_KEYS
from jaxswarm.engine.storage.weights import save_weights
from jaxswarm.learn.parameters import is_part, parts_in
from jaxswarm.parts.schedules import Knots, Linear

Builder = Callable[..., object]  # a function or a class


class Networks(NamedTuple):
    stem: str  # with which the names of their files begin
    by_file: dict[str, PyTree]


def as_entry(
    name: str, build: Builder, parameters: Mapping[str, Any], networks: Networks | None = None
) -> str:
    """An [[algorithm]] table for a study file. `networks` keeps those that it names."""
    label = f"{name.rpartition(':')[2]}, tuned"
    lines = [f"name = {_text(name)}", f"label = {_text(label)}"]
    for key, text in _settings("", build, parameters, networks).items():
        lines.append(f"{'parameters.' * (key in ENTRY_KEYS)}{key} = {text}")
    return "[[algorithm]]\n" + "".join(f"{line}\n" for line in lines)


def save_entry(path: Path, name: str, build: Builder, parameters: Mapping[str, Any]) -> str:
    """Write the entry, and beside it a file for each network. Returns the entry."""
    output_file(path, [".toml"])
    networks = Networks(path.stem, {})
    entry = as_entry(name, build, parameters, networks)
    for file, network in networks.by_file.items():
        save_weights(path.with_name(file), network)
    write_atomically(path, entry.encode())
    return entry


def _settings(
    prefix: str, build: Builder, values: Mapping[str, Any], networks: Networks | None
) -> dict[str, str]:
    """The TOML of each keyword of a function or a class."""
    settings = {}
    for key, value in values.items():
        name, text = prefix + key, _toml(key, value, networks)
        if text is None and _shape(value) != _shape(default_of(build, key)):
            raise InputError(
                f"A study file cannot hold {name}: make it the parameter's default, "
                "or tune a function that sets it itself."
            )
        if text is None and Network.of(value).weights:
            if networks is None:
                raise InputError(f"{name} needs its own file: use tuned.save(), or give --out.")
            networks.by_file[file := f"{networks.stem}.{name}.npz"] = value
            text = _text(file)
        if text is not None:
            settings[key] = text
    return settings


def _shape(value: PyTree) -> object:
    """All that a file of weights does not hold."""
    network = Network.of(value)
    return network.skeleton, list(map(np.shape, network.weights))


def _toml(key: str, value: Any, networks: Networks | None) -> str | None:
    """`None` for what TOML has no form for."""
    if isinstance(value, Linear):
        return f"{{ start = {value.start!r}, end = {value.end!r} }}"
    if isinstance(value, Knots):
        return f"{{ knots = {list(map(float, value.knots))} }}"
    if is_part(value):
        kind = type(value)
        fields = {name: getattr(value, name) for name in vars(value)}
        fields = {name: field for name, field in fields.items() if not _is_empty(field)}
        settings = _settings(f"{kind.__name__}.", kind, fields, networks)
        pairs = ({"name": _text(reference(kind))} | settings).items()
        return "{ " + ", ".join(f"{name} = {text}" for name, text in pairs) + " }"
    if parts_in(value):
        return f"[{', '.join(str(_toml(key, part, networks)) for part in value)}]"
    if isinstance(value, np.ndarray):
        return f"[{value.tolist()}]"  # an axis with one value
    if key == "boundary" and callable(value):
        value = reference(value)
    value = "none" if value is None else value.item() if isinstance(value, np.generic) else value
    return _text(value) if isinstance(value, str | int | float) else None


def _text(value: str | float) -> str:
    return json.dumps(value, ensure_ascii=False)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, tuple) and not value)


def reference(item: Any) -> str:
    """How a study file finds a class or a function."""
    if item.__module__.startswith("jaxswarm."):
        return str(item.__name__)
    file = getattr(sys.modules.get(item.__module__), "__file__", None)
    is_script = file and item.__module__.startswith(("__main__", "_jaxswarm_user_"))
    return f"{Path(str(file)).name if is_script else item.__module__}:{item.__name__}"
