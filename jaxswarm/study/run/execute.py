"""Handing batches to workers, and storing what comes back."""

import collections
import itertools
import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, wait

import numpy as np
import pyarrow as pa

from jaxswarm.base.files import StorageError
from jaxswarm.base.progress import Progress
from jaxswarm.engine.storage.archive import Archive, DamagedError
from jaxswarm.problem.objective.bare import AbsentError
from jaxswarm.problem.objective.check import MiscompiledError
from jaxswarm.problem.objective.prepare import DEFAULT_COMPILER
from jaxswarm.study.run.groups import Group, PlannedBatch
from jaxswarm.study.run.plan import Plan
from jaxswarm.study.run.teams import PlannedTeam
from jaxswarm.study.run.work import BatchRequest, Finished, Paused
from jaxswarm.study.run.workers import Outcome, Workers, WorkersError
from jaxswarm.study.store.folder import Store

MOST_NAMED = 5


class Execution:
    """Computes a plan's batches, with a checkpoint of each after every `seconds`.

    A batch that fails stops its own group alone. Its error is raised once the others are done.
    """

    def __init__(self, store: Store, workers: Workers, seconds: float) -> None:
        self._store, self._workers, self._seconds = store, workers, seconds
        self._suspects: set[Group] = set()  # whose team has failed, so that they go on alone
        self._waiting: collections.deque[PlannedTeam] = collections.deque()
        self._pending: dict[Outcome, PlannedTeam] = {}
        self._failures: dict[Group, Exception] = {}
        self._miscompiled: set[Group] = set()
        self._checked: set[Group] = set()
        self._runs = self.runs_stored = self._updates_stored = 0

    @property
    def failed(self) -> dict[str, str]:
        """Each failed setting's error."""
        return {
            setting.key: _in_brief(error)
            for group, error in self._failures.items()
            for setting in group.settings
        }

    def run(self, plans: Iterable[Plan], shown: Progress) -> None:
        """Each plan is complete before the next is asked for."""
        try:
            for plan in plans:
                self._run(plan, shown)
        except (KeyboardInterrupt, WorkersError) as error:
            self._workers.stop()
            for outcome, team in self._pending.items():
                if outcome.done() and outcome.exception() is None:
                    self._take(team, outcome)
            error.add_note(f"{self._kept()} Run the study again, in the same way, to resume it.")
            raise
        finally:
            self._workers.stop()
        for failure in self._failures.values():
            names = [group.title for group in self._failures]
            more = f", and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
            failure.add_note(
                f"Failed: {'; '.join(names[:MOST_NAMED])}{more}. All other settings have finished. "
                f"{self._kept()} You can drop the failed settings from the study, or mend the "
                "cause and give the problem's or the variant's label to --redo (redo= in Python)."
            )
            raise failure

    def _run(self, plan: Plan, shown: Progress) -> None:
        waiting, pending, workers = self._waiting, self._pending, self._workers
        waiting.extend(plan.teams)
        self._runs, self.runs_stored = plan.runs, plan.runs - plan.runs_left
        updates, self._updates_stored = sum(batch.updates for batch in plan.batches), 0
        while waiting or pending:
            while waiting and len(pending) < workers.slots():
                self._submit(waiting.popleft())
            workers.expect(waiting)
            for outcome in wait(pending, timeout=0.5, return_when=FIRST_COMPLETED).done:
                self._take(pending.pop(outcome), outcome)
            under_way = [*pending.values(), *itertools.islice(waiting, workers.slots())]
            done = self._updates_stored + sum(
                batch.share_done * batch.updates for team in under_way for batch in team.batches
            )
            shown.update(done / updates, f"{self.runs_stored:,} of {self._runs:,} runs stored")

    def _submit(self, team: PlannedTeam) -> None:
        team = team.of(batch for batch in team.batches if batch.group not in self._failures)
        if not team.is_alone and any(batch.group in self._suspects for batch in team.batches):
            self._waiting.extendleft(map(PlannedTeam.alone, team.batches))
        elif team.batches:
            requests = [self._request(batch, team) for batch in team.batches]
            self._pending[self._workers.submit(team, requests)] = team

    def _request(self, batch: PlannedBatch, team: PlannedTeam) -> BatchRequest:
        path, checkpoint = self._store.checkpoint_path(batch.key), None
        if path.exists():
            try:
                checkpoint = Archive.read(path)
            except DamagedError:
                print(f"Note: {path} is damaged, so its runs start over.", file=sys.stderr)
                path.unlink()
        return BatchRequest(
            group=team.groups[batch.group],
            seat=team.seats[batch],
            rows=batch.rows,
            indices=batch.indices,
            capacity=batch.capacity,
            seconds=self._seconds,
            checkpoint=checkpoint,
            settings=[setting.key for setting in batch.settings],
            tuned_compiler=batch.group not in self._miscompiled,
            instances=batch.instances,
            scores=[batch.group.settings[row].case.score for row in batch.rows],
            is_all_work=batch.capacity >= batch.group.runs,
            recorded=batch.settings[0].recorded,
        )

    def _take(self, team: PlannedTeam, outcome: Outcome) -> None:
        try:
            results = dict(zip(team.batches, outcome.result() or (), strict=False))
            for batch, result in results.items():
                if isinstance(result, Finished) and batch.group not in self._checked:
                    self._check(batch, result)
        except (WorkersError, StorageError, Warning):
            raise
        except Exception as error:
            self._fail(team, error)
            return
        for batch, result in results.items():
            self._save(batch, result)
        unfinished = (b for b in team.batches if not isinstance(results.get(b), Finished))
        self._waiting.appendleft(team.of(unfinished))

    def _fail(self, team: PlannedTeam, error: Exception) -> None:
        group = team.batches[0].group
        if not team.is_alone:  # alone, each shows whether the fault is its own
            if not isinstance(error, AbsentError | MiscompiledError):
                print(
                    f"Note: the program that {group.title} shares with others has failed "
                    f"({_in_brief(error)}). Its batches go on one by one.",
                    file=sys.stderr,
                )
            self._suspects.update(batch.group for batch in team.batches)
            self._waiting.appendleft(team)
        elif isinstance(error, MiscompiledError):
            if group not in self._miscompiled:
                self._miscompiled.add(group)
                warnings.warn(DEFAULT_COMPILER.format(error), UserWarning, stacklevel=7)
            self._waiting.appendleft(team)
        else:
            self._failures.setdefault(group, error)

    def _check(self, batch: PlannedBatch, result: Finished) -> None:
        """The first results of each group are compared with the plain function."""
        own = np.flatnonzero(batch.rows == batch.rows[0])
        values, points = (result.columns[name].take(own) for name in ("fun", "x"))
        batch.settings[0].case.check_results(
            points.flatten().to_numpy().reshape(len(own), -1), values.to_numpy()
        )
        self._checked.add(batch.group)

    def _save(self, batch: PlannedBatch, result: Finished | Paused) -> None:
        if isinstance(result, Paused):
            batch.share_done = result.share_done
            self._store.save_checkpoint(batch.key, result.checkpoint)
            return
        settings, places = batch.settings, np.unique(batch.rows, return_inverse=True)[1]
        names = {
            "setting": [setting.key for setting in settings],
            "algorithm": [setting.entry.label for setting in settings],
            "problem": [setting.case.entry.label for setting in settings],
            "dim": [setting.case.problem.dim for setting in settings],
        }
        columns = {name: pa.array(values).take(places) for name, values in names.items()}
        columns["run"] = pa.array(batch.indices.astype(np.int64))
        columns |= _named_variables(batch, result.columns["x"])
        self._store.save_part(
            pa.table(result.columns | columns), result.environment, result.witnesses
        )
        self._store.checkpoint_path(batch.key).unlink(missing_ok=True)
        self._updates_stored += batch.updates
        self.runs_stored += len(batch.rows)

    def _kept(self) -> str:
        checkpoints = len(self._store.checkpoints())
        others = f", and checkpoints of others ({checkpoints:,})" if checkpoints else ""
        return f"{self._store.folder} holds {self.runs_stored:,} of {self._runs:,} runs{others}."


def _in_brief(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip()[:300]}"


def _named_variables(batch: PlannedBatch, x: pa.Array) -> dict[str, pa.Array]:
    """A column such as "x.rate" for each of the best point's single numbers and choices."""
    if (tree := batch.group.settings[0].case.objective.tree) is None:
        return {}
    rows = x.flatten().to_numpy().reshape(len(x), -1)
    columns = tree.columns(rows).items()
    return {f"x.{n}": pa.array(list(map(str, v)) if v.dtype == object else v) for n, v in columns}
