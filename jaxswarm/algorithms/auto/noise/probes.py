"""Integers and choices under noise. A narrow Gaussian draws one value of each, perhaps a wrong one.

Keeping it wide would drown the other variables' slopes. So the last particle is a probe, from which
the Gaussian learns nothing. It is the twin of another particle, but for a jump in one such
variable. If it beats its twin in several steps running, the Gaussian makes that jump.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.local_search import bent, unbent
from jaxswarm.algorithms.auto.noise.equalities import LEAST_PARTICLES
from jaxswarm.algorithms.auto.noise.mean_search import MeanSearch, Seeking
from jaxswarm.algorithms.auto.search import Answer, Search
from jaxswarm.base.pytree import select
from jaxswarm.base.random import Random
from jaxswarm.core.state import SwarmState
from jaxswarm.problem.problem import Problem

TWIN, PROBE = 1, -1  # the twin is a particle with no other special task
WINS = 5  # in a row, each by more than the costs' standard deviation
CHOSEN, PASSED_OVER = 0.75, 0.25  # the coordinates of a choice's options, as shares of their range


class Probing(NamedTuple):
    seeking: Seeking
    jump: jax.Array  # 0 for all coordinates but one: that of an integer, or of a choice's option
    wins: jax.Array


class ProbingSearch(Search):
    """`MeanSearch` with a probe, if there is a particle to spare."""

    reads_constraints: ClassVar[bool] = True

    @property
    def opens(self) -> bool:
        return True

    def init(self, state: SwarmState, problem: Problem) -> Probing:
        seeking = MeanSearch().init(state, problem)  # any of the first points may be the centre
        if _has_probe(state):
            rows = seeking.gaussian.noise[:PROBE]
            seeking = seeking._replace(gaussian=seeking.gaussian.replace(noise=rows, steps=rows))
        return Probing(seeking, jnp.zeros_like(state.best_x), jnp.int32(0))

    def begin(self, memory: Probing, state: SwarmState, problem: Problem) -> Probing:
        return memory

    def sample(
        self, memory: Probing, state: SwarmState, problem: Problem, random: Random
    ) -> tuple[jax.Array, Probing]:
        points, seeking = MeanSearch().sample(memory.seeking, state, problem, random)
        if not _has_probe(state):
            return points, memory._replace(seeking=seeking)
        jump = jnp.where(memory.wins > 0, memory.jump, _drawn_jump(problem, random))
        probe = _jumped(points[TWIN], jump, problem)
        return jnp.concatenate([points, probe[None]]), Probing(seeking, jump, memory.wins)

    def learn(
        self, memory: Probing, state: SwarmState, problem: Problem
    ) -> tuple[Probing, jax.Array]:
        seeking, is_over = MeanSearch().learn(memory.seeking, _without_probe(state), problem)
        if not _has_probe(state):
            return memory._replace(seeking=seeking), is_over
        wins = jnp.where(_probe_wins(seeking, state), memory.wins + 1, 0)
        seeking = select(wins == WINS, _moved(seeking, memory.jump, problem), seeking)
        return Probing(seeking, memory.jump, wins % WINS), is_over

    def answer(self, memory: Probing) -> Answer:
        return MeanSearch().answer(memory.seeking)


def _has_probe(state: SwarmState) -> bool:
    return len(state.cost) > LEAST_PARTICLES


def _without_probe(state: SwarmState) -> SwarmState:
    """As far as `MeanSearch` reads it."""
    if not _has_probe(state):
        return state
    state = state.replace(x=state.x[:PROBE], cost=state.cost[:PROBE])
    if state.constraint_values is not None:
        state = state.replace(constraint_values=state.constraint_values[:PROBE])
    if (known := state.feasibility) is not None:
        known = known.replace(cost=known.cost[:PROBE], violation=known.violation[:PROBE])
    return state.replace(feasibility=known)


def _drawn_jump(problem: Problem, random: Random) -> jax.Array:
    """Half of the jumps have length 1. The longer ones get past a poor neighbour."""
    draws = random.uniform("probe", (problem.dim + 2,))
    lots, side, length = draws[:-2], draws[-2], jnp.floor(1 / draws[-1])
    is_discrete = jnp.zeros(problem.dim, bool)
    if problem.scales is not None:
        is_discrete |= problem.scales.integer & (problem.box.width > 0)
    for start, stop in problem.categories:
        is_discrete = is_discrete.at[start:stop].set(True)
    is_drawn = jnp.arange(problem.dim) == jnp.argmax(jnp.where(is_discrete, lots, 0))
    return jnp.where(is_drawn, jnp.where(side < 0.5, -length, length), 0)


def _jumped(x: jax.Array, jump: jax.Array, problem: Problem) -> jax.Array:
    """The point with that integer changed, as far as its bounds allow, or that option chosen."""
    box, is_drawn, jumped = problem.box, jump != 0, x
    if (scales := problem.scales) is not None:
        values = scales.limits.clip(scales.values(x[None]) + jump[None])[0]
        jumped = jnp.where(is_drawn, box.clip(jnp.asarray(scales.coordinates(values))[None])[0], x)
    options = box.at(jnp.where(is_drawn, CHOSEN, PASSED_OVER).astype(x.dtype)[None])[0]
    for start, stop in problem.categories:
        choice = slice(start, stop)
        changed = jnp.where(jnp.any(is_drawn[choice]), options[choice], x[choice])
        jumped = jumped.at[choice].set(changed)
    return jumped


def _probe_wins(seeking: Seeking, state: SwarmState) -> jax.Array:
    known = state.feasibility
    cost = state.cost if known is None else known.cost
    wins = cost[PROBE] < cost[TWIN] - jnp.sqrt(seeking.variance)
    if known is not None:
        wins &= known.violation[PROBE] <= known.violation[TWIN]
    if seeking.prices is not None:  # a few draws cannot show that a noisy constraint still holds
        wins &= ~jnp.any(seeking.prices.is_noisy)
    return wins


def _moved(seeking: Seeking, jump: jax.Array, problem: Problem) -> Seeking:
    gaussian, answer = seeking.gaussian, seeking.answer
    centre = bent(gaussian.mean[None], problem.box)[0]
    jumped = _jumped(centre, jump, problem)
    stays = jumped == centre
    mean = jnp.where(stays, gaussian.mean, unbent(jumped, problem.box))
    return seeking._replace(
        gaussian=gaussian.replace(mean=mean),
        answer=answer._replace(x=jnp.where(stays, answer.x, jumped)),
    )
