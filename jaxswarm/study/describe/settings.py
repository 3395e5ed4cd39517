"""Expanding a study into its settings: one algorithm with fixed parameters on one problem."""

import collections
import dataclasses
import functools
import operator
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm.algorithms.auto.editions import in_edition
from jaxswarm.algorithms.auto.preset import PARTICLES
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.digests import digest
from jaxswarm.core.schedule import step_functions
from jaxswarm.engine.batch_spec import seed_words
from jaxswarm.engine.limits import LIMIT_KEYS, SHARED_KEYS, StoppingRules
from jaxswarm.engine.loop import RunSpec
from jaxswarm.engine.records.history import thinned_record_steps
from jaxswarm.identity.algorithm import CodeIdentity, patched_methods, schedule_digest, users_code
from jaxswarm.identity.behaviour import behaviours_of
from jaxswarm.study.describe.axes import MOST_SETTINGS, Sweep, nested
from jaxswarm.study.describe.cases import Case, make_cases
from jaxswarm.study.describe.entries import AlgorithmEntry, ProblemEntry, checked_algorithm
from jaxswarm.study.describe.identity import (
    column_value,
    describe,
    describe_parameter,
    titled,
)
from jaxswarm.study.describe.tables import layered

MOST_RUNS = 100_000_000


@dataclasses.dataclass(eq=False)
class Setting:
    entry: AlgorithmEntry
    case: Case
    values: dict[str, Any]  # the algorithm's, by column name
    swept: list[str]
    runs: int
    run_spec: RunSpec
    description: dict[str, Any]
    key: str = ""  # in the folder that the study is being run into
    code: CodeIdentity | None = None  # unless all of its algorithm's is ours
    recorded: tuple[str, ...] = ()  # those names in the study's `record` that it has
    measures: dict[str, CodeIdentity] = dataclasses.field(default_factory=dict)  # the user's own

    @property
    def identity(self) -> str:
        """The digest of its description and of its case's key."""
        return digest([self.description, self.case.key])

    @property
    def first_key(self) -> str:
        """The key that format 1 gave it."""
        if "schedules" not in self.description:
            return self.identity
        weaker = {name: value for name, value in self.description.items() if name != "schedules"}
        return digest([weaker, self.case.key])

    @property
    def variant(self) -> str:
        return titled(self.entry.label, self.values, self.swept)

    def record_steps(self, points: int) -> np.ndarray:
        return thinned_record_steps(self.run_spec.limits, points)


def expand(
    problems: Sequence[ProblemEntry],
    algorithms: Sequence[AlgorithmEntry],
    seed: int,
    dtype: str,
    folder: Path,
) -> list[Setting]:
    """Every setting of a study, checked. Its size is checked before any is built."""
    sweeps = [(entry, Sweep(entry.table, entry.place, seed)) for entry in problems]
    fewest = sum(1 if e.overrides else Sweep(e.table, e.place, seed).size for e in algorithms)
    _limit_size(sum(sweep.size for _, sweep in sweeps) * fewest, runs=0)
    cases = [case for entry, sweep in sweeps for case in make_cases(entry, sweep, dtype, folder)]
    _tell_apart(cases, lambda case: (case.entry.label, case.problem.dim))

    pairs = [(case, entry) for case in cases for entry in algorithms]
    sweep_of = _algorithm_sweeps(pairs, seed)
    runs_of = [_runs(*pair, sweep) for pair, sweep in zip(pairs, sweep_of, strict=True)]
    sizes = [sweep.size for sweep in sweep_of]
    _limit_size(sum(sizes), runs=sum(map(operator.mul, sizes, runs_of)))

    words, settings = seed_words(seed), []
    for (case, entry), sweep, runs in zip(pairs, sweep_of, runs_of, strict=True):
        where = dataclasses.replace(entry.place, name=f"{entry.place.name} on {case.title}")
        with where.blamed():
            settings += [
                _setting(entry, case, values, sweep.swept, runs, words) for values in sweep
            ]
    with_names = {entry.label for entry in algorithms if entry.sweeps_name}
    for setting in (s for s in settings if s.entry.label in with_names):
        setting.values = {"name": setting.entry.name} | setting.values
        setting.swept = ["name", *setting.swept]
    _tell_apart(settings, lambda setting: (setting.entry.label, setting.case))
    _name_schedules(settings)
    _refuse_repeats(settings)
    _identify_code(settings)
    return settings


def _identify_code(settings: Sequence[Setting]) -> None:
    """Each algorithm with code of the user's is traced once for each structure that it has."""
    is_patched = bool(patched_methods())
    parts = {setting: users_code(setting.run_spec.algorithm) for setting in settings}
    own = [setting for setting in settings if parts[setting] or is_patched]
    behaviours = behaviours_of((s.run_spec.algorithm, s.case.objective.problem) for s in own)
    known: dict[object, CodeIdentity] = {}
    for setting, behaviour in zip(own, behaviours, strict=True):
        kind = behaviour.version, *map(id, parts[setting].values())
        if kind not in known:
            known[kind] = CodeIdentity(parts[setting], behaviour)
        setting.code = known[kind]


