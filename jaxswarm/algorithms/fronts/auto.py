"""`auto` for several objectives: a population that learns its moves, and forgets no good point.

Its constants were chosen on the problems of experiments/fronts/tuning.py.
"""

import functools
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.algorithms.fronts import rays
from jaxswarm.algorithms.fronts.champions import challenged
from jaxswarm.algorithms.fronts.equalities import Equalities, Models, projected
from jaxswarm.algorithms.fronts.members import Members, Range, front_fields
from jaxswarm.algorithms.fronts.moves import Lessons, Made, Mates, Outcome
from jaxswarm.algorithms.fronts.subset import best_subset
from jaxswarm.algorithms.fronts.survival import MOST_SURVIVORS, survivors
from jaxswarm.base import sorting
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import PyTree, Tree, rows_where
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.info import Info
from jaxswarm.core.measures import swarm_fields
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem

RAYS_OF_TWO, RAYS_OF_MANY = 512, 1024  # for each group
NEIGHBOUR_AMONG = 8  # random members


class Living(NamedTuple):
    members: Members
    models: Models | None  # if there are equalities


class Known(NamedTuple):
    """The population and the champions are in groups, each of which holds its own contests.

    So the work grows with the population, and not with its square. Parents come from all groups.
    """

    living: Living  # in each group, the best first
    is_undominated: jax.Array
    span: Range
    champions: Members


class Search(NamedTuple):
    known: Known
    given: Members | None  # the user's starting points, which the result must not fall behind
    lessons: Lessons
    parents: Members  # of the points in the state
    made: Made
    equalities: Equalities | None
    origins: jax.Array | None  # where the models of those points were measured


