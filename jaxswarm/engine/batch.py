"""Runs of one structure, from their first evaluation to their results."""

import dataclasses

import jax
import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.driver import CHUNK_SECONDS
from jaxswarm.engine.finish.estimate import Estimate
from jaxswarm.engine.finish.front import fronts_of
from jaxswarm.engine.finish.polish import Polish
from jaxswarm.engine.limits import Status
from jaxswarm.engine.loop import NOT_STARTED, BatchState
from jaxswarm.engine.records.held import Held, held_by
from jaxswarm.engine.records.history import next_page, trimmed
from jaxswarm.engine.records.results import RunResults
from jaxswarm.engine.storage import older
from jaxswarm.engine.storage.archive import Archive, named
from jaxswarm.evaluation.evaluator import Evaluator
from jaxswarm.problem.open_ranges import is_at_our_wall


class Batch:
    """Computes what a `BatchSpec` describes: first the search, and then what finishes it.

    Between the chunks of `advance`, it can be read and saved. A subclass does the search.
    """

    def __init__(self, spec: BatchSpec, evaluator: Evaluator) -> None:
        self.spec, self.evaluator = spec, evaluator
        self.step = NOT_STARTED  # the whole steps that the search has taken
        self.runs_have_ended = False  # all of them, by their budget or a stopping rule
        self.ending: Status | None = None  # once the search is over, that of runs still going
        self.finisher: Polish | Estimate | None = None
        self.reported_step = NOT_STARTED  # the last that a callback has seen
        self.record_steps = spec.record_steps
        self._pages: list[tuple[np.ndarray, Info]] = []  # earlier records, with their steps

    @property
    def done(self) -> bool:
        return self.ending is not None and (self.finisher is None or self.finisher.done)

    def advance(self, seconds: float = CHUNK_SECONDS, until: int | None = None) -> None:
        """Take one chunk: about `seconds` long, and not past the step `until`."""
        if self.ending is None and not self.runs_have_ended:
            self.search(seconds, until)
            return
        if self.ending is None:
            self.end_search(Status.RUNNING)
        if self.finisher is not None:
            self.finisher.advance(seconds)

    def search(self, seconds: float, until: int | None) -> None:
        """A chunk of the search."""
        self._turn_full_page()
        self._advance(seconds, until)

    def end_search(self, ending: Status) -> None:
        """Go on to what finishes the runs. Those that are still going get this status."""
        self.evaluator.cancel()
        self.check()
        spec = self.spec
        if spec.problem.noisy:
            state = self._batch_state().run.state
            self.finisher = Estimate(spec, self.evaluator, self._searched(ending), state)
        elif spec.polish_within is not None:
            self.finisher = Polish(spec, self.evaluator, self._searched(ending))
        self.ending = ending

    def results(self, unfinished: Status = Status.RUNNING) -> RunResults:
        """The runs as they stand. `unfinished` is the status of those that are under way."""
        if self.finisher is not None:
            runs = self.finisher.results()
        else:
            runs = self._searched(unfinished if self.ending is None else self.ending)
        x = runs.x
        if self.spec.algorithm.finds_front:
            runs.info.update(fronts_of(self.spec, self._batch_state().run.state))
            x = runs.info.front_x
        has_ended = np.isin(runs.status, ("budget", "stagnated", "max_time", "callback"))
        is_at_wall = is_at_our_wall(self.spec.problem.scales, x.reshape(-1, x.shape[-1]))
        is_lost = has_ended & is_at_wall.reshape(len(x), -1).any(axis=1)
        return dataclasses.replace(runs, status=np.where(is_lost, "unbounded", runs.status))

    def held(self) -> Held | None:
        return held_by(self.spec, lambda: self._batch_state().run.state)

    def _searched(self, unfinished: Status) -> RunResults:
        return RunResults.of(self.summary(), unfinished, self.spec.problem.maximize)

    def history(self, last_steps: np.ndarray) -> Info:
        """The records so far, as arrays of shape (runs, records, ...)."""
        pages = [*self._pages, (self.record_steps, self._records())]
        record_steps, records = zip(*pages, strict=True)
        joined = jax.tree.map(lambda *pages: _joined(pages, axis=1), *records)
        return trimmed(joined, _joined(record_steps, axis=0), last_steps)

    @property
    def next_record_step(self) -> int:
        """Of a search that goes on: the next step at which a record is taken."""
        record_steps = self.record_steps
        if self.step == record_steps[-1]:
            record_steps = next_page(record_steps, self.spec.limits)
        return int(record_steps[np.searchsorted(record_steps, self.step, side="right")])

    @property
    def share_done(self) -> float:
        """How far the runs are; one without a budget counts as nearly done at its horizon."""
        limits = self.spec.limits
        expected = int(np.max(limits.steps))
        if self.spec.run_spec.ends_unevenly:
            expected = min(int(np.max(limits.horizon)), expected)
        return 1.0 if self.done else min(max(self.step, 0) / max(expected, 1), 0.99)

    def saved(self) -> Archive | None:
        search = self._saved_search()
        if search is None:
            return None
        arrays = {"record_steps": self.record_steps, **named(self.evaluator.saved(), "evaluator")}
        for number, (steps, records) in enumerate(self._pages):
            arrays |= {f"steps_of_page.{number}": steps, **named(records, f"page.{number}")}
        archive = search.with_more(arrays, clock=self.step, reported=self.reported_step)
        # A search that was stopped goes on in the next call, once this call has had its result.
        is_stopping = self.ending == Status.CALLBACK and not self.done
        if self.finisher is not None and (self.runs_have_ended or is_stopping):
            archive = archive.with_more(self.finisher.saved(), ending=self.ending)
        return archive

    def restore(self, archive: Archive) -> None:
        archive = older.upgraded(archive)
        if self.spec.problem.objectives is not None:
            archive = older.with_named_objectives(archive)
        self.step = archive.header["clock"]
        self.reported_step = archive.header["reported"]
        self.record_steps = archive.arrays.get("record_steps", self.record_steps)
        for number in range(len(archive.under("steps_of_page"))):
            page = archive.under(f"page.{number}")
            records = Info({name: page[name] for name in self.spec.fields})
            self._pages.append((archive.arrays[f"steps_of_page.{number}"], records))
        self.evaluator.restore(archive.under("evaluator"))
        self._restore_search(archive)
        if "ending" in archive.header:
            self.end_search(Status(archive.header["ending"]))
            assert self.finisher is not None
            self.finisher.restore(archive)
        elif self.runs_have_ended and len(archive.arrays.get("closing.names", ())):
            self.end_search(Status.RUNNING)
            assert self.finisher is not None
            older.replay(self.finisher, archive)

    def _turn_full_page(self) -> None:
        if self.step == self.record_steps[-1] and not self.runs_have_ended:
            page = self.record_steps, jax.tree.map(np.array, self._records())
            self._pages.append(page)
            self.record_steps = next_page(self.record_steps, self.spec.limits)

    def last_step(self, until: int | None) -> int:
        """The step at which a chunk must end: `until`, or that of the last record."""
        last = int(self.record_steps[-1])
        return last if until is None else min(until, last)

    def _stored_state(self, archive: Archive) -> BatchState:
        like = self.spec.program_key.blank(len(self.spec))
        return BatchState(archive.tree(like.run, "run"), archive.tree(like.records, "records"))

    # The search.

    @property
    def has_begun(self) -> bool:
        """Whether there is anything to read."""
        raise NotImplementedError

    def summary(self) -> Info:
        """Each run's status, best point and measurements."""
        raise NotImplementedError

    def check(self) -> None:
        """Raise a `FlawError` if the values so far cannot be trusted."""

    def _advance(self, seconds: float, until: int | None) -> None:
        raise NotImplementedError

    def _batch_state(self) -> BatchState:
        raise NotImplementedError

    def _records(self) -> Info:
        raise NotImplementedError

    def _saved_search(self) -> Archive | None:
        raise NotImplementedError

    def _restore_search(self, archive: Archive) -> None:
        raise NotImplementedError


def _joined(pages: tuple[np.ndarray, ...], axis: int) -> np.ndarray:
    """A page begins where the one before it ends."""
    later = [np.delete(page, 0, axis) for page in pages[1:]]
    return np.concatenate([pages[0], *later], axis) if later else pages[0]
