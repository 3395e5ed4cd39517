"""Finding the organisers' data, which we do not ship: most of their files state no licence."""

import dataclasses
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError

Folder: TypeAlias = str | os.PathLike[str]

GITHUB = "https://raw.githubusercontent.com/P-N-Suganthan"
DEEPEST = 3  # levels of folders above a file


@dataclasses.dataclass(frozen=True)
class Source:
    """The organisers' archive for one suite, or their folder of loose files."""

    name: str
    dims: tuple[int, ...]
    url: str
    sha256: str | Mapping[str, str]  # of the archive, or of each file by its name
    program: str = ""  # the folder of the C program, if the archive has several sets of data

    @property
    def title(self) -> str:
        return self.name.replace("cec", "CEC-").replace("_", " ")

    @property
    def variable(self) -> str:
        return f"JAXSWARM_{self.name.upper()}"

    @property
    def archive(self) -> str:
        return self.url.rpartition("/")[2] if isinstance(self.sha256, str) else f"{self.name}.zip"

    @property
    def cached(self) -> Path:
        return download_folder() / (self.archive if isinstance(self.sha256, str) else self.name)

    @property
    def ways_out(self) -> str:
        zipped = f" or {self.archive}" if isinstance(self.sha256, str) else ""
        return (
            f"Run `jaxswarm data {self.name}`, or give their folder{zipped} as data= "
            f"or in {self.variable}. Unofficial instances (instance=1) need no data."
        )

    def files(self, dim: int, data: Folder | None) -> "Files":
        if dim not in self.dims:
            listed = ", ".join(map(str, self.dims))
            raise InputError(
                f"{self.title} has dim {listed}, not {dim}. For any other, pass instance=."
            )
        path = Path(data or os.environ.get(self.variable) or self.cached).expanduser()
        if not path.exists():
            raise InputError(f"The {self.title} data is not at {path}. {self.ways_out}")
        return Files(self, path)

    def download(self) -> Path:
        """Fetch the data into the user's cache, unless it is there and intact."""
        if isinstance(self.sha256, str):
            self._fetch(self.url, self.sha256, self.cached)
        else:
            for name, sha256 in self.sha256.items():
                self._fetch(f"{self.url}/{name}", sha256, self.cached / name)
        return self.cached

    def _fetch(self, url: str, sha256: str, target: Path) -> None:
        import pooch

        try:
            pooch.retrieve(url, f"sha256:{sha256}", target.name, target.parent)
        except (OSError, ValueError) as error:  # a bad proxy setting can be either
            cause = f"Cannot download {url}: {error}."
            if "hash of downloaded file" in str(error):
                cause = (
                    f"{url} did not have the expected checksum, so nothing was kept. A proxy may "
                    "have sent a page of its own."
                )
            remedy = f"Fetch it another way, and set {self.variable} to its path."
            raise InputError(f"{cause} {remedy}") from None


SOURCES = {
    "cec2013": Source(
        name="cec2013",
        dims=(2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100),
        url=f"{GITHUB}/CEC2013/d087389fded052af4f127b23efaeb13120b7ea15/cec13-c-code.zip",
        sha256="b69e44417fb4107223cf62fe51e2aa3394925a2a7c5ed263b83928679a73c409",
    ),
    "cec2017": Source(
        name="cec2017",
        dims=(10, 30, 50, 100),
        url=f"{GITHUB}/CEC2017-BoundContrained/2c54cad22f015e803edb09ea86d4c961f5bab644/"
        "CEC17_fast_pow-C++.zip",
        sha256="51e7f55dc5cddf263ec128771dee1db6a2d0e2816b3d650160eb51960f269a1e",
    ),
    "cec2022": Source(
        name="cec2022",
        dims=(10, 20),
        url=f"{GITHUB}/2022-SO-BO/de20505283b76ec6bf17a2e8fc6052e655830691/CEC2022.zip",
        sha256="dd46b9efcfe79253c1dc0cb0f09c7f0ed0e24d5eb235ee14ca09be29f7def626",
        program="C-Code",
    ),
    "cec2013_niching": Source(
        name="cec2013_niching",
        dims=(2, 3, 5, 10, 20),
        url="https://raw.githubusercontent.com/mikeagn/CEC2013/"
        "5ffda55a9a3c4424297b816e6593e6aa1cbd8aea/python3/data",
        sha256={
            "CF3_M_D10.dat": "836dac5499f21e1e090a81bfdaa6306062ccd3ee4d622b005cb4c7180d100e52",
            "CF3_M_D2.dat": "2ce4dae47dd135c8206aa472f01c4dbc1fc95db4d8b34d03f99ab846ab7e77d0",
            "CF3_M_D3.dat": "61231ed4499172afd7c6d2678cd0d18fbd4a8d50520670a381d54838c715f40f",
            "CF3_M_D5.dat": "d64f87b7fa3e3f42b626bba349fea533e88480a6041a2075ec292c09fe443f05",
            "CF4_M_D10.dat": "5fc249e37e252d12fb72c354a973eecd8bb132485047417f6a3845a8be45b58c",
            "CF4_M_D20.dat": "86d0171dd8986a63b5e18a1b781982e66664f4166f9c8ff1a5a574530fcc086c",
            "CF4_M_D3.dat": "21a3a1139e49b6e4676a8623499b6a876a66722cddbf7493641b87fe58365922",
            "CF4_M_D5.dat": "e9c38f3a1ada81d2bcf16c31e5084953fba15ac1c28fb80c168f7fb4789981b7",
            "optima.dat": "5071bdf70669787203b07120bfebaebab0ae11c5a6d5289f9cc93b06fc815a8e",
        },
    ),
}


@dataclasses.dataclass(frozen=True)
class Files:
    """A zip, or a folder that has it or its files."""

    source: Source
    path: Path

    def numbers(self, name: str, count: int, may_have_more: bool = False) -> np.ndarray:
        """The first `count` numbers of the file."""
        remedy = self.source.ways_out
        try:
            text = self._text(self.path, name)
            numbers = None if text is None else np.array(text.split(), float)
        except (OSError, ValueError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"Cannot read {name} from {self.path}: {error}. {remedy}") from None
        if numbers is None:
            raise InputError(f"{self.path} has no {name}. {remedy}")
        is_whole = len(numbers) >= count if may_have_more else len(numbers) == count
        if not is_whole or not np.isfinite(numbers).all():
            raise InputError(f"{name} in {self.path} is damaged: it should hold {count:,} numbers.")
        return numbers[:count]

    def has(self, name: str) -> bool:
        return self._text(self.path, name) is not None

    def _text(self, path: Path, name: str) -> str | None:
        if not path.is_dir():
            with zipfile.ZipFile(path) as archive:
                members = [m for m in archive.namelist() if PurePosixPath(m).name == name]
                return archive.read(self._chosen(members)).decode("utf-8-sig") if members else None
        for depth in range(DEEPEST + 1):
            if found := sorted(map(str, path.glob("*/" * depth + name))):
                return Path(self._chosen(found)).read_text("utf-8-sig")
        zipped = path / self.source.archive
        return self._text(zipped, name) if zipped.is_file() else None

    def _chosen(self, paths: list[str]) -> str:
        return next((path for path in paths if self.source.program in path), paths[0])


def download_folder() -> Path:
    import platformdirs

    return platformdirs.user_cache_path("jaxswarm")


def checked_instance(instance: int | None, data: Folder | None) -> int | None:
    """The seed of unofficial data, or None for the organisers'."""
    if instance is not None and data is not None:
        raise InputError("Give data= for the official functions or instance= for ours, not both.")
    return None if instance is None else checks.count("instance", instance, 0)
