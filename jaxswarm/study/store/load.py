"""A stored study as a table."""

import collections
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxswarm.base.files import StorageError
from jaxswarm.engine.loop import OF_EACH_PARTICLE
from jaxswarm.fronts.scores import HYPERVOLUME
from jaxswarm.identity.identity import Record
from jaxswarm.study.describe.problems import known_optimum
from jaxswarm.study.store.folder import Store, environment_of
from jaxswarm.study.store.manifest import Manifest, with_defaults

LEADING = ["algorithm", "problem", "dim", "run", "fun", "nfev", "status"]
SHOWN_ARRAYS = "^(history_|shape_of_|front_x$|front_fun$)"
_NO_ROWS = pa.schema(
    {"setting": "string", "algorithm": "string", "problem": "string", "dim": "int64"}
    | {"run": "int64", "fun": "float64", "nfev": "int64", "status": "string"}
).empty_table()


def load(folder: str | os.PathLike[str], arrays: bool = True) -> pd.DataFrame:
    """A study's finished runs, one per row, in the study's order. It may still be running.

    With `arrays=False` the best points and histories are left out, which saves most of the
    memory. `table.attrs` has the title, the seed, the planned runs and the environments.

    The manual's page on study files lists the usual columns. These come where they apply:

    - `violation`, `history_violation`: under constraints, that of the best point; 0 if feasible.
    - `x.rate`, ...: each named variable that is a single number, or the chosen value of a choice.
      `x` has all variables as a flat vector, in the alphabetical order of their names, and of a
      choice only its index or scores.
    - `fun_error`: the standard error of `fun`, under noise or for an estimated hypervolume.
    - `failures`: with `on_error` or `timeout`, the evaluations that failed.
    - `front_x`, `front_fun`: with several objectives, the front, with a row for each point.
      `objective_count` is their number. `x` has the lowest sum of them, which is `sum_at_x`.
    - `contest_errors`, `solved_nfev`: for a CEC function, the errors at the contest's recording
      points, and the evaluations that solved it, or 0.
    - `dropped`, `confirming`: after a race, whether it dropped this setting, and whether this run
      had no part in its choices.
    - `has_phase`, ...: whether the algorithm reports this field, if only some do. The others
      have NaN in it.
    - `final_NAME`: a measure that has the name of a parameter.

    With choices, `nfev` counts repeated points too, so that variants can be compared.
    """
    store = Store(Path(folder))
    paths = store.parts()  # before the manifest, which a writer extends first
    manifest = store.manifest()
    if manifest is None:
        remedy = " Run the study into it again, which rebuilds that file." if paths else ""
        raise StorageError(f"There is no study in {folder}: it has no study.json.{remedy}")
    return table_of(store, paths, manifest, arrays)


def table_of(store: Store, paths: list[Path], manifest: Manifest, arrays: bool) -> pd.DataFrame:
    """The runs in these parts."""
    parts, environments, recorded = [], [], manifest.get("record", [])
    histories = set().union(*map(store.recorded_in, paths))
    for path in store.by_preference(paths, recorded):
        rows = store.read_part(path, arrays=arrays)
        store.require_own(path, rows, manifest)
        if (environment := environment_of(rows)) not in environments:
            environments.append(environment)
        parts.append(rows.replace_schema_metadata())
    joined, changed = _each_run_once(_joined(parts or [_NO_ROWS]), manifest)
    parts.clear()
    former = (
        name for setting in manifest["settings"].values() for name in setting.get("measures", ())
    )
    for name in {*recorded, *former}:  # pandas would not tell a value that is missing from a NaN
        if name in joined.column_names and joined[name].null_count:
            joined = joined.append_column(f"has_{name}", joined[name].is_valid())
    joined = joined.select(sorted(joined.column_names))
    stored = joined.to_pandas(split_blocks=True, self_destruct=True)
    del joined
    table = _with_shapes(_described(stored, manifest))
    pa.default_memory_pool().release_unused()
    settings = manifest["settings"].values()
    table.attrs = {name: manifest[name] for name in ("title", "seed", "dtype")} | {
        "planned_runs": sum(setting["runs"] for setting in settings),
        "parameters": list(dict.fromkeys(_free(n) for s in settings for n in s["swept"])),
        "environments": environments,
        "failed": _failures(manifest),
        "measures": recorded,
        "has_constraints": "violation" in histories,
        "changed_runs": changed,
    }
    if race := manifest.get("race"):
        table.attrs["race_quantile"] = race.get("quantile", 0.5)  # by which its winner is chosen
        table.attrs["race_by"] = race.get("by")
    return table


