"""Which batches share a program: the cases of a suite, and on an accelerator its variants too."""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from jaxswarm.engine.layout import FULL_COORDINATES, devices_for
from jaxswarm.engine.sharing.suite import suite_kind
from jaxswarm.study.run.groups import Group, PlannedBatch
from jaxswarm.study.run.memory import Hardware
from jaxswarm.study.run.work import Seats

MOST_IN_SUITE = 32  # objectives; no run of them begins until all are compiled
MOST_VARIANTS = 16  # in a team; each adds to the time that the program takes to compile
MOST_IDLE = 2  # a variant that has ended is carried until its team has: by at most this factor
MANY_ALGORITHMS, MOST_STEPS_APART = 12, 2000  # so many calls take about as long as a compilation


class PlannedSeat(NamedTuple):
    """A place in a program, for one batch of a group at a time."""

    group: Group
    capacity: int


PlannedSuite: TypeAlias = tuple[PlannedSeat, ...]


@dataclasses.dataclass(eq=False)
class PlannedTeam:
    """Batches that advance at once. Its suites decide its program, even if seats stay empty."""

    suites: tuple[PlannedSuite, ...]
    seats: dict[PlannedBatch, tuple[int, int]]  # each one's suite, and its seat there
    is_apart: bool = False  # whether its algorithm is compiled without its objective

    @classmethod
    def alone(cls, batch: PlannedBatch) -> "PlannedTeam":
        return cls(((PlannedSeat(batch.group, batch.capacity),),), {batch: (0, 0)})

    @property
    def batches(self) -> list[PlannedBatch]:
        return list(self.seats)

    @functools.cached_property
    def groups(self) -> dict[Group, int]:
        """All that a worker needs for it, with their numbers."""
        seated = (seat.group for suite in self.suites for seat in suite)
        distinct = dict.fromkeys([*seated, *(batch.group for batch in self.batches)])
        return {group: number for number, group in enumerate(distinct)}

    @property
    def numbered_seats(self) -> Seats:
        return [[(self.groups[group], runs) for group, runs in suite] for suite in self.suites]

    @property
    def is_alone(self) -> bool:
        return sum(map(len, self.suites)) == 1

    @property
    def program(self) -> Hashable:
        """The same for teams that share one."""
        seats = ((group.spec.seat(runs) for group, runs in suite) for suite in self.suites)
        if self.is_apart:
            return tuple((seat.spec.program_key.bare, seat.layout) for own in seats for seat in own)
        return tuple(tuple((seat.spec.program_key, seat.layout) for seat in own) for own in seats)

    def bytes(self, hardware: Hardware) -> int:
        return sum(batch.capacity * batch.group.run_bytes(hardware) for batch in self.batches)

    def of(self, batches: Iterable[PlannedBatch]) -> "PlannedTeam":
        """With only these batches in their seats."""
        return PlannedTeam(self.suites, {batch: self.seats[batch] for batch in batches})


def sharers(
    groups: Sequence[Group], hardware: Hardware, most_runs: int | None
) -> list[list[Group]]:
    """The groups, by which of them will have a batch on the device at once."""
    if hardware.is_cpu:
        return [[group] for group in groups]
    most = min(MOST_IN_SUITE, most_runs or MOST_IN_SUITE)
    return [part for alike in _by_kind(groups, hardware) for part in _divided(alike, most)]


def shared_sizes(runs: Mapping[Group, int], hardware: Hardware) -> dict[Group, int]:
    """Of batches that fit the memory together. All groups get as many, so that no seat is idle."""
    largest = {group: group.batch_size(own, hardware) for group, own in runs.items()}
    count = math.ceil(_memory_share(runs.items(), hardware))
    while True:
        sizes = {group: min(math.ceil(own / count), largest[group]) for group, own in runs.items()}
        if _memory_share(sizes.items(), hardware) <= 1 or max(sizes.values()) == 1:
            return sizes
        count = math.ceil(1.02 * count)


def _memory_share(seats: Iterable[tuple[Group, int]], hardware: Hardware) -> float:
    return sum(runs / group.most_runs(hardware) for group, runs in seats)


def make_teams(
    batches: Sequence[PlannedBatch],
    capacities: Mapping[Group, int],
    hardware: Hardware,
    most_runs: int | None,
    joins_variants: bool,
) -> list[PlannedTeam]:
    kinds = _by_kind(list(capacities), hardware)
    if hardware.is_cpu:
        by_layout = collections.defaultdict(list)  # each layout is a program of its own
        for number, alike in enumerate(kinds):
            for group in alike:
                by_layout[number, group.spec.seat(capacities[group]).layout].append(group)
        return _one_at_a_time(batches, list(by_layout.values()))
    room = _Room(hardware, most_runs or math.inf)
    by_kind = ([PlannedSeat(group, capacities[group]) for group in alike] for alike in kinds)
    suites = [suite for seats in by_kind for suite in room.suites(seats)]
    programs = room.joined(suites) if joins_variants else [(suite,) for suite in suites]
    by_group = collections.defaultdict(list)
    for batch in batches:
        by_group[batch.group].append(batch)
    return [team for suites in programs for team in _side_by_side(suites, by_group)]


