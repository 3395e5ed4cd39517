"""A network's weights on disk."""

import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.files import StorageError, output_file, write_atomically
from jaxswarm.base.networks import Network
from jaxswarm.base.pytree import PyTree, Tree
from jaxswarm.engine.storage.archive import Archive

KIND = "weights"


def save_weights(path: str | os.PathLike[str], network: PyTree) -> None:
    """Write the floats of an Equinox or Flax module, or of any pytree, to an .npz file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError("save_weights takes the file's name first, and then the network.")
    output_file(path := Path(path), [".npz"])
    parted = Network.of(network)
    if not parted.weights:
        raise InputError(f"This {type(network).__name__} has no weights: it holds no floats.")
    arrays = dict(zip(_names(parted), map(_storable, parted.weights), strict=True))
    write_atomically(path, Archive(arrays, {"kind": KIND}).to_bytes())


def load_weights(path: str | os.PathLike[str], like: Tree) -> Tree:
    """A module or pytree such as `like`, with the weights that `save_weights` wrote.

    The file holds numbers only. So `like` gives the layers, their sizes and their functions.
    """
    archive, parted = Archive.read(Path(path)), Network.of(like)
    if archive.header.get("kind") != KIND:
        raise StorageError(f"{path} holds no weights: js.save_weights did not write it.")
    wanted = dict(zip(_names(parted), parted.weights, strict=True))
    if unshared := wanted.keys() ^ archive.arrays.keys():
        raise StorageError(f"{path} is of another network: only one has {min(unshared)}.")
    weights = []
    for name, old in wanted.items():
        new = archive.arrays[name]
        if new.shape != np.shape(old):
            raise StorageError(
                f"{path} is of another network: its {name} has shape {new.shape}, "
                f"not {np.shape(old)}."
            )
        weights.append(jnp.asarray(new) if isinstance(old, jax.Array) else new[()])
    return parted.replace(weights=tuple(weights)).module  # type: ignore[no-any-return]


def _names(network: Network) -> list[str]:
    return [KIND + name for name in network.skeleton.names]


def _storable(weight: jax.Array) -> np.ndarray:
    """NumPy's files have no type for bfloat16."""
    array = np.asarray(weight)
    return array if array.dtype.kind == "f" else array.astype(np.float32)
