"""A swarm that learns the landscape's shape, while a network sets its pace and its restarts."""

import importlib.resources
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.algorithms.baselines.de import crossed
from jaxswarm.algorithms.learned import policy
from jaxswarm.algorithms.learned.flight import LARGEST, Flight, swarms_per_generation
from jaxswarm.algorithms.learned.policy import Actions, Observations
from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import is_traced, select
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.measures import norm
from jaxswarm.core.population import Population
from jaxswarm.core.state import State
from jaxswarm.parts.boundaries import as_boundary
from jaxswarm.problem.bounds import as_numbers
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

FIRST_SIZE = 0.2  # of the first cloud, in box widths

with importlib.resources.files(__package__).joinpath("neural.txt").open(encoding="utf-8") as file:
    _trained = np.loadtxt(file)
_trained.flags.writeable = False
TRAINED_CONSTANTS, TRAINED_WEIGHTS = np.split(_trained, [policy.OUTPUTS])


class Campaign(NamedTuple):
    """The memory of a run: its present flight, and what outlasts a restart."""

    flight: Flight
    pbests: Population  # of this flight
    actions: jax.Array  # the network's last answer
    restarts: jax.Array
    leads: jax.Array  # the flight has the best known point
    is_unpolished: jax.Array  # a jump found that point, and no flight has gone there yet
    is_jumping: jax.Array  # in the coming step
    jump_wins: jax.Array  # steps of jumps that improved the best point
    jump_stall: jax.Array  # those that failed since


class NeuralSwarm(Algorithm[State]):
    constants: jax.Array
    weights: jax.Array

    def default_particles(self, dim: int) -> int:
        return 4 + int(3 * math.log(dim))

    def start(self, state: State, problem: Problem) -> Campaign:
        flight = Flight.at(state.best_x, jnp.asarray(FIRST_SIZE, problem.dtype), self.particles)
        actions, zero = jnp.asarray(np.array(policy.UNTRAINED, problem.dtype)), jnp.int32(0)
        yes, no = jnp.bool(True), jnp.bool(False)
        return Campaign(flight, state.population, actions, zero, yes, no, no, zero, zero)

    def sample(
        self, memory: Campaign, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Campaign]:
        units = problem.units
        _, cloud = memory.flight.cloud.sample(units, random)
        jumps = _jumps(Actions(*memory.actions), memory.pbests.x, state.best_x, units, random)
        origin, steps = select(
            memory.is_jumping, (state.best_x, jumps), (cloud.mean, units.absolute(cloud.steps))
        )
        # The cloud learns from the unfolded points, as if the walls were mirrors.
        x, _ = as_boundary("reflect")(origin[None], steps, problem.box, random)
        return x, memory._replace(flight=memory.flight.replace(cloud=cloud))

    def learn(self, memory: Campaign, state: State, problem: Problem) -> Campaign:
        memory = select(
            memory.is_jumping, _after_jumps(memory, state), _after_flying(memory, state, problem)
        )
        decided = policy.decide(self.constants, self.weights, _observed(memory, state))
        memory, actions = memory._replace(actions=decided), Actions(*decided)

        # A flight that leads is never cut short or kept waiting, so it converges at full speed.
        restart_draw, jump_draw = state.random.uniform("decisions", (2,))
        gives_up = ~memory.leads & (restart_draw < jax.nn.sigmoid(actions.restart))
        must_restart = gives_up | memory.flight.is_spent(problem.units)
        memory = select(must_restart, _restarted(memory, state, problem), memory)
        is_jumping = ~memory.leads & (jump_draw < jax.nn.sigmoid(actions.jump))
        return memory._replace(is_jumping=is_jumping)

    def report(self, memory: Campaign) -> dict[str, jax.Array]:
        swarms = swarms_per_generation(Actions(*memory.actions))
        return {
            "population": len(memory.pbests.cost) * swarms,
            "restarts": memory.restarts,
            "jumping": memory.is_jumping,
        }


def _jumps(
    actions: Actions, pbests: jax.Array, best: jax.Array, units: Box, random: Random
) -> jax.Array:
    """Each particle's step away from the best point, in a few coordinates."""
    count = len(pbests)
    first, second = materialize(random.integers("others", (count, 2), count)).T
    difference = jnp.exp(jnp.minimum(actions.difference, 1)) * (pbests[first] - pbests[second])
    scatter = jnp.exp(jnp.minimum(actions.scatter, 0)) * random.laplace("scatter", pbests.shape)
    recalls = random.uniform("recall", (count, 1)) < jax.nn.sigmoid(actions.recall)
    steps = jnp.where(recalls, pbests - best[None], difference + units.absolute(scatter))
    return crossed(steps, jax.nn.sigmoid(actions.coordinates), random)


