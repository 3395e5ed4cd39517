"""The bookkeeping that all algorithms share: evaluations, costs and the best point.

A step proposes, evaluates and accepts each group of rows in turn, and then observes the result.
"""

import functools
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base import machine
from jaxswarm.base.pytree import Pytree, select, static
from jaxswarm.base.random import Random
from jaxswarm.base.sorting import ranks
from jaxswarm.base.tracing import loops
from jaxswarm.base.tracing.barrier import materialize
from jaxswarm.base.tracing.guard import guarded
from jaxswarm.core.feasibility import Feasibility, ranked
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import resolve
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem

S = TypeVar("S", bound=State)

FADING = 0.05  # the share of a noisy run over which its best point is averaged


class Proposal(NamedTuple):
    """A step that waits for its values."""

    x: jax.Array
    state: Any  # with the particles at x
    wanted: Any  # whether the values count: for all, or for each row


class Stepper(Pytree, Generic[S]):
    """Subclasses fill in the methods from `_start` on."""

    particles: int = static(default=None, kw_only=True)  # None until a problem decides it
    rng: str = static(default="hash", kw_only=True)

    @property
    def group_size(self) -> int:
        """How many particles move before the next evaluation."""
        return self.particles

    @property
    def moves_at_once(self) -> bool:
        return self.group_size == self.particles

    @property
    def may_skip(self) -> bool:
        """Whether a whole step can go unevaluated."""
        return False

    @property
    def picks_rows(self) -> bool:
        """Whether `state.wanted` says which particles a step evaluates."""
        return False

    @property
    def evaluates_all(self) -> bool:
        return not (self.may_skip or self.picks_rows)

    def advance(self, state: S, problem: Problem, random: Random | None = None) -> S:
        """`step` without the measurements. A caller that has `state.random` may pass it."""
        random = random or materialize(state.random)
        if self.moves_at_once:
            proposal = self.propose(state, problem, random)
            return self.finish(proposal, problem, self._values(problem, proposal, random.noise(0)))
        now = resolve(self, state)

        def visit(state: S, index: jax.Array) -> tuple[S, None]:
            rows = Rows(index, self.group_size)
            x, state, wanted = proposal = now._proposal(state, problem, rows, random)
            values = self._values(problem, proposal, random.noise(index))
            return now._receive(state, problem, rows, x, values, None, wanted), None

        return now._close_step(loops.scan(visit, state, self.particles)[0], problem)

    def propose(self, state: S, problem: Problem, random: Random) -> Proposal:
        """The first half of `advance`, if all particles move at once."""
        return resolve(self, state)._proposal(state, problem, Rows(0, self.particles), random)

    def finish(self, proposal: Proposal, problem: Problem, values: jax.Array) -> S:
        """The second half."""
        (x, state, wanted), everyone = proposal, Rows(0, self.particles)
        now = resolve(self, state)
        return now._close_step(
            now._receive(state, problem, everyone, x, values, None, wanted), problem
        )

    def points(self, x: jax.Array, problem: Problem) -> jax.Array:
        """Where the objective is computed for these positions."""
        return x

    def _proposal(self, state: S, problem: Problem, rows: Rows, random: Random) -> Proposal:
        x, state = self._propose(state, problem, rows, random)
        return Proposal(self.points(x, problem), state, self._wanted(state, rows))

    def _wanted(self, state: S, rows: Rows) -> Any:
        wanted = self._evaluates_step(state)
        return wanted if state.wanted is None else wanted & rows.take(state.wanted)

    def _values(self, problem: Problem, proposal: Proposal, noise: jax.Array) -> jax.Array:
        (x, _, wanted), evaluate = proposal, with_noise(problem, noise)
        if not self.may_skip:
            return guarded(evaluate, x)
        unknown = jnp.full(len(x), jnp.nan, problem.dtype)
        return lax.cond(jnp.any(wanted), lambda: guarded(evaluate, x), lambda: unknown)

    def _receive(
        self,
        state: S,
        problem: Problem,
        rows: Rows,
        x: jax.Array,
        values: jax.Array,
        violation: Any,
        wanted: Any,
    ) -> S:
        cost = jnp.where(wanted, problem.cost(values), jnp.inf)
        if known := state.feasibility:
            violation = problem.violation(x) if violation is None else jnp.maximum(violation, 0)
            violation = jnp.where(wanted & ~jnp.isnan(violation), violation, jnp.inf)
            known = known.replace(
                cost=rows.put(known.cost, cost), violation=rows.put(known.violation, violation)
            )
            state = state.replace(feasibility=known)
            cost = ranked(cost, violation, known.tolerance if problem.has_equality else 0)
        cost = materialize(cost)
        count = jnp.sum(wanted) if jnp.ndim(wanted) else jnp.where(wanted, rows.count, 0)
        nfev = state.nfev + count.astype(jnp.int32)
        state = state.replace(cost=rows.put(state.cost, cost), nfev=nfev)
        return self._accept(state, rows, x, cost, wanted)

    def _keep_best(self, state: S, problem: Problem) -> tuple[S, jax.Array]:
        known = state.feasibility
        if problem.noisy and known is None:
            return _averaged(state)
        x, cost = self._leader(state)
        improved = cost < state.best_cost
        best_x, best_cost = select(improved, (x, cost), (state.best_x, state.best_cost))
        state = state.replace(best_x=best_x, best_cost=best_cost)
        if known is None:
            return state, improved
        at = lowest(state.strict_cost)
        better = known.replace(best_cost=known.cost[at], best_violation=known.violation[at])
        known = select(improved, better, known)
        if not problem.has_equality:
            return state.replace(feasibility=known), improved
        known = known.tightened(problem.dim, state.horizon, state.wanted)
        cost = ranked(known.cost, known.violation, known.tolerance)
        return self._rank_again(state.replace(feasibility=known, cost=cost), known), improved

    def _close_start(self, state: S, problem: Problem) -> S:
        return self._begin(self._keep_best(state, problem)[0], problem)

    def _close_step(self, state: S, problem: Problem) -> S:
        state, improved = self._keep_best(state, problem)
        improvements = state.improvements + improved.astype(jnp.int32)
        state = state.replace(improved=improved, improvements=improvements)
        return self._observe(state, problem).replace(step=state.step + 1)

    def _start(self, state: State, problem: Problem, random: Random) -> S:
        """Add the algorithm's own fields to a state that is not yet evaluated."""
        raise NotImplementedError

    def _begin(self, state: S, problem: Problem) -> S:
        """React to the first evaluation."""
        raise NotImplementedError

    def _propose(
        self, state: S, problem: Problem, rows: Rows, random: Random
    ) -> tuple[jax.Array, S]:
        """New positions for these rows, and the state that holds them."""
        raise NotImplementedError

    def _evaluates_step(self, state: S) -> Any:
        return True

    def _accept(self, state: S, rows: Rows, x: jax.Array, cost: jax.Array, wanted: Any) -> S:
        """Learn from the costs of these rows."""
        return state

    def _leader(self, state: S) -> tuple[jax.Array, jax.Array]:
        """The point that might be a new best, with its cost."""
        at = lowest(cost := state.strict_cost)
        return row_at(state.x, at), cost[at]

    def _rank_again(self, state: S, feasibility: Feasibility) -> S:
        """Apply a tolerance that has shrunk to the costs that the algorithm remembers."""
        raise NotImplementedError

    def _observe(self, state: S, problem: Problem) -> S:
        """React to a finished step."""
        raise NotImplementedError


