"""Finding the function that a user names, as a new process would find it."""

import contextlib
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.study.describe.helper_modules import HelperModules

_helpers = HelperModules()
_files: dict[Path, ModuleType] = {}  # that have been run for the study that is being read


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


def forget_files() -> None:
    """Each is run again when it is next named, since whatever it reads may have changed."""
    _files.clear()
    _helpers.distrust()


def watching_imports() -> contextlib.AbstractContextManager[None]:
    """Around a study's work, since an objective may import a helper only when it is called."""
    return _helpers.watching()


def _from_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path not in _files:
        with _helpers.importing_from([path.parent]):
            module = ModuleType(f"_jaxswarm_user_{path.stem}")
            module.__file__ = str(path)
            sys.modules[module.__name__] = module
            exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
        _files[path] = module
    return _files[path]


def _from_name(name: str, folder: Path) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise _no_module(name, folder)
    try:
        with _helpers.importing_from([folder, Path.cwd()]):
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise  # the module is there, and one of its own imports failed
        raise _no_module(name, folder) from None


def _no_module(name: str, folder: Path) -> InputError:
    return InputError(f"There is no module {name!r} in {folder} or installed.")