def with_histories(table: pd.DataFrame, folder: Path, variants: set[str]) -> pd.DataFrame:
    """A table without arrays, with these variants' histories and fronts. Other cells are None."""
    store, keys, parts = Store(folder), ["case", "variant", "run"], []
    paths, manifest = store.parts(), store.manifest() or {}
    settings = manifest["settings"]
    wanted = pa.array(
        [key for key, own in settings.items() if own["variant"] in variants], "string"
    )
    for path in store.by_preference(paths, manifest.get("record", [])):
        if pc.any(mask := pc.is_in(store.read_part(path, ["setting"])["setting"], wanted)).as_py():
            rows = store.read_part(path).filter(mask).replace_schema_metadata()
            histories = [name for name in rows.column_names if re.match(SHOWN_ARRAYS, name)]
            parts.append(rows.select(["setting", "run", *histories]))
    found = _joined(parts).to_pandas()
    found = found.assign(**{n: [settings[k][n] for k in found["setting"]] for n in keys[:2]})
    places = np.flatnonzero(table["variant"].isin(variants))
    found = table[keys].take(places).merge(found.drop_duplicates(keys), "left", keys)
    columns = {}
    for name in found.filter(regex=SHOWN_ARRAYS):
        columns[name] = np.full(len(table), None)
        columns[name][places] = found[name].to_numpy()
    return _with_shapes(table.assign(**columns))


def with_parameters(table: pd.DataFrame, folder: Path, names: Iterable[str]) -> pd.DataFrame:
    """The table with a full column for each of these parameters: swept, fixed or default."""
    manifest = Store(folder).manifest() or {}
    values = {
        (setting["case"], setting["variant"]): with_defaults(manifest, setting) | setting["columns"]
        for setting in manifest["settings"].values()
    }
    rows = [values[key] for key in zip(table["case"], table["variant"], strict=True)]
    known = [
        name for name in names if name not in LEADING and any(name in v for v in values.values())
    ]
    return table.assign(**{name: [row.get(name) for row in rows] for name in known})


def _joined(parts: list[pa.Table]) -> pa.Table:
    """Two algorithms may report unlike things under one name. Those get the wider type."""
    kinds = collections.defaultdict(set)
    for field in (field for part in parts for field in part.schema):
        kinds[field.name].add(field.type)
    for name in (name for name, own in kinds.items() if len(own) > 1):
        is_list = any(map(pa.types.is_nested, kinds[name]))
        if is_list or pa.bool_() in kinds[name]:
            parts = [_widened(part, name, is_list) for part in parts]
    return pa.concat_tables(parts, promote_options="permissive")


def _widened(part: pa.Table, name: str, is_list: bool) -> pa.Table:
    if name not in part.column_names:
        return part
    column = part[name].combine_chunks()
    if is_list and not pa.types.is_nested(column.type):
        column = pa.LargeListArray.from_arrays(np.arange(len(column) + 1), column)
    column = column.cast(pa.large_list(pa.float64()) if is_list else pa.float64())
    return part.set_column(part.column_names.index(name), name, column)


def _each_run_once(rows: pa.Table, manifest: Manifest) -> tuple[pa.Table, int]:
    """The first row of each, and how many runs are stored once more with another result."""
    places = pc.index_in(rows["setting"], pa.array(list(manifest["settings"]), "string"))
    rows = rows.set_column(rows.column_names.index("setting"), "setting", places.cast("int64"))
    runs = rows["setting"].to_numpy() * 2**32 + rows["run"].to_numpy()
    _, first, which = np.unique(runs, return_index=True, return_inverse=True)
    if len(first) == len(rows):
        return rows, 0
    values, kept = rows["fun"].to_numpy(), rows.take(first)
    changed = len(np.unique(which[values != values[first][which]]))
    return kept.select([n for n in kept.column_names if kept[n].null_count < len(kept)]), changed


