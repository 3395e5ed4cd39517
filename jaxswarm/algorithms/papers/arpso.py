"""Attraction and repulsion (Riget and Vesterstrøm 2002)."""

from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.preset import SwarmOptions, assemble, preset
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import static
from jaxswarm.core import soft
from jaxswarm.core.bests.best import lowest
from jaxswarm.core.dynamics.dynamics import Skipping
from jaxswarm.core.interfaces import Control, Motion
from jaxswarm.core.measures import diversity
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia
from jaxswarm.parts.schedules import linear
from jaxswarm.parts.topologies import Star
from jaxswarm.problem.problem import Problem


class Phases(NamedTuple):
    repelling: jax.Array  # in the coming step
    repelled: jax.Array  # in the last one
    steps: jax.Array  # [attracting, repelling]
    improvements: jax.Array  # likewise


class Repulsion(Control):
    """Reverse the pull once diversity falls below `d_low`, until it exceeds `d_high`."""

    d_low: Coefficient = 5e-6
    d_high: Coefficient = 0.25
    forget_gbest: bool = static(default=False)
    skip_evaluation: bool = static(default=False)

    def __post_init__(self) -> None:
        low, high = coefficient("d_low", self.d_low, 0), coefficient("d_high", self.d_high, 0)
        if isinstance(low, float) and isinstance(high, float) and low >= high:
            raise InputError(f"d_low ({low:g}) must be below d_high ({high:g}).")
        checks.flag("forget_gbest", self.forget_gbest)
        checks.flag("skip_evaluation", self.skip_evaluation)
        vars(self).update(d_low=low, d_high=high)

    def check(self, swarm: Swarm) -> None:
        if not swarm.motion.overrides("reversed", Motion):
            raise InputError(
                f"Repulsion needs {type(swarm.motion).__name__} to have a method reversed(), which "
                "returns the motion with its attractors repelling."
            )
        if self.forget_gbest and not isinstance(swarm.topology, Star):
            raise InputError("forget_gbest needs topology='star': only it has a global attractor.")

    def init(self, state: SwarmState, problem: Problem) -> Phases:
        zero, counts = jnp.zeros_like(state.best_cost), jnp.zeros(2, jnp.int32)
        return Phases(state.below(zero, zero), jnp.zeros((), bool), counts, counts)

    def steer(self, motion: Motion, memory: Phases, state: SwarmState) -> Motion:
        return soft.blend(memory.repelling, motion.reversed(), motion)

    def observe(
        self, state: SwarmState, memory: Phases, problem: Problem
    ) -> tuple[SwarmState, Phases]:
        spread = diversity(state.x, problem.box)
        goes_on, begins = state.below(spread, self.d_high), state.below(spread, self.d_low)
        repelling = soft.blend(memory.repelling, goes_on, begins)
        repelled = soft.decided(memory.repelling)
        if self.forget_gbest:
            at, returns = lowest(state.cost), repelled & ~soft.decided(repelling)
            state = state.with_gbest(returns, state.x[at], state.cost[at], at)
        phase = jnp.stack([~repelled, repelled])
        steps = memory.steps + phase.astype(jnp.int32)
        improvements = memory.improvements + (phase & state.improved).astype(jnp.int32)
        return state, Phases(repelling, repelled, steps, improvements)

    def report(self, memory: Phases) -> dict[str, jax.Array]:
        return {
            "phase": memory.repelled.astype(jnp.int32),
            "attracting_steps": memory.steps[0],
            "repelling_steps": memory.steps[1],
            "attracting_improvements": memory.improvements[0],
            "repelling_improvements": memory.improvements[1],
        }

    @property
    def _skipping(self) -> Skipping:
        return Skipping.STEPS if self.skip_evaluation else Skipping.NOTHING

    def _evaluations(self, memory: Phases, count: int) -> jax.Array:
        return jnp.where(soft.decided(memory.repelling), jnp.int32(0), count)


@preset()
def arpso(
    particles: int = 20,
    *,
    inertia: Coefficient = linear(0.4, 0.1),
    c1: Coefficient = 2.0,
    c2: Coefficient = 2.0,
    d_low: Coefficient = Repulsion.d_low,
    d_high: Coefficient = Repulsion.d_high,
    forget_gbest: bool = False,
    skip_evaluation: bool = False,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """ARPSO: a collapsed swarm repels until it has spread out, then attracts again.

        v = inertia * v + direction * (c1 * r1 * (pbest - x) + c2 * r2 * (attractor - x))

    The direction turns to -1 when diversity falls below `d_low`, and back above `d_high`.
    The paper's inertia, from 1 to 0, keeps the swarm too wide to repel for much of the run, so ours
    is lower.

    The paper's ARPSO* runs until 200,000 evaluations in a row bring no improvement. With 20
    particles and a nominal budget of a million evaluations, give `minimize` `patience=10_000` and
    `horizon=50_000`. The paper does not say what the inertia does later; ours keeps its last value.

    Two options are the extensions of the paper's section 7. With `forget_gbest`, a swarm that
    begins to attract again takes the best current position as its attractor. The personal bests
    stay, and the best point found is still reported. This needs the star topology.

    With `skip_evaluation`, the steps in which the swarm repels are not evaluated. They do not count
    in `nfev`, and schedules pause during them. A budget of `max_evals` then allows up to ten times
    its usual steps. Under `vmap`, and so in `minimize`, a compiled objective still computes the
    skipped values, and they are dropped.

    >>> import jaxswarm as js
    >>> result = js.minimize(js.benchmarks.rastrigin, (-5, 5), dim=5, algorithm=js.arpso())
    >>> bool(result.runs.info.repelling_steps[0] > 0)
    True
    """
    repulsion = Repulsion(d_low, d_high, forget_gbest, skip_evaluation)
    return assemble(particles, Inertia(inertia, c1, c2), [repulsion], options)