def with_noise(problem: Problem, noise: jax.Array) -> Callable[[jax.Array], jax.Array]:
    return functools.partial(problem.evaluate, noise=noise) if problem.noisy else problem.evaluate


def _averaged(state: S) -> tuple[S, jax.Array]:
    """With noise the lowest value is only the luckiest, so the best is a fading mean instead.

    Its point is the mean of each step's better half. Its cost is that of each step's median, which
    errs on the safe side.
    """
    places, dtype = materialize(ranks(state.cost)), state.x.dtype
    count = jnp.sum(state.cost < jnp.inf, dtype=jnp.int32)
    weights = jnp.maximum(count - 2 * places, 0).astype(dtype)[:, None]
    offset = jnp.sum(weights * (state.x - state.best_x[None]), axis=0) / jnp.maximum(
        weights.sum(), 1
    )
    median = jnp.sum(jnp.where(places == count // 2, state.cost, 0))
    rate = jnp.where(state.best_cost < jnp.inf, 1 / (1 + FADING * state.step.astype(dtype)), 1)
    cost = jnp.where(rate < 1, state.best_cost + rate * (median - state.best_cost), median)
    cost = jnp.where(count > 0, cost, state.best_cost)
    return state.replace(
        best_x=state.best_x + rate * offset, best_cost=cost
    ), cost < state.best_cost


def lowest(cost: jax.Array) -> Any:
    """The first index of the lowest cost."""
    return lax.argmin(cost, 0, jnp.int32) if len(cost) > 1 else 0


def row_at(x: jax.Array, at: Any) -> jax.Array:
    """`x[at]`. A GPU picks it by a sum, which joins the kernel that reads all of `x` anyway."""
    if len(x) == 1:
        return x[0]
    rows = lax.iota(jnp.int32, len(x))[:, None]
    return machine.by_platform(
        cpu=lambda: x[at], default=lambda: jnp.sum(jnp.where(rows == at, x, 0), axis=0)
    )
