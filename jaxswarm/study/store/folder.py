"""A study's folder: study.json, runs/*.parquet and checkpoints/*.npz.

Every file appears atomically. A results file is named after the digest of its bytes, so it is
never overwritten by another, and any damage shows.
"""

import collections
import contextlib
import errno
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxswarm.algorithms.auto.editions import FIRST_RELEASE_OF
from jaxswarm.base.digests import digest
from jaxswarm.base.files import (
    UNFINISHED,
    StorageError,
    cannot_write,
    read_bytes,
    require_format,
    write_atomically,
)
from jaxswarm.base.pytree import Arrays
from jaxswarm.engine.storage.archive import Archive, DamagedError
from jaxswarm.study.store.manifest import Manifest

MANIFEST_FORMAT, PART_FORMAT = 4, 1
METADATA_KEY = b"jaxswarm"


class StoredRuns(NamedTuple):
    indices: np.ndarray
    recorded: set[str]


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest = folder / "study.json"
        self._runs, self._checkpoints = folder / "runs", folder / "checkpoints"
        self._part_of: dict[str, Path] = {}  # one for each setting, as `stored_runs` last found

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Be the only writer. With flock, the lock is released however the process ends."""
        path = self.folder / ".lock"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = _acquired(path)
        except filelock.Timeout as held:
            raise StorageError(
                f"Another process is writing to {self.folder}. Wait for it, or use another folder. "
                f"On a file system without flock, a killed job leaves its lock behind: if you are "
                f"sure that no job is running, remove {held.lock_file}."
            ) from None
        except OSError as error:
            raise cannot_write(self.folder, error) from error
        try:
            yield
        finally:
            lock.release()

    def manifest(self) -> Manifest | None:
        if not self._manifest.exists():
            return None
        try:
            manifest = json.loads(read_bytes(self._manifest))
            require_format(self._manifest, manifest["format"], MANIFEST_FORMAT)
            if manifest.pop("digest") == digest(manifest):
                return manifest
        except StorageError:
            raise
        except (ValueError, KeyError, TypeError):
            pass
        raise StorageError(
            f"{self._manifest} is damaged, edited or not ours. Restore it, or remove it and run "
            "the study, which then rebuilds it."
        )

    def save_manifest(self, manifest: Manifest) -> None:
        manifest = {"format": MANIFEST_FORMAT, **manifest}
        text = json.dumps({"digest": digest(manifest), **manifest}, ensure_ascii=False)
        if not self._manifest.exists() or read_bytes(self._manifest) != text.encode():
            self._write(self._manifest, text.encode())

    def auto_edition(self) -> int | None:
        """Which edition `auto` has here; `None` if nothing has been computed yet."""
        if not (parts := self.parts()) and not self.checkpoints():
            return None
        if (manifest := self.manifest()) is not None:
            return int(manifest.get("auto", 1))
        versions = {environment_of(self.read_part(path, ["run"]))["jaxswarm"] for path in parts}
        editions = (n for n, release in FIRST_RELEASE_OF.items() if f"{release}.0" in versions)
        return min(editions, default=None)

    def parts(self) -> list[Path]:
        return sorted(self._runs.glob("part-*.parquet"))

    def by_preference(self, paths: Iterable[Path], recorded: Collection[str]) -> list[Path]:
        """A run is stored again when a measure is added. The first part that has it counts.

        That is the one with the most of these measures, and of such the one with the fewest others.
        """
        measures = {path: self.recorded_in(path) for path in paths}

        def distance(path: Path) -> tuple[int, int]:
            return len(set(recorded) - measures[path]), len(measures[path])

        return sorted(measures, key=distance)

    def recorded_in(self, path: Path) -> set[str]:
        """The measures whose histories a part has. Only its footer is read."""
        try:
            names = pq.read_schema(path).names
        except (OSError, pa.ArrowException):
            names = self.read_part(path).column_names  # which says what is wrong
        return {name.removeprefix("history_") for name in names if name.startswith("history_")}

    def read_part(self, path: Path, only: Sequence[str] = (), arrays: bool = True) -> pa.Table:
        """A results file's rows: only these columns, or all, with or without those of arrays."""
        data = read_bytes(path)
        if path.stem != f"part-{digest(data)}":
            raise StorageError(
                f"{path} is damaged. Remove it, and run the study again to compute its rows anew."
            )
        file = pq.ParquetFile(pa.BufferReader(data))
        header = json.loads(file.metadata.metadata[METADATA_KEY])
        require_format(path, header["format"], PART_FORMAT)
        names = [f.name for f in file.schema_arrow if arrays or not pa.types.is_nested(f.type)]
        return file.read(only or names)

    def save_part(
        self, rows: pa.Table, environment: dict[str, str], witnesses: Arrays | None = None
    ) -> None:
        """`witnesses` are a few evaluations, if the rows are of a plain Python objective."""
        listed = {name: [a.dtype.name, a.tolist()] for name, a in (witnesses or {}).items()}
        more = {"witnesses": listed} if listed else {}
        header = json.dumps({"format": PART_FORMAT, "environment": environment, **more})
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

    def stored_runs(self, manifest: Manifest | None) -> dict[str, list[StoredRuns]]:
        """By setting, those of each part."""
        found = collections.defaultdict(list)
        for path in self.parts():
            rows = self.read_part(path, only=["setting", "run"])
            if manifest is not None:
                self.require_own(path, rows, manifest)
            grouped = rows.group_by("setting").aggregate([("run", "list")])
            recorded = self.recorded_in(path)
            for key, runs in zip(grouped["setting"].to_pylist(), grouped["run_list"], strict=True):
                found[key].append(StoredRuns(runs.values.to_numpy(), recorded))
                self._part_of[key] = path
        return dict(found)

    def some_rows(self, settings: Collection[str], count: int) -> list[dict[str, Any]]:
        """Up to so many runs of these settings, each with the precision of its part."""
        for path in self._parts_of(settings)[:1]:
            rows = self.read_part(path)
            precision = environment_of(rows)["precision"]
            chosen = rows.take(np.flatnonzero(_are_of(rows, settings))[:count]).to_pylist()
            return [row | {"precision": precision} for row in chosen]
        return []

    def witnesses(self, settings: Collection[str]) -> Arrays:
        """Of one batch of these settings. The parts of jaxswarm 0.3 and before have none."""
        for path in self._parts_of(settings):
            if found := _witnesses_of(self.read_part(path, only=["setting"])):
                return found
        for path in self.checkpoints():
            if not self._settings_in(path, unknown=()).isdisjoint(settings):
                return Archive.read(path).under("evaluator.witness")
        return {}

    def _parts_of(self, settings: Collection[str]) -> list[Path]:
        return sorted({self._part_of[key] for key in settings if key in self._part_of})

    def remove_runs(self, settings: Collection[str]) -> None:
        """Remove these settings' runs and checkpoints. A kill halfway loses no other run."""
        for path in self.checkpoints():
            if not self._settings_in(path, unknown=settings).isdisjoint(settings):
                path.unlink()
        for path in self.parts():
            if (gone := _are_of(self.read_part(path, only=["setting"]), settings)).any():
                if not gone.all():
                    rows = self.read_part(path)
                    self.save_part(rows.filter(~gone), environment_of(rows), _witnesses_of(rows))
                path.unlink()

    def require_own(self, path: Path, rows: pa.Table, manifest: Manifest) -> None:
        last = rows.group_by("setting").aggregate([("run", "max")]).to_pydict()
        for key, run in zip(last["setting"], last["run_max"], strict=True):
            if run >= manifest["settings"].get(key, {"runs": 0})["runs"]:
                raise StorageError(f"{path} belongs to another study: move it away.")

    def checkpoint_path(self, key: str) -> Path:
        return self._checkpoints / f"{key}.npz"

    def checkpoints(self) -> list[Path]:
        return sorted(self._checkpoints.glob("?" * len(digest(b"")) + ".npz"))

    def checkpointed_settings(self, unknown: Collection[str]) -> set[str]:
        """Those that a checkpoint holds runs of; `unknown` for one that does not say."""
        return set().union(*(self._settings_in(path, unknown) for path in self.checkpoints()))

    def _settings_in(self, checkpoint: Path, unknown: Collection[str]) -> set[str]:
        try:
            return set(Archive.read(checkpoint).header.get("settings", unknown))
        except DamagedError:
            return set()

    def save_checkpoint(self, key: str, data: bytes) -> None:
        self._write(self.checkpoint_path(key), data)

    def tidy(self, finished: bool) -> None:
        """Remove what a killed writer left half done and, at the end, all checkpoints."""
        for folder in (self.folder, self._runs, self._checkpoints):
            for path in folder.glob(UNFINISHED):
                path.unlink()
        if finished:
            for path in self.checkpoints():
                path.unlink()
            with contextlib.suppress(OSError):
                self._checkpoints.rmdir()

    def _write(self, path: Path, data: bytes) -> None:
        try:
            path.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise cannot_write(path, error) from error
        write_atomically(path, data)


def environment_of(rows: pa.Table) -> dict[str, str]:
    """The versions, device and precision with which a part was computed."""
    return json.loads(rows.schema.metadata[METADATA_KEY])["environment"]


def _witnesses_of(rows: pa.Table) -> Arrays:
    listed = json.loads(rows.schema.metadata[METADATA_KEY]).get("witnesses", {})
    return {name: np.array(values, dtype) for name, (dtype, values) in listed.items()}


def _are_of(rows: pa.Table, settings: Collection[str]) -> np.ndarray:
    return np.array([key in settings for key in rows["setting"].to_pylist()], bool)


def _acquired(path: Path) -> filelock.BaseFileLock:
    """A lock by flock or, where the file system has none, by a marker file."""
    lock: filelock.BaseFileLock = filelock.FileLock(path, blocking=False)
    try:
        lock.acquire()
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):
            raise
        lock = filelock.SoftFileLock(path.with_name(".lock-marker"), blocking=False)
        lock.acquire()
    return lock
