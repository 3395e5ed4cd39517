"""A study's histories in the format of IOHprofiler, for IOHanalyzer and iohinspector."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxswarm.base.files import file_name, output_folder, write_atomically
from jaxswarm.report.contests.cases import SuiteCase, suite_cases
from jaxswarm.study.store.manifest import Manifest
from jaxswarm.study.store.values import best_histories, optimum_of

VERSION = "0.3.22"  # of IOHexperimenter, whose format this is


def write_iohprofiler(table: pd.DataFrame, manifest: Manifest, folder: Path) -> None:
    """A folder for each variant, and in it a JSON file for each function, with its dimensions."""
    output_folder(folder)
    definitions = {
        setting["case"]: manifest["problems"][setting["problem"]]["definition"]
        for setting in manifest["settings"].values()
    }
    names = {case: _function_name(case, definition) for case, definition in definitions.items()}
    members = {names[case]: member for case, member in suite_cases(manifest).items()}
    numbers = _function_ids(list(dict.fromkeys(names.values())), members)
    given = table["case"].map({case: own.get("instance", 1) for case, own in definitions.items()})
    instances = np.where(given.map(lambda each: isinstance(each, str)), table["run"] + 1, given)
    parameters = [name for name in table.attrs["parameters"] if name != "instance"]
    table = table.assign(function=table["case"].map(names), instance=instances)
    for at, (variant, own) in enumerate(table.groupby("variant", sort=False), 1):
        home = folder / file_name(at, variant)
        for name, rows in own.groupby("function", sort=False):
            stem = f"f{file_name(numbers[name], name).replace('-', '_')}"
            (home / f"data_{stem}").mkdir(parents=True, exist_ok=True)
            first = rows.iloc[0]
            description = {
                "version": VERSION,
                "suite": members[name].suite.name if name in members else "jaxswarm",
                "function_id": numbers[name],
                "function_name": name,
                "maximization": bool(first["maximize"]),
                "algorithm": {"name": variant, "info": first["algorithm"]},
                "attributes": ["evaluations", "raw_y"],
                # iohinspector evaluates these strings, so text must be a quoted literal.
                "experiment_attributes": [
                    {f"parameter_{p}": _literal(first[p])} for p in parameters if pd.notna(first[p])
                ],
                "scenarios": [
                    _scenario(runs, home, f"data_{stem}/IOHprofiler_f{numbers[name]}_DIM{dim}.dat")
                    for dim, runs in rows.groupby("dim")
                ],
            }
            write_atomically(home / f"IOHprofiler_{stem}.json", json.dumps(description).encode())


def _function_name(case: str, definition: Mapping[str, Any]) -> str:
    """Cases that differ only in their dimension and instance are one function."""
    name = case.replace(f", {definition['dim']}-D", "", 1)
    return name.replace(f" instance {definition.get('instance')}", "", 1).removesuffix(",")


def _function_ids(names: list[str], members: Mapping[str, SuiteCase]) -> dict[str, int]:
    """A suite's own numbers. Readers tell functions apart by them, so a taken one gains 100."""
    numbers: dict[str, int] = {}
    for at, name in sorted(enumerate(names, 1), key=lambda pair: pair[1] not in members):
        number = members[name].number if name in members else at
        while number in numbers.values():
            number += 100
        numbers[name] = number
    return numbers


def _literal(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.generic) else value)


def _scenario(rows: pd.DataFrame, home: Path, path: str) -> dict[str, Any]:
    offset = 0 if rows["maximize"].iloc[0] else np.nan_to_num(optimum_of(rows))
    lines, runs = [], []
    histories = rows["history_nfev"], best_histories(rows), rows["x"], rows["instance"]
    for nfev, best, x, instance in zip(*histories, strict=True):
        best = np.clip(best - offset, -sys.float_info.max, sys.float_info.max)
        improved = np.flatnonzero(np.diff(best, prepend=np.nan) != 0)
        kept = {1: best[0]}  # readers count the runs by this row
        kept |= {int(nfev[at]): best[at] for at in (*improved, -1)}
        lines += ["evaluations raw_y", *(f"{count} {float(y)!r}" for count, y in kept.items())]
        found = {"evals": int(nfev[improved[-1]]), "y": float(best[-1]), "x": x.tolist()}
        runs.append({"instance": int(instance), "evals": int(nfev[-1]), "best": found})
    write_atomically(home / path, "\n".join([*lines, ""]).encode())
    return {"dimension": int(rows["dim"].iloc[0]), "path": path, "runs": runs}
