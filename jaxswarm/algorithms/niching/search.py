"""The search for all optima: scout, fly into a basin, probe whether it is new, and begin again.

A flock flies as a cloud that learns its shape, as in CMA-ES. It gives up when it gains too little
to reach the best value, and its end then enters the archive as a lesser point.

A flock that nears a known optimum probes the line to it. If no probe is worse than both ends, they
share a basin, and the flock stops. This hill-valley test also decides whether a flock's end is new.
"""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.niching.archive import Archive
from jaxswarm.algorithms.niching.flock import Flock
from jaxswarm.algorithms.niching.habits import Habits
from jaxswarm.algorithms.niching.scouts import ECHO, FRESH, HOP, KINDS, STEADY, Scouts, Survey
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import select, static
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import updated_if
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.feasibility import is_feasible
from jaxswarm.core.state import State
from jaxswarm.parts.boundaries import reflect
from jaxswarm.problem.problem import Problem

SCOUTING, FLYING, PROBING = range(3)
FIRST_SIZE = 0.1  # of the first flock, in widths
RESOLUTION = 1e-6  # in widths; nearer points are one, even on a fractal
STEADY_APPROACH = 3e-4  # as `Habits.approach`, for a steady flock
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
        steps = survey.units.absolute(cloud.steps)
        flying, _ = reflect(cloud.mean[None], steps, problem.box, random)

        places = jnp.arange(count, dtype=problem.dtype) + random.uniform("probes", (count,))
        way = memory.archive.x[memory.rival] - flock.best_x
        probes = flock.best_x[None] + places[:, None] / count * way[None]

        x = jnp.where(is_scouting, scouts.x, jnp.where(memory.phase == FLYING, flying, probes))
        memory = memory._replace(scouts=scouts, flock=flock._replace(cloud=cloud))
        return problem.box.clip(x), memory

    def learn(self, memory: Hunt, state: State, problem: Problem) -> Hunt:
        """What each phase would do is computed, and that of the present one is kept."""
        is_scouting, is_flying = memory.phase == SCOUTING, memory.phase == FLYING
        first_cost = jnp.where(is_feasible(memory.first_cost), memory.first_cost, state.best_cost)
        drop = jnp.where(is_feasible(state.best_cost), first_cost - state.best_cost, 0)

        survey = self._survey(memory, problem)
        started, is_worthy = memory.scouts.flock(state.cost, survey, drop, state.random)
        generations = self.habits.memory * (2 + problem.dim**0.5)
        flown = memory.flock.after(state.x, state.cost, survey.units, generations)
        flock = select(is_scouting, started, select(is_flying, flown, memory.flock))
        hunt = memory._replace(flock=flock, first_cost=first_cost)

        entry = flock.as_entry(survey.units, drop)
        distances = hunt.archive.distances(entry.x, survey.units)
        to_rivals = jnp.where(hunt.archive.are_like(entry.x, problem), distances, jnp.inf)
        shares_basin = _shares_basin(hunt, entry, to_rivals, state.cost)
        archive, is_new = self._archive_after(hunt, entry, shares_basin, distances, state)

        after_scouting = self._after_scouting(hunt, is_worthy, distances)
        after_flying = self._after_flying(hunt, entry, to_rivals, state)
        after_probing = hunt._replace(
            phase=_phase(hunt.has_landed | shares_basin, SCOUTING, FLYING)
        )
        hunt = select(is_scouting, after_scouting, select(is_flying, after_flying, after_probing))
        are_optima = archive.within(state.best_cost + self.tolerance)
        return self._with_turn(hunt, is_new)._replace(archive=archive, are_optima=are_optima)

    def optima(self, memory: Hunt, state: State) -> tuple[jax.Array, jax.Array]:
        """The run's best point is one more, if it beats them all: its flock has not landed yet."""
        archive = memory.archive
        cost = jnp.where(memory.are_optima, archive.cost, jnp.inf)
        best_cost = jnp.where(
            state.best_cost < jnp.min(cost - archive.blur), state.best_cost, jnp.inf
        )
        return jnp.concatenate([archive.x, state.best_x[None]]), jnp.append(cost, best_cost)

    def report(self, memory: Hunt) -> dict[str, jax.Array]:
        count = jnp.sum(memory.are_optima, dtype=jnp.int32)
        return {"optima_count": count, "archive_full": count == self.capacity}

    def _survey(self, hunt: Hunt, problem: Problem) -> Survey:
        return Survey(hunt.archive, hunt.are_optima, problem.units, self.habits)

    def _after_scouting(self, hunt: Hunt, is_worthy: jax.Array, distances: jax.Array) -> Hunt:
        to_optimum = jnp.min(distances, where=hunt.are_optima, initial=1)
        share = jnp.where(hunt.scouts.kind == STEADY, STEADY_APPROACH, self.habits.approach)
        return hunt._replace(
            phase=_phase(is_worthy, FLYING, SCOUTING),
            probing_distance=share * to_optimum,
        )

    def _after_flying(self, hunt: Hunt, entry: Archive, distances: jax.Array, state: State) -> Hunt:
        """A flock probes when it lands, and before that if it nears a better optimum."""
        archive = hunt.archive
        blur = jnp.max(archive.blur, where=hunt.are_optima, initial=0)
        gives_up = hunt.flock.gives_up(state.best_cost + self.tolerance + blur)
        has_landed = entry.has_converged | gives_up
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

    def _archive_after(
        self,
        hunt: Hunt,
        entry: Archive,
        shares_basin: jax.Array,
        distances: jax.Array,
        state: State,
    ) -> tuple[Archive, jax.Array]:
        """And whether it has a new optimum. A flock enters once it has landed and probed.

        It takes the place of its rival if they share a basin, and else that of the worst entry.
        """
        archive, has_room = _with_scouts_counted(hunt), ~hunt.are_optima.all()
        worst = jnp.argmax(jnp.where(hunt.are_optima & has_room, -jnp.inf, archive.cost))
        row = jnp.where(shares_basin, hunt.rival, worst.astype(jnp.int32))
        is_firmer = entry.has_converged & ~archive.has_converged[row]
        is_better = entry.cost < archive.cost[row] + jnp.where(is_firmer, entry.blur, 0)
        enters = (hunt.phase == PROBING) & hunt.has_landed & is_better
        enters &= entry.has_converged | ~hunt.are_optima[row]
        heir = entry._replace(hops=archive.hops[row], echoes=archive.echoes[row])
        entry = select(shares_basin, heir, entry)
        is_new = enters & entry.within(state.best_cost + self.tolerance) & ~hunt.are_optima[row]
        return archive.with_entry(entry, jnp.where(enters, row, self.capacity), distances), is_new

    def _with_turn(self, hunt: Hunt, is_new: jax.Array) -> Hunt:
        """Charge this step to the kind of the last scouts. A kind that pays gets a larger share."""
        habits, payoffs = self.habits, hunt.payoffs
        is_charged = jnp.arange(len(KINDS), dtype=jnp.int32) == hunt.scouts.kind
        usual = [1, habits.steady_share, habits.hop_share, habits.shift_share, habits.echo_share]
        shares = jnp.array(usual, payoffs.dtype) + habits.reward * payoffs
        turns = hunt.turns + jnp.where(is_charged, 1 / shares, 0)
        paid = jnp.where(is_new, hunt.flock.steps, 0)
        payoffs += jnp.where(is_charged, (paid - payoffs) / PAYOFF_STEPS, 0)
        return hunt._replace(turns=turns - turns.min(), payoffs=payoffs)


def _phase(condition: jax.Array, if_true: int, if_false: int) -> jax.Array:
    return jnp.where(condition, if_true, if_false).astype(jnp.int32)


def _shares_basin(hunt: Hunt, entry: Archive, distances: jax.Array, probed: jax.Array) -> jax.Array:
    """The hill-valley test: the flock and its rival do, unless a probe's cost is above both."""
    archive, rival = hunt.archive, hunt.rival
    blur = jnp.maximum(entry.blur, archive.blur[rival])
    has_no_hill = probed.max() <= jnp.maximum(entry.cost, archive.cost[rival]) + blur
    return (has_no_hill & (distances[rival] < jnp.inf)) | (distances[rival] < RESOLUTION)


def _with_scouts_counted(hunt: Hunt) -> Archive:
    archive = hunt.archive

    def counted(counts: jax.Array, kind: int) -> jax.Array:
        has_begun = (hunt.phase == SCOUTING) & (hunt.scouts.kind == kind)
        return counts.at[hunt.scouts.parent].add(has_begun.astype(counts.dtype))

    return archive._replace(hops=counted(archive.hops, HOP), echoes=counted(archive.echoes, ECHO))
