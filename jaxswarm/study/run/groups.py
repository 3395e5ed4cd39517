"""Grouping settings by structure, and cutting each group into batches."""

import collections
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence

import jax
import numpy as np

from jaxswarm.base.checks import InputError, unknown_name
from jaxswarm.base.digests import digest
from jaxswarm.base.pytree import leaf_kinds
from jaxswarm.core.info import ALWAYS_RECORDED, Recording
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.layout import FULL_COORDINATES
from jaxswarm.engine.limits import planned_steps
from jaxswarm.identity.algorithm import CodeIdentity, identity_of_measure
from jaxswarm.study.describe.cases import Case
from jaxswarm.study.describe.settings import Setting
from jaxswarm.study.run.memory import COPIES, HOST_COPIES, Hardware, device_bytes
from jaxswarm.study.run.work import GroupSpec

CPU_BATCH_UPDATES = 10**9  # a few seconds, after which results reach the disk
# A larger batch is no faster on a device, and smaller ones are stored while the next is computed.
DEVICE_BATCH_COORDINATES = 8 * FULL_COORDINATES
FEWEST_RUNS = 64  # in a batch of long runs, to fill the tiles


@dataclasses.dataclass(eq=False)
class Group:
    """Settings of one structure, whose runs can be in one batch."""

    settings: list[Setting]
    spec: GroupSpec
    state_bytes: int  # of one run

    @property
    def title(self) -> str:
        first, more = self.settings[0], len(self.settings) - 1
        return f"{first.variant} on {first.case.title}" + (f" and {more:,} like it" if more else "")

    @property
    def key(self) -> str:
        return digest([[setting.key, setting.runs] for setting in self.settings])

    @functools.cached_property
    def runs(self) -> int:
        return sum(setting.runs for setting in self.settings)

    @property
    def run_evaluations(self) -> int | None:
        """The most that one run can use; `None` without a budget."""
        run_spec = self.settings[0].run_spec
        most = min(
            (int(run_spec.limits.steps) + 1) * run_spec.algorithm.particles
            + int(run_spec.limits.steps) * run_spec.algorithm._trial_count,
            run_spec.limits.max_evals,
        )
        return int(most) if most < np.iinfo(np.int32).max - run_spec.algorithm.particles else None

    @property
    def run_updates(self) -> int:
        """The expected work of one run, in coordinate updates."""
        run_spec = self.settings[0].run_spec
        nominal = (int(run_spec.limits.horizon) + 1) * run_spec.algorithm.particles
        return (self.run_evaluations or nominal) * run_spec.problem.dim

    @property
    def run_coordinates(self) -> int:
        run_spec = self.settings[0].run_spec
        return run_spec.algorithm.particles * run_spec.problem.dim

    @functools.cached_property
    def expected_steps(self) -> int:
        run_spec = self.settings[0].run_spec
        return min(planned_steps(run_spec.algorithm, run_spec.limits), int(run_spec.limits.horizon))

    @functools.cached_property
    def shared_case(self) -> Case | None:
        """The case, if its runs have only one, and can share its calls with other variants."""
        cases = {setting.case for setting in self.settings}
        first = self.settings[0].case
        is_one = len(cases) == 1 and not (first.instance_of_run or first.problem.noisy)
        spec = self.spec.traced
        return (
            cases.pop()
            if is_one and spec.algorithm.moves_at_once and not spec.calls_host_often
            else None
        )

    def missing(
        self, stored: Mapping[str, np.ndarray], wanted: Mapping[str, int] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The setting's row and the run's index for each run that is wanted but not stored."""
        counts = (s.runs if wanted is None else wanted.get(s.key, 0) for s in self.settings)
        indices = [np.arange(count, dtype=np.int32) for count in counts]
        indices = [
            np.delete(all_, own[own < len(all_)])
            if (own := stored.get(s.key)) is not None
            else all_
            for all_, s in zip(indices, self.settings, strict=True)
        ]
        rows = np.arange(len(indices), dtype=np.int32)
        return np.repeat(rows, list(map(len, indices))), np.concatenate(indices)

    def most_runs(self, hardware: Hardware) -> int:
        on_the_host = hardware.host_memory / (HOST_COPIES * self.state_bytes)
        return max(1, int(min(hardware.memory / self.run_bytes(hardware), on_the_host)))

    def run_bytes(self, hardware: Hardware) -> int:
        """The memory to allow for each run, on the device that computes it."""
        return COPIES * self.state_bytes if hardware.is_cpu else self._device_bytes

    @functools.cached_property
    def _device_bytes(self) -> int:
        return device_bytes(self.spec.traced)

    def batch_size(self, runs: int, hardware: Hardware) -> int:
        """Equal batches that fit the memory: a few seconds of a CPU, or enough to fill a device."""
        most = self.most_runs(hardware)
        if hardware.is_cpu:
            most = min(most, max(FEWEST_RUNS, CPU_BATCH_UPDATES // self.run_updates))
        else:
            run_spec = self.settings[0].run_spec
            moved = run_spec.algorithm.group_size * run_spec.problem.dim
            most = min(most, hardware.devices * max(FEWEST_RUNS, DEVICE_BATCH_COORDINATES // moved))
        return math.ceil(runs / math.ceil(runs / most))


@dataclasses.dataclass(eq=False)
class PlannedBatch:
    """One batch of a group: for each of its runs, the setting's row and the run's index."""

    group: Group
    rows: np.ndarray
    indices: np.ndarray
    capacity: int
    share_done: float = 0.0

    @property
    def settings(self) -> list[Setting]:
        return [self.group.settings[row] for row in np.unique(self.rows)]

    @property
    def key(self) -> str:
        keys, places = [s.key for s in self.settings], np.unique(self.rows, return_inverse=True)[1]
        return digest([keys, places.tolist(), self.indices.tolist(), *self.settings[0].recorded])

    @property
    def updates(self) -> int:
        return len(self.rows) * self.group.run_updates

    @property
    def instances(self) -> list[np.ndarray]:
        return _instances([self.group.settings[row] for row in self.rows], self.indices.tolist())


def make_groups(settings: Sequence[Setting], points: int, recording: Recording) -> list[Group]:
    """Also traces each group's objective, so that a fault in it shows before any work."""
    by_structure = collections.defaultdict(list)
    for setting in settings:
        tree, kinds = jax.tree.structure(setting.run_spec), leaf_kinds(setting.run_spec)
        limits = setting.run_spec.limits
        budget = limits.steps, limits.horizon, limits.max_evals
        by_structure[tree, kinds, budget, bool(setting.case.instance_of_run)].append(setting)
    groups = [_group(members, points, recording) for members in by_structure.values()]
    _note_measures(groups, recording)
    return groups


def _note_measures(groups: Sequence[Group], recording: Recording) -> None:
    """Tell each setting what it records. A field that no algorithm reports is refused."""
    asked = [name for name in recording.names if name not in ALWAYS_RECORDED]
    identities: dict[tuple[str, str], CodeIdentity] = {}
    for group in groups:
        spec, measures = group.spec.traced, {}
        for measure in spec.run_spec.measures:
            name, kind = measure.name, (measure.name, measure.digest)
            if kind not in identities:
                identities[kind] = identity_of_measure(
                    name, recording.functions[name], measure.trace
                )
            measures[name] = identities[kind]
        recorded = tuple(name for name in asked if name in spec.fields)
        for setting in group.settings:
            setting.recorded, setting.measures = recorded, measures
    for name in asked:
        if not any(name in group.settings[0].recorded for group in groups):
            known = dict.fromkeys(field for group in groups for field in group.spec.final_shapes)
            unknown = unknown_name("record field", name, known)
            raise InputError(f'{unknown} Give your own as a function, or as "file.py:{name}".')


def _group(settings: list[Setting], points: int, recording: Recording) -> Group:
    first, case = settings[0], settings[0].case
    table = BatchSpec.of([s.run_spec for s in settings], first.record_steps(points))
    table = table.with_instances(_instances(settings, [0] * len(settings)))
    objective = case.objective
    spec = GroupSpec(table, case.problem, objective.options.check, recording, objective.problem)
    place = case.entry.place
    if recording.functions:  # a measure may suit one algorithm's state and not another's
        place = dataclasses.replace(place, name=f"{place.name}, with {first.variant}")
    with place.blamed():
        return Group(settings, spec, spec.traced.run_bytes)


def _instances(settings: Sequence[Setting], runs: Sequence[int]) -> list[np.ndarray]:
    """The arrays of these runs' own instances, if they have any."""
    pairs = zip((setting.case.instance_of_run for setting in settings), runs, strict=True)
    return list(map(np.stack, zip(*(draw(run) for draw, run in pairs if draw), strict=True)))


def cut(group: Group, rows: np.ndarray, indices: np.ndarray, size: int) -> Iterator[PlannedBatch]:
    for at in range(0, len(rows), size):
        yield PlannedBatch(group, rows[at : at + size], indices[at : at + size], size)
