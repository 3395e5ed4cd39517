"""A study's folder: study.json, runs/*.parquet and checkpoints/*.npz.

Every file appears atomically. A results file is named after the digest of its bytes, so it is
never overwritten by another, and any damage shows.
"""

import collections
import contextlib
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxswarm.solve.files import (
    UNFINISHED,
    StorageError,
    cannot_write,
    read_bytes,
    require_format,
    write_atomically,
)
from jaxswarm.study.identity import digest
from jaxswarm.study.manifest import Manifest

FORMAT = 1
METADATA_KEY = b"jaxswarm"


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest = folder / "study.json"
        self._runs, self._checkpoints = folder / "runs", folder / "checkpoints"

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Be the only writer. The system releases the lock however the process ends."""
        lock = filelock.FileLock(self.folder / ".lock", blocking=False)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise StorageError(
                f"Another process is writing to {self.folder}. Wait for it, or use another folder."
            ) from None
        except OSError as error:
            raise cannot_write(self.folder, error) from error
        try:
            yield
        finally:
            lock.release()

    def manifest(self) -> Manifest | None:
        if not self._manifest.exists():
            if self.parts():
                raise StorageError(f"{self._manifest} is missing beside its results: restore it.")
            return None
        try:
            manifest = json.loads(read_bytes(self._manifest))
            require_format(self._manifest, manifest["format"], FORMAT)
            if manifest.pop("digest") == digest(manifest):
                return manifest
        except StorageError:
            raise
        except (ValueError, KeyError, TypeError):
            pass
        raise StorageError(
            f"{self._manifest} is damaged, edited or not ours. Restore it, or use another folder."
        )

    def save_manifest(self, manifest: Manifest) -> None:
        manifest = {"format": FORMAT, **manifest}
        text = json.dumps({"digest": digest(manifest), **manifest}, ensure_ascii=False)
        if not self._manifest.exists() or read_bytes(self._manifest) != text.encode():
            self._write(self._manifest, text.encode())

    def parts(self) -> list[Path]:
        return sorted(self._runs.glob("part-*.parquet"))

    def read_part(self, path: Path, only: Sequence[str] = (), arrays: bool = True) -> pa.Table:
        """A results file's rows: only these columns, or all, with or without those of arrays."""
        data = read_bytes(path)
        if path.stem != f"part-{digest(data)}":
            raise StorageError(
                f"{path} is damaged. Remove it, and run the study again to compute its rows anew."
            )
        file = pq.ParquetFile(pa.BufferReader(data))
        require_format(path, json.loads(file.metadata.metadata[METADATA_KEY])["format"], FORMAT)
        names = [f.name for f in file.schema_arrow if arrays or not pa.types.is_nested(f.type)]
        return file.read(only or names)

    def save_part(self, rows: pa.Table, environment: dict[str, str]) -> None:
        header = json.dumps({"format": FORMAT, "environment": environment})
        sink = pa.BufferOutputStream()
        # Arrays of floats hardly compress, and trying hard would take most of the storage time.
        plain = [f.name for f in rows.schema if not pa.types.is_nested(f.type)]
        pq.write_table(
            rows.replace_schema_metadata({METADATA_KEY: header}),
            sink,
            compression="lz4",
            use_dictionary=plain,
            write_statistics=plain,
        )
        data = sink.getvalue().to_pybytes()
        self._write(self._runs / f"part-{digest(data)}.parquet", data)

    def stored_runs(self, manifest: Manifest) -> dict[str, np.ndarray]:
        """The indices of the stored runs, by setting."""
        found = collections.defaultdict(list)
        for path in self.parts():
            rows = self.read_part(path, only=["setting", "run"])
            self.require_own(path, rows, manifest)
            grouped = rows.group_by("setting").aggregate([("run", "list")])
            for key, runs in zip(grouped["setting"].to_pylist(), grouped["run_list"], strict=True):
                found[key].append(runs.values.to_numpy())
        return {key: np.concatenate(runs) for key, runs in found.items()}

    def require_own(self, path: Path, rows: pa.Table, manifest: Manifest) -> None:
        last = rows.group_by("setting").aggregate([("run", "max")]).to_pydict()
        for key, run in zip(last["setting"], last["run_max"], strict=True):
            if run >= manifest["settings"].get(key, {"runs": 0})["runs"]:
                raise StorageError(f"{path} belongs to another study: move it away.")

    def checkpoint_path(self, key: str) -> Path:
        return self._checkpoints / f"{key}.npz"

    def save_checkpoint(self, key: str, data: bytes) -> None:
        self._write(self.checkpoint_path(key), data)

    def tidy(self, finished: bool) -> None:
        """Remove what a killed writer left half done and, at the end, all checkpoints."""
        for folder in (self.folder, self._runs, self._checkpoints):
            for path in folder.glob(UNFINISHED):
                path.unlink()
        if finished:
            for path in self._checkpoints.glob("?" * len(digest(b"")) + ".npz"):
                path.unlink()
            with contextlib.suppress(OSError):
                self._checkpoints.rmdir()

    def _write(self, path: Path, data: bytes) -> None:
        try:
            path.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise cannot_write(path, error) from error
        write_atomically(path, data)
