"""Reading and checking what is typed on the command line."""

import os
from pathlib import Path

from jaxswarm.core import checks
from jaxswarm.core.checks import InputError


def words(values: list[str]) -> list[str]:
    """Items given with spaces, commas or both between them."""
    return [word for value in values for word in value.replace(",", " ").split()]


def output_file(path: Path, suffixes: list[str]) -> None:
    """Refuse a file that could not be written, before the work that fills it."""
    if path.suffix.lower() not in suffixes:
        raise checks.unknown_name(f"file type of {path}:", path.suffix, suffixes)
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: it is a folder, or permission is missing.")
