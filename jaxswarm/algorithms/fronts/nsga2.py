"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002)."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.algorithms.fronts.members import Members, front_fields
from jaxswarm.algorithms.fronts.variation import crossed, mutated
from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks, sorting
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.info import Info
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem


class Parents(NamedTuple):
    members: Members  # by their front, and within it the least crowded first
    front: jax.Array  # 0 for the non-dominated


class NondominatedSorting(Algorithm[State]):
    crossover: Coefficient
    crossover_index: Coefficient
    mutation_index: Coefficient
    finds_front: ClassVar[bool] = True
    most_objectives: ClassVar[float] = 3

    def __post_init__(self) -> None:
        vars(self).update(
            crossover=coefficient("crossover", self.crossover, 0, 1),
            crossover_index=coefficient("crossover_index", self.crossover_index, 0),
            mutation_index=coefficient("mutation_index", self.mutation_index, 0),
        )

    def start(self, state: State, problem: Problem) -> Parents:
        return _survivors(Members.of(state, problem), self.particles)

    def sample(
        self, parents: Parents, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Parents]:
        """Each parent is in two tournaments. They are sorted, so the lower index wins."""
        pairs = -(-self.particles // 2)
        rivals = jnp.concatenate([random.permutation(name, self.particles) for name in "ab"])
        winners = jnp.min(jnp.resize(rivals, (2, pairs, 2)), axis=2)
        first, second = parents.members.x[materialize(winners)]
        children = crossed(first, second, self.crossover, self.crossover_index, problem.box, random)
        children = mutated(children[: self.particles], self.mutation_index, problem.box, random)
        return children, parents

    def learn(self, parents: Parents, state: State, problem: Problem) -> Parents:
        return _survivors(parents.members.followed_by(Members.of(state, problem)), self.particles)

    def info(self, state: State, problem: Problem) -> Info:
        front = front_fields(state.memory.members, state.memory.front == 0, problem)
        return Info(super().info(state, problem), **front)


def _survivors(members: Members, count: int) -> Parents:
    front = fronts(members)
    crowded = materialize(sorting.ranks(-crowding(members.costs, front)))
    kept = sorting.order(front * len(front) + crowded)[:count]
    return Parents(members.take(kept), front[kept])


def fronts(members: Members) -> jax.Array:
    """Each member's front: one more than the highest of those that dominate it.

    A member has more above it than any of those has. So one pass in that order finds all fronts,
    where peeling them off would need a loop of unknown length. A copy is a front behind its twin.
    """
    covering = materialize(members.covering())
    index = jnp.arange(len(covering), dtype=jnp.int32)

    def visit(front: jax.Array, at: jax.Array) -> tuple[jax.Array, None]:
        above = lax.dynamic_index_in_dim(covering, at, keepdims=False, allow_negative_indices=False)
        return jnp.where(index == at, jnp.max(jnp.where(above, front + 1, 0)), front), None

    order = sorting.order(materialize(jnp.sum(covering, axis=1, dtype=jnp.int32)))
    return lax.scan(visit, jnp.zeros_like(index), order)[0]


def crowding(costs: jax.Array, front: jax.Array) -> jax.Array:
    """Within each front: the gaps between a member's neighbours, as shares of the front's range."""
    count = len(front)

    def along(cost: jax.Array) -> jax.Array:
        places = materialize(sorting.ranks(front * count + materialize(sorting.ranks(cost))))
        in_order = cost[sorting.placed(places)] / 2  # halved, so that no gap overflows
        below = in_order[jnp.maximum(places - 1, 0)]
        above = in_order[jnp.minimum(places + 1, count - 1)]
        span = in_order[last] - in_order[first]
        is_inner = (first < places) & (places < last)
        return jnp.where(is_inner, (above - below) / jnp.where(span > 0, span, 1), jnp.inf)

    sizes = jnp.zeros(count, jnp.int32).at[front].add(1)
    last = materialize(jnp.cumsum(sizes, dtype=jnp.int32))[front] - 1
    first = last + 1 - sizes[front]
    return materialize(jnp.sum(jax.vmap(along)(costs.T), axis=0))


@preset()
def nsga2(
    particles: int = 100,
    *,
    crossover: Coefficient = 0.9,
    crossover_index: Coefficient = 20.0,
    mutation_index: Coefficient = 20.0,
    rng: str = "hash",
) -> NondominatedSorting:
    """NSGA-II, the usual baseline for several objectives: a genetic algorithm.

    Parents and children are sorted into fronts, and the best survive. Within a front, the least
    crowded come first. A pair of parents crosses with the chance `crossover`. The larger an index
    is, the nearer a child stays to its parents.

    >>> import jaxswarm as js
    >>> js.pareto(js.benchmarks.dtlz(2), algorithm=js.nsga2(30), max_evals=3000).fun.shape
    (30, 3)
    """
    return NondominatedSorting(
        crossover,
        crossover_index,
        mutation_index,
        particles=checks.count("particles", particles, minimum=2),
        rng=checks.choice("rng", rng, GENERATORS),
    )
