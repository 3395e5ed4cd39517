"""A [[problem]] that names a suite, written out as one table for each dimension."""

from collections.abc import Mapping
from typing import Any

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.benchmarks.designs import DESIGNS
from jaxswarm.benchmarks.suites import MEMBERS, SUITES, Suite
from jaxswarm.study.describe.tables import as_list, layered

ENGINEERING = "engineering"


def suite_tables(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The suite's functions, dimensions, budget and runs, where the table gives none."""
    given = dict(table)
    name = checks.choice("suite", given.pop("suite"), [*SUITES, ENGINEERING])
    if name == ENGINEERING:
        names = as_list(given.get("function", list(DESIGNS)))
        return [given | {"function": [checks.choice("design", each, DESIGNS) for each in names]}]
    suite = SUITES[name]
    functions = [_member(suite, each) for each in as_list(given.get("function", suite.numbers))]
    if suite.own_rules:
        wanted_dims = as_list(given["dim"]) if "dim" in given else None
        rules_by_name = {each: suite.own_rules[MEMBERS[each][1] - 1] for each in functions}
        tables = [
            layered({"runs": suite.runs, "max_evals": own.budget}, given)
            | {"function": [each], "dim": own.dim}
            for each, own in rules_by_name.items()
            if wanted_dims is None or own.dim in wanted_dims
        ]
        if not tables:
            raise InputError(f"In {name} each function has its own dim: leave dim out.")
        return tables
    dims = [checks.count("dim", dim) for dim in as_list(given.get("dim", suite.dims))]
    if not dims:
        raise InputError("dim must list at least one value.")
    rules = {"runs": suite.runs} | ({"instance": "per_run"} if name == "bbob" else {})
    return [
        layered(rules | {"max_evals": suite.budget(dim)}, given)
        | {"function": functions, "dim": dim}
        for dim in dims
    ]


def _member(suite: Suite, given: object) -> str:
    """From a number such as 5, or a name such as "f5" or "cec2017_f5"."""
    if not isinstance(given, str):
        return suite.function_name(checks.count("function", given, 1, suite.count))
    name = f"{suite.name}_{checks.normal_name(given).removeprefix(f'{suite.name}_')}"
    if name not in MEMBERS:
        raise InputError(
            f"{suite.name} has no function {given!r}. Give numbers from 1 to {suite.count}."
        )
    return name
