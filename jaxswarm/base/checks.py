"""Checks on what users pass in, with messages that name the argument and the fix."""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxswarm.base.pytree import is_traced

MAX_COUNT = 2**31 - 1  # counters are int32, so that they do not depend on the x64 setting
MOST_LEVELS = 200


class InputError(ValueError):
    """An argument, option or file that cannot be used as given."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(known)}.")


def normal_name(name: str) -> str:
    """Names are matched whatever their case or width, with any space or hyphen for underscores."""
    return re.sub(r"[-\s\u2010\u2011]", "_", unicodedata.normalize("NFKC", name).strip().lower())


def choice(kind: str, name: object, known: Iterable[str]) -> str:
    """The one of `known` that `name` spells."""
    known = list(known)
    if isinstance(name, str) and normal_name(name) in known:
        return normal_name(name)
    raise unknown_name(kind, name, known)


def shallow(name: str, value: object) -> None:
    """Refuse lists and tables that are nested so deeply that walking them would overflow."""
    level, seen = [value], set[int]()
    for _ in range(MOST_LEVELS):
        below: list[object] = []
        for item in level:
            if isinstance(item, dict | list | tuple) and id(item) not in seen:
                seen.add(id(item))  # an argument may refer to itself
                below += item.values() if isinstance(item, dict) else item
        if not below:
            return
        level = below
    raise too_deep(name)


def too_deep(name: str) -> InputError:
    return InputError(f"{name} is nested too deeply: the limit is {MOST_LEVELS} levels.")


def flag(name: str, value: object) -> bool:
    """A true boolean: text such as "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def count(name: str, value: object, minimum: int = 1, maximum: int = MAX_COUNT) -> int:
    """A whole number in range; 1e6 is one."""
    if is_traced(value):
        raise InputError(f"{name} sets a size, so it cannot be traced: pass a Python int.")
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    whole = int(value)  # type: ignore[call-overload]
    if whole < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {whole}.")
    if whole > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {whole:,}.")
    return whole


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, positive: bool = False
) -> Any:
    """A finite number in range, as a float. A traced scalar passes unchecked."""
    if getattr(value, "shape", ()) != ():
        raise InputError(
            f"{name} must be one number, not an array of shape {value.shape}. "
            "To try many values, use jax.vmap or a study."
        )
    if is_traced(value):
        return value
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if positive and value <= 0:
        raise InputError(f"{name} must be above 0, not {value}.")
    if not low <= float(value) <= high:
        span = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {span}, not {value}.")
    return float(value)
