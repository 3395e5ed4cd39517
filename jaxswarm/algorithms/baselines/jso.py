"""jSO (Brest, Sepesy Maučec and Bošković 2017): L-SHADE with limits that follow the budget."""

import math

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.baselines.de import another
from jaxswarm.algorithms.baselines.lshade import (
    FEWEST,
    Shade,
    SuccessHistory,
    drawn_rates,
    lehmer_means,
    used_share,
)
from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.interfaces import Boundary
from jaxswarm.core.schedule import Coefficient
from jaxswarm.core.state import State
from jaxswarm.parts.boundaries import DEFAULT_BOUNDARY, as_boundary
from jaxswarm.problem.problem import Problem

FIRST_RATES = (0.3, 0.8)  # the scale and the crossover rate in every slot
LAST_SLOT = 0.9  # what both rates of the last slot read as, whatever it has learnt


class Jso(SuccessHistory):
    def default_particles(self, dim: int) -> int:
        return max(round(25 * math.sqrt(dim) * math.log(dim)), 10)

    def start(self, state: State, problem: Problem) -> Shade:
        history = jnp.tile(jnp.array(FIRST_RATES, problem.dtype), (self.slots, 1))
        return super().start(state, problem)._replace(history=history)

    def sample(
        self, memory: Shade, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Shade]:
        rows = jnp.arange(self.particles, dtype=jnp.int32)
        used = used_share(state)
        scale, rate = drawn_rates(memory.history.at[-1].set(LAST_SLOT), len(rows), random).T
        scale = jnp.minimum(scale, jnp.where(used < 0.6, 0.7, 1))
        rate = jnp.maximum(rate, jnp.where(used < 0.25, 0.7, jnp.where(used < 0.5, 0.6, 0)))
        pull = jnp.where(used < 0.2, 0.7, jnp.where(used < 0.4, 0.8, 1.2))

        leaders = jnp.round(self.best_share * (1 - used / 2) * memory.size.astype(problem.dtype))
        leaders = jnp.maximum(leaders, 2).astype(jnp.int32)
        leader = jnp.where(
            (used < 0.5) & (rows < leaders),
            another(random, "leader", leaders, [rows]),
            random.integers("leader", rows.shape, leaders),
        )
        memory = memory._replace(drawn=materialize(jnp.stack([scale, rate], axis=1)))
        return self._trials(memory, leader, problem, random, pull), memory

    def _learnt(self, old: jax.Array, drawn: jax.Array, gain: jax.Array) -> jax.Array:
        return (old + lehmer_means(drawn, gain)) / 2


@preset()
def jso(
    particles: int | None = None,
    *,
    best_share: Coefficient = 0.25,
    slots: int = 5,
    archive: float = 1.0,
    boundary: str | Boundary = DEFAULT_BOUNDARY,
    rng: str = "hash",
) -> Jso:
    """jSO, the runner-up of CEC-2017: L-SHADE with a weighted pull and early limits on F and CR.

        mutant = x + F * weight * (leader - x) + F * (a - b)

    The weight rises from 0.7 to 1.2 over the budget, while the leaders fall from `best_share` of
    the population to half of that. The population falls from `particles`, by default
    25 * sqrt(dim) * log(dim), to 4.

    Where the sources disagree, as on the share of leaders, we follow the authors' contest code.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.jso()).fun < 1e-9
    True
    """
    return Jso(
        best_share,
        checks.count("slots", slots, minimum=2),
        checks.number("archive", archive, 0, 100),
        as_boundary(boundary),
        particles=None if particles is None else checks.count("particles", particles, FEWEST),  # type: ignore[arg-type]
        rng=checks.choice("rng", rng, GENERATORS),
    )
