"""L-SRTDE (Stanovov and Semenkin 2024): differential evolution steered by its success rate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.baselines.de import another, crossover_mask
from jaxswarm.algorithms.baselines.lshade import FEWEST, lehmer_means, mean_size, used_share
from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks, sorting
from jaxswarm.base.pytree import static
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.population import Population
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem


class Populations(NamedTuple):
    """Only the first `size` members of each still live."""

    new: Population  # successes overwrite it in a circle
    top: Population  # best first
    size: jax.Array
    cursor: jax.Array  # the member of `new` that is overwritten next
    success_rate: jax.Array
    history: jax.Array  # a crossover rate in each slot
    slot: jax.Array  # the next to be written
    targets: jax.Array  # each trial's member of `new`
    shares: jax.Array  # of each trial's coordinates that came from its mutant


class SuccessRate(Algorithm[State]):
    pressure: Coefficient
    slots: int = static()

    def __post_init__(self) -> None:
        vars(self).update(pressure=coefficient("pressure", self.pressure, 0, positive=True))

    def default_particles(self, dim: int) -> int:
        return 20 * dim

    def evaluations(self, memory: Populations) -> jax.Array:
        return memory.size

    def mean_evaluations(self) -> float:
        return mean_size(self.particles)

    def start(self, state: State, problem: Problem) -> Populations:
        members = state.population.sorted()
        return Populations(
            new=members,
            top=members,
            size=jnp.int32(self.particles),
            cursor=jnp.int32(0),
            success_rate=jnp.array(0.5, problem.dtype),
            history=jnp.ones(self.slots, problem.dtype),
            slot=jnp.int32(0),
            targets=jnp.zeros(self.particles, jnp.int32),
            shares=jnp.zeros_like(state.cost),
        )

    def sample(
        self, memory: Populations, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Populations]:
        new, top, shape = memory.new.x, memory.top.x, state.x.shape
        target, leader, a, b = materialize(self._chosen(memory, random))
        scale = drawn_scales(memory.success_rate, self.particles, random)
        rate = memory.history[random.integers("slot", (self.particles, 1), self.slots)]
        crosses = drawn_crossover(rate, shape, random)

        x = new[target]
        trials = jnp.where(crosses, x + scale * (top[leader] - x + new[a] - top[b]), x)
        redrawn = problem.box.at(random.uniform("redrawn", shape))
        trials = problem.box.clip(jnp.where(problem.box.outside(trials), redrawn, trials))
        shares = jnp.mean(crosses.astype(problem.dtype), axis=1)
        return trials, memory._replace(targets=target, shares=shares)

    def learn(self, memory: Populations, state: State, problem: Problem) -> Populations:
        rows, size = jnp.arange(self.particles, dtype=jnp.int32), memory.size
        lives, target_cost = rows < size, memory.new.cost[memory.targets]
        succeeds = lives & (state.cost <= target_cost)
        count = jnp.sum(succeeds, dtype=jnp.int32)
        successes = state.population.take(sorting.true_first(succeeds))
        turn = (rows - memory.cursor) % size  # at which each member would be overwritten
        new = successes.take(turn).where(lives & (turn < count), memory.new)

        shrunk = self.particles + (FEWEST - self.particles) * used_share(state)
        shrunk = jnp.minimum(jnp.floor(shrunk).astype(jnp.int32), size)
        survives = sorting.ranks(jnp.where(lives, new.cost, jnp.inf)) < shrunk
        both = jax.tree.map(lambda *parts: jnp.concatenate(parts), memory.top, successes)
        top = _lowest(both, counts=jnp.concatenate([lives, rows < count]))

        gain = jnp.where(succeeds & (state.cost < target_cost), target_cost - state.cost, 0)
        learnt = jnp.where(jnp.any(gain > 0), lehmer_means(memory.shares[:, None], gain)[0], 1)
        history = memory.history.at[memory.slot].set((memory.history[memory.slot] + learnt) / 2)
        return memory._replace(
            new=new.take(sorting.true_first(survives)),
            top=top,
            size=shrunk,
            cursor=(memory.cursor + count) % size % shrunk,
            success_rate=count.astype(problem.dtype) / size.astype(problem.dtype),
            history=jnp.where(count > 0, history, memory.history),
            slot=jnp.where(count > 0, (memory.slot + 1) % self.slots, memory.slot),
        )

    def report(self, memory: Populations) -> dict[str, jax.Array]:
        return {"population": memory.size, "success_rate": memory.success_rate}

    def _chosen(self, memory: Populations, random: Random) -> tuple[jax.Array, ...]:
        """For each trial: a target in `new`, a leader in `top`, a in `new`, and b in `top`."""
        shape, size = (self.particles,), memory.size
        count = size.astype(memory.success_rate.dtype)
        target = random.integers("target", shape, size)
        leaders = leader_count(memory.success_rate, count).astype(jnp.int32)
        leader = jnp.where(
            target < leaders,
            another(random, "leader", leaders, [target]),
            random.integers("leader", shape, leaders),
        )
        lives = jnp.arange(self.particles, dtype=jnp.int32) < size
        by_rank = sorting.order(jnp.where(lives, memory.new.cost, jnp.inf))
        # Rank i has the weight exp(-pressure * i / size). This inverts that distribution.
        share = -jnp.log1p(random.uniform("a", shape) * jnp.expm1(-self.pressure)) / self.pressure
        rank = jnp.minimum((share * count).astype(jnp.int32), size - 1)
        a = by_rank[jnp.where(by_rank[rank] == leader, (rank + 1) % size, rank)]
        return target, leader, a, another(random, "b", size, [leader, a])


def drawn_scales(success_rate: jax.Array, count: int, random: Random) -> jax.Array:
    """A column with the F of each trial. More successes make it larger."""
    return 0.4 + 0.25 * jnp.tanh(5 * success_rate) + 0.02 * random.normal("scale", (count, 1))


def drawn_crossover(rate: jax.Array, shape: tuple[int, ...], random: Random) -> jax.Array:
    """Which coordinates each trial changes. Its own rate is drawn around `rate`."""
    return crossover_mask(shape, rate + 0.05 * random.normal("rate", (shape[0], 1)), random)


def leader_count(success_rate: jax.Array, members: jax.Array) -> jax.Array:
    """How many of the best members may lead. More successes make them fewer."""
    return jnp.maximum(0.7 * members * jnp.exp(-7 * success_rate), 2)


def _lowest(members: Population, counts: jax.Array) -> Population:
    """The better half, best first. One that does not count is behind even a cost of +inf."""
    highest = jnp.finfo(members.cost.dtype).max
    cost = jnp.where(counts, jnp.minimum(members.cost, highest), jnp.inf)
    return members.take(sorting.order(cost)[: len(cost) // 2])


@preset()
def lsrtde(
    particles: int | None = None, *, pressure: Coefficient = 3.0, slots: int = 5, rng: str = "hash"
) -> SuccessRate:
    """L-SRTDE, the winner of CEC-2024: differential evolution that follows its success rate.

        mutant = x + F * (leader - x) + F * (a - b)

    x and a come from the newest successes, and `pressure` makes better ones likelier as a. The
    leader and b come from the best points so far. More successes make F larger and the leaders
    fewer. The population falls from `particles`, by default 20 for each dimension, to 4.


    We follow the authors' code, with two differences. All trials of a generation are made at once,
    whereas theirs are made in turn and see the earlier ones' successes. If a draw picks a member
    that is not allowed, we take the next in rank, whereas they draw again.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.lsrtde()).fun < 1e-9
    True
    """
    return SuccessRate(
        pressure,
        checks.count("slots", slots),
        particles=None if particles is None else checks.count("particles", particles, FEWEST),  # type: ignore[arg-type]
        rng=checks.choice("rng", rng, GENERATORS),
    )
