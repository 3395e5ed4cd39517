"""Reproduce the papers: run their studies, and write results.csv, claims.csv and the figures.

Usage: python experiments/reproduce.py [PAPER ...] [--quick] [--tune] [--out FOLDER]
It can be stopped at any time; the same command resumes.
"""

import argparse
import importlib
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import pandas as pd
import tuning
from claims import judge, means
from matplotlib.figure import Figure

import jaxswarm as js
from jaxswarm.base.checks import InputError, choice
from jaxswarm.report.statistics.comparison import compare
from jaxswarm.report.statistics.published import read_published
from jaxswarm.study.describe.tables import as_list
from jaxswarm.study.store.load import with_parameters

HERE = Path(__file__).resolve().parent
PAPERS = ("arpso", "sepso", "apso", "rdpso_cdc", "forced_pso")


def shrunk(path: Path, function: str, dim: int) -> js.Study:
    """The study on one problem, with one swarm size and two runs of a few steps."""
    study = tomllib.loads(path.read_text("utf-8"))

    def covers(table: dict, key: str) -> bool:
        return function in as_list(table.get(key, function)) and dim in as_list(
            table.get("dim", dim)
        )

    problem = next(table for table in study["problem"] if covers(table, "function"))
    problem |= {"function": function, "dim": dim}
    if function.startswith("cec2013"):
        problem["instance"] = 1  # so that it needs no data
    for algorithm in study["algorithm"]:
        algorithm |= {"runs": 2, "steps": 20}
        algorithm["override"] = [o for o in algorithm.get("override", []) if covers(o, "problem")]
        if isinstance(algorithm.get("particles"), list):
            algorithm["particles"] = algorithm["particles"][:1]
    return js.Study([problem], study["algorithm"])


def tune(folder: Path, paper: ModuleType, raw: Path) -> None:
    study = js.Study.from_file(folder / "tune.toml")
    tried = tuning.summarise(study.run(raw / "tune", progress=True))
    tried.to_csv(folder / "tuning.csv", index=False, float_format="%.7g")
    if getattr(paper, "FINALS", False):
        finals = tuning.finals(folder, tried, raw / "finals")
        finals.to_csv(folder / "tuning-finals.csv", index=False, float_format="%.7g")
        tried = pd.concat([finals, tried], ignore_index=True)  # a finalist goes before the rest
    for path in folder.glob("*.toml"):
        tuning.write_overrides(path, tried)


def products(
    folder: Path, paper: ModuleType, raw: Path, quick: bool
) -> Iterator[tuple[str, object]]:
    """Each file's name with its table or figure."""
    tables = {}
    for path in sorted(set(folder.glob("*.toml")) - {folder / "tune.toml"}):
        is_probe = path.stem.startswith("probe-")  # it looks into a result that is worse
        if quick and is_probe:
            continue
        print(f"{folder.name}/{path.name}", flush=True)
        study = shrunk(path, *paper.QUICK) if quick else js.Study.from_file(path)
        table = study.run(raw / path.stem, progress=not quick)
        tables[path.stem] = with_parameters(table, raw / path.stem, ["particles"])
        if is_probe:
            yield f"{path.stem}.csv", means(table)

    def joined(names: tuple[str, ...]) -> pd.DataFrame:
        return pd.concat([tables[name] for name in names], ignore_index=True)

    published = read_published(folder / "published.csv")
    yield "results.csv", compare(joined(paper.COMPARED), published, paper.PRECISION)
    judged = [
        judge(claim, joined(names), paper.PRECISION)
        for names, claims in paper.CLAIMS.items()
        for claim in claims
    ]
    yield "claims.csv", pd.DataFrame(judged)
    if hasattr(paper, "outputs"):
        yield from paper.outputs(tables, published, quick)


def reproduce(name: str, raw: Path, quick: bool, retune: bool) -> None:
    folder, paper = HERE / name, importlib.import_module(f"{name}.paper")
    if retune and (folder / "tune.toml").exists():
        tune(folder, paper, raw)
    for file, product in products(folder, paper, raw, quick):
        path = (raw if quick else folder) / file
        if isinstance(product, Figure):
            product.savefig(path, dpi=80)
        else:
            product.to_csv(path, index=False, float_format="%.6g")
        if file == "results.csv" and not quick:
            print(product.query("statistic == 'mean'")["verdict"].value_counts().to_dict())
        print(f"Wrote {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(PAPERS)}; by default all")
    parser.add_argument("--out", type=Path, help="the folder for raw runs; by default results/")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--tune", action="store_true", help="first redo the sweep for open settings")
    form.add_argument(
        "--quick", action="store_true", help="only check that all works; no committed file changes"
    )
    arguments = parser.parse_args()
    try:
        names = [choice("paper", name, PAPERS) for name in arguments.papers or PAPERS]
        if "rdpso_cdc" in names and not arguments.quick:
            js.benchmarks.cec2013(6)  # say now, not in an hour, if its data is missing
        with tempfile.TemporaryDirectory() as scratch:
            out = arguments.out or (Path(scratch) if arguments.quick else HERE.parent / "results")
            for name in names:
                raw = out / ("quick" if arguments.quick else "") / name
                reproduce(name, raw, arguments.quick, arguments.tune)
    except InputError as error:
        parser.exit(2, f"Error: {error}\n")


if __name__ == "__main__":
    main()
