"""CEC-2013's shifts and rotations. Their files state no licence, so we do not ship them."""

import functools
import os
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import numpy as np

from jaxswarm.base.checks import InputError

Folder: TypeAlias = str | os.PathLike[str]

VARIABLE = "JAXSWARM_CEC2013"
ARCHIVE = "cec13-c-code.zip"
COMMIT = "d087389fded052af4f127b23efaeb13120b7ea15"
URL = f"https://raw.githubusercontent.com/P-N-Suganthan/CEC2013/{COMMIT}/{ARCHIVE}"
SHA256 = "b69e44417fb4107223cf62fe51e2aa3394925a2a7c5ed263b83928679a73c409"
DIMENSIONS = (2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)
SHIFTS, MATRICES = 5, 6  # the most that any function uses

_WAYS_OUT = (
    f"Run `jaxswarm data cec2013`, or give their folder or {ARCHIVE} as data= or in {VARIABLE}. "
    "Unofficial instances (instance=1) need no data."
)


def cached_archive() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("jaxswarm") / ARCHIVE


def download() -> Path:
    """Fetch the organisers' archive into the user's cache, unless it is there and intact."""
    import pooch

    target = cached_archive()
    try:
        return Path(pooch.retrieve(URL, f"sha256:{SHA256}", target.name, target.parent))
    except (OSError, ValueError) as error:  # a bad proxy setting can be either
        cause = f"Cannot download {URL}: {error}."
        if "hash of downloaded file" in str(error):
            cause = (
                f"{URL} did not have the expected checksum, so nothing was kept. A proxy may have "
                "sent a page of its own."
            )
        raise InputError(f"{cause} Fetch it another way, and set {VARIABLE} to its path.") from None


def official_data(dim: int, data: Folder | None) -> tuple[np.ndarray, np.ndarray]:
    if dim not in DIMENSIONS:
        listed = ", ".join(map(str, DIMENSIONS))
        raise InputError(f"CEC-2013 has dim {listed}, not {dim}. For any other, pass instance=.")
    source = Path(data or os.environ.get(VARIABLE) or cached_archive()).expanduser()
    if not source.exists():
        raise InputError(f"The CEC-2013 data is not at {source}. {_WAYS_OUT}")
    # Each file is one flat sequence: a shift is the next `dim` numbers, not the next line.
    shifts = _numbers(source, "shift_data.txt", 1000)[: SHIFTS * dim].reshape(SHIFTS, dim)
    matrices = _numbers(source, f"M_D{dim}.txt", 10 * dim * dim).reshape(10, dim, dim)[:MATRICES]
    if not np.allclose(matrices @ matrices.transpose(0, 2, 1), np.eye(dim), atol=1e-9):
        raise InputError(f"M_D{dim}.txt in {source} is damaged: its matrices are no rotations.")
    return shifts, matrices


@functools.lru_cache(maxsize=16)
def seeded_data(dim: int, instance: int) -> tuple[np.ndarray, np.ndarray]:
    """Shifts uniform on (-80, 80), and uniformly random orthogonal matrices."""
    random = np.random.RandomState([instance, dim])  # the one NumPy stream that never changes
    shifts = random.uniform(-80, 80, (SHIFTS, dim))
    q, r = np.linalg.qr(random.standard_normal((MATRICES, dim, dim)))
    return shifts, q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None, :]


def _numbers(source: Path, name: str, count: int) -> np.ndarray:
    try:
        text = _read(source, name)
        numbers = None if text is None else np.array(text.split(), float)
    except (OSError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"Cannot read {name} from {source}: {error}. {_WAYS_OUT}") from None
    if numbers is None:
        raise InputError(f"{source} has no {name}. {_WAYS_OUT}")
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"{name} in {source} is damaged: it should hold {count:,} numbers.")
    return numbers


def _read(source: Path, name: str) -> str | None:
    """The file of that name in a zip, or in a folder or up to two levels below it."""
    if source.is_dir():
        found = (path for depth in range(3) for path in sorted(source.glob("*/" * depth + name)))
        if path := next(found, None):
            return path.read_text("utf-8-sig")
        return _read(source / ARCHIVE, name) if (source / ARCHIVE).is_file() else None
    with zipfile.ZipFile(source) as archive:
        member = next((m for m in archive.namelist() if PurePosixPath(m).name == name), None)
        return member and archive.read(member).decode("utf-8-sig")