def _described(stored: pd.DataFrame, manifest: Manifest) -> pd.DataFrame:
    """In the study's order. The copy is in place of Arrow's memory, which is read-only."""
    order = np.lexsort((stored["run"], stored["setting"]))
    is_in_order = np.array_equal(order, np.arange(len(order)))
    stored = stored.copy() if is_in_order else stored.take(order).reset_index(drop=True)
    place = stored.pop("setting").to_numpy(int)
    described = _settings(manifest).take(place).reset_index(drop=True)
    rest = stored.drop(columns=LEADING)
    rest = rest[sorted(rest, key=lambda name: name.startswith("history_"))]
    rest = rest.rename(columns={name: f"final_{name}" for name in described})
    if race := manifest.get("race"):
        settings = manifest["settings"]
        choosing = np.array([race["choosing_runs"][own["problem"]] for own in settings.values()])
        rest["dropped"] = pd.Index(settings).isin(race["dropped"])[place]
        rest["confirming"] = stored["run"] >= choosing[place]
    return pd.concat([stored[LEADING], described, rest], axis=1)


def _failures(manifest: Manifest) -> list[str]:
    """Each error once, with the first setting that raised it."""
    by_error = collections.defaultdict(list)
    for key, error in manifest.get("failed", {}).items():
        by_error[error].append(manifest["settings"][key])
    return [
        f"{first['variant']} on {first['case']}{f' and {len(more):,} more' * bool(more)} ({error})"
        for error, (first, *more) in by_error.items()
    ]


def _settings(manifest: Manifest) -> pd.DataFrame:
    settings, problems = list(manifest["settings"].values()), manifest["problems"]
    columns = {
        _free(name): _uniform([setting["columns"].get(name) for setting in settings])
        for name in manifest["columns"]
    }
    columns |= {name: [setting[name] for setting in settings] for name in ("case", "variant")}
    columns["maximize"] = [_is_maximised(problems[s["problem"]]) for s in settings]
    columns["target"] = [float(s["definition"].get("target", np.nan)) for s in settings]
    optima = {key: known_optimum(problem) for key, problem in problems.items()}
    columns["known_optimum"] = [optima[setting["problem"]] for setting in settings]
    return pd.DataFrame(columns)


def _is_maximised(problem: Record) -> bool:
    if "score" in problem:
        return problem["score"] == HYPERVOLUME
    return problem["definition"].get("maximize", False)


def _with_shapes(table: pd.DataFrame) -> pd.DataFrame:
    """Arrays are stored flat. Here they have their shapes, and a front a row for each point."""
    shapes = table.filter(regex="^shape_of_")
    columns = {}
    for column in shapes:
        name = column.removeprefix("shape_of_")
        final = f"final_{name}" if f"final_{name}" in table else name
        if name not in OF_EACH_PARTICLE and not name.startswith("front_") and final in table:
            columns[final] = _reshaped(table[final], shapes[column], leading=())
        if (history := f"history_{name}") in table:
            columns[history] = _reshaped(table[history], shapes[column], leading=(-1,))
    for name, widths in ("front_x", "dim"), ("front_fun", "objective_count"):
        if name in table:
            rows = table[widths].fillna(1).to_numpy(int)[:, None]
            columns[name] = _reshaped(table[name], rows, leading=(-1,))
    return table.drop(columns=list(shapes)).assign(**columns)


def _reshaped(cells: pd.Series, shapes: Iterable[object], leading: tuple[int, ...]) -> np.ndarray:
    reshaped = cells.to_numpy(object, copy=True)
    for at, (cell, shape) in enumerate(zip(cells, shapes, strict=True)):
        if isinstance(cell, np.ndarray) and isinstance(shape, np.ndarray) and shape.all():
            reshaped[at] = cell.reshape(*leading, *shape)
    return reshaped


def _free(name: str) -> str:
    """A parameter's column, which must not be taken for one of ours."""
    return f"parameter_{name}" if name in (*LEADING, "case", "variant", "x", "nit") else name


def _uniform(values: list[Any]) -> list[Any]:
    """A column that mixes text with numbers becomes text."""
    if any(isinstance(value, str) for value in values):
        return [None if value is None else str(value) for value in values]
    return values
