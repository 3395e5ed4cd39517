"""What the swarm step expects of its parts."""

from collections.abc import Callable
from typing import Any, Self, TypeAlias

import jax
import jax.numpy as jnp

from jaxswarm.base.pytree import Pytree
from jaxswarm.base.random import Random
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

# (position, velocity, box, random) -> (new position, new velocity)
Boundary: TypeAlias = Callable[[jax.Array, jax.Array, Box, Random], tuple[jax.Array, jax.Array]]


class Move(Pytree):
    """The step that some particles are about to take. Arrays have one row for each of them."""

    rows: Rows
    random: Random
    x: jax.Array  # where they are
    v: jax.Array  # the velocity that will be added to x
    last_v: jax.Array
    pbest: jax.Array
    attractor: jax.Array  # the best point of each one's neighbourhood
    restart: jax.Array | None = None  # which of them start afresh in place of moving
    placed: jax.Array | None = None  # whether they all go to `place`, whatever else is asked
    place: Any = None

    def restarting(self, which: jax.Array) -> Self:
        """The move in which these rows, too, start afresh."""
        if self.restart is not None:
            dtype = which.dtype if self.restart.dtype == bool else self.restart.dtype
            which = jnp.maximum(which.astype(dtype), self.restart.astype(dtype))
        return self.replace(restart=which)


class Topology(Pytree):
    """Whose personal bests each particle sees. Results may have one row that serves all."""

    def best(self, state: SwarmState, rows: Rows) -> jax.Array:
        raise NotImplementedError

    def mean(self, state: SwarmState, rows: Rows) -> jax.Array:
        raise NotImplementedError


class Motion(Pytree):
    """A velocity rule."""

    def velocity(self, move: Move, state: SwarmState, topology: Topology) -> jax.Array:
        raise NotImplementedError

    def reversed(self) -> Self:
        """The same rule, with the attractors repelling."""
        raise NotImplementedError


class Search(Pytree):
    """A method that borrows all particles for a turn, when the swarm has stalled."""

    def init(self, state: SwarmState, problem: Problem) -> Any:
        """The first memory."""
        raise NotImplementedError

    def begin(self, memory: Any, state: SwarmState, problem: Problem) -> Any:
        """The memory for a new turn."""
        raise NotImplementedError

    def sample(
        self, memory: Any, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Any]:
        """The next point of each particle, inside the box."""
        raise NotImplementedError

    def learn(self, memory: Any, state: SwarmState, problem: Problem) -> tuple[Any, jax.Array]:
        """The memory once those points are evaluated, and whether the turn is over."""
        raise NotImplementedError


class Control(Pytree):
    """A change to the swarm's behaviour, with a memory of its own. Override the hooks you need.

    Annotated class attributes are its parameters. Inside the hooks each is a scalar array, and
    a schedule has its present value. The memory is any pytree of fixed shapes and dtypes.
    """

    def check(self, swarm: Any) -> None:
        """Raise `ValueError` if this control makes no sense beside the swarm's other parts."""

    def init(self, state: SwarmState, problem: Problem) -> Any:
        """The first memory, from the swarm's first evaluation."""
        return ()

    def steer(self, motion: Any, memory: Any, state: SwarmState) -> Any:
        """Change the motion rule's coefficients for this step."""
        return motion

    def adjust(
        self, move: Move, memory: Any, state: SwarmState, problem: Problem
    ) -> tuple[Move, Any]:
        """Change velocities or restart particles, after `v_max` and before the boundary rule."""
        return move, memory

    def observe(self, state: SwarmState, memory: Any, problem: Problem) -> tuple[SwarmState, Any]:
        """React once every particle has moved and been evaluated."""
        return state, memory

    def report(self, memory: Any) -> dict[str, jax.Array]:
        """Fields to add to `Info`."""
        return {}

    @property
    def may_skip(self) -> bool:
        """Whether `evaluates` can ever be false."""
        return False

    def evaluates(self, memory: Any) -> Any:
        """Whether the coming step is to be evaluated."""
        return True
