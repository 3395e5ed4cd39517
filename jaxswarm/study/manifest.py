"""study.json: the resolved study, and whether another one may continue it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxswarm.core.checks import InputError
from jaxswarm.study.identity import (
    describe,
    describe_parameter,
    fingerprint,
    same_objective,
    source_print,
)
from jaxswarm.study.settings import Case, Setting, column_value

Manifest = dict[str, Any]


def make_manifest(settings: Sequence[Setting], options: Mapping[str, Any]) -> Manifest:
    cases = {setting.case.key: setting.case for setting in settings}
    entries = {setting.entry.name: setting.entry for setting in settings}
    columns = list(dict.fromkeys(name for s in settings for name in (*s.case.swept, *s.swept)))
    programs: dict[Any, str] = {}
    return {
        **options,
        "columns": columns,
        "defaults": {
            name: {key: describe_parameter(value) for key, value in entry.defaults.items()}
            for name, entry in entries.items()
        },
        "problems": {key: _problem(case, programs) for key, case in cases.items()},
        "settings": {setting.key: _setting(setting, columns) for setting in settings},
    }


def _problem(case: Case, programs: dict[Any, str]) -> dict[str, Any]:
    objective = None
    if case.is_users:
        objective = (
            source_print(case.host.fun) if case.host else fingerprint(case.problem, programs)
        )
    return {"definition": case.definition, "objective": objective}


def _setting(setting: Setting, columns: list[str]) -> dict[str, Any]:
    values = setting.case.values | setting.values
    return {
        "case": setting.case.title,
        "variant": setting.variant,
        "runs": setting.runs,
        "problem": setting.case.key,
        "definition": setting.definition,
        "swept": setting.swept,
        "columns": {name: column_value(values[name]) for name in columns if name in values},
    }


def require_extension(old: Manifest, new: Manifest, folder: Path) -> None:
    """A study may add runs and settings to a stored one, and change nothing else."""
    if reason := _conflict(old, new):
        raise InputError(
            f"{folder} holds a different study: {reason}. Nothing was changed. A stored study can "
            "gain runs, values, problems and algorithms; for any other change, use a new folder."
        )


def _conflict(old: Manifest, new: Manifest) -> str | None:
    for name in ("seed", "dtype", "history"):
        if old[name] != new[name]:
            return f"{name} was {old[name]}, and is now {new[name]}"
    for key, problem in old["problems"].items():
        label, now = problem["definition"]["label"], new["problems"].get(key)
        if now is None:
            others = [other["definition"] for other in new["problems"].values()]
            return _difference(f"the problem {label}", problem["definition"], others)
        before, after = problem["objective"], now["objective"]
        if bool(before) != bool(after) or (
            before and not same_objective(before, after, new["dtype"])
        ):
            return f"the objective of {label} has changed"
    for key, setting in old["settings"].items():
        title, now = f"{setting['variant']} on {setting['case']}", new["settings"].get(key)
        if now is None:
            peers = [s for s in new["settings"].values() if s["problem"] == setting["problem"]]
            others = [with_defaults(new, peer) for peer in peers]
            return _difference(title, with_defaults(old, setting), others)
        if now["runs"] < setting["runs"]:
            return f"runs was {setting['runs']}, and is now only {now['runs']}"
    for name, defaults in old["defaults"].items():
        for key, value in defaults.items():
            if (now := new["defaults"][name].get(key, value)) != value:
                return f"the default of {key} in {name} was {value}, and is now {now}"
    return None


def with_defaults(manifest: Manifest, setting: Mapping[str, Any]) -> dict[str, Any]:
    return manifest["defaults"][setting["definition"]["name"]] | setting["definition"]


def _difference(title: str, old: dict[str, Any], candidates: list[dict[str, Any]]) -> str:
    """How the nearest of the new definitions differs from one that is gone."""
    changes = [
        [
            f"{name} was {old.get(name, 'not set')}, and is now {new.get(name, 'not set')}"
            for name in old | new
            if describe(old.get(name)) != describe(new.get(name))
        ]
        for new in candidates
        if new["label"] == old["label"]
    ]
    nearest = min(filter(None, changes), key=len, default=None)
    return f"for {title}, {'; '.join(nearest)}" if nearest else f"{title} is no longer in it"
