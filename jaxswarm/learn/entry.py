"""A tuned algorithm as an entry of a study file."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.files import output_file, write_atomically
from jaxswarm.base.networks import Network, as_networks, has_network
from jaxswarm.base.pytree import PyTree
from jaxswarm.engine.limits import ENTRY_KEYS
from jaxswarm.engine.storage.weights import save_weights
from jaxswarm.learn.parameters import is_part, parts_in
from jaxswarm.parts.schedules import Knots, Linear


class Networks(NamedTuple):
    stem: str  # with which the names of their files begin
    by_file: dict[str, PyTree]


def as_entry(name: str, parameters: Mapping[str, Any], networks: Networks | None = None) -> str:
    """An [[algorithm]] table for a study file. `networks` keeps those that it names."""
    label = f"{name.rpartition(':')[2]}, tuned"
    keys = {f"parameters.{k}" if k in ENTRY_KEYS else k: value for k, value in parameters.items()}
    entry = {"name": name, "label": label, **keys}
    lines = (f"{key} = {_toml(key, value, networks)}\n" for key, value in entry.items())
    return "[[algorithm]]\n" + "".join(lines)


def save_entry(path: Path, name: str, parameters: Mapping[str, Any]) -> str:
    """Write the entry, and beside it a file for each network. Returns the entry."""
    output_file(path, [".toml"])
    networks = Networks(path.stem, {})
    entry = as_entry(name, parameters, networks)
    for file, network in networks.by_file.items():
        save_weights(path.with_name(file), network)
    write_atomically(path, entry.encode())
    return entry


def _toml(name: str, value: Any, networks: Networks | None) -> str:
    if isinstance(value, Linear):
        return f"{{ start = {value.start!r}, end = {value.end!r} }}"
    if isinstance(value, Knots):
        return f"{{ knots = {list(map(float, value.knots))} }}"
    if is_part(value):
        fields = {key: getattr(value, key) for key in vars(value)}
        pairs = [
            f"{key} = {_toml(f'{type(value).__name__}.{key}', field, networks)}"
            for key, field in fields.items()
            if not _is_empty(field)
        ]
        return "{ " + ", ".join([f"name = {_text(_reference(type(value)))}", *pairs]) + " }"
    if parts_in(value):
        return f"[{', '.join(_toml(name, part, networks) for part in value)}]"
    if isinstance(value, np.ndarray):
        return f"[{value.tolist()}]"  # an axis with one value
    if name == "boundary" and callable(value):
        value = _reference(value)
    value = "none" if value is None else value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | int | float):
        return _text(value)
    if not Network.of(value).weights:
        raise InputError(f"A study file cannot hold {name}: tune a function that sets it itself.")
    if networks is None:
        raise InputError(
            f"{name} needs a file of its own: use tuned.save(), or --out in a command."
        )
    networks.by_file[file := f"{networks.stem}.{name}.npz"] = value
    return _text(file)


def _text(value: str | float) -> str:
    return json.dumps(value, ensure_ascii=False)


def _is_empty(value: Any) -> bool:
    """Also a module without weights, as in Linen, which the class's default must give."""
    if has_network(parted := as_networks(value)):
        return not jax.tree.leaves(parted)
    return value is None or (isinstance(value, tuple) and not value)


def _reference(item: Any) -> str:
    """How a study file finds a class or a function."""
    if item.__module__.startswith("jaxswarm."):
        return str(item.__name__)
    file = getattr(sys.modules.get(item.__module__), "__file__", None)
    is_script = file and item.__module__.startswith(("__main__", "_jaxswarm_user_"))
    return f"{Path(str(file)).name if is_script else item.__module__}:{item.__name__}"
