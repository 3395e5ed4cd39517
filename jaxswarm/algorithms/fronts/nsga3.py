"""NSGA-III (Deb and Jain 2014), with the operators and the scaling that pymoo gives it."""

import itertools
import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.algorithms.fronts.members import Members, front_fields
from jaxswarm.algorithms.fronts.nsga2 import fronts
from jaxswarm.algorithms.fronts.variation import crossed, mutated
from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks, sorting
from jaxswarm.base.pytree import select
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.info import Info
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem

OFF_AXIS, NEGLIGIBLE = 1e6, 1e-3  # the weight of the other objectives, and what counts as 0 in them


class Scale(NamedTuple):
    """Of all feasible points so far."""

    ideal: jax.Array
    worst: jax.Array
    extremes: jax.Array  # for each objective, the costs of the point that is nearest to its axis


class Parents(NamedTuple):
    members: Members
    front: jax.Array  # 0 for the non-dominated
    scale: Scale


class ReferenceDirections(Algorithm[State]):
    crossover: Coefficient
    crossover_index: Coefficient
    mutation_index: Coefficient
    finds_front: ClassVar[bool] = True

    def __post_init__(self) -> None:
        vars(self).update(
            crossover=coefficient("crossover", self.crossover, 0, 1),
            crossover_index=coefficient("crossover_index", self.crossover_index, 0),
            mutation_index=coefficient("mutation_index", self.mutation_index, 0),
        )

    def start(self, state: State, problem: Problem) -> Parents:
        first = Members.of(state, problem).with_two_objectives()
        unknown = jnp.full(first.costs.shape[1:], jnp.inf, problem.dtype)
        scale = Scale(unknown, -unknown, jnp.tile(unknown[None], (len(unknown), 1)))
        return self._survivors(first, scale, state.random_at(0))

    def sample(
        self, parents: Parents, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Parents]:
        """Of two rivals, the first becomes a parent, unless the other is nearer to feasible."""
        pairs = -(-self.particles // 2)
        rivals = jnp.concatenate([random.permutation(name, self.particles) for name in "ab"])
        one, other = jnp.moveaxis(jnp.resize(rivals, (2, pairs, 2)), 2, 0)
        violation = parents.members.violation
        winners = jnp.where(violation[other] < violation[one], other, one)
        first, second = parents.members.x[materialize(winners)]
        children = crossed(first, second, self.crossover, self.crossover_index, problem.box, random)
        children = mutated(children[: self.particles], self.mutation_index, problem.box, random)
        return children, parents

    def learn(self, parents: Parents, state: State, problem: Problem) -> Parents:
        pool = parents.members.followed_by(Members.of(state, problem).with_two_objectives())
        return self._survivors(pool, parents.scale, state.random)

    def info(self, state: State, problem: Problem) -> Info:
        front = front_fields(state.memory.members, state.memory.front == 0, problem)
        return Info(super().info(state, problem), **front)

    def _survivors(self, pool: Members, scale: Scale, random: Random) -> Parents:
        front, costs = fronts(pool), pool.costs
        is_feasible = pool.violation == 0
        scale, nadir = _rescaled(scale, costs, is_feasible, is_feasible & (front == 0))
        shares = jnp.where(is_feasible[:, None], (costs - scale.ideal[None]) / nadir[None], 0)
        rays = directions(self.particles, costs.shape[1]).astype(costs.dtype)
        kept = by_niches(
            shares, front, rays, self.particles, random.uniform("niches", (len(front), 2))
        )
        return Parents(pool.take(kept), front[kept], scale)


def by_niches(
    shares: jax.Array, front: jax.Array, rays: np.ndarray, count: int, draws: jax.Array
) -> jax.Array:
    """The indices of so many: whole fronts, and of the last those in the emptiest niches.

    The paper takes them one at a time. Here each knows beforehand how full its niche will be at its
    turn, which comes to the same.
    """
    along = jnp.sum(shares[:, None] * rays[None], axis=2)
    off = jnp.sum((shares[:, None] - along[..., None] * rays[None]) ** 2, axis=2)
    niche, distance = materialize((lax.argmin(off, 1, jnp.int32), jnp.min(off, axis=1)))
    is_mate = niche[None] == niche[:, None]
    before = jnp.sum(is_mate & (front[None] < front[:, None]), axis=1, dtype=jnp.int32)
    is_rival = is_mate & (front[None] == front[:, None])
    nearness = materialize(sorting.ranks(distance))
    is_nearest = ~jnp.any(is_rival & (nearness[None] < nearness[:, None]), axis=1)
    turn = materialize(sorting.ranks(jnp.where(is_nearest & (before == 0), -1, draws[:, 0])))
    fullness = before + jnp.sum(is_rival & (turn[None] < turn[:, None]), axis=1, dtype=jnp.int32)
    within = materialize(sorting.ranks(fullness.astype(draws.dtype) + draws[:, 1] / 2))
    return sorting.order(front * len(front) + within)[:count]


def _rescaled(
    old: Scale, costs: jax.Array, is_feasible: jax.Array, is_best: jax.Array
) -> tuple[Scale, jax.Array]:
    """Also the front's width: where the plane through the extreme points meets each axis."""

    def highest(counts: jax.Array) -> jax.Array:
        return jnp.max(jnp.where(counts[:, None], costs, -jnp.inf), axis=0)

    ideal = jnp.minimum(old.ideal, jnp.min(jnp.where(is_feasible[:, None], costs, jnp.inf), axis=0))
    worst = jnp.maximum(old.worst, highest(is_feasible))
    points = jnp.concatenate([old.extremes, jnp.where(is_best[:, None], costs, jnp.inf)])
    above = points - ideal[None]
    weights = np.where(np.eye(len(ideal)), 1, OFF_AXIS).astype(costs.dtype)
    sizes = jnp.max(jnp.where(above < NEGLIGIBLE, 0, above)[None] * weights[:, None], axis=2)
    extremes = points[lax.argmin(sizes, 1, jnp.int32)]

    intercepts = 1 / _plane_through(extremes - ideal[None])
    is_sound = jnp.all(jnp.isfinite(intercepts) & (intercepts > 1e-6))
    width = jnp.where(is_sound, jnp.minimum(intercepts, worst - ideal), highest(is_best) - ideal)
    width = jnp.where(width > 1e-6, width, highest(is_feasible) - ideal)
    scale = select(jnp.any(is_feasible), Scale(ideal, worst, extremes), old)
    return scale, jnp.where(width > 0, width, 1)


def _plane_through(points: jax.Array) -> jax.Array:
    """The w with points @ w = 1, by Gauss and Jordan. Each point is near its own axis."""
    rows = jnp.column_stack([points, jnp.ones_like(points[0])])
    for at in range(len(points)):
        unit = rows[at] / rows[at, at]
        rows = (rows - rows[:, at, None] * unit[None]).at[at].set(unit)
    return rows[:, -1]


def directions(most: int, objectives: int) -> np.ndarray:
    """The finest even lattice of at most so many, of length 1; but at least the axes.

    A coarse lattice has no inner point, so it gets a second one of half the size.
    """

    def lattice(room: int) -> tuple[np.ndarray, int]:
        parts = 1
        while math.comb(parts + objectives, objectives - 1) <= room:
            parts += 1
        bars = list(itertools.combinations(range(parts + objectives - 1), objectives - 1))
        return (np.diff(bars, prepend=-1, append=parts + objectives - 1) - 1) / parts, parts

    points, parts = lattice(most)
    if parts < objectives <= most - len(points):
        points = np.vstack([points, (lattice(most - len(points))[0] + 1 / objectives) / 2])
    return points / np.linalg.norm(points, axis=1, keepdims=True)


@preset()
def nsga3(
    particles: int = 100,
    *,
    crossover: Coefficient = 1.0,
    crossover_index: Coefficient = 30.0,
    mutation_index: Coefficient = 20.0,
    rng: str = "hash",
) -> ReferenceDirections:
    """NSGA-III, the usual baseline beyond three objectives: `nsga2` with directions for crowding.

    Each point belongs to the nearest of an even lattice of directions, of which there are at most
    `particles`. Of a front that does not fit whole, those of the emptiest directions survive.

    >>> import jaxswarm as js
    >>> js.pareto(js.benchmarks.dtlz(2, 5), algorithm=js.nsga3(35), max_evals=3500).fun.shape
    (35, 5)
    """
    return ReferenceDirections(
        crossover,
        crossover_index,
        mutation_index,
        particles=checks.count("particles", particles, minimum=2),
        rng=checks.choice("rng", rng, GENERATORS),
    )
