"""Racing: settings get their runs in rounds, and those that fall clearly behind get no more.

Every decision is made from the stored runs alone, so a race resumes by starting over.

Each variant compiles once for all its cases, so on an accelerator a race does not join variants.
"""

import collections
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm.base.checks import InputError, unknown_name
from jaxswarm.engine.limits import SMALLEST_ERROR
from jaxswarm.study.describe.cases import Case
from jaxswarm.study.describe.problems import known_optimum
from jaxswarm.study.describe.settings import Setting
from jaxswarm.study.describe.tables import Place
from jaxswarm.study.run.groups import FEWEST_RUNS, Group, cut
from jaxswarm.study.run.memory import Hardware
from jaxswarm.study.run.plan import Plan
from jaxswarm.study.run.teams import shared_sizes, sharers
from jaxswarm.study.store.folder import Store
from jaxswarm.study.store.lead import TO_TARGET, Lead, led_by, needs_histories
from jaxswarm.study.store.load import table_of
from jaxswarm.study.store.manifest import problem_record
from jaxswarm.study.store.ties import tied
from jaxswarm.study.store.values import costs

FIRST_ROUND, GROWTH = 4, 1.15
LEAST_RUNS = 8
CHOOSING_SHARE = 0.8  # of the runs; the rest confirm the winner
LEADING_SHARE = 0.05
# The winner has the best value that this share of its runs reach. Where runs either succeed or
# stick, the best median often belongs to a setting that succeeds in just half, and further runs
# then overturn it.
WINNING_QUANTILE = 0.6
LEVEL = 0.1


def rounds(runs: int) -> list[int]:
    """How many runs a setting has after each round at which some are dropped."""
    counts, choosing = [FIRST_ROUND], math.ceil(CHOOSING_SHARE * runs)
    while counts[-1] < choosing:
        counts.append(min(math.ceil(GROWTH * counts[-1]), choosing))
    return counts


def falls_behind(costs: np.ndarray, leaders: int) -> np.ndarray:
    """Of settings × runs, which settings have a median that is worse than the last leader's.

    It is a sign test, which asks only how many runs reach that bar. So runs that stick far above
    it do no more harm than runs that just miss it.
    """
    from scipy import stats  # slow to import

    # The upper middle run, which needs no arithmetic on infinite costs.
    medians = np.sort(np.quantile(costs, 0.5, axis=1, method="higher"))
    bar = medians[min(leaders, len(medians)) - 1]
    return stats.binom.cdf(np.sum(costs <= bar, axis=1), costs.shape[1], 0.5) < LEVEL


class Race:
    """The settings of each case race against each other."""

    def __init__(self, groups: Sequence[Group], store: Store, by: str | None) -> None:
        self._groups, self._store = groups, store
        self._by = None if by is None else _checked_lead(Lead.of(by), groups)
        self._alive: dict[Case, list[Setting]] = collections.defaultdict(list)
        self._settings = [setting for group in groups for setting in group.settings]
        for setting in self._settings:
            if setting.runs < LEAST_RUNS:
                raise InputError(
                    f"A race needs at least {LEAST_RUNS} runs, but {setting.variant} on "
                    f"{setting.case.title} has {setting.runs}."
                )
            self._alive[setting.case].append(setting)
        self._rounds = {c: rounds(min(s.runs for s in own)) for c, own in self._alive.items()}
        self._leaders = {c: math.ceil(LEADING_SHARE * len(own)) for c, own in self._alive.items()}
        self._optima = {case: _optimum(case) for case in self._alive}
        self._results: dict[str, dict[int, float]] = collections.defaultdict(dict)  # costs
        self._read: set[Path] = set()
        self._dropped: list[Setting] = []

    @property
    def record(self) -> dict[str, Any]:
        """For study.json."""
        return {
            "quantile": WINNING_QUANTILE,
            "by": self._by,
            "dropped": [s.key for s in self._dropped if len(self._results[s.key]) < s.runs],
            "choosing_runs": {case.key: counts[-1] for case, counts in self._rounds.items()},
        }

    def note_on_measure(self) -> str:
        """Empty unless an earlier race in the folder had another."""
        earlier = (self._store.manifest() or {}).get("race", {"by": self._by}).get("by")
        if earlier == self._by:
            return ""
        return (
            f"Note: this folder was raced by {earlier or 'fun'}, and now {self._by or 'fun'} "
            "decides. A setting that has all its runs already counts as a finalist."
        )

    def plans(self, hardware: Hardware, batch_size: int | None) -> Iterator[Plan]:
        """One for each round. Each is to be computed before the next is asked for."""
        self._read_new_parts()
        for at in range(1 + max(map(len, self._rounds.values()))):
            counts = {case: own[at] for case, own in self._rounds.items() if at < len(own)}
            wanted = {
                setting.key: counts.get(case, setting.runs)
                for case, alive in self._alive.items()
                for setting in alive
            }
            yield self._plan(wanted, hardware, batch_size)
            self._read_new_parts()
            for case, count in counts.items():
                self._drop(case, count)

    def _plan(self, wanted: dict[str, int], hardware: Hardware, batch_size: int | None) -> Plan:
        stored = {key: np.array(list(runs), int) for key, runs in self._results.items()}
        capacities: dict[Group, int] = {}
        for sharing in sharers(self._groups, hardware, batch_size):
            capacities |= _capacities(sharing, hardware, batch_size)
        batches = [
            batch
            for group, capacity in capacities.items()
            for batch in cut(group, *group.missing(stored, wanted), capacity)
        ]
        runs = sum(map(len, stored.values())) + sum(len(batch.rows) for batch in batches)
        # Variants drop out, and each new choice of them would be a new program.
        return Plan(batches, {}, runs, hardware, capacities, batch_size, joins_variants=False)

    def _drop(self, case: Case, count: int) -> None:
        """A setting that has failed leaves the race too, but does not count as dropped."""
        runs = range(count)
        alive = [s for s in self._alive[case] if all(r in self._results[s.key] for r in runs)]
        behind = np.zeros(len(alive), bool)
        if len(alive) > 1:
            rows = np.array([[self._results[s.key][run] for run in runs] for s in alive])
            floor = 0.0
            if self._by is None:
                # Runs stop at their target, so how far beyond it they are means nothing.
                targets = [s.run_spec.limits.target_cost for s in alive]
                reached = max((target for target in targets if target is not None), default=-np.inf)
                rows, floor = np.maximum(rows, reached), self._floor(case)
            behind = falls_behind(tied(rows, floor, case.problem.dtype), self._leaders[case])
        self._dropped += [setting for setting, out in zip(alive, behind, strict=True) if out]
        self._alive[case] = [setting for setting, out in zip(alive, behind, strict=True) if not out]

    def _floor(self, case: Case) -> float:
        """As in a report, where the optimum is known. Otherwise only rounding ties."""
        optimum = self._optima[case]
        costs = (setting.run_spec.limits.target_cost for setting in self._alive[case])
        targets = np.array([cost for cost in costs if cost is not None])
        errors = np.abs(np.abs(targets) - abs(optimum))
        return 0.0 if math.isnan(optimum) else min([SMALLEST_ERROR, *errors])

    def _read_new_parts(self) -> None:
        """But for those that lack a measure, whose runs are to be computed again."""
        store, manifest = self._store, self._store.manifest() or {}
        needed = {setting.key: setting.recorded for setting in self._settings}

        def is_whole(path: Path) -> bool:
            first = store.read_part(path, ["setting"])["setting"][0].as_py()
            return store.recorded_in(path).issuperset(needed[first])

        new = set(store.parts()) - self._read
        whole = [path for path in sorted(new) if not manifest["record"] or is_whole(path)]
        self._read |= new
        if whole:
            table = led_by(table_of(store, whole, manifest, needs_histories(self._by)), self._by)
            keys = {(s.case.title, s.variant): s.key for s in self._settings}
            rows = zip(table["case"], table["variant"], table["run"], costs(table), strict=True)
            for case, variant, run, cost in rows:
                self._results[keys[case, variant]][run] = cost


def _checked_lead(lead: Lead, groups: Sequence[Group]) -> str | None:
    """Every run must end with one number for it. `None` for the runs' own values."""
    cases = {setting.case for group in groups for setting in group.settings}
    is_front, is_maximised = np.array([(c.score is not None, c.maximize) for c in cases]).T
    if lead.is_own_value(is_front, is_maximised):
        return None
    for group in groups:
        shapes = group.spec.final_shapes | dict.fromkeys(("nit", TO_TARGET), ())
        with Place(f"A race of {group.title}").blamed():
            if lead.name not in shapes:
                raise unknown_name("measure", lead.name, [n for n in shapes if not shapes[n]])
            if shapes[lead.name] or lead.name == "step":
                raise InputError(f"{lead.name} is no single number of the table.")
            if lead.name == TO_TARGET and not all(map(_has_target, group.settings)):
                raise InputError(f"{TO_TARGET} needs a target, or a known optimum.")
    return str(lead)


def _has_target(setting: Setting) -> bool:
    return not math.isnan(_optimum(setting.case)) or setting.run_spec.limits.target_cost is not None


def _optimum(case: Case) -> float:
    return known_optimum(problem_record(case))


def _capacities(
    sharing: list[Group], hardware: Hardware, batch_size: int | None
) -> dict[Group, int]:
    """The same in every round, so that one program serves all; and small, as late rounds are."""
    first_round = {group: FIRST_ROUND * len(group.settings) for group in sharing}
    if batch_size is not None:
        return {group: min(batch_size // len(sharing), runs) for group, runs in first_round.items()}
    share = 8 if hardware.is_cpu else 1
    return {
        group: min(size, max(FEWEST_RUNS, len(group.settings) // share))
        for group, size in shared_sizes(first_round, hardware).items()
    }
