"""The opening that `auto` had in jaxswarm 0.3. Today's differs only under noise."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto import second_edition
from jaxswarm.algorithms.auto.descents.descent import MEASURING, SEARCHING, Descents
from jaxswarm.algorithms.auto.descents.quasi_newton import QuasiNewton
from jaxswarm.algorithms.auto.noise.mean_search import MeanSearch
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.algorithms.auto.warm_start import WarmStart
from jaxswarm.core.state import SwarmState
from jaxswarm.parts.frame import MOST_COUPLED
from jaxswarm.problem.problem import Problem

FIRST_TRIAL = 1e-4  # of the usual length, on the first line from x0


class Opening(QuasiNewton):
    """Descents, unless there is noise, or a start in more dimensions than they can take."""

    edition: ClassVar[int] = 3

    def in_edition(self, edition: int) -> Search | None:
        if edition >= self.edition:
            return self
        # Not by its constructor, whose checks a traced number would not pass.
        return second_edition.Opening().replace(**vars(self)).in_edition(edition)

    def for_problem(self, problem: Problem) -> Search | None:
        if problem.noisy:
            return MeanSearch()
        if problem.dim > MOST_COUPLED and problem.x0 is not None:
            return WarmStart()
        return super().for_problem(problem)

    def init(self, state: SwarmState, problem: Problem) -> Descents:
        memory = super().init(state, problem)
        if not problem.constrained:
            return memory
        return memory._replace(unfinished=memory.model.multipliers)

    def learn(
        self, memory: Descents, state: SwarmState, problem: Problem
    ) -> tuple[Descents, jax.Array]:
        """A good start may lie on a narrow peak, so the first line from it begins short."""
        after, is_over = super().learn(memory, state, problem)
        if problem.x0 is None or problem.constrained:
            return after, is_over
        is_at_x0 = jnp.any(jnp.all(problem.x0 == after.x[None], axis=1))
        begins_line = (memory.phase == MEASURING) & (after.phase == SEARCHING)
        length = after.line.length * jnp.where(is_at_x0 & begins_line, FIRST_TRIAL, 1)
        return after._replace(line=after.line._replace(length=length)), is_over
