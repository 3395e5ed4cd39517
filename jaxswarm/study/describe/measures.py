"""A study's key `record`."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxswarm.base.checks import InputError
from jaxswarm.benchmarks.niching.functions import NAME
from jaxswarm.benchmarks.niching.measures import MEASURES
from jaxswarm.core.info import Measure, RecordArgument, Recording, listed
from jaxswarm.study.describe.functions import import_function
from jaxswarm.study.describe.problems import function_name, is_users

# Columns of a study's table. The fields of a state's `Info` are refused where they are computed.
TAKEN = (
    *("algorithm", "problem", "dim", "run", "nit", "setting", "case", "variant", "maximize"),
    *("target", "known_optimum", "dropped", "confirming", "contest_errors", "solved_nfev"),
    *("nfev_to_target", "objective_count", "sum_at_x"),
)
TAKEN_PREFIXES = ("history_", "final_", "parameter_", "has_", "shape_of_")


def read_recording(given: RecordArgument, folder: Path, functions: Iterable[object]) -> Recording:
    """As for `minimize`, but a function may also be named as in "mine.py:gap".

    If one of the problems' `functions` is of the suite for niching, its measures are added.
    """

    def function_of(item: str | Measure) -> Measure:
        return import_function(item, folder) if isinstance(item, str) and ":" in item else item  # type: ignore[return-value]

    items: list[str | Measure | Mapping[str, Measure]] = []
    for item in listed(given):
        if isinstance(item, Mapping):
            items.append({name: function_of(function) for name, function in item.items()})
        elif isinstance(item, str) and ":" in item:
            items.append({item.rpartition(":")[2].strip(): function_of(item)})
        else:
            items.append(item)
    recording = Recording.of(items)
    if any(not is_users(f) and function_name(f).startswith(NAME) for f in functions):
        others = {name: f for name, f in MEASURES.items() if name not in recording.functions}
        recording = Recording.of([*items, others])
    for name in recording.functions:
        if name in TAKEN or name.startswith(TAKEN_PREFIXES):
            raise InputError(
                f"A study's table uses {name!r} itself, so give your measure another name."
            )
    return recording
