"""The identity of an objective with its constraints and their data, traced or plain Python."""

import dataclasses

import numpy as np

from jaxswarm.identity import older
from jaxswarm.identity.behaviour import Behaviour
from jaxswarm.identity.code import names_by_use, nested
from jaxswarm.identity.contents import Contents
from jaxswarm.identity.identity import (
    Difference,
    Identity,
    Record,
    Witness,
    is_overridden,
    tracing_versions,
)
from jaxswarm.identity.values import complex_parts, identity_of_traces, identity_of_values
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.objective.reference import Reference, as_costs
from jaxswarm.problem.objective.traced import TracedProblem

LAYOUT = 2  # of a record; jaxswarm 0.1 and 0.2 wrote none


class PlainIdentity:
    """A plain Python objective is known by its contents. It is not called for that."""

    def __init__(self, objective: HostObjective, trusts_data: bool) -> None:
        self._objective, self._trusts_data = objective, trusts_data
        self._identity = self._now()

    @property
    def record(self) -> Record:
        return self._identity.record | {"layout": LAYOUT}

    def after_running(self, stored: Record) -> Record:
        """The stored record of this objective, with what running has changed marked as volatile."""
        return Identity.read(stored).after_running(self._now()).record | {"layout": LAYOUT}

    def continuing(self, stored: Record) -> Record:
        """The record to store in place of that one, from which it does not differ."""
        volatile = stored.get("volatile", []) if "layout" in stored else []
        return self.record | ({"volatile": volatile} if volatile else {})

    def difference(self, stored: Record, witness: Witness) -> Difference | None:
        if "values" in stored:
            return Difference("function", "it was traced, and now runs as plain Python")
        if "layout" not in stored:
            return older.plain_difference(
                stored, self._objective, self._identity.doubtful, witness, self._trusts_data
            )
        return Identity.read(stored).difference(self._identity, witness, self._trusts_data)

    def _now(self) -> Identity:
        objective = self._objective
        choices = [] if objective.tree is None else objective.tree.choices
        contents = Contents(
            {
                "function": objective.fun,
                "args": objective.args,
                "constraints": objective.constraints,
                "choices": [choice.values for _, choice in choices],
            }
        )
        doubtful = _may_be_deadlines(contents, objective.survives_errors)
        return dataclasses.replace(Identity.of(contents), doubtful=doubtful)


def _may_be_deadlines(contents: Contents, survives_errors: bool) -> frozenset[str]:
    """The data that are read only on the way to a stop, as in `if now > DEADLINE: sys.exit()`.

    Each job may have its own, so reading does not refuse them. The witnesses still must accept.
    """
    codes = (code for function in contents.functions for code in nested(function.__code__))
    uses = {use for code in codes for use in names_by_use(code, survives_errors)}
    names = {name for name, stops in uses if stops and (name, False) not in uses}
    return frozenset(p for p in contents.data if _last_name(p) in names)


def _last_name(path: str) -> str:
    """Not that of a root, such as "args"."""
    return next((part for part in path.split(".")[:0:-1] if not part.isdigit()), "")


class TracedIdentity:
    """A traced objective is known by its operations, its data, and its values at fixed points.

    Other versions of the packages trace differently, so then its args and its values must do.
    """

    def __init__(
        self,
        reference: Reference,
        with_all_data: TracedProblem | None = None,
        derivative: Behaviour | None = None,
    ) -> None:
        """`with_all_data` has every run's data, if the reference has only one run's."""
        self._reference = reference
        problem = reference.problem
        inputs = (with_all_data or problem).inputs
        self._args = identity_of_values({"args": inputs, "args.complex": complex_parts(inputs)})
        traces = {"function": problem.traces}
        if derivative is not None and derivative.trace is not None:
            traces["function.derivative"] = [derivative.trace]
        self._trace = identity_of_traces(traces)

    @property
    def record(self) -> Record:
        sign = -1 if self._reference.problem.maximize else 1
        costs, violations, *objectives = self._reference.at_probes.T
        return {
            "layout": LAYOUT,
            "args": self._args.record,
            "trace": self._trace.record,
            "versions": tracing_versions(),
            "values": list(map(repr, (sign * costs).tolist())),
            "violations": list(map(repr, violations.tolist())),
            "objectives": [list(map(repr, column.tolist())) for column in objectives],
        }

    def after_running(self, stored: Record) -> Record:
        return stored

    def continuing(self, stored: Record) -> Record:
        return self.record

    def difference(self, stored: Record, witness: Witness) -> Difference | None:
        if "values" not in stored:
            return Difference("function", "it ran as plain Python, and is now traced")
        if "layout" in stored:
            if difference := Identity.read(stored["args"]).difference(self._args):
                return difference
            is_comparable = stored["versions"] == tracing_versions()
            if is_comparable and Identity.read(stored["trace"]).difference(self._trace):
                return Difference("function", "it has other operations or data")
        if is_overridden("function") or is_overridden("args") or self._gives_values_of(stored):
            return None
        return Difference("function", "it gives other values")

    def _gives_values_of(self, stored: Record) -> bool:
        reference, values = self._reference, np.array(stored["values"], float)
        violations = np.array(stored.get("violations", np.zeros_like(values)), float)
        columns = [values, violations, *np.array(stored.get("objectives", []), float)]
        if len(columns) > reference.at_probes.shape[1]:
            return False
        before = as_costs(np.column_stack(columns), reference.problem.maximize)
        return not reference.contradicts(reference.probes, reference.at_probes, before).any()


ObjectiveIdentity = PlainIdentity | TracedIdentity
