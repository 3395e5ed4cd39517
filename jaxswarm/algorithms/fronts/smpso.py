"""SMPSO (Nebro et al. 2009), as jMetal computes it: a swarm led by an archive of the front."""

from collections.abc import Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.restarts import Restarts
from jaxswarm.algorithms.fronts.archive import Archive, offered
from jaxswarm.algorithms.fronts.members import Members, front_fields
from jaxswarm.algorithms.fronts.variation import mutated
from jaxswarm.algorithms.papers.apso import Renewal
from jaxswarm.algorithms.papers.fuzzy_pso import FuzzyInertia
from jaxswarm.algorithms.preset import SWARM_DEFAULTS, assemble, preset, require_motion
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import static
from jaxswarm.base.random import Random
from jaxswarm.core.dynamics.dynamics import Dynamics
from jaxswarm.core.info import Info
from jaxswarm.core.interfaces import Boundary, Control, Motion, Move, Topology
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm, SwarmDynamics
from jaxswarm.parts.frame import LearnedFrame
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

MUTATED_EVERY = 6  # particles
NEED_ONE_BEST_VALUE = (Renewal, FuzzyInertia, Restarts, LearnedFrame)


class Constriction(Motion):
    """v = chi * (inertia * v + c1 * r1 * (pbest - x) + c2 * r2 * (leader - x)).

    Each particle draws one r1, r2, c1 and c2 for all its coordinates. chi is negative about half
    of the time. Both look like slips, but the method's results depend on them.
    """

    inertia: Coefficient
    direction: Coefficient = 1.0

    def __post_init__(self) -> None:
        vars(self).update(inertia=coefficient("inertia", self.inertia))

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        names = "r1", "r2", "c1", "c2"
        r1, r2, c1, c2 = (move.random.uniform(name, (len(move.x), 1)) for name in names)
        c1, c2 = c1 + 1.5, c2 + 1.5
        phi = c1 + c2
        chi = jnp.where(phi > 4, 2 / (2 - phi - jnp.sqrt(jnp.abs(phi * (phi - 4)))), 1)
        pull = c1 * r1 * (move.pbest - move.x) + c2 * r2 * (move.attractor - move.x)
        return chi * (self.inertia * move.last_v + self.direction * pull)

    def first_velocity(self, x: jax.Array, problem: Problem, random: Random) -> jax.Array:
        return jnp.zeros_like(x)

    def reversed(self) -> Self:
        return self.replace(direction=-self.direction)


class Leaders(Topology):
    """Each particle follows the less crowded of two random members of the archive."""

    capacity: int = static()

    def init(self, state: SwarmState, problem: Problem) -> Archive:
        empty = Archive.empty(Members.of(state, problem), self.capacity)
        return self.observe(state, empty, problem)[1]

    def best(self, state: SwarmState, rows: Rows) -> jax.Array:
        archive = state.topology_memory
        first, second = state.random.integers("leaders", (rows.count, 2), archive.size).T
        chosen = jnp.where(archive.crowding[first] >= archive.crowding[second], first, second)
        return archive.members.x[chosen]

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        return jnp.mean(state.pbest_x, axis=0, keepdims=True)

    def observe(
        self, state: SwarmState, memory: Archive, problem: Problem
    ) -> tuple[SwarmState, Archive]:
        archive = offered(memory, Members.of(state, problem))
        # A rule that reads the global best gets another member of the front in each step.
        shown = state.random.integers("global best", (), archive.size)
        return state.replace(gbest_x=archive.members.x[shown]), archive


class ParetoSwarm(Swarm):
    """Its memory is the personal bests, each with all its costs."""

    mutation_index: Coefficient
    finds_front: ClassVar[bool] = True
    most_objectives: ClassVar[float] = 3
    can_relax: ClassVar[bool] = False

    def info(self, state: SwarmState, problem: Problem) -> Info:
        archive = state.topology_memory
        front = front_fields(archive.members, archive.counts, problem)
        return Info(super().info(state, problem), **front)

    def _as_dynamics(self) -> SwarmDynamics:
        return _ParetoDynamics(self)


