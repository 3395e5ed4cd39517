"""What the files of a contest need of a run: its error at given numbers of evaluations.

A history cannot serve, since it is kept by steps, and a step's evaluations may vary.
"""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.pytree import Pytree
from jaxswarm.core.state import State

SOLVED = 1e-8  # an error below this counts as 0 in every contest


class ContestRecord(Pytree):
    errors: jax.Array  # at each recording point: after the last step that ended at or before it
    solved_nfev: jax.Array  # at the end of the step that solved the function; until then 0

    @classmethod
    def first(cls, state: State, points: np.ndarray) -> Self:
        blank = cls(jnp.zeros(points.shape, state.best_cost.dtype), jnp.zeros_like(state.nfev))
        return blank.updated(state, points)

    def updated(self, state: State, points: np.ndarray) -> Self:
        is_open = (state.nfev <= points) | (state.step == 0)
        solves = (self.solved_nfev == 0) & (state.best_cost < SOLVED)
        return self.replace(
            errors=jnp.where(is_open, state.best_cost, self.errors),
            solved_nfev=jnp.where(solves, state.nfev, self.solved_nfev),
        )
