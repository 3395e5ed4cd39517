"""What a study's folder already holds, and whether the study may go on from it."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.study.describe.identity import describe
from jaxswarm.study.describe.settings import Setting
from jaxswarm.study.store import witness
from jaxswarm.study.store.fingerprint import change
from jaxswarm.study.store.folder import Store
from jaxswarm.study.store.manifest import Manifest, with_defaults

ADVICE = (
    "Nothing was changed. A stored study can gain runs, values, problems and algorithms, and lose "
    "settings that have no runs. To compute one problem anew, give its label to --redo (redo= in "
    "Python); for any other change, use a new folder."
)


@dataclasses.dataclass
class Continuation:
    """A study as it applies to one folder."""

    manifest: Manifest
    stored: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # runs, by setting
    batch_sizes: dict[str, int] = dataclasses.field(default_factory=dict)
    redone: set[str] = dataclasses.field(default_factory=set)  # settings whose runs are to go
    is_rebuilt: bool = False


def continuation(
    settings: Sequence[Setting], manifest: Manifest, store: Store | None, redo: Iterable[str] = ()
) -> Continuation:
    """Check the study against the folder, and give each setting its key there. Writes nothing."""
    old = None if store is None else store.manifest()
    stored = {} if store is None else store.stored_runs(old)
    known = old["settings"] if old else dict.fromkeys(stored, _NO_RECORD)
    new = manifest | {"settings": _keyed(settings, manifest["settings"], known)}
    redone = _redone(redo, [new, old] if old else [new])
    kept = {key: runs for key, runs in stored.items() if key not in redone}
    if store is None:
        return Continuation(new)
    if old is None:
        _require_own_runs(store, settings, new, kept)
        return Continuation(new, kept, redone=redone, is_rebuilt=bool(stored))
    started = (store.checkpointed_settings(unknown=known) | kept.keys()) - redone
    begun = {key: setting for key, setting in known.items() if key in started}
    if reason := begun and (
        _conflict(old, new, begun) or _change(store, settings, old, new, begun)
    ):
        raise InputError(f"{store.folder} holds a different study: {reason}. {ADVICE}")
    new["problems"] = {
        key: _with_volatile_of(old["problems"].get(key), problem)
        for key, problem in new["problems"].items()
    }
    return Continuation(new, kept, old["batch_sizes"], redone)


_NO_RECORD: dict[str, Any] = {}


def _keyed(
    settings: Sequence[Setting], records: Mapping[str, Any], known: Mapping[str, Any]
) -> dict[str, Any]:
    """Format 1 knew a schedule by a few of its values, and its settings keep the keys they had."""
    keys = {record["identity"]: key for key, record in known.items() if "identity" in record}
    for setting in settings:
        is_old = setting.first_key in known and "identity" not in known[setting.first_key]
        setting.key = keys.get(setting.identity, setting.first_key if is_old else setting.identity)
    keyed: dict[str, Any] = {}
    for setting in settings:
        if setting.key in keyed:
            raise InputError(
                f"The stored runs fit both {keyed[setting.key]['variant']} and {setting.variant}. "
                "Run the study once with only the schedule that made them, and then add the other."
            )
        keyed[setting.key] = records[setting.identity]
    return keyed


def _redone(names: Iterable[str], manifests: Sequence[Manifest]) -> set[str]:
    """The settings on the problems that have these labels, or these titles."""
    by_name = collections.defaultdict(set)
    for manifest in manifests if names else ():
        for key, setting in manifest["settings"].items():
            label = manifest["problems"][setting["problem"]]["definition"]["label"]
            for name in (label, setting["case"]):
                by_name[checks.normal_name(name)].add(key)
    return set().union(*(by_name[checks.choice("problem to redo", n, by_name)] for n in names))


def _conflict(old: Manifest, new: Manifest, begun: Mapping[str, Any]) -> str | None:
    for name in ("seed", "dtype", "history"):
        if old[name] != new[name]:
            return f"{name} was {old[name]}, and is now {new[name]}"
    for key in dict.fromkeys(setting["problem"] for setting in begun.values()):
        if key not in new["problems"]:
            definition = old["problems"][key]["definition"]
            others = [other["definition"] for other in new["problems"].values()]
            return _difference(f"the problem {definition['label']}", definition, others)
    for key, setting in begun.items():
        title, now = f"{setting['variant']} on {setting['case']}", new["settings"].get(key)
        if now is None:
            peers = [s for s in new["settings"].values() if s["problem"] == setting["problem"]]
            others = [with_defaults(new, peer) for peer in peers]
            return _difference(title, with_defaults(old, setting), others)
        if now["runs"] < setting["runs"]:
            return f"runs was {setting['runs']}, and is now only {now['runs']}"
    for name in dict.fromkeys(setting["definition"]["name"] for setting in begun.values()):
        for key, value in old["defaults"][name].items():
            if (now := new["defaults"][name].get(key, value)) != value:
                return f"the default of {key} in {name} was {value}, and is now {now}"
    return None


def _change(
    store: Store,
    settings: Sequence[Setting],
    old: Manifest,
    new: Manifest,
    begun: Mapping[str, Any],
) -> str | None:
    """A change in the objective of a problem that has been begun."""
    for case, own in _by_case(s for s in settings if s.key in begun).items():
        before, now = (manifest["problems"][case.key]["objective"] for manifest in (old, new))
        agree = functools.partial(_stored_runs_agree, store, own)
        if how := change(before, now, case, agree):
            return f"the objective of {case.entry.label} has changed ({how})"
    return None


def _stored_runs_agree(store: Store, settings: Sequence[Setting]) -> bool | None:
    rows = store.some_rows({setting.key for setting in settings}, witness.WITNESSES)
    return witness.give_same_values(settings[0].case, rows)


def _require_own_runs(
    store: Store, settings: Sequence[Setting], new: Manifest, stored: Mapping[str, np.ndarray]
) -> None:
    """Without study.json, the runs themselves must show that they are this study's."""

    def refuse(reason: str) -> None:
        raise InputError(
            f"{store.folder} has runs but no study.json, and they are not this study's: {reason}. "
            "Nothing was changed. Run the study file that made them, or use a new folder."
        )

    for key, runs in stored.items():
        if runs.max() >= new["settings"].get(key, {"runs": 0})["runs"]:
            refuse("it lacks some of their settings, or has fewer runs")
    for case, own in _by_case(s for s in settings if s.key in stored).items():
        (row,) = store.some_rows({own[0].key}, 1)
        record_steps = own[0].record_steps(new["history"])[: len(row["history_step"]) - 1]
        if row["precision"] != new["dtype"] or row["history_step"][:-1] != record_steps.tolist():
            refuse("they have another dtype or history")
        if False in (_stored_runs_agree(store, own), witness.has_same_start(own[0], row)):
            refuse(f"those on {case.title} come from another seed or objective")


def _by_case(settings: Iterable[Setting]) -> dict[Any, list[Setting]]:
    grouped = collections.defaultdict(list)
    for setting in settings:
        grouped[setting.case].append(setting)
    return grouped


def _with_volatile_of(old: Mapping[str, Any] | None, new: dict[str, Any]) -> dict[str, Any]:
    volatile = ((old or {}).get("objective") or {}).get("volatile")
    if volatile and "volatile" in (new["objective"] or {}):
        return new | {"objective": new["objective"] | {"volatile": volatile}}
    return new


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
