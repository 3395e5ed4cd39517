"""What a study's folder already holds, and whether the study may go on from it."""

import collections
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.identity.algorithm import CodeIdentity, other_patches
from jaxswarm.identity.identity import Difference, Identity, Record, is_overridden
from jaxswarm.study.describe.cases import Case
from jaxswarm.study.describe.identity import describe
from jaxswarm.study.describe.settings import Setting
from jaxswarm.study.store import witness
from jaxswarm.study.store.folder import Store, StoredRuns
from jaxswarm.study.store.manifest import Manifest, with_defaults

ADVICE = (
    "Nothing was changed. A stored study can gain runs, values, problems, algorithms and "
    "measures, and lose settings that have no runs. To compute a problem, a variant or a measure "
    "anew, give its label to --redo (redo= in Python); for any other change, use a new folder."
)


@dataclasses.dataclass
class Continuation:
    """A study as it applies to one folder."""

    manifest: Manifest
    stored: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # runs, by setting
    batch_sizes: dict[str, int] = dataclasses.field(default_factory=dict)
    redone: set[str] = dataclasses.field(default_factory=set)  # settings whose runs are to go
    is_rebuilt: bool = False
    unmeasured: int = 0  # stored runs that lack a measure, and so are not counted as stored
    lacking: list[str] = dataclasses.field(default_factory=list)  # those measures

    @property
    def note_on_measures(self) -> str:
        if not self.unmeasured:
            return ""
        return (
            f"Note: {self.unmeasured:,} stored runs lack {', '.join(self.lacking)}. A finished run "
            "keeps no states, so they are computed again. Their earlier rows stay in the folder."
        )


def continuation(
    settings: Sequence[Setting], manifest: Manifest, store: Store | None, redo: Iterable[str] = ()
) -> Continuation:
    """Check the study against the folder, and give each setting its key there. Writes nothing."""
    old = None if store is None else store.manifest()
    parts = {} if store is None else store.stored_runs(old)
    stored = {key: np.concatenate([part.indices for part in own]) for key, own in parts.items()}
    known = old["settings"] if old else dict.fromkeys(stored, _NO_RECORD)
    problems = _keyed_problems(
        _by_case(settings), manifest["problems"], old["problems"] if old else {}
    )
    new = manifest | {
        "problems": problems,
        "settings": _keyed(settings, manifest["settings"], known),
    }
    redone = _redone(redo, [new, old] if old else [new])
    kept = {key: runs for key, runs in stored.items() if key not in redone}
    if store is None:
        return Continuation(new)
    if old is None:
        _require_own_runs(store, settings, new, kept)
        rebuilt = Continuation(new, kept, redone=redone, is_rebuilt=bool(stored))
        return _without_unmeasured(rebuilt, settings, parts)
    started = (store.checkpointed_settings(unknown=known) | kept.keys()) - redone
    begun = {key: setting for key, setting in known.items() if key in started}
    if begun:
        reason = _conflict(old, new, begun)
        if reason is not None:
            raise InputError(f"{store.folder} holds a different study: {reason}. {ADVICE}")
        for what, difference in _changes(store, [s for s in settings if s.key in begun], old, new):
            raise InputError(
                f"{store.folder} holds a different study: {what} has changed ({difference}). "
                f"{ADVICE} {difference.override}"
            )
    manifest = _continuing(settings, old, new, begun)
    going_on = Continuation(manifest, kept, old["batch_sizes"], redone)
    return _without_unmeasured(going_on, settings, parts)


def _without_unmeasured(
    known: Continuation, settings: Sequence[Setting], parts: Mapping[str, list[StoredRuns]]
) -> Continuation:
    stored, unmeasured, lacking = dict(known.stored), 0, set()
    for setting in (s for s in settings if s.recorded and s.key in stored):
        own = parts[setting.key]
        whole = [part.indices for part in own if part.recorded.issuperset(setting.recorded)]
        if len(whole) < len(own):
            measured = np.concatenate([np.zeros(0, int), *whole])
            if count := len(np.setdiff1d(stored[setting.key], measured)):
                unmeasured += count
                lacking |= {n for part in own for n in setting.recorded if n not in part.recorded}
            stored[setting.key] = measured
    return dataclasses.replace(known, stored=stored, unmeasured=unmeasured, lacking=sorted(lacking))


_NO_RECORD: dict[str, Any] = {}


def _keyed_problems(
    cases: Iterable[Case], records: Mapping[str, Any], stored: Mapping[str, Any]
) -> dict[str, Any]:
    """A case takes the key of a stored problem whose numbers differ from its own by rounding."""
    free = {
        key: Identity.read(problem["numbers"])
        for key, problem in stored.items()
        if key not in records and "numbers" in problem
    }
    keyed = {}
    for case in cases:
        record, case.stored_key = records[case.own_key], None
        if case.own_key not in stored:
            numbers = Identity.read(record["numbers"])
            close = (key for key, old in free.items() if old.difference(numbers) is None)
            case.stored_key = next(close, None)
            free.pop(case.key, None)
        if "score" in record:
            scale = stored[case.key].get("scale", 1) if case.key in stored else record["scale"]
            case.keep_scale(is_older=scale == 1)
            record = record | {"scale": scale}
        keyed[case.key] = record
    return keyed


