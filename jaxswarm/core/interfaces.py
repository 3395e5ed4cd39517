"""What the swarm step expects of its parts."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base.checks import InputError
from jaxswarm.base.networks import Parametrised
from jaxswarm.base.pytree import Pytree
from jaxswarm.base.random import Random
from jaxswarm.core import soft
from jaxswarm.core.bests.best import lowest
from jaxswarm.core.dynamics.dynamics import Skipping
from jaxswarm.core.population import Population
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import Memory, SwarmState
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

# (position, velocity, box, random) -> (new position, new velocity)
Boundary: TypeAlias = Callable[[jax.Array, jax.Array, Box, Random], tuple[jax.Array, jax.Array]]


def skip(x: jax.Array, v: jax.Array, box: Box, random: Random) -> tuple[jax.Array, jax.Array]:
    """The one boundary rule that the step knows: a particle outside flies on, unevaluated."""
    return jnp.where(v == 0, x, x + v), v  # a lone sum gets a CPU kernel that is 4 times as slow


class Move(Pytree):
    """The step that some particles are about to take. Arrays have one row for each of them."""

    rows: Rows
    random: Random
    box: Box
    x: jax.Array  # where they are
    v: jax.Array  # the velocity that will be added to x
    last_v: jax.Array
    pbest: jax.Array
    attractor: jax.Array  # the best point of each one's neighbourhood
    restart: jax.Array | None = None  # which of them start afresh in place of moving
    placed: jax.Array | None = None  # whether they all go to `place`, whatever else is asked
    place: jax.Array | None = None

    def restarting(self, which: jax.Array) -> Self:
        """The move in which these rows, too, start afresh."""
        if self.restart is not None:
            dtype = which.dtype if self.restart.dtype == bool else self.restart.dtype
            which = jnp.maximum(which.astype(dtype), self.restart.astype(dtype))
        return self.replace(restart=which)


class Part(Parametrised):
    """A motion, a topology or a control: parameters, and a memory if it needs one.

    Annotated class attributes are the parameters. Inside the hooks each is an array, and a
    schedule has its present value. A parameter may also be a pytree, or a module of Equinox or
    Flax. The memory is any pytree of fixed shapes and dtypes.
    """

    def check(self, swarm: Any) -> None:  # a `Swarm`, which is made of these classes
        """Raise `ValueError` if this part makes no sense beside the swarm's other parts."""

    def init(self, state: SwarmState, problem: Problem) -> Memory:
        """The first memory, from the swarm's first evaluation."""
        return ()

    def observe(
        self, state: SwarmState, memory: Memory, problem: Problem
    ) -> tuple[SwarmState, Memory]:
        """React once every particle has moved and been evaluated."""
        return state, memory

    def report(self, memory: Memory) -> dict[str, jax.Array]:
        """Fields to add to `Info`."""
        return {}

    def optima(self, memory: Memory, state: SwarmState) -> tuple[jax.Array, jax.Array] | None:
        """The optima that it holds, as k points and their costs. A cost of +inf is none.

        See `Algorithm.optima`.
        """
        return None

    def overrides(self, hook: str, base: type) -> bool:
        return getattr(type(self), hook) is not getattr(base, hook)


class Topology(Part):
    """Whose personal bests each particle sees, beside its own. Override `neighbours`.

    If their number varies, override `best` and `mean` in its place. The hooks `init` and `observe`
    keep a memory, which is `state.topology_memory`.
    """

    def neighbours(self, state: SwarmState, rows: Rows) -> jax.Array:
        """The indices of the other particles that each moving one sees, as a row for each."""
        raise InputError(f"{type(self).__name__} has no neighbours(state, rows), which is needed.")

    def best(self, state: SwarmState, rows: Rows) -> jax.Array:
        """The best personal best that each sees. One row may serve all."""
        return best_among(state, self._seen(state, rows))

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        """The mean of the personal bests that each sees. One row may serve all."""
        return jnp.mean(state.pbest_x[self._seen(state, rows)], axis=1)

    def _seen(self, state: SwarmState, rows: Rows) -> jax.Array:
        others = jnp.asarray(self.neighbours(state, rows))
        if others.shape[:-1] != (rows.count,) or others.dtype.kind not in "iu":
            raise InputError(
                f"{type(self).__name__}.neighbours must return integers of shape "
                f"({rows.count}, k), not {others.dtype}{list(others.shape)}."
            )
        return jnp.concatenate([rows.indices[:, None], others.astype(jnp.int32)], axis=1)


