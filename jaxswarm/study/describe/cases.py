"""The cases of a study: its problems, each with fixed values and ready to run."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxswarm.algorithms.auto.editions import FITTED_SCALES
from jaxswarm.base import machine
from jaxswarm.base.checks import MAX_COUNT, InputError
from jaxswarm.base.digests import digest
from jaxswarm.base.pytree import hide_non_numbers, leaf_kinds
from jaxswarm.benchmarks.instances import Instance
from jaxswarm.benchmarks.suites import MEMBERS
from jaxswarm.engine.limits import SHARED_KEYS
from jaxswarm.engine.samples import leading_points
from jaxswarm.fronts.in_studies import score_of
from jaxswarm.fronts.scores import Score
from jaxswarm.identity.objective import ObjectiveIdentity, PlainIdentity, TracedIdentity
from jaxswarm.problem.objective.check import Check, PrecisionError, UnfaithfulError
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.prepare import EvaluationOptions, Objective, prepare
from jaxswarm.problem.objective.reference import ROWS, Reference, probes_of
from jaxswarm.problem.objective.traced import TracedProblem
from jaxswarm.problem.problem import UNTRACEABLE, Problem
from jaxswarm.study.describe.axes import Sweep, nested
from jaxswarm.study.describe.entries import ProblemEntry
from jaxswarm.study.describe.identity import describe, titled
from jaxswarm.study.describe.problems import (
    function_name,
    is_per_run,
    is_users,
    named_constraints,
    read_problem,
)
from jaxswarm.study.describe.tables import as_list


@dataclasses.dataclass(eq=False)
class Case:
    """A problem with fixed values. Variants are compared within a case."""

    entry: ProblemEntry
    values: dict[str, Any]  # by column name
    swept: list[str]
    problem: Problem  # with the user's own functions, unless they run on the host
    objective: Objective
    instance_of_run: Callable[[int], list[Any]] | None = None  # the first leaves of its function
    stored_key: str | None = None  # of a stored problem from which it differs only by rounding
    has_older_scale: bool = False  # for its fronts, as the folder that it is run into has

    @property
    def is_users(self) -> bool:
        return _is_users(self.values)

    @property
    def function_name(self) -> str:
        return function_name(self.values["function"])

    @functools.cached_property
    def defining_values(self) -> dict[str, Any]:
        """Those that make it this problem and no other."""
        # data says only where the files are.
        ignored = (*SHARED_KEYS, "data", "check", "optimum", "on_error", "timeout")
        values = {name: value for name, value in self.values.items() if name not in ignored}
        if "constraints" in values:
            values["constraints"] = named_constraints(as_list(values["constraints"]))
        names = {"label": self.entry.label, "function": self.function_name}
        return values | names | {"dim": self.problem.dim}

    @functools.cached_property
    def description(self) -> dict[str, Any]:
        return describe(self.defining_values)

    @functools.cached_property
    def own_key(self) -> str:
        return digest(self.description)

    @property
    def key(self) -> str:
        """In the folder that the study is being run into."""
        return self.stored_key or self.own_key

    @functools.cached_property
    def identity(self) -> ObjectiveIdentity | None:
        """Of its functions, unless they are ours."""
        if not self.is_users:
            return None
        if self.objective.host is not None:
            return PlainIdentity(self.objective.host, trusts_data=not self.objective.options.check)
        return TracedIdentity(self.reference)

    @functools.cached_property
    def title(self) -> str:
        title = f"{self.entry.label}, {self.problem.dim}-D"
        words = {"shift": "shifted", "rotate": "rotated"}
        moved = " and ".join(word for key, word in words.items() if self.values.get(key))
        title += f", {moved}" if moved else ""
        if self.instance_of_run:
            title += " anew for each run" if moved else ", a new instance for each run"
        elif "instance" in self.values and (moved or not words.keys() & self.values.keys()):
            title += f", {'' if moved else 'unofficial '}instance {self.values['instance']}"
        elif "instance" in self.swept:
            title += f", repeat {self.values['instance']}"
        if self.score is not None and "score" not in self.swept:
            title += f", {self.score.name}"
        return titled(title, self.values, [n for n in self.swept if n not in ("instance", *words)])

    @functools.cached_property
    def reference(self) -> Reference:
        assert isinstance(self.objective.problem, TracedProblem)
        check = self.objective.check
        return check.reference if check else Reference(self.objective.problem)

    @functools.cached_property
    def score(self) -> Score | None:
        """Of a front, if it has several objectives. That is then a run's value."""
        several, fun = self.problem.objectives, (self.objective.host or self.problem).fun
        return (
            None if several is None else score_of(self.values, fun, several, self.has_older_scale)
        )

    def keep_scale(self, is_older: bool) -> None:
        self.has_older_scale = is_older
        vars(self).pop("score", None)

    @property
    def maximize(self) -> bool:
        """Whether a run with a higher value is better."""
        return self.problem.maximize if self.score is None else self.score.is_maximised

    def recording_points(self, budget: int) -> np.ndarray | None:
        """The evaluations at which a contest's files need the error, if it is a contest's."""
        if self.is_users or self.function_name not in MEMBERS or budget == MAX_COUNT:
            return None
        suite, _ = MEMBERS[self.function_name]
        # Released checkpoints of CEC-2013 have no such records, and their studies name no suite.
        if suite.name == "cec2013" and not self.entry.names_suite:
            return None
        points = suite.recording_points(self.problem.dim, budget)
        return np.array(points, np.int32) if points else None

    def check_results(self, x: np.ndarray, fun: np.ndarray) -> None:
        """Compare the trace with the plain function at some of these runs' best points."""
        if self.objective.host or not self.objective.options.check:
            return
        if _is_trusted(self.values, self.problem):
            return
        check = self.objective.check or Check(self.problem, self.reference.problem)
        try:
            with machine.on_cpu():
                check.at_results(leading_points(x, fun, np.zeros_like(fun), self.problem.maximize))
        except PrecisionError as flaw:
            check.judges_precision = False  # once is enough
            warnings.warn(flaw.warning, UserWarning, stacklevel=8)
        except UnfaithfulError as flaw:
            raise InputError(f"{flaw}. Give its problem host = true.") from None


