"""Reading text files as people's editors and spreadsheets save them."""

import codecs
import contextlib
import locale
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.files import read_bytes

_MARKED = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text, with plain line ends and no byte-order mark."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKED if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = _from_code_page(path, data, encoding)
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _from_code_page(path: Path, data: bytes, tried: str) -> str:
    page = locale.getencoding() if sys.platform == "win32" else "cp1252"
    with contextlib.suppress(UnicodeDecodeError):
        if tried == "utf-8":
            text = data.decode(page)
            # No file says which code page it is in, so the guess is not made silently.
            print(f"Note: {path} is not UTF-8, so it is read in code page {page}.", file=sys.stderr)
            return text
    raise InputError(f"{path} is not text in an encoding we know: save it as UTF-8.")


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise checks.too_deep(str(path)) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hint = ""
        if not line.partition("#")[0].isascii():
            hint = " Use plain quotes, spaces and minus signs outside text."
        raise InputError(f"{path} is not valid TOML: {error}.{hint}\n    {line}".rstrip()) from None
