"""Random drift, and its collaborative diversity control (Li, Chen, Sun, Fang and Palade 2019)."""

from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.papers.arpso import Repulsion
from jaxswarm.algorithms.preset import SwarmOptions, assemble, preset
from jaxswarm.base.checks import InputError
from jaxswarm.core import soft
from jaxswarm.core.interfaces import Control
from jaxswarm.core.measures import diversities, diversity
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import RandomDrift
from jaxswarm.parts.schedules import linear
from jaxswarm.problem.problem import Problem

CONVERGING, SEARCHING, DIVERGING = range(3)
SMALLEST_RATIO = 1e-30  # keeps alpha0 / ratio finite, in float32 too, once the swarm is a point


class Regime(NamedTuple):
    narrow_bests: jax.Array  # whether the personal bests are below the baseline
    narrow_swarm: jax.Array
    last: jax.Array
    steps: jax.Array  # spent in each regime
    first_diversity: jax.Array
    diversity: jax.Array
    baseline: jax.Array


class CollaborativeDiversity(Control):
    """Hold the diversity of the personal bests near a falling baseline, through alpha and beta."""

    alpha0: Coefficient = 0.9
    beta0: Coefficient = 1.45
    power: Coefficient = 7.0
    end_ratio: Coefficient = 1e-4

    def __post_init__(self) -> None:
        vars(self).update({name: coefficient(name, value, 0) for name, value in vars(self).items()})

    def check(self, swarm: Swarm) -> None:
        if not isinstance(swarm.motion, RandomDrift):
            raise InputError("CollaborativeDiversity steers RandomDrift: use it with js.rdpso.")
        if any(isinstance(control, Repulsion) for control in swarm.controls):
            raise InputError("CollaborativeDiversity and Repulsion both steer diversity: drop one.")

    def init(self, state: SwarmState, problem: Problem) -> Regime:
        first, steps = diversity(state.x, problem.box), jnp.zeros(3, jnp.int32)
        no = state.below(first, jnp.zeros_like(first))
        return Regime(no, no, jnp.int32(CONVERGING), steps, first, first, first)

    def steer(self, motion: RandomDrift, memory: Regime, state: SwarmState) -> RandomDrift:
        left = soft.ratio(memory.diversity, jnp.maximum(memory.first_diversity, SMALLEST_RATIO))
        diverging = soft.ratio(self.alpha0, jnp.maximum(left, SMALLEST_RATIO))
        alpha = soft.blend(memory.narrow_swarm, diverging, self.alpha0)
        return soft.blend(memory.narrow_bests, motion.replace(alpha=alpha, beta=self.beta0), motion)

    def observe(
        self, state: SwarmState, memory: Regime, problem: Problem
    ) -> tuple[SwarmState, Regime]:
        remaining = (1 - state.progress) ** self.power
        baseline = memory.first_diversity * (remaining * (1 - self.end_ratio) + self.end_ratio)
        spread, of_bests = diversities(state.x, state.pbest_x, box=problem.box)
        widening = jnp.where(soft.decided(memory.narrow_swarm), DIVERGING, SEARCHING)
        last = jnp.where(soft.decided(memory.narrow_bests), widening, CONVERGING).astype(jnp.int32)
        return state, memory._replace(
            narrow_bests=state.below(of_bests, baseline),
            narrow_swarm=state.below(spread, baseline),
            last=last,
            steps=memory.steps + jax.nn.one_hot(last, 3, dtype=jnp.int32),
            diversity=spread,
            baseline=baseline,
        )

    def report(self, memory: Regime) -> dict[str, jax.Array]:
        return {
            "phase": memory.last,
            "baseline": memory.baseline,
            "converging_steps": memory.steps[CONVERGING],
            "searching_steps": memory.steps[SEARCHING],
            "diverging_steps": memory.steps[DIVERGING],
        }


@preset()
def rdpso(
    particles: int = 100,
    *,
    alpha: Coefficient = linear(0.9, 0.3),
    beta: Coefficient = 1.45,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """RDPSO: a drift towards the attractors, plus noise as wide as the swarm, with no inertia.

        v = alpha * |centre - x| * N(0, 1) + beta * (u * pbest + (1 - u) * attractor - x)

    The centre is the mean of the personal bests. With `topology="ring"`, both it and the
    attractor are taken over the particle and its two neighbours.

    u is uniform on (0, 1). The paper omits this equation, so we follow its first author's code.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.rdpso()).fun < 1e-9
    True
    """
    return assemble(particles, RandomDrift(alpha, beta), (), options)


@preset()
def rdpso_cdc(
    particles: int = 100,
    *,
    alpha: Coefficient = linear(0.9, 0.3),
    beta: Coefficient = linear(1.45, 1.05),
    alpha0: Coefficient = CollaborativeDiversity.alpha0,
    beta0: Coefficient = CollaborativeDiversity.beta0,
    power: Coefficient = CollaborativeDiversity.power,
    end_ratio: Coefficient = CollaborativeDiversity.end_ratio,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """RDPSO-CDC: random drift whose diversity is made to follow a falling baseline.

        baseline = first diversity * ((1 - progress) ** power * (1 - end_ratio) + end_ratio)

    While the personal bests are more diverse than that, `alpha` and `beta` apply. Otherwise
    `alpha0` and `beta0` do, and if the positions are below it too, `alpha0` is divided by the
    share of their first diversity that is left. We keep that share above 1e-30.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.rdpso_cdc()).fun < 1e-6
    True
    """
    control = CollaborativeDiversity(alpha0, beta0, power, end_ratio)
    return assemble(particles, RandomDrift(alpha, beta), [control], options)
