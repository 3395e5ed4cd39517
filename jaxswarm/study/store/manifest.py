"""study.json: the resolved study."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxswarm.study.describe.identity import column_value, describe_parameter
from jaxswarm.study.describe.settings import Setting
from jaxswarm.study.store.fingerprint import fingerprint

Manifest = dict[str, Any]


def make_manifest(settings: Sequence[Setting], options: Mapping[str, Any]) -> Manifest:
    cases = {setting.case.key: setting.case for setting in settings}
    entries = {setting.entry.name: setting.entry for setting in settings}
    columns = list(dict.fromkeys(name for s in settings for name in (*s.case.swept, *s.swept)))
    return {
        **options,
        "columns": columns,
        "defaults": {
            name: {key: describe_parameter(value) for key, value in entry.defaults.items()}
            for name, entry in entries.items()
        },
        "problems": {
            key: {"definition": case.description, "objective": fingerprint(case)}
            | ({"optimum": case.values["optimum"]} if "optimum" in case.values else {})
            for key, case in cases.items()
        },
        "settings": {setting.identity: _setting(setting, columns) for setting in settings},
    }


def _setting(setting: Setting, columns: list[str]) -> dict[str, Any]:
    values = setting.case.values | setting.values
    return {
        "case": setting.case.title,
        "variant": setting.variant,
        "runs": setting.runs,
        "problem": setting.case.key,
        "identity": setting.identity,
        "definition": setting.description,
        "swept": setting.swept,
        "columns": {name: column_value(values[name]) for name in columns if name in values},
    }


def with_defaults(manifest: Manifest, setting: Mapping[str, Any]) -> dict[str, Any]:
    return manifest["defaults"][setting["definition"]["name"]] | setting["definition"]
