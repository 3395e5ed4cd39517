"""The [[problem]] and [[algorithm]] entries of a study, checked but not yet expanded."""

import dataclasses
import inspect
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxswarm.algorithms import preset_name
from jaxswarm.algorithms.auto.editions import in_edition
from jaxswarm.algorithms.preset import PRESETS, registered
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.digests import digest
from jaxswarm.core.algorithm import Algorithm, AnyAlgorithm
from jaxswarm.engine.limits import ENTRY_KEYS, SHARED_KEYS
from jaxswarm.fronts.in_studies import FRONT_KEYS
from jaxswarm.study.describe.functions import import_function
from jaxswarm.study.describe.identity import describe
from jaxswarm.study.describe.parts import PartTable, as_fields, with_parts
from jaxswarm.study.describe.problems import PROBLEM_KEYS, function_name, is_users
from jaxswarm.study.describe.suites import suite_tables
from jaxswarm.study.describe.tables import Place, as_list, checked_table, layered
from jaxswarm.study.describe.weights import as_network, with_weights

USUAL_RUNS = 50


@dataclasses.dataclass(frozen=True)
class ProblemEntry:
    label: str
    table: dict[str, Any]
    place: Place
    edition: int  # with which the study's folder began
    names_suite: bool = False


@dataclasses.dataclass(frozen=True)
class Override:
    """Values that an algorithm takes on some problems only."""

    problems: list[str] | None
    dims: list[int] | None
    table: dict[str, Any]
    place: Place

    def applies_to(self, label: str, dim: int) -> bool:
        named = self.problems is None or checks.normal_name(label) in self.problems
        return named and (self.dims is None or dim in self.dims)


