"""Files of weights, as a study names them for a parameter."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm.base.digests import digest
from jaxswarm.base.networks import Network, default_of
from jaxswarm.base.pytree import PyTree
from jaxswarm.engine.storage.weights import load_weights
from jaxswarm.study.describe.tables import Place


@dataclasses.dataclass(frozen=True, eq=False)
class WeightsFile:
    network: PyTree
    title: str  # its name with a digest of its numbers, so that new weights are a new setting

    def __str__(self) -> str:
        return self.title


def with_weights(
    table: Mapping[str, Any], build: Callable[..., object], folder: Path, place: Place
) -> dict[str, Any]:
    """The table with each .npz file read, in the shape of its parameter's default."""
    parameters = inspect.signature(build).parameters

    def read(name: str, given: Any) -> Any:
        if isinstance(given, list) and any(map(_names_a_file, given)):
            return [read(name, item) for item in given]
        if name not in parameters or not _names_a_file(given):
            return given
        like = default_of(build, name)
        if not Network.of(like).weights:
            return given  # a file that the user's code reads itself
        with place.blamed(name):
            network = load_weights(folder / str(given).replace("\\", "/"), like)
        numbers = b"".join(np.asarray(a, float).tobytes() for a in Network.of(network).weights)
        return WeightsFile(network, f"{Path(given).name} {digest(numbers)[:8]}")

    return {name: read(name, given) for name, given in table.items()}


def as_network(value: Any) -> Any:
    return value.network if isinstance(value, WeightsFile) else value


def _names_a_file(value: object) -> bool:
    return isinstance(value, str | Path) and str(value).lower().endswith(".npz")
