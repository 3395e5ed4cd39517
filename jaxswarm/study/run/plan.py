"""The batches that a study has yet to compute, and what to know of them beforehand."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxswarm.algorithms.papers.sepso import Collisions
from jaxswarm.study.run.groups import Group, PlannedBatch, cut
from jaxswarm.study.run.memory import Hardware
from jaxswarm.study.run.teams import PlannedTeam, make_teams, shared_sizes, sharers
from jaxswarm.study.store.folder import Store

MOST_COLLIDING = 20_000  # particles; with more, one step of one run takes seconds
BATCH_SIZE = "a smaller --batch-size"


@dataclasses.dataclass
class Plan:
    """The batches that remain to be computed."""

    batches: list[PlannedBatch]
    batch_sizes: dict[str, int]
    runs: int  # of the whole study
    hardware: Hardware
    capacities: dict[Group, int]  # of all groups that are to have a seat in a program
    most_runs: int | None  # at once, if the user has said so
    joins_variants: bool = True

    @property
    def runs_left(self) -> int:
        return sum(len(batch.rows) for batch in self.batches)

    @functools.cached_property
    def teams(self) -> list[PlannedTeam]:
        return make_teams(
            self.batches, self.capacities, self.hardware, self.most_runs, self.joins_variants
        )

    def facts(self) -> dict[str, Any]:
        """What `--dry-run` prints."""
        budgets = [(len(batch.rows), batch.group.run_evaluations) for batch in self.batches]
        open_ended = any(each is None for _, each in budgets)
        distinct = {team.suites: team for team in self.teams}.values()
        return {
            "runs": self.runs,
            "runs_left": self.runs_left,
            "batches": len(self.teams),
            "compilations": len({team.program for team in distinct}),
            "batch_bytes": max((team.bytes(self.hardware) for team in self.teams), default=0),
            "evaluations": None if open_ended else sum(n * (each or 0) for n, each in budgets),
        }

    def note_on_checkpoints(self, store: Store) -> str:
        """Empty if it goes on from all that are there."""
        found = set(store.checkpoints())
        lost = found and found - {store.checkpoint_path(batch.key) for batch in self.batches}
        if not lost:
            return ""
        return (
            f"Note: {len(lost):,} of the {len(found):,} checkpoints are not used, since the runs, "
            "the measures or the batch size have changed. Their runs start over."
        )

    def concerns(self) -> Iterator[str]:
        """What is likely to keep the plan from finishing."""
        for batch in self._first_batches():
            group, total = batch.group, self.hardware.total_memory
            run_bytes = group.run_bytes(self.hardware)
            needed = batch.capacity * run_bytes
            if needed > total:
                remedy = "fewer particles or dimensions" if run_bytes > total else BATCH_SIZE
                yield (
                    f"{group.title} needs about {needed / 1e9:,.0f} GB of memory for one batch, "
                    f"and there are {total / 1e9:,.0f} GB. Use {remedy}."
                )
            algorithm = group.settings[0].run_spec.algorithm
            collides = any(isinstance(c, Collisions) for c in getattr(algorithm, "controls", ()))
            if collides and (particles := algorithm.particles) > MOST_COLLIDING:
                yield (
                    f"{group.title} compares {particles**2 // 2:.0e} pairs of particles in every "
                    "step, to find collisions, which is very slow. Use fewer particles."
                )

    def _first_batches(self) -> list[PlannedBatch]:
        return list({batch.group: batch for batch in reversed(self.batches)}.values())


def make_plan(
    groups: Sequence[Group],
    stored: Mapping[str, np.ndarray],
    earlier_sizes: Mapping[str, int],
    hardware: Hardware,
    batch_size: int | None,
) -> Plan:
    """A resumed study keeps its batch sizes, so that it finds its checkpoints and rounds alike."""
    missing = {group: group.missing(stored) for group in groups}
    left = {group: len(rows) for group, (rows, _) in missing.items() if len(rows)}
    capacities: dict[Group, int] = {}
    for sharing in sharers(groups, hardware, batch_size):  # finished ones too, as before a resume
        runs = {group: left[group] for group in sharing if group in left}
        if batch_size is not None:
            capacities |= {group: min(batch_size // len(sharing), group.runs) for group in runs}
            continue
        for group, size in shared_sizes(runs, hardware).items() if runs else ():
            if earlier_sizes.get(group.key, math.inf) <= group.most_runs(hardware):
                size = earlier_sizes[group.key]
            capacities[group] = size
    batches = [b for group, size in capacities.items() for b in cut(group, *missing[group], size)]
    sizes = {group.key: capacities.get(group, earlier_sizes.get(group.key, 1)) for group in groups}
    return Plan(
        batches, sizes, sum(group.runs for group in groups), hardware, capacities, batch_size
    )
