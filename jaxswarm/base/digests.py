"""Values as JSON, and digests of that, which are the same in every process."""

import hashlib
import json
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxswarm.base.pytree import is_key

LONGEST_LISTED = 16  # longer arrays are described by a digest


def name_of(value: object) -> str:
    return getattr(value, "__name__", type(value).__name__)


def plain(value: object, other: Callable[[Any], object] = name_of) -> Any:
    """The same for 2 as for 2.0. `other` describes what is no number, text, array or container."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        number = float(value)
        if number.is_integer():
            return int(number)
        return number if np.isfinite(number) else str(number)
    if isinstance(value, Mapping):
        return {str(key): plain(item, other) for key, item in value.items()}
    if isinstance(value, np.ndarray | jax.Array | np.generic):
        array = np.asarray(jax.random.key_data(value) if is_key(value) else value)
        if array.size <= LONGEST_LISTED or array.dtype.hasobject:
            return plain(array.tolist(), other)
        return f"array{list(array.shape)} {digest(array.tobytes())}"
    if isinstance(value, list | tuple):
        return [plain(item, other) for item in value]
    return other(value)


def digest(content: object) -> str:
    data = content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()[:20]
