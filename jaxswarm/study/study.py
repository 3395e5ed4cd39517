"""A study as users describe it, in Python or in TOML."""

import contextlib
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import pandas as pd

from jaxswarm.algorithms.auto.editions import EDITION, FIRST_RELEASE_OF, edition_of
from jaxswarm.base import checks, machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.files import StorageError, require_format
from jaxswarm.base.jax_settings import JaxSettings, as_process_is_now, precision
from jaxswarm.base.progress import Progress
from jaxswarm.engine.limits import SHARED_KEYS
from jaxswarm.fronts.results import why_poor
from jaxswarm.fronts.scores import UNREACHED
from jaxswarm.identity.behaviour import as_it_behaves
from jaxswarm.problem.problem import float_dtype
from jaxswarm.study.describe.entries import algorithm_entries, problem_entries
from jaxswarm.study.describe.functions import forget_files, watching_imports
from jaxswarm.study.describe.measures import read_recording
from jaxswarm.study.describe.settings import expand
from jaxswarm.study.describe.tables import Place, as_list, checked_table
from jaxswarm.study.describe.text import parse_toml, read_text
from jaxswarm.study.run.execute import Execution
from jaxswarm.study.run.groups import make_groups
from jaxswarm.study.run.memory import Hardware, local_hardware
from jaxswarm.study.run.plan import Plan, make_plan
from jaxswarm.study.run.race import Race
from jaxswarm.study.run.workers import LocalWorkers, Workers
from jaxswarm.study.store.folder import Store
from jaxswarm.study.store.load import load
from jaxswarm.study.store.manifest import Manifest, after_running, code_identities, make_manifest
from jaxswarm.study.store.resume import Continuation, continuation
from jaxswarm.study.store.values import unreached_cases

FORMAT = 1  # of study files; one without a version is of the first
DEFAULTS = {"version": 1, "title": "", "seed": 0, "dtype": "float64", "history": 32, "record": ()}
PLURALS = {"problems": "problem", "algorithms": "algorithm"}
CHANGED = (
    "Note: {:,} runs ended otherwise than before, as happens on another device or with other "
    "versions. The table has the new ones. Take the measure out of record to see the earlier ones."
)

PathLike = str | os.PathLike[str]


class RunCounts(NamedTuple):
    planned: int
    stored: int
    new: int


