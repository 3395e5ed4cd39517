"""An .npz file with named arrays and a header, and no pickle."""

import dataclasses
import io
import json
import zipfile
from pathlib import Path
from typing import Any, Self, TypeAlias

import jax
import numpy as np

from jaxswarm.base.files import StorageError, read_bytes, require_format
from jaxswarm.base.pytree import Arrays, PyTree, Tree

FORMAT = 3

Header: TypeAlias = dict[str, Any]  # JSON


class DamagedError(StorageError):
    """An archive that cannot be read at all."""


@dataclasses.dataclass(frozen=True)
class Archive:
    arrays: Arrays
    header: Header
    path: Path | None = None  # from which it was read, for messages

    @classmethod
    def read(cls, path: Path, data: bytes | None = None) -> Self:
        """`data` are the file's bytes, if they are at hand."""
        data = read_bytes(path) if data is None else data
        unreadable = (zipfile.BadZipFile, ValueError, KeyError, EOFError, OSError, TypeError)
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as file:
                arrays = dict(file)
            header = json.loads(str(arrays.pop("header")))
        except (*unreadable, RuntimeError):
            raise DamagedError(f"{path} is damaged, or is not a jaxswarm checkpoint.") from None
        require_format(path, header.get("format"), FORMAT)
        return cls(arrays, header, path)

    def to_bytes(self) -> bytes:
        file = io.BytesIO()
        header = json.dumps(self.header | {"format": FORMAT})
        np.savez(file, header=header, **self.arrays)  # type: ignore[arg-type]
        return file.getvalue()

    def with_more(self, arrays: Arrays | None = None, **header: object) -> Self:
        return dataclasses.replace(
            self, arrays=self.arrays | (arrays or {}), header=self.header | header
        )

    def under(self, prefix: str) -> Arrays:
        """The arrays that `named` gave this prefix, without it."""
        start = f"{prefix}."
        inside = (name for name in self.arrays if name.startswith(start))
        return {name.removeprefix(start): self.arrays[name] for name in inside}

    def tree(self, like: Tree, prefix: str = "") -> Tree:
        """A pytree in the shape of `like`, or a batch of them, which has a leading axis more."""
        arrays = self.under(prefix) if prefix else self.arrays
        wanted = named(like)
        batch: tuple[int, ...] | None = None
        leaves = []
        if unwanted := arrays.keys() - wanted.keys():
            raise self._other_algorithm(min(unwanted))
        for name, leaf in wanted.items():
            if name.endswith("constraint_values") and name not in arrays and batch is not None:
                # Format 1 lacks them, and they count only within a step.
                leaves.append(np.zeros(batch + leaf.shape, leaf.dtype))
                continue
            if name not in arrays:
                raise self._other_algorithm(name)
            saved = arrays[name]
            if batch is None:
                batch = saved.shape[: saved.ndim - leaf.ndim]
            if (saved.shape, saved.dtype) != (batch + leaf.shape, leaf.dtype):
                raise StorageError(
                    f"{self.path} has {name} as {saved.dtype}{list(saved.shape)}, but this "
                    f"algorithm and problem need {leaf.dtype}{list(leaf.shape)}."
                )
            leaves.append(saved)
        return jax.tree.unflatten(jax.tree.structure(like), leaves)

    def _other_algorithm(self, name: str) -> StorageError:
        return StorageError(f"{self.path} belongs to another algorithm: only one has {name}.")


def named(tree: PyTree, prefix: str = "") -> Arrays:
    """Its leaves by their paths, such as "prefix.state.x"."""
    start = f"{prefix}." if prefix else ""
    return {
        start + jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }
