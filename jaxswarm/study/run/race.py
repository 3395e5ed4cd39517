"""Racing: settings get their runs in rounds, and those that fall clearly behind get no more.

Every decision is made from the stored runs alone, so a race resumes by starting over.
"""

import collections
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.engine.limits import SMALLEST_ERROR
from jaxswarm.study.describe.cases import Case
from jaxswarm.study.describe.problems import known_optimum
from jaxswarm.study.describe.settings import Setting
from jaxswarm.study.run.groups import FEWEST_RUNS, Group, cut
from jaxswarm.study.run.memory import Hardware
from jaxswarm.study.run.plan import Plan
from jaxswarm.study.run.teams import shared_sizes, sharers
from jaxswarm.study.store.folder import Store
from jaxswarm.study.store.load import ranked_values
from jaxswarm.study.store.ties import tied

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

    def __init__(self, groups: Sequence[Group], store: Store) -> None:
        self._groups, self._store = groups, store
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
        self._results: dict[str, dict[int, tuple[float, float]]] = collections.defaultdict(dict)
        self._read: set[Path] = set()
        self._dropped: list[Setting] = []

    @property
    def record(self) -> dict[str, Any]:
        """For study.json."""
        return {
            "quantile": WINNING_QUANTILE,
            "dropped": [s.key for s in self._dropped if len(self._results[s.key]) < s.runs],
            "choosing_runs": {case.key: counts[-1] for case, counts in self._rounds.items()},
        }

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
            costs = ranked_values(rows[..., 0], rows[..., 1], case.maximize)
            # Runs stop at their target, so how far beyond it they are means nothing.
            targets = [s.run_spec.limits.target_cost for s in alive]
            reached = max((target for target in targets if target is not None), default=-np.inf)
            costs = tied(np.maximum(costs, reached), self._floor(case), case.problem.dtype)
            behind = falls_behind(costs, self._leaders[case])
        self._dropped += [setting for setting, out in zip(alive, behind, strict=True) if out]
        self._alive[case] = [setting for setting, out in zip(alive, behind, strict=True) if not out]

    def _floor(self, case: Case) -> float:
        """As in a report, where the optimum is known. Otherwise only rounding ties."""
        manifest = self._store.manifest() or {}
        optimum = known_optimum(manifest["problems"][case.key])
        targets = (s.run_spec.limits.target_cost for s in self._alive[case])
        errors = [abs(abs(target) - abs(optimum)) for target in targets if target is not None]
        return 0.0 if math.isnan(optimum) else min([SMALLEST_ERROR, *errors])

    def _read_new_parts(self) -> None:
        for path in set(self._store.parts()) - self._read:
            rows = self._store.read_part(path, arrays=False).to_pydict()
            violations = rows.get("violation", [0.0] * len(rows["run"]))
            values = zip(rows["fun"], violations, strict=True)
            for key, run, value in zip(rows["setting"], rows["run"], values, strict=True):
                self._results[key][run] = value
            self._read.add(path)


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
