"""study.json: the resolved study."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from jaxswarm.algorithms.preset import PRESETS, registered
from jaxswarm.identity.algorithm import CodeIdentity, identity_of_parameters, patched_methods
from jaxswarm.identity.identity import Record
from jaxswarm.identity.values import identity_of_values
from jaxswarm.study.describe.cases import Case
from jaxswarm.study.describe.identity import column_value, describe, describe_parameter
from jaxswarm.study.describe.settings import Setting

Manifest: TypeAlias = dict[str, Any]  # JSON


def make_manifest(settings: Sequence[Setting], options: Mapping[str, Any]) -> Manifest:
    cases = {setting.case.own_key: setting.case for setting in settings}
    entries = {setting.entry.name: setting.entry for setting in settings}
    code = code_identities(settings)
    columns = list(dict.fromkeys(name for s in settings for name in (*s.case.swept, *s.swept)))
    return {
        **options,
        "columns": columns,
        "record": list(dict.fromkeys(name for s in settings for name in s.recorded)),
        "defaults": {
            name: {key: describe_parameter(value) for key, value in entry.defaults.items()}
            for name, entry in entries.items()
        },
        "patches": sorted(patched_methods()),
        "problems": {key: problem_record(case) for key, case in cases.items()},
        "code": {key: identity.record for key, identity in code.items()},
        "settings": {setting.identity: _setting(setting, columns) for setting in settings},
    }


def after_running(manifest: Manifest, settings: Sequence[Setting]) -> Manifest:
    """With a note of what the user's code has changed by running, such as a count of its calls."""
    problems = dict(manifest["problems"])
    for case in {setting.case for setting in settings}:
        if case.identity is not None:
            record = problems[case.key]
            problems[case.key] = record | {
                "objective": case.identity.after_running(record["objective"])
            }
    identities = code_identities(settings).items()
    code = {key: identity.after_running(manifest["code"][key]) for key, identity in identities}
    return manifest | {"problems": problems, "code": manifest["code"] | code}


def problem_record(case: Case) -> Record:
    record: Record = {
        "definition": case.description,
        "numbers": identity_of_values({"problem": case.defining_values}, describe).record,
        "objective": None if case.identity is None else case.identity.record,
    }
    record |= {} if case.score is None else {"score": case.score.name, "scale": 2}
    return record | ({"optimum": case.values["optimum"]} if "optimum" in case.values else {})


def code_identities(settings: Sequence[Setting]) -> dict[str, CodeIdentity]:
    """By their keys in a manifest. Settings that have the same code share one."""
    distinct = dict.fromkeys(code for s in settings for code in (s.code, *s.measures.values()))
    return {code.key: code for code in distinct if code}


def _algorithm(setting: Setting) -> Record:
    """What its definition leaves open: the user's code, and what a function of theirs built."""
    record: Record = {"code": setting.code.key} if setting.code else {}
    if setting.measures:
        record["measures"] = {name: code.key for name, code in setting.measures.items()}
    if registered(setting.entry.build) not in PRESETS.values():
        record["built"] = identity_of_parameters(setting.run_spec.algorithm).record
    return record


def _setting(setting: Setting, columns: list[str]) -> dict[str, Any]:
    values = setting.case.values | setting.values
    return {
        "case": setting.case.title,
        "variant": setting.variant,
        "runs": setting.runs,
        "particles": setting.run_spec.algorithm.particles,
        "problem": setting.case.key,
        "identity": setting.identity,
        "definition": setting.description,
        "swept": setting.swept,
        "columns": {name: column_value(values[name]) for name in columns if name in values},
        **_algorithm(setting),
    }


def with_defaults(manifest: Manifest, setting: Mapping[str, Any]) -> dict[str, Any]:
    return manifest["defaults"][setting["definition"]["name"]] | setting["definition"]