def _after_jumps(memory: Campaign, state: State) -> Campaign:
    return memory._replace(
        is_unpolished=memory.is_unpolished | state.improved,
        jump_wins=memory.jump_wins + state.improved.astype(jnp.int32),
        jump_stall=jnp.where(state.improved, 0, memory.jump_stall + 1),
    )


def _after_flying(memory: Campaign, state: State, problem: Problem) -> Campaign:
    actions = Actions(*memory.actions)
    return memory._replace(
        flight=memory.flight.after(state.cost, state.best_cost, actions, problem),
        pbests=state.population.where(state.cost < memory.pbests.cost, memory.pbests),
        leads=memory.leads | state.improved,
        is_unpolished=memory.is_unpolished & ~state.improved,
    )


def _restarted(memory: Campaign, state: State, problem: Problem) -> Campaign:
    """With a new flight: at the best point if that is unpolished, and else at a random one."""
    actions, polishes = Actions(*memory.actions), memory.is_unpolished
    anywhere = problem.init_box.at(state.random.uniform("centre", (1, problem.dim)))[0]
    centre = anywhere + jax.nn.sigmoid(actions.restart_pull) * (state.best_x - anywhere)
    size = jnp.exp(jnp.where(polishes, actions.polish_size, actions.restart_size))
    centre, size = jnp.where(polishes, state.best_x, centre), jnp.clip(size, 1e-6, LARGEST)
    return memory._replace(
        flight=Flight.at(centre, size, len(state.x)),
        pbests=memory.pbests.replace(cost=jnp.full_like(state.cost, jnp.inf)),
        restarts=memory.restarts + 1,
        leads=polishes,
        is_unpolished=jnp.bool(False),
    )


def _observed(memory: Campaign, state: State) -> Observations:
    flight, (_, dim), dtype = memory.flight, state.x.shape, state.x.dtype

    def saturating(count: jax.Array, half: float) -> jax.Array:
        """From -1 at none to 1 at very many."""
        return (count.astype(dtype) - half) / (count.astype(dtype) + half)

    return Observations(
        progress=2 * state.progress - 1,
        ending=2 * state.progress**8,
        restarts=saturating(memory.restarts, 2),
        is_first=(memory.restarts == 0).astype(dtype),
        population=jnp.log(swarms_per_generation(Actions(*memory.actions))) / 2 - 0.5,
        size=-saturating(-jnp.log(jnp.minimum(flight.size, 1)), 4) * 2,
        drift=2 * saturating(norm(flight.cloud.size_path) ** 2, dim),
        bowl=5 * flight.bowl,
        success=4 * flight.success - 1,
        stall=saturating(flight.stall, flight.patience / 10),
        gap=jnp.minimum(flight.gap / 3 - 0.5, 2),
        leads=2 * memory.leads.astype(dtype) - 1,
        is_unpolished=memory.is_unpolished.astype(dtype),
        jump_wins=saturating(memory.jump_wins, 2) + 1,
        jump_stall=saturating(memory.jump_stall, 3 * dim) + 1,
    )


@preset()
def neural_pso(
    particles: int | None = None,
    *,
    constants: ArrayLike = TRAINED_CONSTANTS,
    weights: ArrayLike = TRAINED_WEIGHTS,
    rng: str = "hash",
) -> NeuralSwarm:
    """A swarm that learns the landscape's shape as CMA-ES does, steered by a trained network.

    In every step the network sets the population's size and the rates of learning. It decides when
    and where to restart, and when the particles jump from the best point by differences of their
    personal bests. It plans by the horizon, so give the run a budget.

    Each decision is the sum of one of the `constants` and the network's output, which is 0 if its
    `weights` are. `js.tune(js.neural_pso(), problems)` trains the weights further.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.rosenbrock, (-5, 5), dim=5, algorithm=js.neural_pso()).fun < 1e-9
    True
    """
    return NeuralSwarm(
        _vector("constants", constants, policy.OUTPUTS),
        _vector("weights", weights, policy.WEIGHTS),
        particles=None if particles is None else checks.count("particles", particles, minimum=4),  # type: ignore[arg-type]
        rng=checks.choice("rng", rng, GENERATORS),
    )


def _vector(name: str, given: ArrayLike, size: int) -> jax.Array:
    numbers = as_numbers(name, given, f"{size} numbers")
    if numbers.shape != (size,) or not (is_traced(numbers) or np.isfinite(numbers).all()):
        raise InputError(f"{name} must be {size} finite numbers in one vector.")
    return numbers  # type: ignore[return-value]