class _ParetoDynamics(SwarmDynamics):
    swarm: ParetoSwarm

    def with_memories(self, state: SwarmState, problem: Problem) -> SwarmState:
        return super().with_memories(state.replace(memory=Members.of(state, problem)), problem)

    def landed(self, move: Move, problem: Problem) -> tuple[jax.Array, jax.Array]:
        x, v = super().landed(move, problem)
        mutants = mutated(x[::MUTATED_EVERY], self.swarm.mutation_index, problem.box, move.random)
        return x.at[::MUTATED_EVERY].set(mutants), v

    def remember(
        self, state: SwarmState, rows: Rows, x: jax.Array, cost: jax.Array, wanted: jax.Array | bool
    ) -> SwarmState:
        return state

    def leader(self, state: SwarmState) -> tuple[jax.Array, jax.Array]:
        return Dynamics.leader(self, state)

    def observe(self, state: SwarmState, problem: Problem) -> SwarmState:
        old, new = state.memory, Members.of(state, problem)
        keeps = old.dominates(new)
        rows = jnp.arange(len(keeps), dtype=jnp.int32)
        bests = old.followed_by(new).take(jnp.where(keeps, rows, rows + len(keeps)))
        cost = jnp.where(keeps, state.pbest_cost, state.cost)
        state = state.replace(memory=bests, pbest_x=bests.x, pbest_cost=cost)
        return super().observe(state, problem)


def turn_back(x: jax.Array, v: jax.Array, box: Box, random: Random) -> tuple[jax.Array, jax.Array]:
    """Stop at the wall, and turn back at the same speed."""
    return box.clip(x + v), jnp.where(box.outside(x + v), -v, v)


@preset()
def smpso(
    particles: int = 100,
    *,
    archive: int | None = None,
    inertia: Coefficient = 0.1,
    mutation_index: Coefficient = 20.0,
    motion: Motion | None = None,
    controls: Sequence[Control] = (),
    v_max: Coefficient | None = 0.5,
    boundary: str | Boundary | None = None,
    rng: str = "hash",
) -> ParetoSwarm:
    """SMPSO, for two or three objectives: a swarm that follows an archive of the front.

    The archive keeps up to `archive` non-dominated points, by default as many as there are
    particles. Every sixth particle is mutated. At a wall, a particle stops and turns back.

    Your own `motion` replaces SMPSO's rule and its `inertia`; its `move.attractor` is a leader from
    the archive. Of our `controls`, those work that need no single best value: `Repulsion`,
    `Collisions`, `CollaborativeDiversity` and `ForcedSteps`.

    It follows jMetal, except that all dominated points of a step are removed before the first one
    enters the archive. Controls with trials are refused. In a `motion`, `state.gbest_x` is a random
    member of the archive.

    >>> import jaxswarm as js
    >>> front = js.pareto(js.benchmarks.zdt(1, dim=5), algorithm=js.smpso(30), max_evals=3000)
    >>> front.fun.shape
    (30, 2)
    """
    motion = Constriction(inertia) if motion is None else require_motion(motion)
    leaders = Leaders(checks.count("archive", particles if archive is None else archive))
    options = SWARM_DEFAULTS | {
        "topology": leaders,
        "controls": controls,
        "v_max": v_max,
        "boundary": turn_back if boundary is None else boundary,
        "rng": rng,
    }
    plain = assemble(particles, motion, (), options)
    for control in plain.controls:
        if isinstance(control, NEED_ONE_BEST_VALUE) or control._has_trials:
            name = type(control).__name__
            raise InputError(f"{name} needs a single best value, which a front does not have.")
    if plain.skipping:
        raise InputError("smpso evaluates every particle: drop skip_evaluation or boundary='skip'.")
    index = coefficient("mutation_index", mutation_index, 0)
    return ParetoSwarm(**vars(plain), mutation_index=index)
