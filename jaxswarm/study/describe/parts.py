"""Motions, topologies, boundary rules and controls, as a study's tables name them."""

import dataclasses
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import jaxswarm
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import static_fields
from jaxswarm.core.interfaces import Control, Motion, Topology
from jaxswarm.study.describe.functions import import_function
from jaxswarm.study.describe.tables import Place, checked_table
from jaxswarm.study.describe.weights import as_network, with_weights

KINDS: dict[str, Any] = {"motion": Motion, "topology": Topology, "controls": Control | Search}


@dataclasses.dataclass(frozen=True, eq=False)
class PartTable:
    """A part's class, with the values that the study gives its parameters."""

    kind: type
    values: dict[str, Any]
    has_columns: bool = False  # whether those values are among the setting's own

    @property
    def name(self) -> str:
        return self.kind.__name__

    def __str__(self) -> str:
        shown = ", ".join(f"{name}={value}" for name, value in self.values.items())
        return f"{self.name}({shown})" if shown and not self.has_columns else self.name


def with_parts(table: Mapping[str, Any], folder: Path, place: Place) -> dict[str, Any]:
    """An algorithm's table, with the classes and functions that it names looked up."""

    def read(key: str, given: Any) -> Any:
        if isinstance(given, list | tuple):
            items = [read(key, item) for item in given]
            is_one_set = key == "controls" and (not items or tables_in(items))  # and no axis
            return tuple(items) if is_one_set or isinstance(given, tuple) else items
        is_name = isinstance(given, str) and (":" in given or key in ("motion", "controls"))
        if key == "boundary":
            return import_function(given, folder) if is_name else given
        if is_name or isinstance(given, Mapping):
            return _part_table(key, {"name": given} if is_name else given, folder, place)
        return given

    return dict(table) | {key: read(key, table[key]) for key in table.keys() & {*KINDS, "boundary"}}


def with_columns(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(with_columns, value))
    return dataclasses.replace(value, has_columns=True) if isinstance(value, PartTable) else value


def tables_in(value: Any) -> list[PartTable]:
    items = value if isinstance(value, list | tuple) else [value]
    return [item for item in items if isinstance(item, PartTable)]


def assembled(values: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords from columns such as "Collisions.radius": each part is built from its own."""
    rest = dict(values)

    def built(item: Any) -> Any:
        if isinstance(item, tuple):
            return tuple(map(built, item))
        if not isinstance(item, PartTable):
            return item
        own = {key: rest.pop(f"{item.name}.{key}", given) for key, given in item.values.items()}
        return item.kind(**as_fields(item.kind, own))

    parts = {key: built(value) for key, value in values.items() if tables_in(value)}
    return rest | parts


def as_fields(kind: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Lists become arrays, or tuples where the class takes them as structure."""

    def converted(name: str, value: Any) -> Any:
        if name in static_fields(kind):
            is_whole = isinstance(value, float) and value.is_integer()
            return tuple(value) if isinstance(value, list) else int(value) if is_whole else value
        try:
            return np.array(value, float) if isinstance(value, list) else as_network(value)
        except (TypeError, ValueError):
            raise InputError(f"{kind.__name__}.{name} is no array of numbers: {value}.") from None

    return {name: converted(name, value) for name, value in values.items()}


def _part_table(key: str, given: Mapping[str, Any], folder: Path, place: Place) -> PartTable:
    with place.blamed(key):
        name = next((v for k, v in given.items() if checks.normal_name(str(k)) == "name"), None)
        kind = _kind(key, name, folder)
    parameters = inspect.signature(kind).parameters
    values = checked_table(given, ("name", *parameters), place)
    del values["name"]
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in values:
            with place.blamed(key):
                raise InputError(f"{kind.__name__} needs a value for {name}.")
    return PartTable(kind, with_weights(values, kind, folder, place))


def _kind(key: str, name: Any, folder: Path) -> type:
    def fits(kind: Any) -> bool:
        return isinstance(kind, type) and issubclass(kind, KINDS[key])

    if isinstance(name, str) and ":" in name:
        name = import_function(name, folder)
    elif isinstance(name, str) and key == "controls":
        ours = {n.lower(): k for n, k in vars(jaxswarm).items() if fits(k) and k is not Control}
        name = ours[checks.choice("control", checks.normal_name(name).replace("_", ""), ours)]
    if not fits(name):
        base = "Control" if key == "controls" else key.title()
        raise InputError(
            f'{key} needs name = "my_file.py:MyClass", a subclass of js.{base}, not {name!r}.'
        )
    return name
