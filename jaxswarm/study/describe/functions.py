"""Finding the function that a user names."""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError


def import_function(reference: str, folder: Path, also: Any = ()) -> Callable[..., Any]:
    """The function in "file.py:name" or "module:name", looked for in `folder` first.

    An instance of the class `also` will do as well.
    """
    source, _, name = (part.strip() for part in reference.rpartition(":"))
    if source.lower().endswith(".py"):
        module = _from_file((folder / source.replace("\\", "/")).resolve())
    elif (folder / f"{source}.py").is_file():
        module = _from_file((folder / f"{source}.py").resolve())
    else:
        module = _from_name(source, folder.resolve())
    functions = [key for key, value in vars(module).items() if callable(value)]
    if not callable(found := getattr(module, name, None)) and not isinstance(found, also):
        raise checks.unknown_name(f"function in {source}:", name, functions)
    return getattr(module, name)


_loaded: dict[Path, tuple[bytes, ModuleType]] = {}


def _from_file(path: Path) -> ModuleType:
    """Run a file once for each content it has, so that an edit is seen and a repeat is cached."""
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    source = path.read_bytes()
    if path not in _loaded or _loaded[path][0] != source:
        _search_also(path.parent)  # for the file's own imports
        module = ModuleType(f"_jaxswarm_user_{path.stem}")
        module.__file__ = str(path)
        sys.modules[module.__name__] = module
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        _loaded[path] = source, module
    return _loaded[path][1]


def _from_name(name: str, folder: Path) -> ModuleType:
    _search_also(folder)
    _search_also(Path.cwd())
    try:
        if not all(part.isidentifier() for part in name.split(".")):
            raise ModuleNotFoundError(name=name)
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise  # the module is there, and one of its own imports failed
        raise InputError(f"There is no module {name!r} in {folder} or installed.") from None


def _search_also(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
