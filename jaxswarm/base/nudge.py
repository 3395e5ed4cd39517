"""How a parameter is moved when its slope is measured."""

import contextlib
import dataclasses
import math
import sys
import typing

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError


@dataclasses.dataclass(frozen=True)
class Nudge:
    """The scale and the range of a parameter, for `expected_loss`, `sensitivity` and `tune`.

    Give it in their `nudges`, or declare it once in your part's class, as in
    `radius: Annotated[float, js.Nudge(log=True)] = 1e-4`.

    Args:
        length: how far the parameter moves up and down. `tune` takes steps in proportion.
            By default it follows from `sigma`.
        low, high: the parameter never leaves this range.
        log: it is a size above 0, and moves along its natural logarithm.
    """

    length: float | None = None
    low: float = -math.inf
    high: float = math.inf
    log: bool = False

    def __post_init__(self) -> None:
        if self.length is not None:
            checks.number("A nudge's length", self.length, positive=True)
        for name, end in (("low", self.low), ("high", self.high)):
            if end not in (-math.inf, math.inf):
                checks.number(f"A nudge's {name}", end)
        if not self.low < self.high:
            raise InputError(f"A nudge's low must be below its high: {self.low}, {self.high}.")
        if checks.flag("A nudge's log", self.log) and self.high <= 0:
            raise InputError(f"log=True is for a size above 0, but high is {self.high}.")


def declared_nudges(cls: type) -> dict[str, Nudge]:
    """By the names of the fields that are annotated with one."""
    found = {}
    for base in reversed(cls.__mro__):
        for name, hint in _hints(base).items():
            for extra in getattr(hint, "__metadata__", ()):
                if isinstance(extra, Nudge):
                    found[name] = extra
    return found


def _hints(cls: type) -> dict[str, object]:
    """Its own annotations. Those that are text are evaluated, if they might hold a nudge."""
    hints = {}
    if dataclasses.is_dataclass(cls):
        hints = {field.name: field.type for field in dataclasses.fields(cls)}
    names = getattr(sys.modules.get(cls.__module__), "__dict__", {})
    for name, hint in hints.items():
        if isinstance(hint, str) and "Annotated" in hint:
            holder = type("Holder", (), {"__annotations__": {name: hint}})
            with contextlib.suppress(NameError):  # an inherited one: its own class resolves it
                hints[name] = typing.get_type_hints(holder, names, include_extras=True)[name]
    return hints