@dataclasses.dataclass(frozen=True)
class AlgorithmEntry:
    label: str
    name: str
    reference: str  # as the study spells it, with its file
    build: Callable[..., Any]
    defaults: dict[str, Any]
    table: dict[str, Any]
    overrides: list[Override]
    place: Place
    edition: int  # of `auto`
    sweeps_name: bool = False  # whether it is one of several names under one label

    def keywords(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `build`, from values by column name."""
        names = {_column(name): name for name in ENTRY_KEYS if _column(name) in self.defaults}
        given = {names.get(key, key): as_network(value) for key, value in parameters.items()}
        for name, default in self.defaults.items():
            if default is inspect.Parameter.empty and name not in parameters:
                _require_optional(self.name, self.build, names.get(name, name))
        return as_fields(self.build, given) if _is_algorithm_class(self.build) else given


def problem_entries(
    given: Any, shared: Mapping[str, Any], place: Place, edition: int
) -> list[ProblemEntry]:
    """One entry for each function that a [[problem]] names."""
    table = given if isinstance(given, Mapping) else {"function": given}
    table = layered(shared, checked_table(table, ("suite", *PROBLEM_KEYS, *ENTRY_KEYS), place))
    label, names_suite = table.pop("label", None), "suite" in table
    if table.keys() & set(FRONT_KEYS) and isinstance(table.get("maximize"), list):
        table["maximize"] = tuple(table["maximize"])  # a flag for each objective, and no axis
    with place.blamed("suite"):
        tables = suite_tables(table) if names_suite else [table]
    with place.blamed("function"):
        return [
            ProblemEntry(
                label=_label(label, function_name(function)),
                table={"runs": USUAL_RUNS} | own | {"function": function},
                place=place,
                edition=edition,
                names_suite=names_suite,
            )
            for own in tables
            for function in _one_or_more("function", own.get("function", []), label)
        ]


def algorithm_entries(given: Any, folder: Path, place: Place, edition: int) -> list[AlgorithmEntry]:
    """One entry for each algorithm that an [[algorithm]] names."""
    given = given if isinstance(given, Mapping) else {"name": given}
    spelt = {checks.normal_name(str(key)): value for key, value in given.items()}
    if "name" not in spelt and "motion" in spelt:
        given, spelt = {**given, "name": "swarm"}, spelt | {"name": "swarm"}
    if "name" not in spelt:  # perhaps it is misspelt
        every_parameter = (key for p in PRESETS.values() for key in inspect.signature(p).parameters)
        checked_table(given, ("name", "override", *ENTRY_KEYS, *every_parameter), place)
    entries = []
    with place.blamed("name"):
        names = _one_or_more("name", spelt.get("name", []), label=None)
        builders = [find_builder(in_edition(name, edition), folder) for name in names]
    for spelling, (name, build) in zip(names, builders, strict=True):
        parameters = inspect.signature(build).parameters
        defaults = {_column(key): parameter.default for key, parameter in parameters.items()}
        table = _by_column(given, parameters, ENTRY_KEYS, ("name", "override"), place)
        del table["name"]
        overrides = [
            _override(override, parameters, place.inside("algorithm.override", index))
            for index, override in enumerate(as_list(table.pop("override", [])))
        ]
        table = with_weights(table, build, folder, place)
        overrides = [
            dataclasses.replace(own, table=with_weights(own.table, build, folder, own.place))
            for own in overrides
        ]
        if registered(build) in PRESETS.values():  # a user's function reads its own arguments
            table = with_parts(table, folder, place)
            overrides = [
                dataclasses.replace(own, table=with_parts(own.table, folder, own.place))
                for own in overrides
            ]
        with place.blamed("label"):
            motion = table.get("motion")
            usual = motion.name if isinstance(motion, PartTable) else name
            label = _label(table.pop("label", None), usual)
        entries.append(
            AlgorithmEntry(
                label,
                name,
                str(spelling),
                build,
                defaults,
                table,
                overrides,
                place,
                edition,
                sweeps_name=len(names) > 1 and "label" in spelt,
            )
        )
    return entries


def _by_column(
    given: Any,
    parameters: Mapping[str, Any],
    keys: tuple[str, ...],
    selectors: tuple[str, ...],
    place: Place,
) -> dict[str, Any]:
    """A checked table. Where a parameter has the name of one of our `keys`, it must say which."""
    sections = {"parameters": parameters, "study": keys}
    sections = {name: known for name, known in sections.items() if name not in parameters}
    table = checked_table(given, (*selectors, *parameters, *keys, *sections), place)
    inner = {name: checked_table(table.pop(name, {}), sections[name], place) for name in sections}
    for name in table.keys() & parameters.keys() & set(ENTRY_KEYS):
        with place.blamed(name):
            raise InputError(
                f"{name} is both a parameter of this algorithm and a key of the study. Write "
                f"parameters = {{ {name} = ... }} for the algorithm's, or "
                f"study = {{ {name} = ... }} for the study's."
            )
    own = {_column(name): value for name, value in inner.get("parameters", {}).items()}
    for section in (own, inner.get("study", {})):
        if twice := table.keys() & section.keys():
            raise InputError(f"{place.name}: {min(twice)} is given twice.")
        table |= section
    return table


def _column(parameter: str) -> str:
    return f"parameter_{parameter}" if parameter in ENTRY_KEYS else parameter


def find_builder(given: Any, folder: Path) -> tuple[str, Callable[..., Any]]:
    """The name of an algorithm, and the function that builds it."""
    if isinstance(given, Algorithm):
        return f"{type(given).__name__.lower()}_{digest(describe(given))[:6]}", lambda: given
    if not is_users(given):
        name = checks.normal_name(str(given))
        return name, PRESETS[name if name == "swarm" else preset_name(given)]
    found = given if callable(given) else import_function(given, folder, also=Algorithm)
    return function_name(given), found if callable(found) else lambda: found


def built_algorithm(given: str) -> tuple[str, AnyAlgorithm]:
    """One that a command names, with its defaults."""
    name, build = find_builder(given, Path())
    for parameter in inspect.signature(build).parameters:
        _require_optional(name, build, parameter)
    return name, checked_algorithm(name, build())


def checked_algorithm(name: str, built: Any) -> AnyAlgorithm:
    if not isinstance(built, Algorithm):
        raise InputError(f"{name} must return an algorithm such as js.pso() or js.swarm(motion).")
    return built


def _require_optional(name: str, build: Callable[..., Any], key: str) -> None:
    parameter = inspect.signature(build).parameters[key]
    is_variadic = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    if parameter.default is parameter.empty and not is_variadic:
        raise InputError(f"{name} needs a value for {key}.")


def _is_algorithm_class(build: Any) -> bool:
    return isinstance(build, type) and issubclass(build, Algorithm)


def _override(given: Any, parameters: Mapping[str, Any], place: Place) -> Override:
    table = _by_column(given, parameters, SHARED_KEYS, ("problem", "dim"), place)
    problems, dims = table.pop("problem", None), table.pop("dim", None)
    with place.blamed():
        if problems is None and dims is None:
            raise InputError("An override needs problem or dim, to say where it applies.")
        return Override(
            None if problems is None else [checks.normal_name(str(p)) for p in as_list(problems)],
            None if dims is None else [checks.count("dim", dim) for dim in as_list(dims)],
            table,
            place,
        )


def _one_or_more(key: str, given: Any, label: Any) -> list[Any]:
    values = as_list(given)
    if not values:
        raise InputError(f"The key {key} is missing.")
    if len(values) > 1 and label is not None:
        raise InputError(f"One label cannot serve a list in {key}: write an entry for each.")
    return values


def _label(given: Any, name: str) -> str:
    if given is not None and not (isinstance(given, str) and given.strip()):
        raise InputError(f"label must be text in quotes, not {given!r}.")
    return unicodedata.normalize("NFC", given or name)  # editors differ in how they save accents
