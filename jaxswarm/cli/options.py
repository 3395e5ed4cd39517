"""Reading and checking what is typed on the command line."""

import math
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from jaxswarm.base.checks import InputError, normal_name

Words = Annotated[list[str] | None, Parameter(consume_multiple=True)]


def words(values: list[str]) -> list[str]:
    """Items given with spaces, commas or both between them."""
    return [word for value in values for word in value.replace(",", " ").split()]


def algorithm_names(values: list[str]) -> list[str]:
    """Each algorithm once. A reference to a file keeps its case, and the spaces in its path."""
    names = []
    for item in (item.strip() for value in values for item in value.split(",")):
        is_file = Path(item.rpartition(":")[0]).is_file()
        names += [item] if is_file else [w if ":" in w else normal_name(w) for w in item.split()]
    return list(dict.fromkeys(names))


def numbers(option: str, typed: list[str] | None) -> list[float]:
    try:
        return [float(word) for word in words(typed or [])]
    except ValueError:
        raise InputError(f"--{option} takes numbers, not {' '.join(typed or [])!r}.") from None


def problem_entry(
    function: str, dim: int | None, bounds: Words, args: Words, maximize: bool, usual_dim: int
) -> dict[str, Any]:
    """The [[problem]] that a command's options stand for."""
    limits = numbers("bounds", bounds)
    if len(limits) % 2 or (":" in function and not limits):
        raise InputError("Give --bounds MIN MAX, or one such pair for each coordinate.")
    pairs = list(zip(limits[::2], limits[1::2], strict=True))
    if dim is None:
        dim = len(pairs) if len(pairs) > 1 else usual_dim
    entry = {"function": function, "dim": dim, "maximize": maximize}
    return entry | {"args": tuple(numbers("args", args))} | ({"bounds": pairs} if pairs else {})


def json_value(value: Any) -> Any:
    """For `--json`, which has no word for NaN or infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