def _by_kind(groups: Sequence[Group], hardware: Hardware) -> list[list[Group]]:
    """Those that differ only in their problems."""
    kinds = collections.defaultdict(list)
    for group in groups:
        spec = group.spec.traced
        kind = suite_kind(spec, not hardware.is_cpu) if spec.can_share_algorithm else group
        kinds[kind].append(group)
    return list(kinds.values())


def _divided(groups: list[Group], most: int) -> list[list[Group]]:
    count = math.ceil(len(groups) / most)
    return [groups[at::count] for at in range(count)]


def _one_at_a_time(batches: Sequence[PlannedBatch], kinds: list[list[Group]]) -> list[PlannedTeam]:
    """For a CPU, where the groups of one structure can also take the same seat in turn."""
    seat_of: dict[Group, tuple[list[Group], int]] = {}
    apart = _apart(batches, kinds)
    for alike in kinds:
        holders = {group.spec.traced.program_key: group for group in alike}
        parts = _divided(list(holders.values()), MOST_IN_SUITE)
        places = {holder: (part, at) for part in parts for at, holder in enumerate(part)}
        seat_of |= {group: places[holders[group.spec.traced.program_key]] for group in alike}
    teams = []
    for batch in batches:
        part, at = seat_of[batch.group]
        suite = tuple(PlannedSeat(group, batch.capacity) for group in part)
        if len(suite) == 1 or batch.group in apart:
            alone = PlannedTeam.alone(batch)
            teams.append(dataclasses.replace(alone, is_apart=batch.group in apart))
        else:
            teams.append(PlannedTeam((suite,), {batch: (0, at)}))
    return teams


def _apart(batches: Sequence[PlannedBatch], kinds: list[list[Group]]) -> set[Group]:
    """Small groups whose objective many algorithms have, as in a sweep over parts.

    Each algorithm's suite would compile that objective again. Apart, it is compiled once.
    """
    algorithms = collections.Counter(g.settings[0].case for alike in kinds for g in alike)
    whole = {batch.group: batch.capacity for batch in batches if batch.capacity >= batch.group.runs}

    def suits(group: Group) -> bool:
        if group not in whole or algorithms[group.settings[0].case] < MANY_ALGORITHMS:
            return False
        seat = group.spec.seat(whole[group])
        return group.expected_steps <= MOST_STEPS_APART and seat.spec.suits_apart(seat.layout)

    return {group for alike in kinds if all(map(suits, alike)) for group in alike}


def _side_by_side(
    suites: tuple[PlannedSuite, ...], batches: Mapping[Group, list[PlannedBatch]]
) -> Iterator[PlannedTeam]:
    """The first batches of all groups are a team, and so are the second."""
    places = {
        seat.group: (number, at)
        for number, suite in enumerate(suites)
        for at, seat in enumerate(suite)
    }
    for team in itertools.zip_longest(*(batches[group] for group in places)):
        yield PlannedTeam(suites, {batch: places[batch.group] for batch in team if batch})


@dataclasses.dataclass
class _Room:
    """What an accelerator can take at once."""

    hardware: Hardware
    most_runs: float

    def suites(self, seats: list[PlannedSeat]) -> list[PlannedSuite]:
        """As few as hold these seats."""
        suites: list[list[PlannedSeat]] = []
        most = math.ceil(len(seats) / math.ceil(len(seats) / MOST_IN_SUITE))
        for seat in seats:
            with_room = (
                own for own in suites[-most:] if len(own) < most and self._holds([*own, seat])
            )
            if (suite := next(with_room, None)) is None:
                suites.append(suite := [])
            suite.append(seat)
        return list(map(tuple, suites))

    def joined(self, suites: list[PlannedSuite]) -> list[tuple[PlannedSuite, ...]]:
        """The variants of the same cases join, until they fill the device."""
        teams: list[list[PlannedSuite]] = []
        by_cases: dict[Hashable, list[list[PlannedSuite]]] = {}
        for suite in suites:
            cases = tuple(seat.group.shared_case for seat in suite)
            begun = by_cases.setdefault(cases, []) if all(cases) else []
            # Only the latest are tried, so that a large sweep is planned in linear time.
            team = next((t for t in begun[-MOST_VARIANTS:] if self._can_join([*t, suite])), [])
            if not team:
                begun.append(team)
                teams.append(team)
            team.append(suite)
        return list(map(tuple, teams))

    def _holds(self, seats: Sequence[PlannedSeat]) -> bool:
        return (
            sum(capacity for _, capacity in seats) <= self.most_runs
            and _memory_share(seats, self.hardware) <= 1
            and len({devices_for(capacity, self.hardware.devices) for _, capacity in seats}) == 1
        )

    def _can_join(self, suites: list[PlannedSuite]) -> bool:
        seats = list(itertools.chain(*suites))
        steps = [group.expected_steps for group, _ in seats]
        return (
            len(suites) <= MOST_VARIANTS
            and all(capacity >= group.runs for group, capacity in seats)
            and max(steps) <= MOST_IDLE * min(steps)
            and sum(capacity * group.run_coordinates for group, capacity in seats)
            <= FULL_COORDINATES
            and self._holds(seats)
        )
