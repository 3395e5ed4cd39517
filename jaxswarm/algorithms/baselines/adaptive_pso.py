"""The adaptive swarm of Zhan, Zhang, Li and Chung (2009). Xie's `apso` is another algorithm."""

from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms.preset import SwarmOptions, assemble, preset
from jaxswarm.base import checks
from jaxswarm.core.bests.best import lowest
from jaxswarm.core.interfaces import Control
from jaxswarm.core.measures import norm
from jaxswarm.core.population import Population
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia
from jaxswarm.parts.schedules import linear
from jaxswarm.problem.problem import Problem

EXPLORING, EXPLOITING, CONVERGING, JUMPING_OUT = range(4)  # in their usual order
# For each, the factors at which its membership leaves 0, reaches 1, leaves 1, and is 0 again.
MEMBERSHIPS = np.array(
    [(0.4, 0.6, 0.7, 0.8), (0.2, 0.3, 0.4, 0.6), (-2, -1, 0.1, 0.3), (0.7, 0.9, 2, 3)]
)
CHANGES = np.array([(1, -1), (0.5, -0.5), (0.5, 0.5), (-1, 1)])  # of c1 and c2, in each
RATES, PULLS, MOST_PULL = (0.05, 0.1), (1.5, 2.5), 4.0


class Estimate(NamedTuple):
    factor: jax.Array
    evolutionary_state: jax.Array
    inertia: jax.Array
    pulls: jax.Array  # c1 and c2


class ElitistAdaptation(Control):
    """Set the coefficients by how far out the best particle is. When it is central, mutate it."""

    inertia: Coefficient
    c1: Coefficient
    c2: Coefficient
    sigma: Coefficient

    def __post_init__(self) -> None:
        vars(self).update({name: coefficient(name, value) for name, value in vars(self).items()})

    def init(self, state: SwarmState, problem: Problem) -> Estimate:
        pulls = jnp.stack([self.c1, self.c2])
        return Estimate(_factor(state, problem), jnp.int32(EXPLORING), self.inertia, pulls)

    def steer(self, motion: Inertia, memory: Estimate, state: SwarmState) -> Inertia:
        return motion.replace(inertia=memory.inertia, c1=memory.pulls[0], c2=memory.pulls[1])

    def trials(self, memory: Estimate, state: SwarmState, problem: Problem) -> jax.Array:
        chosen = state.random.integers("elite coordinate", (), problem.dim)
        jump = self.sigma * state.random.normal("elite jump", ()) * problem.box.width
        elite = state.gbest_x + jnp.where(jnp.arange(problem.dim, dtype="i4") == chosen, jump, 0)
        return jnp.where(memory.evolutionary_state == CONVERGING, elite, jnp.nan)[None]

    def observe_trials(
        self, state: SwarmState, memory: Estimate, trials: Population, problem: Problem
    ) -> tuple[SwarmState, Estimate]:
        """An elite that is no new best takes the place of the worst particle."""
        has_failed = (memory.evolutionary_state == CONVERGING) & (
            trials.cost[0] >= state.gbest_cost
        )
        is_worst = has_failed & (jnp.arange(len(state.x), dtype="i4") == lowest(-state.cost))
        x = jnp.where(is_worst[:, None], trials.x, state.x)
        return super().observe_trials(state.replace(x=x), memory, trials, problem)

    def observe(
        self, state: SwarmState, memory: Estimate, problem: Problem
    ) -> tuple[SwarmState, Estimate]:
        factor = _factor(state, problem)
        now = classified(factor, memory.evolutionary_state)
        rates = RATES[0] + (RATES[1] - RATES[0]) * state.random.uniform("rates", (2,))
        pulls = jnp.clip(memory.pulls + rates * jnp.asarray(CHANGES, problem.dtype)[now], *PULLS)
        pulls *= jnp.minimum(MOST_PULL / jnp.sum(pulls), 1)
        return state, Estimate(factor, now, 1 / (1 + 1.5 * jnp.exp(-2.6 * factor)), pulls)

    def report(self, memory: Estimate) -> dict[str, jax.Array]:
        return {
            "evolutionary_factor": memory.factor,
            "evolutionary_state": memory.evolutionary_state,
            "inertia": memory.inertia,
        }


def _factor(state: SwarmState, problem: Problem) -> jax.Array:
    """The best particle's mean distance to the others, from the least (0) to the greatest (1)."""
    unit = jnp.where(problem.box.diagonal > 0, problem.box.diagonal, 1)  # so no square overflows
    x = (state.x - state.gbest_x[None]) / unit
    distances = jnp.sum(norm(x[:, None] - x[None]), axis=1)
    least, span = jnp.min(distances), jnp.ptp(distances)
    return (distances[state.gbest_index] - least) / jnp.where(span > 0, span, 1)


def classified(factor: jax.Array, before: jax.Array) -> jax.Array:
    """Of two states that fit: the one before, or else its successor, or else the better fit."""
    rise, top, fall, end = MEMBERSHIPS.T.astype(factor.dtype)
    membership = jnp.minimum((factor - rise) / (top - rise), (end - factor) / (end - fall))
    successor = (before + 1) % len(MEMBERSHIPS)
    otherwise = jnp.where(membership[successor] > 0, successor, lowest(-membership))
    return jnp.where(membership[before] > 0, before, otherwise)


@preset(v_max=0.2, boundary="skip")
def adaptive_pso(
    particles: int = 20,
    *,
    inertia: Coefficient = 0.9,
    c1: Coefficient = 2.0,
    c2: Coefficient = 2.0,
    sigma: Coefficient = linear(1.0, 0.1),
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """Zhan's adaptive PSO: the swarm's shape sets its coefficients, and the best point is mutated.

    From the distances between the particles it judges whether the swarm explores, exploits,
    converges or jumps out. That changes `inertia`, `c1` and `c2`, which are the starting values.
    While it converges, each step also tries the best point with one coordinate moved by a normal
    step of `sigma` box widths. That evaluation is counted.

    Sources differ in details. In ours, c1 and c2 each get a random rate of their own. If two of
    the four states fit, the swarm keeps its state, or else takes the next in the paper's order. A
    mutation that fails takes the worst particle's position, but not its personal best.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.schwefel, (-500, 500), 5, js.adaptive_pso()).fun < 1e-3
    True
    """
    particles = checks.count("particles", particles, minimum=2)
    control = ElitistAdaptation(inertia, c1, c2, sigma)
    return assemble(particles, Inertia(0.9, 2.0, 2.0), [control], options)
