"""The record of what some work was computed from, and the one rule for comparing two records."""

import dataclasses
import functools
import importlib.metadata
import os
import platform
import sys
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import jaxswarm
from jaxswarm.base import internals, machine
from jaxswarm.identity.contents import Contents
from jaxswarm.identity.sketch import Sketch

OVERRIDE = "JAXSWARM_UNCHANGED"
PYTHON = ".".join(platform.python_version_tuple()[:2])

Record: TypeAlias = dict[str, Any]  # an identity as JSON
# Whether the function gives the values that it gave before; None if that cannot be told.
Witness: TypeAlias = Callable[[], bool | None]


class Difference(NamedTuple):
    path: str
    how: str = ""

    def __str__(self) -> str:
        return self.how or f"{self.path} differs"

    @property
    def override(self) -> str:
        return f"If that changes no result, set the environment variable {OVERRIDE}={self.path}."


@dataclasses.dataclass(frozen=True)
class Identity:
    """Digests by path. `Contents` says what the first four kinds are."""

    code: dict[str, str] = dataclasses.field(default_factory=dict)
    data: dict[str, str] = dataclasses.field(default_factory=dict)
    text: dict[str, str] = dataclasses.field(default_factory=dict)
    hints: dict[str, str] = dataclasses.field(default_factory=dict)
    sketches: dict[str, Sketch] = dataclasses.field(default_factory=dict)  # of floats in `data`
    python: str = ""  # under which `code` is comparable
    volatile: list[str] = dataclasses.field(default_factory=list)  # paths that running changes
    # Paths of `data` that are judged as `text` is. They are not stored: today's code says which.
    doubtful: frozenset[str] = frozenset()

    @classmethod
    def of(cls, contents: Contents) -> Self:
        sketches = {path: Sketch.of(*floats) for path, floats in contents.floats.items()}
        hints = contents.hints | contents.more
        return cls(contents.code, contents.data, contents.text, hints, sketches, PYTHON)

    @classmethod
    def read(cls, record: Record) -> Self:
        known = {field.name for field in dataclasses.fields(cls)}
        sketches = {path: Sketch(*fields) for path, fields in record.get("sketches", {}).items()}
        given = {name: value for name, value in record.items() if name in known}
        return dataclasses.replace(cls(**given), sketches=sketches)

    @property
    def record(self) -> Record:
        sketches = {path: list(sketch) for path, sketch in self.sketches.items()}
        fields = vars(self) | {"sketches": sketches}
        return {name: value for name, value in fields.items() if value and name != "doubtful"}

    def after_running(self, now: Self) -> Self:
        """`now`, with what has changed meanwhile marked as no part of it: a log, or a count."""
        changed = [path for kind in _KINDS for path in self._changed(now, kind)]
        grown = (path for path in now._digests.keys() - self._digests if is_within(path, changed))
        return dataclasses.replace(now, volatile=sorted({*self.volatile, *changed, *grown}))

    def difference(
        self, new: Self, witness: Witness = lambda: None, trusts_data: bool = False
    ) -> Difference | None:
        """What makes `new` another thing than this one, or might.

        Other code or data do, and so does the witness, whatever was read. Other text or libraries
        do if there is no witness. With `trusts_data`, the checks are off and data count as text.
        """
        changed = {
            kind: [path for path in self._changed(new, kind) if not is_overridden(path)]
            for kind in _KINDS
        }
        firm = changed["code"] if self.python == new.python else []
        if not trusts_data:
            firm = firm + [path for path in changed["data"] if path not in new.doubtful]
        if firm:
            return Difference(firm[0])
        doubts = [path for paths in changed.values() for path in paths]
        agrees = (is_overridden("function") and not doubts) or witness()
        if agrees is False and not doubts:
            how = "it gives other values at stored points; if it has noise, mark it with js.noisy"
            return Difference("function", how)
        if agrees or not doubts or (agrees is None and trusts_data):
            for path in new.doubtful.intersection(doubts):
                print(f"Note: {path} differs, but no stored value has changed.", file=sys.stderr)
            return None
        if changed["code"]:  # then no single path is to blame
            root = changed["code"][0].partition(".")[0]
            return Difference(root, "its code differs, or the version of Python does")
        return Difference(doubts[0])

    @property
    def _digests(self) -> dict[str, str]:
        return self.hints | self.text | self.data | self.code

    def _changed(self, new: Self, kind: str) -> list[str]:
        """A path that only one has follows from a change above it, or from a late import."""
        known, volatile = new._digests | getattr(new, kind), set(self.volatile)
        return [
            path
            for path, digest in getattr(self, kind).items()
            if known.get(path, digest) != digest
            and not (kind == "data" and self._has_same_floats(new, path))
            and volatile.isdisjoint([path, path.partition("[")[0]])
        ]

    def _has_same_floats(self, new: Self, path: str) -> bool:
        old_sketch, new_sketch = self.sketches.get(path), new.sketches.get(path)
        return old_sketch is not None and new_sketch is not None and old_sketch.is_close(new_sketch)


_KINDS = ("code", "data", "text", "hints")


def is_within(path: str, parents: list[str]) -> bool:
    return any(
        path == parent or path.startswith((f"{parent}.", f"{parent}[")) for parent in parents
    )


def is_overridden(path: str) -> bool:
    """Whether the user has declared this path, or one above it, to be unchanged."""
    return is_within(path, [name.strip() for name in os.environ.get(OVERRIDE, "").split(",")])


@functools.cache
def package_versions() -> dict[str, str]:
    others = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return {"jaxswarm": jaxswarm.__version__, **others}


def tracing_versions() -> dict[str, object]:
    """Under others, the same code may trace otherwise. A plugin adds a form for its device."""
    versions = {**package_versions(), "accelerators": machine.knows_accelerators()}
    return versions if internals.tried("graphs") else versions | {"graphs": "closed"}
