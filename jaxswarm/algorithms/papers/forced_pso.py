"""Forced steps (Schmitt and Wanka 2013), and the noisy PSO of Lehre and Witt that they cite."""

from typing import Unpack

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.papers.events import Events
from jaxswarm.algorithms.preset import SwarmOptions, assemble, preset
from jaxswarm.base import checks
from jaxswarm.base.pytree import static
from jaxswarm.core import soft
from jaxswarm.core.interfaces import Control, Move
from jaxswarm.core.measures import potential
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia
from jaxswarm.problem.problem import Problem


class ForcedSteps(Control):
    """Give a particle that has all but stopped a random velocity of up to `delta` box widths."""

    delta: Coefficient = 1e-7
    noisy: bool = static(default=False)

    def __post_init__(self) -> None:
        checks.flag("noisy", self.noisy)
        vars(self).update(delta=coefficient("delta", self.delta, low=0))

    def init(self, state: SwarmState, problem: Problem) -> Events:
        return Events.none(state)

    def adjust(
        self, move: Move, memory: Events, state: SwarmState, problem: Problem
    ) -> tuple[Move, Events]:
        kick = problem.box.absolute(
            (2 * move.random.uniform("kick", move.v.shape) - 1) * self.delta
        )
        if self.noisy:
            return move.replace(v=move.v + kick / 2), memory
        mobility = problem.box.relative(potential(move.x, move.last_v, move.attractor))
        stopped = jnp.min(state.below(mobility, self.delta), axis=1)
        v = soft.blend(stopped[:, None], kick, move.v)
        return move.replace(v=v), memory.mark(move.rows, stopped)

    def report(self, memory: Events) -> dict[str, jax.Array]:
        return memory.report("forced", "forced_steps")


@preset(update="asynchronous", ties="replace")
def forced_pso(
    particles: int = 20,
    *,
    inertia: Coefficient = 0.729,
    c1: Coefficient = 1.49,
    c2: Coefficient = 1.49,
    delta: Coefficient = ForcedSteps.delta,
    noisy: bool = False,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """Modified PSO: a particle that has stopped at the attractor takes a small random step.

    If `|v| + |attractor - x| < delta` in every coordinate, v is drawn from (-delta, delta). With
    `noisy=True`, every velocity gets noise from (-delta / 2, delta / 2) instead. Our `delta` is
    a fraction of the box's width, and the paper's runs have `v_max=None, boundary="none"`.

    As in the paper, updating is asynchronous, and a point replaces a best that has the same value.

    >>> import jaxswarm as js
    >>> result = js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.forced_pso())
    >>> bool(result.runs.info.total_forced_steps[0] > 0)
    True
    """
    return assemble(particles, Inertia(inertia, c1, c2), [ForcedSteps(delta, noisy)], options)
