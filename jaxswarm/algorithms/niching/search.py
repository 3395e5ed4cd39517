"""The search for all optima: scout, fly into a basin, probe whether it is new, and begin again."""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.niching.archive import Archive
from jaxswarm.algorithms.niching.flock import Flock
from jaxswarm.algorithms.niching.habits import Habits
from jaxswarm.algorithms.niching.scouts import ECHO, FRESH, HOP, KINDS, Scouts, Survey
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import select, static
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.skipping import updated_if
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.feasibility import is_feasible
from jaxswarm.core.state import State
from jaxswarm.parts.boundaries import reflect
from jaxswarm.problem.problem import Problem

SCOUTING, FLYING, PROBING = range(3)
FIRST_SIZE = 0.1  # of the first flock, in widths
RESOLUTION = 1e-6  # in widths; nearer points are one, even on a fractal
FINEST = 1e-12  # share of the best cost's fall by which two costs can be told apart
PAYOFF_STEPS = 1000  # over which a kind of scouts is judged


class Hunt(NamedTuple):
    """The memory of a run."""

    phase: jax.Array
    archive: Archive
    are_optima: jax.Array  # a flag for each entry
    scouts: Scouts  # the last ones
    flock: Flock
    has_landed: jax.Array  # whether the flock has converged or given up
    rival: jax.Array  # the row of the entry towards which it probes
    probing_distance: jax.Array  # it probes once it is this near to an optimum
    turns: jax.Array  # for each kind of scouts, the steps that it has had, divided by its share
    payoffs: jax.Array  # and the share of its recent steps that led to a new optimum
    first_cost: jax.Array  # the run's first feasible best


