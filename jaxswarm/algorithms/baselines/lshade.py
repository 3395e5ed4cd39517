"""L-SHADE (Tanabe and Fukunaga 2014): differential evolution that adapts and shrinks."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.baselines.de import another, crossed
from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks
from jaxswarm.base.pytree import static
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.interfaces import Boundary
from jaxswarm.core.population import Population
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import State
from jaxswarm.parts.boundaries import DEFAULT_BOUNDARY, as_boundary
from jaxswarm.problem.problem import Problem

FEWEST = 4
STEEPEST = 1.5707  # an angle that rounding cannot take past pi/2
TERMINAL = -1.0  # in a slot whose crossover rate is 0 for good


class Shade(NamedTuple):
    parents: Population  # best first; only the first `size` still live
    size: jax.Array
    archive: jax.Array  # beaten parents, of which the first `archived` count
    archived: jax.Array
    history: jax.Array  # a scale and a crossover rate in each slot
    slot: jax.Array  # the next to be written
    drawn: jax.Array  # each trial's scale and crossover rate


class SuccessHistory(Algorithm[State]):
    best_share: Coefficient
    slots: int = static()
    archive: float = static()
    boundary: Boundary = static()

    def __post_init__(self) -> None:
        vars(self).update(best_share=coefficient("best_share", self.best_share, 0, 1))

    def default_particles(self, dim: int) -> int:
        return 18 * dim

    def evaluations(self, memory: Shade) -> jax.Array:
        return memory.size

    def mean_evaluations(self) -> float:
        return mean_size(self.particles)

    def start(self, state: State, problem: Problem) -> Shade:
        dtype, zero, size = problem.dtype, jnp.int32(0), jnp.int32(self.particles)
        archive = jnp.zeros((math.ceil(self.archive * self.particles) + 1, problem.dim), dtype)
        history, drawn = (jnp.full((n, 2), 0.5, dtype) for n in (self.slots, self.particles))
        return Shade(state.population.sorted(), size, archive, zero, history, zero, drawn)

    def sample(
        self, memory: Shade, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Shade]:
        leaders = jnp.maximum(jnp.round(self.best_share * memory.size.astype(problem.dtype)), 2)
        leader = random.integers("leader", (self.particles,), leaders)
        drawn = materialize(drawn_rates(memory.history, self.particles, random))
        memory = memory._replace(drawn=drawn)
        return self._trials(memory, leader, problem, random), memory

    def _trials(
        self,
        memory: Shade,
        leader: jax.Array,
        problem: Problem,
        random: Random,
        pull: jax.Array | float = 1.0,
    ) -> jax.Array:
        """Each parent moves towards its leader and along a difference, at the drawn rates."""
        x, size = memory.parents.x, memory.size
        rows = jnp.arange(self.particles, dtype=jnp.int32)
        a = another(random, "a", size, [rows])
        b = another(random, "b", size + memory.archived, [rows, a])
        leader, a, b = materialize((leader, a, b))
        second = jnp.where((b < size)[:, None], x[b], memory.archive[jnp.maximum(b - size, 0)])
        scale, rate = memory.drawn[:, :1], memory.drawn[:, 1:]
        step = scale * (pull * (x[leader] - x) + x[a] - second)
        step = materialize(crossed(step, rate, random))
        trials = self.boundary(x, step, problem.box, random)[0]
        # Dropped rows show living members, so that measures of the spread stay true.
        return jnp.where((rows < size)[:, None], trials, x[a])

    def learn(self, memory: Shade, state: State, problem: Problem) -> Shade:
        parents, lives = memory.parents, jnp.arange(self.particles, dtype=jnp.int32) < memory.size
        beaten = state.cost < parents.cost
        beaten &= lives
        members = state.population.where(~lives | (state.cost <= parents.cost), parents)
        share = used_share(state)
        size = jnp.round(self.particles + (FEWEST - self.particles) * share).astype(jnp.int32)
        size = jnp.minimum(size, memory.size)  # even if the horizon is moved

        room = jnp.round(self.archive * size.astype(problem.dtype)).astype(jnp.int32)
        place = memory.archived + jnp.cumsum(beaten, dtype=jnp.int32) - 1
        evicted = state.random.integers("evict", place.shape, jnp.maximum(room, 1))
        place = jnp.where(beaten, jnp.where(place < room, place, evicted), len(memory.archive))
        archived = jnp.minimum(memory.archived + jnp.sum(beaten, dtype=jnp.int32), room)
        # Of several that draw one place, the last stays, on every device.
        last = jnp.full(len(memory.archive), -1, jnp.int32)
        last = last.at[place].max(jnp.arange(self.particles, dtype=jnp.int32), mode="drop")
        archive = jnp.where((last >= 0)[:, None], parents.x[last], memory.archive)

        gain = jnp.where(beaten, parents.cost - state.cost, 0)
        learnt = self._learnt(memory.history[memory.slot], memory.drawn, gain)
        history = jnp.where(
            jnp.any(beaten), memory.history.at[memory.slot].set(learnt), memory.history
        )
        slot = jnp.where(jnp.any(beaten), (memory.slot + 1) % self.slots, memory.slot)
        return Shade(members.sorted(), size, archive, archived, history, slot, memory.drawn)

    def report(self, memory: Shade) -> dict[str, jax.Array]:
        return {"population": memory.size}

    def _learnt(self, old: jax.Array, drawn: jax.Array, gain: jax.Array) -> jax.Array:
        """What a slot becomes after a step with these gains."""
        scale, rate = lehmer_means(drawn, gain)
        return jnp.stack([scale, jnp.where(old[1] != TERMINAL, rate, TERMINAL)])


def mean_size(first: int) -> float:
    """Over the steps, of a population that shrinks evenly over the evaluations."""
    return (first - FEWEST) / math.log(first / FEWEST) if first > FEWEST else first


def used_share(state: State) -> jax.Array:
    """Of the budget, by single evaluations."""
    used, populations = (n.astype(state.x.dtype) for n in (state.nfev, state.horizon + 1))
    return jnp.minimum(used / (populations * len(state.x)), 1)


def drawn_rates(history: jax.Array, count: int, random: Random) -> jax.Array:
    """Scales from the positive part of a Cauchy distribution, and normal crossover rates."""
    slot = random.integers("slot", (count,), len(history))
    (scale, rate), lowest = history[slot].T, materialize(-jnp.arctan(history[:, 0] / 0.1))[slot]
    angle = lowest + random.uniform("scale", (count,)) * (STEEPEST - lowest)
    scale = jnp.clip(scale + 0.1 * jnp.tan(angle.astype(jnp.float32)).astype(angle.dtype), 0, 1)
    spread = jnp.clip(rate + 0.1 * random.normal("rate", (count,)), 0, 1)
    return jnp.stack([scale, jnp.where(rate < 0, 0, spread)], axis=1)


def lehmer_means(drawn: jax.Array, gain: jax.Array) -> jax.Array:
    """Of each column, weighted by the gains; `TERMINAL` if all its successful values are 0."""
    gain = jnp.minimum(gain, jnp.finfo(gain.dtype).max / 8)  # the parent may have had no value
    weighted = (gain / jnp.where(jnp.any(gain > 0), jnp.max(gain), 1))[:, None] * drawn
    total = jnp.sum(weighted, axis=0)
    means = jnp.sum(weighted * drawn, axis=0) / jnp.where(total > 0, total, 1)
    return jnp.where(total > 0, means, TERMINAL)


@preset()
def lshade(
    particles: int | None = None,
    *,
    best_share: Coefficient = 0.11,
    slots: int = 6,
    archive: float = 2.6,
    boundary: str | Boundary = DEFAULT_BOUNDARY,
    rng: str = "hash",
) -> SuccessHistory:
    """L-SHADE: differential evolution that learns its F and CR, while its population shrinks.

        mutant = x + F * (leader - x) + F * (a - b)

    The leader is among the `best_share` best. b may also come from an archive of beaten parents,
    `archive` times as large as the population. F and CR are drawn around the means of one of the
    last `slots` successful steps. The population falls from `particles`, by default 18 for each
    dimension, to 4 at the end of the budget.

    The defaults are the paper's. The archive shrinks by dropping its last rows, which random
    evictions have mixed.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.rastrigin, (-5, 5), dim=5, algorithm=js.lshade()).fun < 1e-9
    True
    """
    return SuccessHistory(
        best_share,
        checks.count("slots", slots),
        checks.number("archive", archive, 0, 100),
        as_boundary(boundary),
        particles=None if particles is None else checks.count("particles", particles, FEWEST),  # type: ignore[arg-type]
        rng=checks.choice("rng", rng, GENERATORS),
    )
