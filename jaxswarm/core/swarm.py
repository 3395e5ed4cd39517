"""The one swarm step that every variant shares."""

import functools
import operator
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base.checks import InputError
from jaxswarm.base.machine import HUGE
from jaxswarm.base.pytree import static
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core import soft
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.bests.best import lowest, row_at
from jaxswarm.core.bests.optima import handed_in
from jaxswarm.core.dynamics.dynamics import Dynamics, Skipping
from jaxswarm.core.dynamics.returned import shaped_like, strongly_typed
from jaxswarm.core.feasibility import Feasibility
from jaxswarm.core.info import Info
from jaxswarm.core.interfaces import Boundary, Control, Motion, Move, Part, Topology, skip
from jaxswarm.core.measures import swarm_fields
from jaxswarm.core.population import Population
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import Coefficient
from jaxswarm.core.state import Memory, State, SwarmState
from jaxswarm.problem.box import clamp
from jaxswarm.problem.problem import Problem


class Swarm(Algorithm[SwarmState]):
    """A particle swarm made of a motion rule, a topology, a boundary rule and controls."""

    motion: Motion
    topology: Topology
    controls: tuple[Control, ...]
    v_max: Coefficient | None
    boundary: Boundary = static()
    asynchronous: bool = static()
    ties_replace: bool = static()
    can_relax: ClassVar[bool] = True

    @property
    def group_size(self) -> int:
        return 1 if self.asynchronous else self.particles

    @property
    def skipping(self) -> Skipping:
        at_walls = Skipping.ROWS if self.boundary is skip else Skipping.NOTHING
        by_controls = (control._skipping for control in self.controls)
        return functools.reduce(operator.or_, by_controls, at_walls)

    def without_spare_points(self) -> Self:
        return self.replace(controls=tuple(c._without_spare_points() for c in self.controls))

    def _for_budget(self, evaluations: int, problem: Problem) -> Self:
        controls = (control._for_budget(evaluations, problem) for control in self.controls)
        return self.replace(controls=tuple(controls))

    def reads_constraints(self, problem: Problem) -> bool:
        return any(control._reads_constraints(problem) for control in self.controls)

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.motion, self.topology, *self.controls

    def info(self, state: SwarmState, problem: Problem) -> Info:
        sized = self._sized_as(state)
        if sized.finds_front != self.finds_front:  # another algorithm stands in for the swarm
            return sized.info(state, problem)
        info = Info(
            super().info(state, problem),
            **swarm_fields(state.x, state.v, state.pbest_x, state.gbest_x, problem),
            pbest_fun=state.signed(state.pbest_cost),
        )
        for part, memory in zip(self.parts, _memories(state), strict=True):
            info.add_report(part, part.report(memory))
        return info

    def _for_front(self) -> Self:
        others = (control._instead_for_front(self) for control in self.controls)
        return next(filter(None, others), self)  # type: ignore[return-value]

    def for_problem(self, problem: Problem) -> Self:
        if Skipping.TRIALS not in self.skipping and any(c._has_trials for c in self.controls):
            raise InputError("Give a control with trials to the preset, as controls=[...].")
        return super().for_problem(problem)

    def _as_dynamics(self) -> "SwarmDynamics":
        return SwarmDynamics(self)


