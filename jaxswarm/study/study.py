"""A study as users describe it, in Python or in TOML."""

import contextlib
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import jax
import pandas as pd

from jaxswarm.core import checks
from jaxswarm.core.checks import InputError
from jaxswarm.core.problem import float_dtype
from jaxswarm.solve.files import require_format
from jaxswarm.solve.progress import Progress
from jaxswarm.study.entries import SHARED_KEYS, algorithm_entries, problem_entries
from jaxswarm.study.execute import LocalWorkers, Workers, execute
from jaxswarm.study.load import load
from jaxswarm.study.manifest import make_manifest, require_extension
from jaxswarm.study.plan import Hardware, Plan, local_hardware, make_groups, make_plan
from jaxswarm.study.settings import expand
from jaxswarm.study.store import Store
from jaxswarm.study.tables import Place, as_list, checked_table
from jaxswarm.study.text import parse_toml, read_text

FORMAT = 1  # of study files; one without a version is of the first
DEFAULTS = {"version": 1, "title": "", "runs": 50, "seed": 0, "dtype": "float64", "history": 32}
PLURALS = {"problems": "problem", "algorithms": "algorithm"}

PathLike = str | os.PathLike[str]


class Study:
    """Algorithms × problems × parameters × runs. All of it is checked on construction.

    The arguments are the tables and keys of a study file (see docs/studies.md). A list is an
    axis of the sweep, and a tuple is one value.

    >>> import jaxswarm as js
    >>> study = js.Study(
    ...     problems=[{"function": "rastrigin", "dim": 5}],
    ...     algorithms=[{"name": "pso", "inertia": [0.4, 0.7]}],
    ...     runs=10,
    ...     steps=100,
    ... )
    >>> study.run().groupby("inertia").size().to_dict()
    {0.4: 10, 0.7: 10}
    """

    def __init__(self, problems: Any, algorithms: Any, **options: Any) -> None:
        self._read(
            {"problem": problems, "algorithm": algorithms, **options}, Place("Study"), Path()
        )

    @classmethod
    def from_file(cls, path: PathLike) -> Self:
        """Read a study file. Files that it names are looked for beside it."""
        path, study = Path(path), object.__new__(cls)
        text = read_text(path)
        study._read(parse_toml(path, text), Place(str(path), tuple(text.split("\n"))), path.parent)
        return study

    def run(
        self,
        out: PathLike | None = None,
        *,
        batch_size: int | None = None,
        client: Any = None,
        checkpoint_every: float = 60.0,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Compute what `out` does not hold yet, and return the whole table as `js.load` does.

        Args:
            out: the study's folder. Without one, nothing is kept on disk.
            batch_size: runs computed at once; by default what suits the device's memory.
            client: a Dask `Client`, or a scheduler's address.
            checkpoint_every: seconds between the checkpoints of a long batch.
            progress: show progress; by default only on a terminal.
        """
        with contextlib.ExitStack() as stack:
            if out is None:
                out = stack.enter_context(tempfile.TemporaryDirectory())
            self._compute(Path(out), batch_size, client, checkpoint_every, progress)
            return load(out)

    def _read(self, document: Mapping[str, Any], place: Place, folder: Path) -> None:
        document = {PLURALS.get(str(key).lower(), key): value for key, value in document.items()}
        version = next((v for key, v in document.items() if str(key).lower() == "version"), 1)
        require_format(Path(place.name), version, FORMAT)
        known = (*DEFAULTS, *SHARED_KEYS, *PLURALS.values())
        table: dict[str, Any] = DEFAULTS | checked_table(document, known, place)
        with place.blamed():
            self._options = options = {
                "title": str(table["title"]),
                "seed": checks.count("seed", table["seed"], 0, 2**63 - 1),
                "dtype": float_dtype(table["dtype"]).name,
                "history": checks.count("history", table["history"], 4, 100_000),
            }
            for section in PLURALS.values():
                if not as_list(table.get(section, [])):
                    raise InputError(f"A study needs at least one [[{section}]].")
        shared = {key: table[key] for key in SHARED_KEYS if key in table}

        with self._precision():  # also while the user's files are imported
            problems = [
                entry
                for at, given in enumerate(as_list(table["problem"]))
                for entry in problem_entries(given, shared, place.inside("problem", at))
            ]
            algorithms = [
                entry
                for at, given in enumerate(as_list(table["algorithm"]))
                for entry in algorithm_entries(given, folder, place.inside("algorithm", at))
            ]
            settings = expand(problems, algorithms, options["seed"], options["dtype"], folder)  # type: ignore[arg-type]
            self._settings = settings
            self._groups = make_groups(settings, options["history"])  # type: ignore[arg-type]
            self._manifest = make_manifest(settings, options)

    def _precision(self) -> Any:
        return jax.enable_x64(self._options["dtype"] == "float64")

    def _plan(
        self, out: Path | None, batch_size: int | None, hardware: Hardware | None = None
    ) -> Plan:
        """What is left to do. Writes nothing."""
        batch_size = None if batch_size is None else checks.count("batch_size", batch_size)
        stored, sizes = {}, {}
        if out is not None and (earlier := Store(out).manifest()):
            require_extension(earlier, self._manifest, out)
            stored, sizes = Store(out).stored_runs(earlier), earlier["batch_sizes"]
        return make_plan(self._groups, stored, sizes, hardware or local_hardware(), batch_size)

    def _compute(
        self, out: Path, batch_size: int | None, client: Any, seconds: float, progress: bool | None
    ) -> Plan:
        seconds = checks.number("checkpoint_every", seconds, positive=True)
        if batch_size is not None:
            checks.count("batch_size", batch_size)
        store = Store(out)
        with _workers(client) as workers, store.writing():
            plan = self._plan(out, batch_size, workers.hardware())
            store.tidy(finished=False)
            store.save_manifest(self._manifest | {"batch_sizes": plan.batch_sizes})
            with Progress("study", progress) as shown:
                execute(plan, store, workers, seconds, shown)
            store.tidy(finished=True)
        return plan


def _workers(client: Any) -> contextlib.AbstractContextManager[Workers]:
    if client is None:
        return contextlib.nullcontext(LocalWorkers())
    try:
        from jaxswarm.study.cluster import cluster_workers
    except ImportError:
        raise InputError('Dask is not installed: in a clone, run pip install ".[dask]".') from None
    return cluster_workers(client)
