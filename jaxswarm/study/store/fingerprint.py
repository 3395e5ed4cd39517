"""The record of a user's objective in study.json, and whether an objective still fits it."""

import inspect
import platform
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxswarm.base.digests import digest
from jaxswarm.problem.objective.contents import Contents
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.objective.reference import as_costs
from jaxswarm.study.describe.cases import Case
from jaxswarm.study.describe.identity import describe, package_versions

Fingerprint = dict[str, Any]


def fingerprint(case: Case) -> Fingerprint | None:
    """Of a traced objective, its values and its trace. One on the host is not called for it."""
    if not case.is_users:
        return None
    if host := case.objective.host:
        contents = Contents(function=host.fun, args=host.args, **_constraints(host))
        kinds = {"code": contents.code, "data": contents.data, "hints": contents.hints}
        return kinds | {"python": ".".join(platform.python_version_tuple()[:2]), "volatile": []}
    reference = case.reference
    values = reference.at_probes[:, 0] * (-1 if case.problem.maximize else 1)
    violations = list(map(repr, reference.at_probes[:, 1].tolist()))
    return {
        "values": list(map(repr, values.tolist())),
        "trace": reference.problem.digest,
        "versions": package_versions(),
    } | ({"violations": violations} if case.problem.constrained else {})


def _constraints(host: HostObjective) -> dict[str, Any]:
    return {"constraints": [tuple(own) for own in host.constraints]} if host.constraints else {}


def with_volatile(before: Fingerprint, after: Fingerprint) -> Fingerprint:
    """`after`, with what changed while the objective ran marked as no part of it: logs, counts."""
    changed = {path for kind in ("code", "data", "hints") for path in _changed(before, after, kind)}
    return after | {"volatile": sorted(changed.union(before["volatile"]))}


def change(
    old: Fingerprint | None,
    new: Fingerprint | None,
    case: Case,
    stored_runs_agree: Callable[[], bool | None],
) -> str | None:
    """How the objective has changed, if it has.

    `stored_runs_agree` calls it at stored results, and gives `None` if it proves noisy.
    """
    if old is None or new is None:
        return None if old is new else "one is built in, and the other is not"
    if ("values" in old) != ("values" in new):
        return "one was traced, and the other runs as plain Python"
    if "values" in old:
        return _change_in_trace(old, new, case)
    if "source" in old:  # format 1 knew no more than the function's own text
        assert case.objective.host is not None
        if old["source"] != _source_digest(case.objective.host.fun):
            return "its text differs"
        return "it gives other values at stored results" if stored_runs_agree() is False else None
    firm = ["code"] if old["python"] == new["python"] else []
    firm += ["data"] if case.objective.evaluation.check else []
    for kind in firm:
        for path in _changed(old, new, kind):
            return f"{path} differs"
    doubtful = [path for kind in ("code", "data", "hints") for path in _changed(old, new, kind)]
    if not doubtful or (agree := stored_runs_agree()):
        return None
    # Stored results say nothing about a noisy objective, which then has only the user's word.
    return None if agree is None and len(firm) < 2 else f"{doubtful[0]} differs"


def _change_in_trace(old: Fingerprint, new: Fingerprint, case: Case) -> str | None:
    """Traces can be compared only under the same packages, but values on any machine."""
    if old["versions"] == new["versions"] and old.get("trace", new["trace"]) != new["trace"]:
        return "its operations or its data differ"
    reference, values = case.reference, np.array(old["values"], float)
    violations = np.array(old.get("violations", np.zeros_like(values)), float)
    before = as_costs(np.column_stack([values, violations]), case.problem.maximize)
    differs = reference.contradicts(reference.probes, reference.at_probes, before).any()
    return "it gives other values" if differs else None


def _changed(old: Mapping[str, Any], new: Mapping[str, Any], kind: str) -> list[str]:
    """A path that only one has follows from a change above it, or from a late import."""
    known = new["hints"] | new["data"] | new["code"] | new[kind]
    paths = (path for path, value in old[kind].items() if known.get(path, value) != value)
    return [path for path in paths if path not in old["volatile"]]


def _source_digest(fun: Any) -> str:
    try:
        return digest(inspect.getsource(fun if inspect.isroutine(fun) else type(fun)))
    except (OSError, TypeError):
        return digest(describe(fun))