class SwarmDynamics(Dynamics[SwarmState]):
    """A swarm's share of the step, which calls the hooks of its parts."""

    def __init__(self, swarm: Swarm) -> None:
        super().__init__(swarm.skipping)
        self.swarm = swarm

    def first_state(self, state: State, problem: Problem, random: Random) -> SwarmState:
        first = SwarmState(
            **vars(state),
            v=self._fresh_velocity(problem, random, state.x),
            pbest_x=state.x,
            pbest_cost=state.cost,
            pbest_violation=state.cost if problem.constrained else None,
            gbest_x=state.best_x,
            gbest_cost=state.best_cost,
            gbest_index=jnp.zeros((), jnp.int32),
            motion_memory=(),
            topology_memory=(),
            memories=(),
        )
        return self.with_memories(first, problem)

    def with_memories(self, state: SwarmState, problem: Problem) -> SwarmState:
        memories = [part.init(state, problem) for part in self.swarm.parts]
        return self._remembering(state, strongly_typed(memories))

    def evaluations(self, state: SwarmState) -> ArrayLike:
        count: ArrayLike = self.swarm.particles
        for control, memory in self.controls_of(state):
            if control._skipping:
                count = jnp.minimum(count, control._evaluations(memory, self.swarm.particles))
        return count

    def move(
        self, state: SwarmState, problem: Problem, rows: Rows, random: Random
    ) -> tuple[jax.Array, SwarmState]:
        move = self.free_move(state, problem, rows, random)
        move, memories = self.adjusted(move, state, problem)
        x, v = self.landed(move.replace(v=materialize(move.v)), problem)
        if move.restart is not None:
            forgotten = jnp.where(soft.decided(move.restart), jnp.inf, rows.take(state.pbest_cost))
            state = state.replace(pbest_cost=rows.put(state.pbest_cost, forgotten))
        state = state.replace(
            x=rows.put(state.x, x), v=rows.put(state.v, v), memories=tuple(memories)
        )
        if state.wanted is None:
            return x, state
        wanted = rows.indices < self.evaluations(state)
        if self.swarm.boundary is skip:
            wanted &= ~jnp.any(problem.box.outside(x), axis=1)
        return x, state.replace(wanted=rows.put(state.wanted, wanted))

    def landed(self, move: Move, problem: Problem) -> tuple[jax.Array, jax.Array]:
        """The positions and velocities with which the move ends."""
        if move.x.size < HUGE:
            return materialize(self._after_walls(move, problem))
        # With the velocities done first, XLA writes the new positions over the old ones.
        _, v = self._after_walls(move, problem)
        old_x, free_v, v = materialize((move.x, move.v, v))
        x, _ = self._after_walls(move.replace(x=old_x, v=free_v), problem)
        return materialize(x), v

    def _after_walls(self, move: Move, problem: Problem) -> tuple[jax.Array, jax.Array]:
        """The new positions and velocities, after the boundary rule, restarts and placing."""
        x, v = self.swarm.boundary(move.x, move.v, problem.box, move.random)
        x, v = (shaped_like(move.x, rows, "The boundary function") for rows in (x, v))
        if move.restart is not None:
            fractions = move.random.uniform("position", x.shape)
            fresh_x = problem.box.clip(problem.init_box.at(fractions))
            fresh_v = self._fresh_velocity(problem, move.random, fresh_x)
            x, v = soft.blend(move.restart[:, None], (fresh_x, fresh_v), (x, v))
        if move.placed is not None and move.place is not None:
            x = jnp.where(move.placed, move.place, x)
        return x, v

    def points(self, x: jax.Array, problem: Problem) -> jax.Array:
        """A compiled objective is computed for skipped particles too, so it gets them inside."""
        return problem.box.clip(x) if self.swarm.boundary is skip else x

    def free_move(self, state: SwarmState, problem: Problem, rows: Rows, random: Random) -> Move:
        """As the motion rule wants it."""
        motion = self.swarm.motion
        for control, memory in self.controls_of(state):
            motion = control.steer(motion, memory, state)
        x, v = rows.take(state.x), rows.take(state.v)
        move = Move(
            rows=rows,
            random=random.replace(first_row=rows.first),
            box=problem.box,
            x=x,
            v=v,
            last_v=v,
            pbest=rows.take(state.pbest_x),
            attractor=jnp.broadcast_to(self.swarm.topology.best(state, rows), x.shape),
        )
        source = f"{type(self.swarm.motion).__name__}.velocity"
        v = shaped_like(x, motion.velocity(move, state, self.swarm.topology), source)
        return move.replace(v=v)

    def adjusted(
        self, move: Move, state: SwarmState, problem: Problem
    ) -> tuple[Move, list[Memory]]:
        """After the speed limit and the controls, with their memories."""
        limit = self._speed_limit(problem)[None]
        move = move.replace(v=clamp(move.v, -limit, limit))
        memories = []
        for control, memory in self.controls_of(state):
            move, memory = control.adjust(move, memory, state, problem)
            memories.append(memory)
        return move, memories

    def _speed_limit(self, problem: Problem) -> jax.Array:
        if self.swarm.v_max is not None:
            return jnp.asarray(self.swarm.v_max * problem.box.width)
        # Even an unstable swarm must stay finite over 2**31 steps.
        ceiling = jnp.maximum(float(jnp.finfo(problem.dtype).max) * 2.0**-36, problem.box.width)
        return jnp.where(problem.box.width > 0, ceiling, 0)

    def _fresh_velocity(self, problem: Problem, random: Random, x: jax.Array) -> jax.Array:
        fractions = random.uniform("velocity", x.shape)
        if problem.velocity_box is not None:
            return problem.velocity_box.at(fractions)
        chosen = self.swarm.motion.first_velocity(x, problem, random)
        if chosen is not None:
            return shaped_like(x, chosen, f"{type(self.swarm.motion).__name__}.first_velocity")
        reach = 0.5 if self.swarm.v_max is None else self.swarm.v_max
        return problem.box.absolute((2 * fractions - 1) * reach)

    def remember(
        self, state: SwarmState, rows: Rows, x: jax.Array, cost: jax.Array, wanted: jax.Array | bool
    ) -> SwarmState:
        beats = operator.le if self.swarm.ties_replace else operator.lt
        pbest_x, pbest_cost = rows.take(state.pbest_x), rows.take(state.pbest_cost)
        # A particle with no value to remember is not drawn back to where it has been.
        better = wanted & (beats(cost, pbest_cost) | (pbest_cost == jnp.inf))
        at = lowest(cost)
        is_wanted = jnp.asarray(wanted)[at] if jnp.ndim(wanted) else wanted
        leads = is_wanted & beats(cost[at], state.gbest_cost)
        exact = state.with_gbest(leads, row_at(x, at), cost[at], rows.first + at).replace(
            pbest_x=rows.put(state.pbest_x, jnp.where(better[:, None], x, pbest_x)),
            pbest_cost=rows.put(state.pbest_cost, jnp.where(better, cost, pbest_cost)),
        )
        if state.temperature is not None:
            return exact.replace(**_soft_bests(state, exact, rows, x, cost))
        if state.feasibility is None or state.pbest_violation is None:
            return exact
        new, old = rows.take(state.feasibility.violation), rows.take(state.pbest_violation)
        return exact.replace(
            pbest_violation=rows.put(state.pbest_violation, jnp.where(better, new, old))
        )

    def leader(self, state: SwarmState) -> tuple[jax.Array, jax.Array]:
        if state.feasibility is None and state.temperature is None:
            return state.gbest_x, state.gbest_cost
        return super().leader(state)  # the attractor may be infeasible, or never evaluated

    def rank_again(self, state: SwarmState, feasibility: Feasibility) -> SwarmState:
        cost = self.remembered(state).within(feasibility.tolerance).cost
        deposed = cost[state.gbest_index] > state.pbest_cost[state.gbest_index]
        at = lowest(cost)
        return state.replace(pbest_cost=cost).with_gbest(deposed, state.pbest_x[at], cost[at], at)

    def remembered(self, state: SwarmState) -> Population:
        return Population(state.pbest_x, state.pbest_cost, state.pbest_violation)

    def without_values(self, state: SwarmState) -> SwarmState:
        state = super().without_values(state)
        return state.replace(pbest_cost=state.cost, gbest_cost=state.best_cost)

    def observe(self, state: SwarmState, problem: Problem) -> SwarmState:
        memories = []
        for part, memory in zip(self.swarm.parts, _memories(state), strict=True):
            state, memory = part.observe(state, memory, problem)
            memories.append(memory)
        return self._remembering(state, memories)

    def _remembering(self, state: SwarmState, memories: list[Memory]) -> SwarmState:
        """With a memory for each of its parts."""
        motion, topology, *controls = memories
        state = state.replace(
            motion_memory=motion, topology_memory=topology, memories=tuple(controls)
        )
        holders = list(zip(self.swarm.parts, memories, strict=True))
        return state.replace(optima=handed_in(holders, state))

    def controls_of(self, state: SwarmState) -> list[tuple[Control, Memory]]:
        return list(zip(self.swarm.controls, state.memories, strict=True))


