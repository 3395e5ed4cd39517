"""Writing a file so that it is there whole or not at all."""

import contextlib
import errno
import functools
import os
import re
import sysconfig
import uuid
from pathlib import Path

from jaxswarm.base.checks import InputError, unknown_name

UNFINISHED = ".unfinished-*"


class StorageError(InputError):
    """A file that cannot be read or written."""


def output_file(path: Path, suffixes: list[str]) -> None:
    """Refuse a file that could not be written, before the work that fills it."""
    if path.suffix.lower() not in suffixes:
        raise unknown_name(f"file type of {path}:", path.suffix, suffixes)
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: it is a folder, or permission is missing.")


def require_folder(path: Path) -> None:
    """Refuse a folder that could not be made or written, before the work that fills it."""
    nearest = next(filter(Path.exists, (path.absolute(), *path.absolute().parents)))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"Cannot write into {path}: {nearest} is a file, or permission is missing."
        )


def output_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from error


def file_name(number: int, label: str) -> str:
    """Safe on any system and in LaTeX, whatever the label. The number keeps it apart."""
    words = re.findall("[a-z0-9]+", label.lower())
    return "-".join([str(number), *words])[:80]


def write_atomically(path: Path, data: bytes) -> None:
    draft = path.with_name(UNFINISHED.replace("*", uuid.uuid4().hex))
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def cannot_write(path: Path, error: OSError) -> StorageError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    cause = "the disk is full. Free some space and try again" if full else error.strerror
    return StorageError(f"Cannot write {path}: {cause}. Nothing saved before is lost.")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}.") from error


def require_format(path: Path, found: object, newest: int) -> None:
    if not isinstance(found, int) or not 1 <= found <= newest:
        raise StorageError(
            f"{path} has format {found!r}, but this jaxswarm reads up to {newest}: upgrade it."
        )


@functools.cache
def is_library(file: str) -> bool:
    """Whether this source file is installed, or is Python's own."""
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return bool(installed) or file.startswith((sysconfig.get_path("stdlib"), "<frozen"))