class FrontSearch(Algorithm[State]):
    finds_front: ClassVar[bool] = True
    keeps_equalities: ClassVar[bool] = True

    def reads_constraints(self, problem: Problem) -> bool:
        return problem.has_equality and problem.constraint_limits() is not None

    def check(self, problem: Problem) -> None:
        given = 0 if problem.x0 is None else len(problem.x0)
        if problem.has_equality and 2 * given > self.particles:
            raise InputError(
                "The slopes of an equality are learnt from random points beside those of x0. "
                f"Pass particles={2 * given} to the algorithm."
            )

    def start(self, state: State, problem: Problem) -> Search:
        first, equalities = Members.of(state, problem).with_two_objectives(), None
        if state.constraint_values is not None:
            limits = problem.constraint_limits()
            assert limits is not None
            equalities = Equalities.first(state.x, state.constraint_values, limits, problem.units)
        newcomers = Living(first, equalities and equalities.children)
        rays_each = RAYS_OF_TWO if first.costs.shape[1] == 2 else RAYS_OF_MANY
        nobody = Known(
            living=_emptied(_padded(newcomers, self._places)),
            is_undominated=jnp.zeros(self._places, bool),
            span=Range.of(first.costs, first.violation < jnp.inf),
            champions=_emptied(_padded(Living(first, None), self._groups * rays_each)).members,
        )
        zeros = jnp.zeros_like(state.cost)
        return Search(
            known=self._joined_by(nobody, newcomers)[0],
            given=None
            if problem.x0 is None
            else jax.tree.map(lambda a: a[: len(problem.x0)], first),
            lessons=Lessons.first(state.x),
            parents=first,
            made=Made(zeros.astype(jnp.int32), zeros),
            equalities=equalities,
            origins=None if equalities is None else state.x,
        )

    def sample(
        self, search: Search, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Search]:
        count, units, known = self.particles, problem.units, search.known
        # Half of the parents have won a tournament of two.
        draws = materialize(random.integers("members", (count, 5), self._places))
        ranks = draws % self._group_size
        chosen = jnp.where((draws[:, 2] % 2 == 0) & (ranks[:, 1] < ranks[:, 0]), *draws.T[1::-1])
        parents, models = jax.tree.map(lambda rows: rows[materialize(chosen)], known.living)
        x, parents = known.living.members.x, materialize(parents)
        mates = Mates(x[_neighbours(known, parents, random)], x[draws[:, 3:].T])
        made = search.lessons.drawn(count, state.progress, random)
        wanted = parents.x + search.lessons.steps(
            made, parents.x, mates, problem.init_box, units, random
        )
        # Half of those that would leave the box stop at the wall, and the others halfway to it.
        clipped = problem.box.clip(wanted)
        stops_short = (clipped != wanted) & (random.uniform("wall", (count, 1)) < 0.5)
        children = jnp.where(stops_short, parents.x / 2 + clipped / 2, clipped)
        if search.equalities is None:
            return children, search._replace(parents=parents, made=made)

        # A child that has missed an equality stays in its place, and tries again from where it is.
        again = search.parents, search.made, search.equalities.children, state.x, state.x
        parents, made, models, origins, children = rows_where(
            search.equalities.tries > 0, again, (parents, made, models, parents.x, children)
        )
        predicted = models.moved(units.relative(children - origins))
        equalities = search.equalities._replace(children=models)
        search = search._replace(parents=parents, made=made, equalities=equalities, origins=origins)
        return projected(children, predicted, problem.box, units), search

    def learn(self, search: Search, state: State, problem: Problem) -> Search:
        children, parents, units = (
            Members.of(state, problem).with_two_objectives(),
            search.parents,
            problem.units,
        )
        equalities = search.equalities
        if equalities is not None and search.origins is not None:
            assert state.constraint_values is not None
            step = units.relative(state.x - search.origins)
            equalities = equalities.after(step, state.constraint_values)
        newcomers = Living(children, equalities and equalities.children)
        known, lives, added = self._joined_by(search.known, newcomers)

        beats_parent = children.dominates(parents)
        gain = jnp.sum(known.span.shares(parents.costs) - known.span.shares(children.costs), axis=1)
        gain = jnp.where(parents.violation > 0, 1, jnp.clip(gain, 0, 1e6))
        gain = jnp.where(beats_parent & lives, gain, 0)
        outcome = materialize(Outcome(beats_parent, jnp.sqrt(gain), jnp.sqrt(added)))
        lessons = search.lessons.after(search.made, state.x, state.x - parents.x, outcome, units)
        return search._replace(known=known, lessons=lessons, equalities=equalities)

    def info(self, state: State, problem: Problem) -> Info:
        """The population stands for a swarm's personal bests, and its steps for the velocities."""
        search: Search = state.memory
        known, living = search.known, search.known.living.members
        candidates = living.followed_by(known.champions)
        candidates = candidates.followed_by(search.given) if search.given else candidates
        chosen, counts = best_subset(candidates, known.span, self.particles)
        front = front_fields(candidates.take(chosen), counts, problem)

        # The choice takes as long as many steps, so what a history keeps unasked does without it.
        quick = front_fields(living, known.is_undominated, problem)
        front["front_size"] = jnp.minimum(quick["front_size"], self.particles)
        front["population_fun"] = quick["front_fun"]
        x, costs = living.x[: self.particles], jnp.sum(living.costs[: self.particles], axis=1)
        costs = jnp.where(living.violation[: self.particles] < jnp.inf, costs, jnp.inf)
        as_swarm = swarm_fields(state.x, state.x - search.parents.x, x, state.best_x, problem)
        return Info(super().info(state, problem), **front, **as_swarm, pbest_fun=costs)

    @property
    def _groups(self) -> int:
        return -(-self.particles // MOST_SURVIVORS)

    @property
    def _group_size(self) -> int:
        return -(-self.particles // self._groups)

    @property
    def _places(self) -> int:
        return self._groups * self._group_size

    def _joined_by(self, known: Known, newcomers: Living) -> tuple[Known, jax.Array, jax.Array]:
        """Also, for each newcomer, whether it lives on and the hypervolume that it has added."""
        newcomers, size = _padded(newcomers, self._places), self._group_size

        def contest(old: Living, new: Living) -> tuple[Living, jax.Array, jax.Array]:
            pool = jax.tree.map(lambda *parts: jnp.concatenate(parts), old, new)
            shares = known.span.shares(pool.members.costs)
            places, is_undominated = survivors(shares, pool.members.violation, size)
            kept = sorting.placed(places)[:size]
            return jax.tree.map(lambda a: a[kept], pool), is_undominated[kept], places[size:] < size

        living, is_undominated, lives = self._in_groups(contest, known.living, newcomers)
        # The best few count too, since at first a single point may dominate all others.
        is_leading = jnp.arange(self._places, dtype=jnp.int32) % size < max(size // 10, 2)
        has_values = living.members.violation < jnp.inf
        span = Range.of(living.members.costs, (is_undominated | is_leading) & has_values)
        slownesses = rays.slownesses(*known.champions.costs.shape).T
        champions, added = self._in_groups(
            functools.partial(challenged, span=span), known.champions, newcomers.members, slownesses
        )
        count = self.particles
        return Known(living, is_undominated, span, champions), lives[:count], added[:count]

    def _in_groups(self, function: Callable[..., Tree], *rows: PyTree) -> Tree:
        if self._groups == 1:
            return function(*rows)
        grouped = jax.tree.map(lambda a: a.reshape(self._groups, -1, *a.shape[1:]), rows)
        return jax.tree.map(lambda a: lax.collapse(a, 0, 2), jax.vmap(function)(*grouped))


def _neighbours(known: Known, parents: Members, random: Random) -> jax.Array:
    """Two for each parent, each the nearest of a few members."""
    shares = known.span.shares(known.living.members.costs)
    among = random.integers("neighbours", (len(parents.x), 2, NEIGHBOUR_AMONG), len(shares))
    among = materialize(among)
    gaps = jnp.sum((shares[among] - known.span.shares(parents.costs)[:, None, None]) ** 2, axis=-1)
    nearest = lax.argmin(jnp.where(gaps > 0, gaps, jnp.inf), 2, jnp.int32)
    return materialize(jnp.take_along_axis(among, nearest[..., None], axis=2)[..., 0].T)


def _padded(living: Living, count: int) -> Living:
    """With empty places, up to so many."""
    index, given = jnp.arange(count, dtype=jnp.int32), len(living.members.x)
    if count == given:
        return living
    padded = jax.tree.map(lambda rows: rows[index % given], living)
    return rows_where(index < given, padded, _emptied(padded))


def _emptied(living: Living) -> Living:
    worst = jnp.full_like(living.members.violation, jnp.inf)
    return living._replace(members=living.members.replace(violation=worst))