def best_among(state: SwarmState, seen: jax.Array) -> jax.Array:
    """For each row of particle indices, the best of their personal bests."""
    if state.temperature is not None:
        width = soft.cost_width(state.pbest_cost, state.temperature)
        return soft.best_of(state.pbest_x[seen.T], state.pbest_cost[seen.T], width)[0]
    column = jnp.argmin(state.pbest_cost[seen], axis=1, keepdims=True)
    return state.pbest_x[jnp.take_along_axis(seen, column, axis=1)[:, 0]]


class Motion(Part):
    """A velocity rule. Declare its parameters as annotated attributes, and override `velocity`.

    The hooks `init` and `observe` keep a memory, which is `state.motion_memory`. They, `check`,
    `report` and `optima` are those of a `Control`.

    `LearnedFrame` turns the points in `move` and `state`, but not those in the memory. So do not
    combine it with a motion that remembers positions or velocities.
    """

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        """What to add to `move.x`, in its shape."""
        raise NotImplementedError

    def first_velocity(self, x: jax.Array, problem: Problem, random: Random) -> jax.Array | None:
        """For particles that start at x. By default it is uniform, as wide as `v_max` allows."""
        return None

    def reversed(self) -> Self:
        """The same rule with the attractors repelling. Only `Repulsion` needs it."""
        raise NotImplementedError


class Control(Part):
    """A change to the swarm's behaviour, with a memory. Override the hooks you need.

    Annotated class attributes are its parameters. Inside the hooks each is an array, and a
    schedule has its present value. The memory is any pytree of fixed shapes and dtypes.

    A swarm refuses these combinations:

    - the same control twice;
    - `FuzzyInertia` on random drift, which has no inertia;
    - `Repulsion` on a motion that has no `reversed`, such as that of `qpso`;
    - `Restarts` together with `skip_evaluation`;
    - `CollaborativeDiversity` without random drift, or together with `Repulsion`.
    """

    def steer(self, motion: Any, memory: Memory, state: SwarmState) -> Any:
        """Change the motion rule's coefficients for this step. It may expect one kind of rule."""
        return motion

    def adjust(
        self, move: Move, memory: Memory, state: SwarmState, problem: Problem
    ) -> tuple[Move, Memory]:
        """Change velocities or restart particles, after `v_max` and before the boundary rule."""
        return move, memory

    def trials(self, memory: Memory, state: SwarmState, problem: Problem) -> jax.Array:
        """More points, as an array of a fixed shape (k, dim), to evaluate with the coming step.

        They are counted. One outside the box is clipped, and a row with a NaN is left out.
        The number k may depend on the dimension, but not on the step. With asynchronous updating,
        they are evaluated with the step's first particle.
        """
        return state.x[:0]

    def observe_trials(
        self, state: SwarmState, memory: Memory, trials: Population, problem: Problem
    ) -> tuple[SwarmState, Memory]:
        """React to `trials.x` and `trials.cost`, before `observe`. A row left out costs +inf.

        By default the best of them replaces the global best if it is better, and with it the
        personal best of the particle that had found that, so every topology sees it. Whatever
        this hook does, the run's `best_x` counts the trials.
        """
        at = lowest(trials.cost)
        leads = trials.cost[at] < state.gbest_cost
        is_finder = jnp.arange(len(state.x), dtype=jnp.int32) == state.gbest_index
        bests = Population(state.pbest_x, state.pbest_cost, state.pbest_violation)
        bests = trials.take(jnp.full(1, at)).where(leads & is_finder, bests)
        state = state.replace(
            pbest_x=bests.x, pbest_cost=bests.cost, pbest_violation=bests.violation
        )
        return state.with_gbest(leads, trials.x[at], trials.cost[at], state.gbest_index), memory

    @property
    def _has_trials(self) -> bool:
        """A control from before this hook may have a parameter or a helper of its name."""
        hook = self.trials
        if not inspect.ismethod(hook) or not self.overrides("trials", Control):
            return False
        try:
            inspect.signature(hook).bind("memory", "state", "problem")
        except TypeError:
            name = f"{type(self).__name__}.trials"
            message = f"{name} is not called, since it does not take (memory, state, problem)."
            warnings.warn(message, UserWarning, stacklevel=2)
            return False
        return True

    # For the controls of jaxswarm. An underscore leaves the plain name to users' subclasses.

    @property
    def _skipping(self) -> Skipping:
        return Skipping.NOTHING

    def _evaluations(self, memory: Memory, count: int) -> ArrayLike:
        """If it skips any: how many of the coming `count` points are wanted, from the first on."""
        return count

    def _for_budget(self, evaluations: int, problem: Problem) -> Self:
        return self

    def _instead_for_front(self, swarm: Pytree) -> Pytree | None:
        """The algorithm that stands in for its swarm if there are several objectives."""
        return None

    def _without_spare_points(self) -> Self:
        return self

    def _reads_constraints(self, problem: Problem) -> bool:
        """Whether it needs `state.constraint_values`."""
        return False
