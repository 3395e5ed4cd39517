"""The interface of the methods that take turns with a swarm."""

from typing import ClassVar, NamedTuple, Self

import jax

from jaxswarm.base.pytree import Pytree
from jaxswarm.base.random import Random
from jaxswarm.core.state import Memory, SwarmState
from jaxswarm.problem.problem import Problem


class Answer(NamedTuple):
    """The point that a run reports, and the cost that it is thought to have."""

    x: jax.Array
    cost: jax.Array


class Search(Pytree):
    """A method that borrows all particles for a stage, when the swarm has stalled."""

    edition: ClassVar[int] = 1  # of `auto`, which brought it
    reads_constraints: ClassVar[bool] = False  # whether it needs `state.constraint_values`

    @property
    def opens(self) -> bool:
        """Whether it has the first stage of a run, and the last of each cycle."""
        return False

    @property
    def skips_points(self) -> bool:
        """Whether `evaluations` can be less than its `count`."""
        return False

    def in_edition(self, edition: int) -> "Search | None":
        """What stood in its place in that edition of `auto`, if anything did."""
        return self if self.edition <= edition else None

    def for_problem(self, problem: Problem) -> "Search | None":
        """What takes its stage on this problem, if anything does."""
        return self

    def for_budget(self, evaluations: int, problem: Problem) -> Self | None:
        """The search as it suits a run of so many evaluations, if it does."""
        return self

    def adapt(self, other: "Search") -> "Search":
        """Another search of the cycle, as it should be beside this one."""
        return other

    def without_spare_points(self) -> Self:
        """For a budget in evaluations: the search that asks for no more than it needs."""
        return self

    def evaluations(self, memory: Memory, count: int) -> jax.Array | int:
        """How many of the coming `count` points it wants, from the first on."""
        return count

    def init(self, state: SwarmState, problem: Problem) -> Memory:
        """The first memory."""
        raise NotImplementedError

    def begin(self, memory: Memory, state: SwarmState, problem: Problem) -> Memory:
        """The memory with which its stage begins again."""
        raise NotImplementedError

    def sample(
        self, memory: Memory, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Memory]:
        """The next point of each particle, inside the box."""
        raise NotImplementedError

    def learn(
        self, memory: Memory, state: SwarmState, problem: Problem
    ) -> tuple[Memory, jax.Array]:
        """The memory once those points are evaluated, and whether its stage is over."""
        raise NotImplementedError

    def answer(self, memory: Memory) -> Answer | None:
        """What the run is to report, if that is not the best point that it has seen."""
        return None
