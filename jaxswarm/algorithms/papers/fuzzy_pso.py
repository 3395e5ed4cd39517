"""Inertia set by fuzzy rules, after Shi and Eberhart (2001)."""

from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.preset import SwarmOptions, assemble, preset
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.core.interfaces import Control
from jaxswarm.core.schedule import Coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia
from jaxswarm.problem.problem import Problem

# Where the falling ramp, the triangle and the rising ramp of each input start and end.
ERROR_SETS = ((0.0, 0.06), (0.05, 0.4), (0.3, 1.0))
INERTIA_SETS = ((0.2, 0.6), (0.4, 0.9), (0.6, 1.1))
# The change in inertia: a row for low, medium and high error, a column for inertia likewise.
CHANGES = ((0.0, -0.02, -0.02), (0.05, 0.0, -0.02), (0.05, 0.0, 0.0))


class Tuning(NamedTuple):
    inertia: jax.Array
    worst_cost: jax.Array


class FuzzyInertia(Control):
    """Lower the inertia as the best value goes from `poor` to `ideal`, and raise it if not."""

    start: Coefficient = 0.6
    ideal: Coefficient = 0.0
    poor: Coefficient | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            start=checks.number("the starting inertia", self.start),
            ideal=checks.number("ideal", self.ideal),
            poor=None if self.poor is None else checks.number("poor", self.poor),
        )

    def check(self, swarm: Swarm) -> None:
        if not isinstance(swarm.motion, Inertia):
            raise InputError("FuzzyInertia cannot steer RandomDrift, which has no inertia.")

    def init(self, state: SwarmState, problem: Problem) -> Tuning:
        return Tuning(self.start, state.best_cost if self.poor is None else state.signed(self.poor))

    def steer(self, motion: Inertia, memory: Tuning, state: SwarmState) -> Inertia:
        return motion.replace(inertia=memory.inertia)

    def observe(
        self, state: SwarmState, memory: Tuning, problem: Problem
    ) -> tuple[SwarmState, Tuning]:
        ideal = state.signed(self.ideal)
        span = memory.worst_cost - ideal
        known = jnp.isfinite(span) & jnp.isfinite(state.best_cost) & (span > 0)
        error = jnp.where(known, state.best_cost - ideal, 0) / jnp.where(known, span, 1)
        rules = [
            (by_error * by_inertia, change)
            for by_error, row in zip(_memberships(error, ERROR_SETS), CHANGES, strict=True)
            for by_inertia, change in zip(
                _memberships(memory.inertia, INERTIA_SETS), row, strict=True
            )
        ]
        change = sum(weight * change for weight, change in rules) / sum(w for w, _ in rules)
        return state, memory._replace(inertia=memory.inertia + change)

    def report(self, memory: Tuning) -> dict[str, jax.Array]:
        return {"inertia": memory.inertia}


def _memberships(value: jax.Array, sets: tuple[tuple[float, float], ...]) -> list[jax.Array]:
    low, medium, high = (jnp.clip((value - start) / (end - start), 0, 1) for start, end in sets)
    return [1 - low, 1 - jnp.abs(2 * medium - 1), high]


@preset()
def fuzzy_pso(
    particles: int = 20,
    *,
    inertia: Coefficient = FuzzyInertia.start,
    c1: Coefficient = 2.0,
    c2: Coefficient = 2.0,
    ideal: Coefficient = FuzzyInertia.ideal,
    poor: Coefficient | None = None,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """Fuzzy PSO: nine rules change the inertia, from its value and how good the best is.

    The rules see the error (best - ideal) / (poor - ideal); `poor` defaults to the first swarm's
    best, and `inertia` is the starting value. This is after Shi and Eberhart, not exact: the
    rules come from a third party's account of their paper.

    The error and the inertia are each low, medium or high to some degree. After each step, the
    inertia changes by the mean of the rules' changes, each weighted by the product of its two
    degrees. If `poor` is no worse than `ideal`, the error is 0.

    >>> import jaxswarm as js
    >>> result = js.minimize(js.benchmarks.sphere, (-5, 5), dim=5, algorithm=js.fuzzy_pso())
    >>> round(float(result.runs.info.inertia[0]), 2)
    0.4
    """
    control = FuzzyInertia(inertia, ideal, poor)
    return assemble(particles, Inertia(inertia, c1, c2), [control], options)
