"""Replacement of inactive particles (Xie, Zhang and Yang 2002)."""

from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.papers.events import Events
from jaxswarm.algorithms.preset import SwarmOptions, assemble, preset
from jaxswarm.core.interfaces import Control, Move
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia
from jaxswarm.problem.problem import Problem


class Inactivity(NamedTuple):
    streak: jax.Array  # per particle, the steps in a row with a value like the best
    events: Events


class Renewal(Control):
    """Restart a particle whose value stays within `epsilon` of the best, relatively, too long."""

    epsilon: Coefficient = 1e-4
    idle_steps: Coefficient = 3.0

    def __post_init__(self) -> None:
        vars(self).update({name: coefficient(name, value, 0) for name, value in vars(self).items()})

    def init(self, state: SwarmState, problem: Problem) -> Inactivity:
        return Inactivity(jnp.zeros_like(state.cost), Events.none(state))

    def adjust(
        self, move: Move, memory: Inactivity, state: SwarmState, problem: Problem
    ) -> tuple[Move, Inactivity]:
        rows, best = move.rows, state.gbest_cost
        cost = rows.take(state.cost)
        # The relative error, multiplied out: at a best of zero only an equal value is similar.
        size = jnp.minimum(jnp.abs(cost), jnp.abs(best))
        close = state.below(jnp.abs(cost - best), self.epsilon * jnp.where(size < jnp.inf, size, 0))
        similar = jnp.where(cost == best, 1, close.astype(cost.dtype))
        leads = rows.indices == state.gbest_index
        streak = jnp.where(leads, 0, similar * (rows.take(memory.streak) + 1))
        idle = state.below(jnp.floor(self.idle_steps) + 0.5, streak)
        memory = Inactivity(rows.put(memory.streak, streak), memory.events.mark(rows, idle))
        return move.restarting(idle), memory

    def report(self, memory: Inactivity) -> dict[str, jax.Array]:
        return memory.events.report("replaced", "replacements")


@preset(update="asynchronous")
def apso(
    particles: int = 20,
    *,
    inertia: Coefficient = 0.4,
    c1: Coefficient = 2.0,
    c2: Coefficient = 2.0,
    epsilon: Coefficient = Renewal.epsilon,
    idle_steps: Coefficient = Renewal.idle_steps,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """APSO: particles that add nothing to the best are replaced by fresh ones.

    A particle other than the leader is similar if `|f - best| < epsilon * min(|f|, |best|)`, or if
    f equals the best. After more than `idle_steps` similar steps in a row it restarts within
    `init_bounds` and `init_velocity`, and forgets its personal best. The paper's tables reproduce
    with asynchronous updating, the default.

    >>> import jaxswarm as js
    >>> result = js.minimize(js.benchmarks.rastrigin, (-5, 5), dim=5, algorithm=js.apso())
    >>> bool(result.runs.info.total_replacements[0] > 0)
    True
    """
    return assemble(particles, Inertia(inertia, c1, c2), [Renewal(epsilon, idle_steps)], options)
