"""What the step expects of an algorithm."""

import abc
import enum
from typing import Generic, Protocol

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base.random import Random
from jaxswarm.core.bests.best import lowest, row_at
from jaxswarm.core.feasibility import Feasibility
from jaxswarm.core.population import Population
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import S, State
from jaxswarm.problem.problem import Problem


class Skipping(enum.Flag):
    """What an algorithm may leave unevaluated."""

    NOTHING = 0
    STEPS = enum.auto()  # all points of a step
    ROWS = enum.auto()  # some of them, which `state.wanted` tells apart
    TRIALS = enum.auto()  # some of the points that its controls try


class Dynamics(abc.ABC, Generic[S]):
    """An algorithm's share of a step. The methods are in the order in which a run needs them.

    They are not methods of `Algorithm`, where they would take names from users' subclasses.
    """

    def __init__(self, skipping: Skipping) -> None:
        self.skipping = skipping

    @abc.abstractmethod
    def first_state(self, state: State, problem: Problem, random: Random) -> S:
        """Add the fields of this kind of algorithm to a state that is not yet evaluated."""

    @abc.abstractmethod
    def with_memories(self, state: S, problem: Problem) -> S:
        """With the first memory, from the starting positions' costs."""

    def with_trials(self, state: S, problem: Problem, rows: Rows) -> S:
        """With the points that its controls try in the step, if these rows begin one."""
        return state

    @abc.abstractmethod
    def evaluations(self, state: S) -> ArrayLike:
        """No point of the coming step is wanted after so many."""

    @abc.abstractmethod
    def move(self, state: S, problem: Problem, rows: Rows, random: Random) -> tuple[jax.Array, S]:
        """New positions for these rows, and the state that holds them."""

    def points(self, x: jax.Array, problem: Problem) -> jax.Array:
        """Where the objective is computed for these positions."""
        return x

    def wanted(self, state: S, rows: Rows) -> jax.Array | bool:
        """For rows that have moved: whether all their values count, or whether each does."""
        if state.wanted is not None:
            return rows.take(state.wanted)
        if Skipping.STEPS in self.skipping:
            return jnp.asarray(self.evaluations(state)) > 0
        return True

    def remember(
        self, state: S, rows: Rows, x: jax.Array, cost: jax.Array, wanted: jax.Array | bool
    ) -> S:
        """Learn from the costs of these rows."""
        return state

    def leader(self, state: S) -> tuple[jax.Array, jax.Array]:
        """The point that might be a new best, with its cost."""
        cost = state.strict_cost
        at = lowest(cost)
        return row_at(state.x, at), cost[at]

    @abc.abstractmethod
    def rank_again(self, state: S, feasibility: Feasibility) -> S:
        """Apply a tolerance that has shrunk to the costs that the algorithm remembers."""

    @abc.abstractmethod
    def observe(self, state: S, problem: Problem) -> S:
        """React to a finished step."""

    # For `reevaluate`.

    @abc.abstractmethod
    def remembered(self, state: S) -> Population:
        """For each particle, the point that it builds on."""

    def without_values(self, state: S) -> S:
        """As before the first evaluation, but for the memories."""
        cost, trials = jnp.full_like(state.cost, jnp.inf), state.trials
        if trials is not None:
            unknown = jnp.full_like(trials.cost, jnp.inf)
            trials = trials.replace(wanted=jnp.zeros_like(trials.wanted), cost=unknown)
        return state.replace(
            cost=cost,
            best_cost=cost[0],
            feasibility=state.feasibility and Feasibility.unknown(cost),
            wanted=None if state.wanted is None else jnp.ones_like(state.wanted),
            trials=trials,
        )


class Steppable(Protocol[S]):
    """What the step reads of an `Algorithm`, which is written with the step and documents these."""

    @property
    def particles(self) -> int: ...

    @property
    def group_size(self) -> int: ...

    @property
    def moves_at_once(self) -> bool: ...

    def _as_dynamics(self) -> Dynamics[S]: ...


def dynamics_of(algorithm: Steppable[S]) -> Dynamics[S]:
    return algorithm._as_dynamics()
