"""The identity of numbers and settings, which have no code."""

from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np

from jaxswarm.base.digests import digest, plain
from jaxswarm.base.pytree import PyTree, Pytree
from jaxswarm.base.tracing.trace import Trace
from jaxswarm.identity.contents import is_complex, is_float
from jaxswarm.identity.identity import Identity
from jaxswarm.identity.sketch import Sketch


def identity_of_values(
    values: Mapping[str, object], describe: Callable[[object], object] = plain
) -> Identity:
    """One path for each, however large. `describe` gives JSON for what is no float or container."""
    data, sketches = {}, {}
    for path, value in values.items():
        floats: list[np.ndarray] = []
        outline = digest(_outline(value, floats, describe))
        data[path] = digest(outline.encode() + b"".join(array.tobytes() for array in floats))
        if floats:
            sketches[path] = Sketch.of(outline, floats)
    return Identity(data=data, sketches=sketches)


def identity_of_traces(traces: Mapping[str, Sequence[Trace]]) -> Identity:
    """Of their operations, and of the data that they read."""
    values: dict[str, object] = {}
    for path, own in traces.items():
        values[path] = [(trace.graph.digest, trace.arrays, trace.numbers) for trace in own]
        values[f"{path}.complex"] = complex_parts(own)
    return identity_of_values(values)


def complex_parts(tree: PyTree) -> list[np.ndarray]:
    """Stored digests describe a few complex numbers by their type alone, so these go beside."""
    arrays = map(np.asarray, filter(is_complex, jax.tree.leaves(tree)))
    return [part for array in arrays for part in (array.real, array.imag)]


def _outline(
    value: object, floats: list[np.ndarray], describe: Callable[[object], object]
) -> object:
    """The value as JSON, with its floats moved to the list. 2 counts as 2.0."""
    if is_float(value) or type(value) is int:
        floats.append(np.asarray(float(value) if isinstance(value, int) else value))
        exact = value if isinstance(value, int) and abs(value) > 2**40 else None
        return [str(floats[-1].dtype), floats[-1].shape, exact]
    if isinstance(value, Pytree):
        stored = value.stored_fields().items()
        fields = {name: field for name, field in stored if field is not None}
        return {type(value).__name__: _outline(fields, floats, describe)}
    if isinstance(value, Mapping):
        names = sorted(value, key=str)
        return {str(name): _outline(value[name], floats, describe) for name in names}
    if isinstance(value, list | tuple):
        return [_outline(item, floats, describe) for item in value]
    return describe(value)