def _keyed(
    settings: Sequence[Setting], records: Mapping[str, Any], known: Mapping[str, Any]
) -> dict[str, Any]:
    """Format 1 knew a schedule by a few of its values, and its settings keep the keys they had."""
    keys = {record["identity"]: key for key, record in known.items() if "identity" in record}
    keyed: dict[str, Any] = {}
    for setting, record in zip(settings, records.values(), strict=True):
        identity, first_key = setting.identity, setting.first_key
        is_old = first_key in known and "identity" not in known[first_key]
        setting.key = keys.get(identity, first_key if is_old else identity)
        if setting.key in keyed:
            raise InputError(
                f"The stored runs fit both {keyed[setting.key]['variant']} and {setting.variant}. "
                "Run the study once with only the schedule that made them, and then add the other."
            )
        keyed[setting.key] = record | {"problem": setting.case.key, "identity": identity}
    return keyed


def _redone(names: Iterable[str], manifests: Sequence[Manifest]) -> set[str]:
    """The settings that have these labels, titles or measures. Those of problems go first."""
    by_problem, by_variant, by_measure = (collections.defaultdict(set) for _ in range(3))
    for manifest in manifests if names else ():
        for key, setting in manifest["settings"].items():
            label = manifest["problems"][setting["problem"]]["definition"]["label"]
            for name in label, setting["case"]:
                by_problem[checks.normal_name(name)].add(key)
            for name in setting["definition"]["label"], setting["variant"]:
                by_variant[checks.normal_name(name)].add(key)
            for name in setting.get("measures", ()):
                by_measure[checks.normal_name(name)].add(key)
    by_name = by_measure | by_variant | by_problem
    kind = "problem or variant to redo"
    return set().union(*(by_name[checks.choice(kind, name, by_name)] for name in names))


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


def _changes(
    store: Store, begun: Sequence[Setting], old: Manifest, new: Manifest
) -> Iterator[tuple[str, Difference]]:
    """Changes in the objectives and algorithms of the settings that have been begun."""
    for case, settings in _by_case(begun).items():
        what, stored = (
            f"the objective of {case.entry.label}",
            old["problems"][case.key]["objective"],
        )
        if (stored is None) != (case.identity is None):
            yield what, Difference("function", "one is built in, and the other is not")
        elif case.identity is not None:
            agree = functools.partial(witness.stored_values_agree, store, settings)
            if difference := case.identity.difference(stored, agree):
                yield what, difference
    compared = set()
    for setting in begun:  # older formats have neither "code" nor "built"
        before, now = old["settings"][setting.key], new["settings"][setting.key]
        what = f"the algorithm {setting.variant}"
        if "built" in before and "built" in now:
            built = Identity.read(before["built"]), Identity.read(now["built"])
            if difference := Identity.difference(*built):
                yield what, difference
        for title, stored_key, code in _code_pairs(setting, before):
            if (stored_key, code) not in compared:
                compared.add((stored_key, code))
                if difference := code.difference(old["code"][stored_key]):
                    yield title, difference
    if old.get("patches", new["patches"]) != new["patches"] and not is_overridden("patches"):
        yield "jaxswarm or JAX", other_patches()


def _code_pairs(setting: Setting, before: Record) -> Iterator[tuple[str, str, CodeIdentity]]:
    """The user's code that a stored setting had too: its title, its key then, and its identity."""
    if "code" in before and setting.code:
        yield f"the algorithm {setting.variant}", before["code"], setting.code
    for name, key in before.get("measures", {}).items():
        if name in setting.measures:
            yield f"the measure {name}", key, setting.measures[name]


def _continuing(
    settings: Sequence[Setting], old: Manifest, new: Manifest, begun: Mapping[str, Record]
) -> Manifest:
    """The new manifest, with what the old one knows to be volatile, and its former measures."""
    problems = dict(new["problems"])
    for case in _by_case(settings):
        stored = old["problems"].get(case.key, {}).get("objective")
        if stored and case.identity is not None:
            problems[case.key] = problems[case.key] | {
                "objective": case.identity.continuing(stored)
            }
    code, records = dict(new["code"]), dict(new["settings"])
    for setting in settings:
        for _, key, now in _code_pairs(setting, old["settings"].get(setting.key, {})):
            code[now.key] = now.continuing(old["code"][key])
        # Their values are still stored, and count again if the study asks for them again.
        if former := begun.get(setting.key, {}).get("measures"):
            measures = former | records[setting.key].get("measures", {})
            records[setting.key] = records[setting.key] | {"measures": measures}
            code |= {key: old["code"][key] for key in measures.values() if key not in code}
    return new | {"problems": problems, "code": code, "settings": records}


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
        if False in (witness.stored_values_agree(store, own), witness.has_same_start(own[0], row)):
            refuse(f"those on {case.title} come from another seed or objective")


def _by_case(settings: Iterable[Setting]) -> dict[Case, list[Setting]]:
    grouped = collections.defaultdict(list)
    for setting in settings:
        grouped[setting.case].append(setting)
    return grouped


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