def make_cases(entry: ProblemEntry, sweep: Sweep, dtype: str, folder: Path) -> list[Case]:
    swept = [name for name in sweep.swept if name != "dim"]
    prepared: dict[Any, Objective] = {}
    with entry.place.blamed():
        cases = []
        for values in sweep:
            definition, options = read_problem(nested(values), dtype, folder)
            if definition.per_run:
                raise InputError(
                    "In a study, all runs solve one problem: "
                    "make the data of per_run an axis of args."
                )
            definition = dataclasses.replace(definition, fits_scales=entry.edition >= FITTED_SCALES)
            cases.append(Case(entry, values, swept, *_ready(definition, options, values, prepared)))
        for case in cases:
            _ = case.score  # a bad reference is refused here, with its place
            if is_per_run(case.values):
                case.instance_of_run = _instances(case, sweep.seed, dtype, folder.resolve())
    _raise_real_fault(cases)
    return cases


def _instances(case: Case, seed: int, dtype: str, folder: Path) -> Any:
    """Run k has the instance k + 1, and a million more for each step of the study's seed."""
    values = nested(case.values)
    if not (values.get("shift") or values.get("rotate") or case.function_name in MEMBERS):
        return None  # on an axis of shift or rotate, the function as it is
    if case.objective.host:
        raise InputError(
            "An instance for each run needs an objective that JAX can trace. For plain Python, "
            "list some, such as instance = [1, 2, 3]."
        )
    if is_users(values["function"]):
        values["function"] = case.problem.fun.fun  # so that its file is not read again

    @functools.lru_cache(maxsize=1024)
    def leaves(run: int) -> list[Any]:
        number = (1 + run + 1_000_000 * seed) % MAX_COUNT
        new = read_problem(values | {"instance": number}, dtype, folder)[0].fun
        own_leaves = (new.minimizer, new.rotation) if isinstance(new, Instance) else new
        return jax.tree.leaves(hide_non_numbers(own_leaves))

    return leaves


def _ready(
    definition: Definition,
    options: EvaluationOptions,
    values: dict[str, Any],
    prepared: dict[Any, Objective],
) -> tuple[Problem, Objective]:
    """Cases that differ only in numbers share one trace and, in float64, one check."""
    if options.host:
        objective = prepare(definition, options)
        return objective.problem, objective
    problem = definition.problem(options.dtype)
    kind = jax.tree.structure(problem), leaf_kinds(problem), options
    if (like := prepared.get(kind)) is None or problem.dtype == np.float32:
        checks = options.check and not _is_trusted(values, problem)
        objective = prepare(
            definition, dataclasses.replace(options, check=checks), lambda _: [ROWS]
        )
        if checks != options.check:  # the engine's program is still checked
            objective = dataclasses.replace(
                objective, options=dataclasses.replace(objective.options, check=True)
            )
        prepared[kind] = objective
    elif isinstance(like.problem, TracedProblem):
        traced = like.problem.with_numbers_of(problem)
        objective = dataclasses.replace(like, problem=traced, check=None)
    else:
        objective = prepare(definition, dataclasses.replace(like.options, warning=""))
    return objective.problem if objective.host else problem, objective


def _is_trusted(values: dict[str, Any], problem: Problem) -> bool:
    """Our own functions trace faithfully, and float64 is the best precision there is."""
    return not _is_users(values) and problem.dtype == np.float64


def _is_users(values: dict[str, Any]) -> bool:
    return is_users(values["function"]) or bool(as_list(values.get("constraints", ())))


def _raise_real_fault(cases: list[Case]) -> None:
    """If no case can be traced or called plainly either, say so before any work."""
    errors = [case.objective.options.tracing_error for case in cases]
    if all(error and not isinstance(error, UNTRACEABLE) for error in errors):
        for case, error in zip(cases, errors, strict=True):
            assert case.objective.host is not None
            host = dataclasses.replace(case.objective.host, pending_warnings=[])
            try:
                host.measure(probes_of(case.problem)[:1])
            except Exception as again:
                if (type(again), again.args) == (type(error), error and error.args):
                    continue
            return
        raise errors[0]  # type: ignore[misc]
