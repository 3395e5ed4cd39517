"""The control that restarts a stalled swarm. `stages.py` has what happens in between."""

from typing import Self

import jax

from jaxswarm.algorithms.auto.search import Search
from jaxswarm.algorithms.auto.stages import Cycle, Stages
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Pytree
from jaxswarm.core.dynamics.dynamics import Skipping
from jaxswarm.core.interfaces import Control, Move
from jaxswarm.core.measures import diversity
from jaxswarm.core.schedule import Coefficient, coefficient
from jaxswarm.core.state import SwarmState
from jaxswarm.core.swarm import Swarm
from jaxswarm.problem.problem import Problem


class Restarts(Control):
    """Start the swarm afresh when it has stalled, once each search has had a turn.

    It has stalled if its diversity is below `d_low`, its best has stood for `idle_steps`, or it
    has moved for the share `flight` of the horizon. The best point found is still reported.

    A swarm that has a search but no `Restarts` gets `Restarts(d_low=1e-3, flight=0.1)`.
    """

    d_low: Coefficient = 1e-6
    idle_steps: Coefficient = 50.0
    flight: Coefficient = 1.0
    # A preset moves the searches among its controls here. Stored work names them by this field.
    searches: tuple[Search, ...] = ()

    def __post_init__(self) -> None:
        names = ("d_low", "idle_steps", "flight")
        vars(self).update({name: coefficient(name, vars(self)[name], 0) for name in names})

    def check(self, swarm: Swarm) -> None:
        if Skipping.STEPS in swarm.skipping:
            raise InputError(
                "Restarts and searches need every step's values: drop skip_evaluation."
            )
        if self.searches and swarm.particles < 2:
            raise InputError("A search needs at least 2 particles.")

    def init(self, state: SwarmState, problem: Problem) -> Cycle:
        return Stages(self.searches, problem).first(state)

    def adjust(
        self, move: Move, memory: Cycle, state: SwarmState, problem: Problem
    ) -> tuple[Move, Cycle]:
        return memory.directed(move), memory

    def observe(
        self, state: SwarmState, memory: Cycle, problem: Problem
    ) -> tuple[SwarmState, Cycle]:
        stages = Stages(self.in_edition(memory.edition).searches, problem)
        memory = memory.counted(state)
        return stages.following(state, memory, self._has_stalled(state, memory, problem))

    def report(self, memory: Cycle) -> dict[str, jax.Array]:
        return {"stage": memory.reported_stage, "restarts": memory.restarts}

    def in_edition(self, edition: int) -> Self:
        """With the searches that it had in that edition of `auto`."""
        earlier = (search.in_edition(edition) for search in self.searches)
        return self.replace(searches=tuple(search for search in earlier if search is not None))

    def _has_stalled(self, state: SwarmState, memory: Cycle, problem: Problem) -> jax.Array:
        has_collapsed = diversity(state.x, memory.region or problem.box) < self.d_low
        is_idle = memory.idle.astype(problem.dtype) >= self.idle_steps
        most_steps = self.flight * state.horizon.astype(problem.dtype)
        return has_collapsed | is_idle | (memory.flown.astype(problem.dtype) >= most_steps)

    @property
    def _skipping(self) -> Skipping:
        skips = any(search.skips_points for search in self.searches)
        return Skipping.ROWS if skips else Skipping.NOTHING

    def _evaluations(self, memory: Cycle, count: int) -> jax.Array | int:
        return count if memory.needed is None else memory.needed

    def _for_budget(self, evaluations: int, problem: Problem) -> Self:
        suited = (search.for_budget(evaluations, problem) for search in self.searches)
        return self.replace(searches=tuple(search for search in suited if search is not None))

    def _instead_for_front(self, swarm: Pytree) -> Pytree | None:
        from jaxswarm.algorithms.auto.preset import for_front  # which imports this module

        return for_front(swarm) if isinstance(swarm, Swarm) else None

    def _without_spare_points(self) -> Self:
        return self.replace(searches=tuple(s.without_spare_points() for s in self.searches))

    def _reads_constraints(self, problem: Problem) -> bool:
        searches = Stages(self.searches, problem).searches
        is_read = any(search.reads_constraints for search in searches)
        return is_read and problem.constraint_limits() is not None