class Niching(Algorithm[State]):
    tolerance: float
    habits: Habits
    capacity: int = static()
    tells_optima_apart: ClassVar[bool] = True

    def default_particles(self, dim: int) -> int:
        return 6 + int(3 * math.log(dim))

    def check(self, problem: Problem) -> None:
        if problem.noisy:
            raise InputError("niching compares single values, so it takes no noisy objective.")
        if problem.has_equality:
            raise InputError(
                "niching takes no equality constraint. Solve it for one variable, or write it "
                "as two inequalities with some room between them."
            )

    def start(self, state: State, problem: Problem) -> Hunt:
        zero, first = jnp.zeros((), problem.dtype), jnp.int32(0)
        archive, nothing = Archive.empty(self.capacity, state.best_x), jnp.zeros_like(state.cost)
        return Hunt(
            phase=jnp.int32(FLYING),
            archive=archive,
            are_optima=archive.has_converged,
            scouts=Scouts(jnp.int32(FRESH), first, state.x, nothing, nothing),
            flock=Flock.at(state.best_x, zero + FIRST_SIZE, zero + 1, zero + 100, self.particles),
            has_landed=jnp.bool(False),
            rival=first,
            probing_distance=zero,
            turns=jnp.zeros(len(KINDS), problem.dtype),
            payoffs=jnp.zeros(len(KINDS), problem.dtype),
            first_cost=state.best_cost,
        )

    def sample(
        self, memory: Hunt, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Hunt]:
        survey, flock, count = self._survey(memory, problem), memory.flock, self.particles
        kind = jnp.argmin(memory.turns).astype(jnp.int32)
        kind = jnp.where(jnp.any(memory.archive.cost < jnp.inf), kind, FRESH)
        is_scouting = memory.phase == SCOUTING
        scouts = updated_if(
            is_scouting, lambda: Scouts.sent(kind, survey, count, problem, random), memory.scouts
        )

        # The cloud learns from the unfolded points, as if the walls were mirrors.
        _, cloud = flock.cloud.sample(survey.units, random)
        flying, _ = reflect(
            cloud.mean[None], survey.units.absolute(cloud.steps), problem.box, random
        )

        shares = (
            jnp.arange(count, dtype=problem.dtype) + random.uniform("probes", (count,))
        ) / count
        way = memory.archive.x[memory.rival] - flock.best_x
        probes = flock.best_x[None] + shares[:, None] * way[None]

        x = jnp.where(is_scouting, scouts.x, jnp.where(memory.phase == FLYING, flying, probes))
        return problem.box.clip(x), memory._replace(
            scouts=scouts, flock=flock._replace(cloud=cloud)
        )

    def learn(self, memory: Hunt, state: State, problem: Problem) -> Hunt:
        is_known = is_feasible(memory.first_cost)
        old = memory._replace(first_cost=jnp.where(is_known, memory.first_cost, state.best_cost))
        survey = self._survey(old, problem)
        started, is_worthy = old.scouts.flock(state.cost, survey, _drop(old, state), state.random)
        generations = self.habits.memory * (2 + problem.dim**0.5)
        flown = old.flock.after(state.x, state.cost, survey.units, generations)
        flock = select(
            old.phase == SCOUTING, started, select(old.phase == FLYING, flown, old.flock)
        )

        hunt = old._replace(flock=flock)
        distances = hunt.archive.distances(flock.best_x, survey.units)
        entry = _entry(hunt, state, problem)
        phase, archive, is_new = self._after_probing(hunt, entry, distances, state)
        probed = hunt._replace(phase=phase)
        hunt = select(
            old.phase == SCOUTING,
            self._after_scouting(hunt, is_worthy, distances),
            select(old.phase == FLYING, self._after_flying(hunt, entry, distances, state), probed),
        )
        archive = _with_scouts_counted(archive, old)
        are_optima = archive.within(state.best_cost + self.tolerance)
        return self._with_turn(hunt, is_new)._replace(archive=archive, are_optima=are_optima)

    def optima(self, memory: Hunt, state: State) -> tuple[jax.Array, jax.Array]:
        return memory.archive.x, jnp.where(memory.are_optima, memory.archive.cost, jnp.inf)

    def report(self, memory: Hunt) -> dict[str, jax.Array]:
        count = jnp.sum(memory.are_optima, dtype=jnp.int32)
        return {"optima_count": count, "archive_full": count == self.capacity}

    def _survey(self, hunt: Hunt, problem: Problem) -> Survey:
        return Survey(hunt.archive, hunt.are_optima, problem.units, self.habits)

    def _after_scouting(self, hunt: Hunt, is_worthy: jax.Array, distances: jax.Array) -> Hunt:
        to_optimum = jnp.min(distances, where=hunt.are_optima, initial=1)
        return hunt._replace(
            phase=_phase(is_worthy, FLYING, SCOUTING),
            probing_distance=self.habits.approach * to_optimum,
        )

    def _after_flying(self, hunt: Hunt, entry: Archive, distances: jax.Array, state: State) -> Hunt:
        """A flock probes when it lands, and before that if it nears a better optimum."""
        archive, needed_cost = hunt.archive, state.best_cost + self.tolerance + entry.blur
        has_landed = entry.has_converged | hunt.flock.gives_up(needed_cost)
        of_landed = archive.has_converged | ~entry.has_converged
        of_flying = hunt.are_optima & (archive.cost <= entry.cost)
        distances = jnp.where(jnp.where(has_landed, of_landed, of_flying), distances, jnp.inf)
        probes = has_landed | (distances.min() < hunt.probing_distance)
        return hunt._replace(
            phase=_phase(probes, PROBING, FLYING),
            has_landed=has_landed,
            rival=jnp.argmin(distances).astype(jnp.int32),
            probing_distance=jnp.where(probes, distances.min() / 2, hunt.probing_distance),
        )

    def _after_probing(
        self, hunt: Hunt, entry: Archive, distances: jax.Array, state: State
    ) -> tuple[jax.Array, Archive, jax.Array]:
        """The hill-valley test: two points share a basin unless a probe is worse than both.

        Gives the next phase, the archive, and whether that has a new optimum. Only a step of probes
        changes the archive.
        """
        archive = hunt.archive
        rival = Archive(*(field[hunt.rival] for field in archive))
        ceiling = jnp.maximum(entry.cost, rival.cost) + jnp.maximum(entry.blur, rival.blur)
        shares_basin = (state.cost.max() <= ceiling) | (distances[hunt.rival] < RESOLUTION)
        shares_basin &= rival.cost < jnp.inf

        has_room = ~hunt.are_optima.all()
        worst = jnp.argmax(jnp.where(hunt.are_optima & has_room, -jnp.inf, archive.cost))
        row = jnp.where(shares_basin, hunt.rival, worst.astype(jnp.int32))
        is_firmer = entry.has_converged & ~archive.has_converged[row]
        is_better = entry.cost < archive.cost[row] + jnp.where(is_firmer, entry.blur, 0)
        enters = (hunt.phase == PROBING) & hunt.has_landed & is_better
        enters &= entry.has_converged | ~hunt.are_optima[row]
        entry = select(shares_basin, entry._replace(hops=rival.hops, echoes=rival.echoes), entry)
        is_new = enters & entry.within(state.best_cost + self.tolerance) & ~hunt.are_optima[row]
        archive = archive.with_entry(entry, jnp.where(enters, row, self.capacity), distances)
        return _phase(hunt.has_landed | shares_basin, SCOUTING, FLYING), archive, is_new

    def _with_turn(self, hunt: Hunt, is_new: jax.Array) -> Hunt:
        """Charge this step to the kind of the last scouts. A kind that pays gets a larger share."""
        habits, payoffs = self.habits, hunt.payoffs
        is_charged = jnp.arange(len(KINDS), dtype=jnp.int32) == hunt.scouts.kind
        usual = [1, habits.hop_share, habits.shift_share, habits.echo_share]
        shares = jnp.array(usual, payoffs.dtype) + habits.reward * payoffs
        turns = hunt.turns + jnp.where(is_charged, 1 / shares, 0)
        paid = jnp.where(is_new, hunt.flock.steps, 0)
        payoffs += jnp.where(is_charged, (paid - payoffs) / PAYOFF_STEPS, 0)
        return hunt._replace(turns=turns - turns.min(), payoffs=payoffs)