def _soft_bests(
    state: SwarmState, exact: SwarmState, rows: Rows, x: jax.Array, cost: jax.Array
) -> dict[str, jax.Array]:
    """Each attractor as a softmin of itself and the new points that it sees."""
    assert state.temperature is not None
    width = soft.cost_width(exact.pbest_cost, state.temperature)
    # Where nothing is finite, the first rival stands: the exact choice.
    unknown = rows.take(exact.pbest_cost) == jnp.inf
    old_x = jnp.where(unknown[:, None], rows.take(exact.pbest_x), rows.take(state.pbest_x))
    pbest_x, pbest_cost = soft.best_of(
        jnp.stack([old_x, x]), jnp.stack([rows.take(state.pbest_cost), cost]), width
    )
    gbest_x, gbest_cost = soft.best_of(
        jnp.vstack([state.gbest_x, x]), jnp.hstack([state.gbest_cost, cost]), width
    )
    return {
        "pbest_x": rows.put(state.pbest_x, pbest_x),
        "pbest_cost": rows.put(state.pbest_cost, pbest_cost),
        "gbest_x": gbest_x,
        "gbest_cost": gbest_cost,
    }


def _memories(state: SwarmState) -> tuple[Memory, ...]:
    """One for each of the swarm's parts."""
    return state.motion_memory, state.topology_memory, *state.memories