class Study:
    """Algorithms × problems × parameters × runs. All of it is checked on construction.

    The arguments are the tables and keys of a study file. A list is an axis of the sweep, and a
    tuple is one value. A study can have up to 250,000 settings and 100 million runs.

    Run k has the same random key in every setting. It equals run k of `js.minimize`, if that has
    the study's seed and precision. Mind that a `js.Problem` rounds its bounds to the precision that
    JAX has when you build it.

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

    _edition = EDITION  # of `auto`; or an earlier one, for a folder that was begun with it

    def __init__(self, problems: Any, algorithms: Any, **options: Any) -> None:
        self._read(
            {"problem": problems, "algorithm": algorithms, **options}, Place("Study"), Path()
        )

    @classmethod
    def from_file(cls, path: PathLike) -> Self:
        """Read a study file. Files that it names are looked for beside it.

        It may be in UTF-8, UTF-16 or UTF-32. Any other file is read in the system's code page on
        Windows, and as Windows-1252 elsewhere, and a note says so.
        """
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
        redo: str | Sequence[str] = (),
        race: bool = False,
        by: str | None = None,
    ) -> pd.DataFrame:
        """Compute what `out` does not hold yet, and return the whole table as `js.load` does.

        Args:
            out: the study's folder. Without one, nothing is kept on disk.
            batch_size: runs in a batch, of which two are under way; by default what suits the
                device's memory.
            client: a Dask `Client`, or a scheduler's address.
            checkpoint_every: seconds between the checkpoints of a long batch.
            progress: show progress; by default only on a terminal.
            redo: labels of problems, variants or measures whose runs are to be computed anew.
            race: give no more runs to settings that prove significantly worse than the best.
            by: the measure that decides the race, such as "gap" or "max:diversity".

        If one setting raises an error, the others still finish, and the error then names it. A
        second process that tries to write to `out` is refused. `redo` removes stored runs, so leave
        it out again when you resume.

        Batches:
            Runs are spread over all local devices, whatever their number. On a CPU, a batch is
            limited to a few seconds of work. It moves at most 32 million coordinates on each
            device, so that one batch is stored while the next is computed. It also leaves the host
            room for four copies of its state, which saving takes.

            The estimate of memory allows for the largest matrix product or sort in a step. It
            cannot foresee the objective's other arrays, so you may need a smaller `batch_size`.

            A checkpoint serves only a batch of the same runs. If another `batch_size` or added runs
            cut the batches differently, their runs start over, and a note says so.

        New measures:
            Runs that lack a measure in `record` are computed again. On another device or with other
            versions, a run may end otherwise than before. The table then has the new run, so that
            a row never mixes two. Run the study without the measure, and it has the earlier one.
        """
        with contextlib.ExitStack() as stack:
            if out is None:
                out = stack.enter_context(tempfile.TemporaryDirectory())
            if self._is_outdated():
                self._read(*self._source)
            self._compute(Path(out), batch_size, client, checkpoint_every, progress, redo, race, by)
            return load(out)

    def _read(self, document: Mapping[str, Any], place: Place, folder: Path) -> None:
        with place.blamed():
            checks.shallow("The study", document)
        self._source = _copied(document), place, folder.resolve()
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

        forget_files()
        with self._precision(), watching_imports():
            self._read_under = JaxSettings.current()
            problems = [
                entry
                for at, given in enumerate(as_list(table["problem"]))
                for entry in problem_entries(
                    given, shared, place.inside("problem", at), self._edition
                )
            ]
            algorithms = [
                entry
                for at, given in enumerate(as_list(table["algorithm"]))
                for entry in algorithm_entries(
                    given, folder, place.inside("algorithm", at), self._edition
                )
            ]
            with place.blamed("record"):
                functions = (entry.table["function"] for entry in problems)
                recording = read_recording(table["record"], folder, functions)
            with machine.on_cpu():  # this process may be only the client of a cluster
                settings = expand(problems, algorithms, options["seed"], options["dtype"], folder)  # type: ignore[arg-type]
            self._settings = settings
            with as_it_behaves(*(code.behaviour for code in code_identities(settings).values())):
                self._groups = make_groups(settings, options["history"], recording)  # type: ignore[arg-type]
            with machine.on_cpu():
                manifest = make_manifest(settings, options)
            self._manifest: Manifest = manifest | {"auto": self._edition}

    @contextlib.contextmanager
    def _precision(self) -> Iterator[None]:
        dtype = self._options["dtype"]
        # Not `precision(dtype)`, which would try float64 on a device that a client does not need.
        with as_process_is_now(), jax.enable_x64(dtype == "float64"), precision("float32"):
            yield

    def _is_outdated(self) -> bool:
        """Whether JAX's settings, or anything that the user's functions read, may have changed."""
        with self._precision():
            if JaxSettings.current() != self._read_under:
                return True
        records = self._manifest["settings"].values()
        if self._manifest["code"] or any("built" in record for record in records):
            return True
        return any(s.case.is_users or "schedules" in s.description for s in self._settings)

    def _follow(self, store: Store | None) -> None:
        """Take `auto` to be the edition that the folder was begun with."""
        edition = (store and store.auto_edition()) or EDITION
        if edition == self._edition:
            return
        is_newer = any(edition_of(s.run_spec.algorithm) > edition for s in self._settings)
        was_older = edition > self._edition
        self._edition, self._manifest = edition, self._manifest | {"auto": edition}
        scales = (setting.case.problem.scales for setting in self._settings)
        if is_newer or was_older or any(each is not None and each.warp for each in scales):
            self._read(*self._source)
        if is_newer:
            which = "auto_v1" if edition == 1 else "the one of that release"
            release = FIRST_RELEASE_OF[edition]
            print(
                f"Note: this folder is from jaxswarm {release}, so its auto is {which}.",
                file=sys.stderr,
            )

    def _plan(
        self,
        out: Path | None,
        batch_size: int | None,
        hardware: Hardware | None = None,
        redo: str | Sequence[str] = (),
    ) -> tuple[Plan, Continuation]:
        """What is left to do. Writes nothing, but may call a plain objective a few times."""
        batch_size = None if batch_size is None else checks.count("batch_size", batch_size)
        store = None if out is None else Store(out)
        self._follow(store)
        with self._precision(), machine.on_cpu():
            known = continuation(self._settings, self._manifest, store, as_list(redo))
        hardware = hardware or local_hardware()
        return make_plan(self._groups, known.stored, known.batch_sizes, hardware, batch_size), known

    def _compute(
        self,
        out: Path,
        batch_size: int | None = None,
        client: Any = None,
        seconds: float = 60.0,
        progress: bool | None = None,
        redo: str | Sequence[str] = (),
        race: bool = False,
        by: str | None = None,
    ) -> RunCounts:
        seconds = checks.number("checkpoint_every", seconds, positive=True)
        if batch_size is not None:
            checks.count("batch_size", batch_size)
        store = Store(out)
        self._follow(store)
        racing = self._race(store, race, by)
        with _workers(client) as workers, store.writing(), self._precision(), watching_imports():
            if racing and (note := racing.note_on_measure()):
                print(note, file=sys.stderr)
            plan, known = self._plan(out, batch_size, workers.hardware(), redo)
            if (
                plan.batches
                and not plan.hardware.has_float64
                and self._options["dtype"] == "float64"
            ):
                raise InputError(machine.NO_FLOAT64)
            for concern in self._concerns(plan):
                warnings.warn(concern, UserWarning, stacklevel=3)
            # Without study.json, nothing shows which study a checkpoint is from.
            store.tidy(finished=store.manifest() is None)
            if known.redone:
                store.remove_runs(known.redone)
            sizes = known.batch_sizes if racing else plan.batch_sizes
            manifest = known.manifest | {"batch_sizes": sizes}
            store.save_manifest(manifest)
            if not racing and (note := plan.note_on_checkpoints(store)):
                print(note, file=sys.stderr)
            if note := known.note_on_measures:
                print(note, file=sys.stderr)
            if known.is_rebuilt:
                print(f"Note: {out} had no study.json, so it was rebuilt.", file=sys.stderr)
            execution = Execution(store, workers, seconds)
            try:
                with Progress("study", progress) as shown:
                    execution.run(
                        racing.plans(plan.hardware, batch_size) if racing else [plan], shown
                    )
            finally:
                notes = {"failed": execution.failed, "race": racing and racing.record}
                manifest = after_running(manifest, self._settings)
                with contextlib.suppress(StorageError):  # it must not hide why the study stopped
                    store.save_manifest(manifest | {k: note for k, note in notes.items() if note})
            store.tidy(finished=True)
        if known.unmeasured and (changed := load(out, arrays=False).attrs["changed_runs"]):
            print(CHANGED.format(changed), file=sys.stderr)
        if any(setting.case.score is not None for setting in self._settings):
            for case in unreached_cases(load(out, arrays=False)):
                message = f"On {case}, the hypervolume of every run is 0: {UNREACHED}"
                warnings.warn(message, UserWarning, stacklevel=3)
        new = execution.runs_stored - (plan.runs - plan.runs_left)
        return RunCounts(plan.runs, execution.runs_stored, new)

    def _race(self, store: Store, race: bool, by: str | None) -> Race | None:
        if checks.flag("race", race):
            return Race(self._groups, store, by)
        if by is not None:
            raise InputError(
                "--by (by= in Python) names the measure of a race, so it needs --race."
            )
        return None

    def _concerns(self, plan: Plan) -> list[str]:
        """What to warn of before the work. An objective on the host warns when it is called."""
        objectives = (setting.case.objective for setting in self._settings)
        fallbacks = (o.options.warning for o in objectives if o.host is None)
        specs = (setting.run_spec for setting in self._settings)
        poor = (why_poor(spec.algorithm, spec.problem.objective_count) for spec in specs)
        return [*filter(None, dict.fromkeys([*fallbacks, *poor])), *plan.concerns()]


def _copied(table: Any) -> Any:
    """The tables and lists anew, so that the caller may reuse them. Data is not copied."""
    if type(table) is dict:
        return {key: _copied(value) for key, value in table.items()}
    return [_copied(item) for item in table] if type(table) is list else table


def _workers(client: Any) -> contextlib.AbstractContextManager[Workers]:
    if client is None:
        return contextlib.nullcontext(LocalWorkers())
    try:
        from jaxswarm.study.run.cluster import cluster_workers
    except ImportError:
        raise InputError('Dask is not installed: in a clone, run pip install ".[dask]".') from None
    return cluster_workers(client)
