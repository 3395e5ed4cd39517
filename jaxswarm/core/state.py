"""What the next step needs."""

import dataclasses
from typing import NamedTuple, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base.pytree import PyTree, Pytree, select, static
from jaxswarm.base.random import Random
from jaxswarm.core import soft
from jaxswarm.core.feasibility import Feasibility, ranked
from jaxswarm.core.population import Population
from jaxswarm.core.trials.trials import Trials

Memory: TypeAlias = PyTree  # what a part keeps from step to step, of fixed shapes and dtypes


class HeldPoints(NamedTuple):
    """Points that a run holds, one per row. A row that costs +inf is empty."""

    x: jax.Array
    cost: jax.Array


class State(Pytree):
    """One run of any algorithm. A cost is a value as ranked: lower is better and NaN is +inf."""

    key: jax.Array
    step: jax.Array  # steps taken; the first evaluation is not one
    nfev: jax.Array
    horizon: jax.Array  # the age at which schedules end
    cursor: jax.Array  # the next particle to move, where ask and tell stop within a step
    x: jax.Array
    cost: jax.Array
    best_x: jax.Array
    best_cost: jax.Array
    improved: jax.Array  # whether the last step improved the best
    improvements: jax.Array  # the number of steps that did
    feasibility: Feasibility | None  # under constraints, what the costs were made from
    temperature: jax.Array | None  # of a relaxed run
    maximize: bool = static()
    generator: str = static()
    # Programs call this constructor, so a new field comes last, with a default.
    wanted: jax.Array | None = None  # which particles the step evaluates, if not all or none
    memory: Memory = None  # of an algorithm that is no swarm
    constraint_values: jax.Array | None = None  # a row for each particle, if a part needs them
    trials: Trials | None = None  # of the step, if a control tries any
    objectives: jax.Array | None = None  # if there are several, a row of values for each particle
    optima: HeldPoints | None = None  # what the hooks of that name hand in

    def __post_init__(self) -> None:
        if isinstance(self.memory, str) and not isinstance(self.generator, str):
            # jaxswarm 0.2 took `wanted` and `memory` before the two static fields.
            given = self.maximize, self.generator, self.wanted, self.memory
            vars(self).update(
                zip(("wanted", "memory", "maximize", "generator"), given, strict=True)
            )

    @property
    def best_fun(self) -> jax.Array:
        """The best value found, with the objective's own sign."""
        return self.signed((self.feasibility or self).best_cost)

    @property
    def best_violation(self) -> jax.Array:
        """The total violation of the constraints at the best point; 0 if it is feasible."""
        if self.feasibility is None:
            return jnp.zeros_like(self.best_cost)
        return self.feasibility.best_violation

    @property
    def strict_cost(self) -> jax.Array:
        """Each particle's cost with no tolerance for violations, as `best_cost` is ranked."""
        if self.feasibility is None:
            return self.cost
        return ranked(self.feasibility.cost, self.feasibility.violation)

    @property
    def population(self) -> Population:
        """The points that were last evaluated, with their costs."""
        violation = None if self.feasibility is None else self.feasibility.violation
        return Population(self.x, self.cost, violation)

    @property
    def age(self) -> jax.Array:
        """The evaluations since the start, in whole populations, which is what schedules count."""
        return jnp.maximum(self.nfev // self.cost.shape[-1] - 1, 0)

    @property
    def progress(self) -> jax.Array:
        """The share of the horizon used, from 0 to 1."""
        return self.share_of(self.horizon)

    @property
    def steps_left(self) -> jax.Array:
        """Until the horizon. A run that is past it is expected to go on as long again."""
        return jnp.where(self.age < self.horizon, self.horizon - self.age, self.age)

    @property
    def random(self) -> Random:
        """The random numbers of the coming step."""
        return self.random_at(self.step + 1)

    def random_at(self, index: ArrayLike) -> Random:
        return Random(self.key, self.generator, self.x.dtype).fork(index)

    def share_of(self, steps: ArrayLike) -> jax.Array:
        steps = jnp.maximum(jnp.asarray(steps).astype(self.x.dtype), 1)
        return jnp.minimum(self.age.astype(self.x.dtype) / steps, 1)

    def below(self, value: jax.Array, limit: jax.Array | float) -> jax.Array:
        """Whether a size is below a limit: a bool, or in a relaxed run a weight from 0 to 1."""
        return soft.below(value, limit, self.temperature)

    def signed(self, cost: jax.Array) -> jax.Array:
        return -cost if self.maximize else cost


S = TypeVar("S", bound=State)  # an algorithm's kind of state


class SwarmState(State):
    """A state with velocities, personal bests, the global attractor and its parts' memories."""

    _: dataclasses.KW_ONLY
    v: jax.Array
    pbest_x: jax.Array
    pbest_cost: jax.Array
    pbest_violation: jax.Array | None
    gbest_x: jax.Array  # equals best_x between steps, unless a control makes the swarm forget it
    gbest_cost: jax.Array
    gbest_index: jax.Array  # the particle that found it
    motion_memory: Memory
    topology_memory: Memory
    memories: tuple[Memory, ...]  # of the controls

    def with_gbest(
        self, changes: jax.Array, x: jax.Array, cost: jax.Array, index: ArrayLike
    ) -> Self:
        """The state with a new global attractor, if `changes`."""
        old = self.gbest_x, self.gbest_cost, self.gbest_index
        x, cost, index = select(changes, (x, cost, index), old)
        return self.replace(gbest_x=x, gbest_cost=cost, gbest_index=index)
