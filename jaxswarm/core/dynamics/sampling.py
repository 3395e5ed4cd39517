"""The dynamics of an algorithm that is no swarm: it samples all its points, and then learns."""

from typing import Protocol, cast

import jax
from jax.typing import ArrayLike

from jaxswarm.base.checks import InputError
from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.bests.optima import handed_in
from jaxswarm.core.dynamics.dynamics import Dynamics, Skipping
from jaxswarm.core.dynamics.returned import shaped_like, strongly_typed
from jaxswarm.core.feasibility import Feasibility
from jaxswarm.core.population import Population
from jaxswarm.core.rows import Rows
from jaxswarm.core.state import Memory, S, State
from jaxswarm.problem.problem import Problem


class Sampler(Protocol):
    """The hooks of `Algorithm` that a step calls."""

    def start(self, state: State, problem: Problem) -> Memory: ...

    def evaluations(self, memory: Memory) -> ArrayLike: ...

    def sample(
        self, memory: Memory, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Memory]: ...

    def learn(self, memory: Memory, state: State, problem: Problem) -> Memory: ...


class SamplingDynamics(Dynamics[S]):
    """It keeps the hooks' memory in `state.memory`."""

    def __init__(self, sampler: Sampler, skipping: Skipping) -> None:
        super().__init__(skipping)
        self._sampler = sampler

    def first_state(self, state: State, problem: Problem, random: Random) -> S:
        return self.with_memories(cast(S, state), problem)

    def with_memories(self, state: S, problem: Problem) -> S:
        return self._remembering(state, strongly_typed(self._sampler.start(state, problem)))

    def evaluations(self, state: S) -> ArrayLike:
        return self._sampler.evaluations(state.memory)

    def move(self, state: S, problem: Problem, rows: Rows, random: Random) -> tuple[jax.Array, S]:
        if state.wanted is not None:
            state = state.replace(wanted=rows.indices < self.evaluations(state))
        sampled = self._sampler.sample(state.memory, state, problem, random)
        source = f"{type(self._sampler).__name__}.sample"
        if not isinstance(sampled, tuple) or len(sampled) != 2:
            raise InputError(f"{source} must return the points and the memory.")
        x, memory = sampled
        x = materialize(shaped_like(state.x, x, source))
        return x, state.replace(x=x, memory=memory)

    def rank_again(self, state: S, feasibility: Feasibility) -> S:
        def ranked(node: Memory) -> Memory:
            return node.within(feasibility.tolerance) if _is_population(node) else node

        return state.replace(memory=jax.tree.map(ranked, state.memory, is_leaf=_is_population))

    def observe(self, state: S, problem: Problem) -> S:
        return self._remembering(state, self._sampler.learn(state.memory, state, problem))

    def remembered(self, state: S) -> Population:
        """The parents, if the memory has one for each particle, or else the last points."""
        for node in jax.tree.leaves(state.memory, _is_population):
            if _is_population(node) and node.x is not None and node.x.shape == state.x.shape:
                return node
        return state.population

    def _remembering(self, state: S, memory: Memory) -> S:
        state = state.replace(memory=memory)
        return state.replace(optima=handed_in([(self._sampler, memory)], state))


def _is_population(node: Memory) -> bool:
    return isinstance(node, Population)
