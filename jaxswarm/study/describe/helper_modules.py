"""The user's modules that a study's files import. Python would keep the first of each for ever."""

import contextlib
import importlib
import importlib.machinery
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from jaxswarm.identity.code import is_local
from jaxswarm.identity.contents import Contents


class _Helper(NamedTuple):
    module: ModuleType
    source: bytes
    contents: object  # of its variables, just after it was run

    @classmethod
    def of(cls, module: ModuleType) -> "_Helper":
        return cls(module, _file(module).read_bytes(), _contents(module))


class HelperModules:
    """Those that a study was the first to import. One that the user imported is left alone."""

    def __init__(self) -> None:
        self._helpers: dict[str, _Helper] = {}  # each comes after those that it imports
        self._fresh: set[str] = set()
        self._folders: list[str] = []  # that we have added to `sys.path`
        self._in_use: set[Path] = set()  # the folders of the study that was read last

    def distrust(self) -> None:
        self._fresh.clear()
        self._in_use.clear()

    @contextlib.contextmanager
    def importing_from(self, folders: Sequence[Path]) -> Iterator[None]:
        self._in_use.update(folders)
        self._search_before_others(folders)
        for name, helper in list(self._helpers.items()):
            self._refresh(name, helper, folders)
        with self.watching():
            yield

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Whatever is imported from the study's folders meanwhile is a helper."""
        before = set(sys.modules)
        try:
            yield
        finally:
            for name, module in list(sys.modules.items()):
                if name not in before and _is_imported(module) and _home(module) in self._in_use:
                    self._helpers[name] = _Helper.of(module)
                    self._fresh.add(name)

    def _search_before_others(self, folders: Sequence[Path]) -> None:
        """Before the folders of earlier studies, but after all that the user has on the path."""
        users = [entry for entry in sys.path if entry not in self._folders]
        known = {Path(entry).resolve() for entry in users}
        own = [str(folder) for folder in folders if folder not in known]
        self._folders = list(dict.fromkeys([*own, *self._folders]))
        sys.path[:] = [*users, *self._folders]
        importlib.invalidate_caches()

    def _refresh(self, name: str, helper: _Helper, folders: Sequence[Path]) -> None:
        module = helper.module
        if sys.modules.get(name) is not module:
            del self._helpers[name]
        elif _has_moved(module):
            del self._helpers[name], sys.modules[name]
        elif name not in self._fresh and _home(module) in folders:
            source = _file(module).read_bytes()
            # Running it again would undo what the user has set in it since.
            if source != helper.source or _contents(module) == helper.contents:
                exec(compile(source, _file(module), "exec", dont_inherit=True), vars(module))
                self._helpers[name] = _Helper.of(module)
            self._fresh.add(name)


def _is_imported(module: ModuleType) -> bool:
    """From a file of the user's, by its name."""
    return is_local(module) and module.__spec__ is not None and module.__name__ != "__main__"


def _file(module: ModuleType) -> Path:
    return Path(str(module.__file__)).resolve()


def _home(module: ModuleType) -> Path:
    """The folder on the path from which it was imported."""
    file = _file(module)
    depth = module.__name__.count(".") + (file.stem == "__init__")
    return file.parents[min(depth, len(file.parents) - 1)]


def _has_moved(module: ModuleType) -> bool:
    """Whether an import would now find another file, such as that of another project."""
    found = importlib.machinery.PathFinder.find_spec(module.__name__.partition(".")[0])
    if found is None or not _file(module).is_file():
        return True
    place = found.origin or next(iter(found.submodule_search_locations or ()), "")
    depth = int(Path(place).stem == "__init__")
    return Path(place).resolve().parents[depth] != _home(module)


def _contents(module: ModuleType) -> object:
    variables = {name: value for name, value in vars(module).items() if not name.startswith("__")}
    contents = Contents(variables)
    return contents.code, contents.data, contents.text