def _limit_size(settings: int, runs: int) -> None:
    if settings > MOST_SETTINGS:
        raise InputError(
            f"The study has at least {settings:,} settings, and the limit is {MOST_SETTINGS:,}: "
            "split it, or draw samples from ranges in place of a grid."
        )
    if runs > MOST_RUNS:
        raise InputError(f"The study has {runs:,} runs, and the limit is {MOST_RUNS:,}: split it.")


def _runs(case: Case, entry: AlgorithmEntry, sweep: Sweep) -> int:
    with entry.place.blamed():
        if "runs" in sweep.swept + case.swept:
            raise InputError("runs must be one number, not a list or range.")
        return checks.count("runs", sweep.fixed.get("runs", case.values["runs"]), 1, MOST_RUNS)


def _algorithm_sweeps(pairs: list[tuple[Case, AlgorithmEntry]], seed: int) -> list[Sweep]:
    known: dict[Any, Sweep] = {}
    sweeps, used = [], set()
    for case, entry in pairs:
        applied = [o for o in entry.overrides if o.applies_to(case.entry.label, case.problem.dim)]
        used |= set(map(id, applied))
        key = (id(entry), *map(id, applied))
        if key not in known:
            table = functools.reduce(layered, (override.table for override in applied), entry.table)
            known[key] = Sweep(table, entry.place, seed)
        sweeps.append(known[key])
    for override in (o for _, entry in pairs for o in entry.overrides if id(o) not in used):
        cases = dict.fromkeys(f"{case.entry.label} ({case.problem.dim}-D)" for case, _ in pairs)
        raise InputError(f"{override.place.name}: it matches none of {', '.join(cases)}.")
    return sweeps


def _setting(
    entry: AlgorithmEntry,
    case: Case,
    values: dict[str, Any],
    swept: list[str],
    runs: int,
    seed: np.ndarray,
) -> Setting:
    inherited = {key: case.values[key] for key in SHARED_KEYS if key in case.values}
    parameters = layered(inherited, nested(values))
    del parameters["runs"]
    rules = {key: value for key in LIMIT_KEYS if (value := parameters.pop(key, None)) is not None}
    algorithm = checked_algorithm(entry.name, entry.build(**entry.keywords(parameters)))
    algorithm = in_edition(algorithm, entry.edition)
    algorithm = StoppingRules(**rules).fitted(algorithm, case.problem)
    if algorithm.finds_front and entry.name == "auto" and parameters.get("particles") == PARTICLES:
        raise InputError(
            f"For a front, particles={PARTICLES} stands for auto's usual 100: take 15."
        )
    limits = StoppingRules(**rules).limits(algorithm, case.problem)
    run_spec = RunSpec(algorithm, case.problem, limits, seed, 0, case.objective.host)
    run_spec = run_spec.replace(recording_points=case.recording_points(int(limits.max_evals)))

    # Writing out a default, as happens when it becomes part of a list, changes nothing.
    chosen = {
        name: described
        for name, value in parameters.items()
        if (described := describe_parameter(value)) != describe_parameter(entry.defaults[name])
    }
    description = {"label": entry.label, "name": entry.name, **chosen, **describe(rules)}
    if schedules := step_functions(algorithm):
        description["schedules"] = list(map(schedule_digest, schedules))
    return Setting(entry, case, values, swept, runs, run_spec, description)


def _tell_apart(items: Iterable[Any], family: Any) -> None:
    """Entries that share a label are told apart by the values in which they differ."""
    families = collections.defaultdict(list)
    for item in items:
        families[family(item)].append(item)
    for members in families.values():
        if len({id(item.entry) for item in members}) > 1:
            names = dict.fromkeys(name for item in members for name in item.values)
            differing = [
                name
                for name in names
                if name not in ("dim", "function", "runs")
                and len({_distinguishing(item.values.get(name)) for item in members}) > 1
            ]
            for item in members:
                item.swept = [n for n in item.values if n in differing or n in item.swept]


def _distinguishing(value: Any) -> str:
    return column_value(value) if callable(value) else digest(describe(value))


def _name_schedules(settings: Sequence[Setting]) -> None:
    """Algorithms given whole can differ in nothing but a schedule inside them."""
    scheduled = [setting for setting in settings if "schedules" in setting.description]
    counts = collections.Counter((setting.case, setting.variant) for setting in scheduled)
    for setting in [s for s in scheduled if counts[s.case, s.variant] > 1]:
        setting.values = setting.values | {"schedule": " ".join(setting.description["schedules"])}
        setting.swept = [*setting.swept, "schedule"]


def _refuse_repeats(settings: Sequence[Setting]) -> None:
    seen: set[Any] = set()
    for setting in settings:
        names = {setting.identity, (setting.case.title, setting.variant)}
        if names & seen:
            raise InputError(
                f"{setting.entry.place.name}: {setting.variant} on {setting.case.title} is in the "
                "study twice. Remove one, or give it a label of its own."
            )
        seen |= names
