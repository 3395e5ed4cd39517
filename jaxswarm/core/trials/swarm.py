"""A swarm that has a control with the hook `trials`."""

import functools
import itertools
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import select, static
from jaxswarm.base.random import Random
from jaxswarm.core.dynamics.dynamics import Skipping
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import State, SwarmState
from jaxswarm.core.swarm import Swarm, SwarmDynamics
from jaxswarm.core.trials.trials import Trials
from jaxswarm.problem.problem import Problem


class SwarmWithTrials(Swarm):
    tried: int = static(default=0)  # in a step at most; known once there is a problem

    def for_problem(self, problem: Problem) -> Self:
        sized = super().for_problem(problem)
        # Only shapes are wanted, so neither the objective nor the other controls are traced.
        alone = sized.replace(controls=tuple(c for c in sized.controls if c._has_trials))
        first = SwarmWithTrials._start_from.eval_shape(
            alone, np.zeros(2, np.uint32), problem.replace(hidden_fun=None), 1, None
        )
        return sized._sized_as(first)

    def mean_evaluations(self) -> float:
        return self.particles + self.tried

    @property
    def skipping(self) -> Skipping:
        return super().skipping | Skipping.TRIALS

    @property
    def _trial_count(self) -> int:
        return self.tried

    def _sized_as(self, state: SwarmState) -> Self:
        assert state.trials is not None
        return self.replace(tried=sum(state.trials.counts))

    def _as_dynamics(self) -> SwarmDynamics:
        return _TrialDynamics(self)


class _TrialDynamics(SwarmDynamics):
    def first_state(self, state: State, problem: Problem, random: Random) -> SwarmState:
        swarm = super().first_state(state, problem, random)
        counts = jax.eval_shape(functools.partial(self._chosen, problem=problem), swarm).counts
        x = jnp.broadcast_to(swarm.x[0], (sum(counts), problem.dim))
        return swarm.replace(trials=Trials.unevaluated(x, jnp.zeros(len(x), bool), counts, problem))

    def with_trials(self, state: SwarmState, problem: Problem, rows: Rows) -> SwarmState:
        is_first = jnp.asarray(rows.first) == 0
        return state.replace(trials=select(is_first, self._chosen(state, problem), state.trials))

    def _chosen(self, state: SwarmState, problem: Problem) -> Trials:
        chosen = []
        for control, memory in self.controls_of(state):
            points = control.trials(memory, state, problem) if control._has_trials else state.x[:0]
            shape: tuple[int, ...] = getattr(points, "shape", ())
            if len(shape) != 2 or shape[1] != problem.dim:
                raise InputError(
                    f"{type(control).__name__}.trials must return shape (k, {problem.dim}), a row "
                    f"for each point, not {shape or type(points).__name__}."
                )
            chosen.append(jnp.asarray(points, problem.dtype))
        x = jnp.concatenate(chosen)
        counts = tuple(map(len, chosen))
        wanted = ~jnp.any(jnp.isnan(x), axis=1)
        # A compiled objective is computed for unwanted rows too, so it gets them inside the box.
        x = problem.box.clip(jnp.where(wanted[:, None], x, state.best_x[None]))
        return Trials.unevaluated(x, wanted, counts, problem)

    def observe(self, state: SwarmState, problem: Problem) -> SwarmState:
        assert state.trials is not None
        feasibility = state.feasibility
        tolerance = feasibility.tolerance if feasibility and problem.has_equality else 0
        tried = state.trials.population(tolerance)
        spans = itertools.pairwise([0, *itertools.accumulate(state.trials.counts)])
        memories = []
        for (control, memory), (start, end) in zip(self.controls_of(state), spans, strict=True):
            if end > start:
                of_control = tried.take(slice(start, end))
                state, memory = control.observe_trials(state, memory, of_control, problem)
            memories.append(memory)
        return super().observe(state.replace(memories=tuple(memories)), problem)