def _phase(condition: jax.Array, if_true: int, if_false: int) -> jax.Array:
    return jnp.where(condition, if_true, if_false).astype(jnp.int32)


def _with_scouts_counted(archive: Archive, hunt: Hunt) -> Archive:
    def counted(counts: jax.Array, kind: int) -> jax.Array:
        has_begun = (hunt.phase == SCOUTING) & (hunt.scouts.kind == kind)
        return counts.at[hunt.scouts.parent].add(has_begun.astype(counts.dtype))

    return archive._replace(hops=counted(archive.hops, HOP), echoes=counted(archive.echoes, ECHO))


def _drop(hunt: Hunt, state: State) -> jax.Array:
    """How far the run's best cost has fallen, which gives the scale of costs near 0."""
    return jnp.where(is_feasible(state.best_cost), hunt.first_cost - state.best_cost, 0)


def _entry(hunt: Hunt, state: State, problem: Problem) -> Archive:
    """The flock as it would enter the archive."""
    flock, eps = hunt.flock, float(jnp.finfo(problem.dtype).eps)
    has_converged = flock.has_converged(problem.units) & is_feasible(flock.best_cost)
    rounding = 64 * eps * jnp.abs(flock.best_cost) + max(FINEST, 16 * eps) * _drop(hunt, state)
    unsettled = jnp.where(flock.has_stalled, 10, 100) * flock.spread
    blur = jnp.where(is_feasible(flock.best_cost), rounding, 0)
    blur += jnp.where(has_converged, unsettled, 0)
    zero = jnp.zeros_like(blur)
    return Archive(flock.best_x, flock.best_cost, has_converged, blur, flock.size, zero, zero, zero)
