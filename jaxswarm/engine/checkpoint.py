"""States on disk: an .npz archive with one named array per leaf, and no pickle."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.auto.preset import first_mix
from jaxswarm.base.files import StorageError, read_bytes, require_format, write_atomically
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem

FORMAT = 1


class DamagedError(StorageError):
    """An archive that cannot be read at all."""


def save_state(path: str | os.PathLike[str], state: State) -> None:
    """Write a state, also a vmapped one or one between `ask` and `tell`, atomically."""
    write_atomically(Path(path), pack(state, maximize=state.maximize, rng=state.generator))


def load_state(path: str | os.PathLike[str], algorithm: Algorithm[Any], problem: Problem) -> Any:
    """Read a state that `save_state` wrote for this algorithm and problem.

    One that the first release's `auto` saved goes on with that mix.
    """
    arrays, header = read_archive(path := Path(path), read_bytes(path))
    for own in (algorithm, first_mix(algorithm)):
        like = jax.eval_shape(own.init, jax.random.key(0), problem)
        if _by_name(like).keys() == arrays.keys():
            break
    state = unpacked(path, arrays, like)
    for name, given in (("maximize", like.maximize), ("rng", like.generator)):
        if header.get(name) != given:
            raise StorageError(f"{path} was saved with {name}={header.get(name)}, not {given}.")
    return jax.tree.map(jnp.asarray, state)


def pack(tree: Any, extras: dict[str, Any] | None = None, **header: Any) -> bytes:
    archive = io.BytesIO()
    np.savez(
        archive, header=json.dumps({"format": FORMAT, **header}), **_by_name(tree), **extras or {}
    )
    return archive.getvalue()


def read_archive(path: Path, data: bytes) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays by name, and the header."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError, OSError, TypeError, RuntimeError):
        raise DamagedError(f"{path} is damaged, or is not a jaxswarm checkpoint.") from None
    require_format(path, header.get("format"), FORMAT)
    return arrays, header


def unpack(path: Path, data: bytes, like: Any) -> tuple[Any, dict[str, Any]]:
    """A tree shaped as `like`, or a batch of them, and the header."""
    arrays, header = read_archive(path, data)
    return unpacked(path, arrays, like), header


def unpacked(path: Path, arrays: dict[str, np.ndarray], like: Any) -> Any:
    wanted = _by_name(like)
    if odd := arrays.keys() ^ wanted.keys():
        raise StorageError(f"{path} belongs to another algorithm: only one has {min(odd)}.")
    first, first_leaf = next(iter(wanted.items()))
    batch = arrays[first].shape[: arrays[first].ndim - first_leaf.ndim]
    for name, leaf in wanted.items():
        saved = arrays[name]
        if (saved.shape, saved.dtype) != (batch + leaf.shape, leaf.dtype):
            raise StorageError(
                f"{path} has {name} as {saved.dtype}{list(saved.shape)}, but this algorithm and "
                f"problem need {leaf.dtype}{list(leaf.shape)}."
            )
    return jax.tree.unflatten(jax.tree.structure(like), [arrays[name] for name in wanted])


def _by_name(tree: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}
