"""The one step of every algorithm, and the loops that are written with it.

An algorithm proposes points, and accepts their values. It never calls the objective. `Step` keeps
the books that every algorithm needs, and leaves the rest to the algorithm's `Dynamics`.
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base.random import Random
from jaxswarm.base.tracing import loops
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.bests.best import with_average, with_best, with_best_trial
from jaxswarm.core.dynamics.dynamics import Skipping, Steppable, dynamics_of
from jaxswarm.core.feasibility import ranked
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import resolve
from jaxswarm.core.state import S
from jaxswarm.evaluation.pure import Request, Values, evaluate, evaluate_together
from jaxswarm.problem.arguments import split_keys
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.uncounted import in_hooks


class Proposal(NamedTuple, Generic[S]):
    """Particles that have moved, and wait for their values."""

    state: S
    rows: Rows
    request: Request


class Step(Generic[S]):
    """`propose` and `accept` each group of particles in turn, and then `end`.

    A group is the whole population, or one particle if updating is asynchronous. The points that
    controls try go with the first group.
    """

    def __init__(self, algorithm: Steppable[S], problem: Problem, state: S) -> None:
        # Schedules hold their value through the step.
        self._dynamics = dynamics_of(resolve(algorithm, state))
        self._problem = problem
        self._all_rows = Rows(0, algorithm.particles)

    @in_hooks()
    def propose(
        self, state: S, random: Random, rows: Rows | None = None, may_be_first: bool = True
    ) -> Proposal[S]:
        """Move these rows, by default all. If they `may_be_first`, the trials go with them."""
        rows = rows or self._all_rows
        if may_be_first:
            state = self._dynamics.with_trials(state, self._problem, rows)
        count = self._dynamics.evaluations(state)
        x, state = self._dynamics.move(state, self._problem, rows, random)
        request = self._request(state, rows, x, random)
        if self._dynamics.skipping == Skipping.ROWS and rows.count > 1:
            if not isinstance(count, int):
                count = jnp.sum(rows.indices < count, dtype=jnp.int32)
            request = request._replace(head=count)
        proposal = Proposal(state, rows, request)
        return self._with_trials(proposal, random) if may_be_first else proposal

    def proposed(
        self, state: S, random: Random, rows: Rows | None = None, may_be_first: bool = True
    ) -> Proposal[S]:
        """The proposal again, from the state that it held."""
        rows = rows or self._all_rows
        proposal = Proposal(state, rows, self._request(state, rows, rows.take(state.x), random))
        return self._with_trials(proposal, random) if may_be_first else proposal

    def propose_start(self, state: S, rows: Rows | None = None) -> Proposal[S]:
        """The starting positions of a state that has no values yet."""
        rows = rows or self._all_rows
        keys = None
        if self._problem.noisy:
            keys = rows.take(split_keys(state.random_at(0).noise(0), self._all_rows.count))
        return Proposal(state, rows, Request(rows.take(state.x), keys))

    def accept(self, proposal: Proposal[S], values: Values) -> S:
        """Count the wanted values, turn them into costs, and let the algorithm remember them."""
        if len(proposal.request.points) > proposal.rows.count:
            proposal, values = self._without_trials(proposal, values)
        state, rows, wanted = proposal.state, proposal.rows, proposal.request.wanted
        cost = jnp.where(wanted, self._problem.cost(values.objective), jnp.inf)
        if state.feasibility is not None:
            state, cost = self._with_violation(proposal, cost, values)
        if state.objectives is not None and values.objectives is not None:
            state = state.replace(objectives=rows.put(state.objectives, values.objectives))
        cost = materialize(cost)
        count = jnp.sum(wanted) if jnp.ndim(wanted) else jnp.where(wanted, rows.count, 0)
        nfev = state.nfev + count.astype(jnp.int32)
        state = state.replace(cost=rows.put(state.cost, cost), nfev=nfev)
        return self._dynamics.remember(state, rows, proposal.request.points, cost, wanted)

    @in_hooks()
    def end(self, state: S) -> S:
        """Keep the best point, and let the algorithm react to the whole step."""
        state, improved = self._with_best(state)
        improvements = state.improvements + improved.astype(jnp.int32)
        state = state.replace(improved=improved, improvements=improvements)
        return self._dynamics.observe(state, self._problem).replace(step=state.step + 1)

    @in_hooks()
    def end_start(self, state: S) -> S:
        """The same for the starting positions, which count as no step."""
        state, _ = self._with_best(state)
        return self._dynamics.with_memories(state, self._problem)

    def _request(self, state: S, rows: Rows, x: jax.Array, random: Random) -> Request:
        problem, dynamics = self._problem, self._dynamics
        keys = split_keys(random.noise(rows.first), rows.count) if problem.noisy else None
        return Request(dynamics.points(x, problem), keys, dynamics.wanted(state, rows))

    def _with_trials(self, proposal: Proposal[S], random: Random) -> Proposal[S]:
        trials = proposal.state.trials
        if trials is None:
            return proposal
        keys = None
        if self._problem.noisy:  # as a group after all the particles
            keys = split_keys(random.noise(self._all_rows.count), len(trials.x))
        return proposal._replace(request=trials.joining(proposal.request, proposal.rows, keys))

    def _without_trials(self, proposal: Proposal[S], values: Values) -> tuple[Proposal[S], Values]:
        """The particles' part of both, once the state has taken the trials' values."""
        state, rows = proposal.state, proposal.rows
        assert state.trials is not None
        of_trials = jax.tree.map(lambda column: column[rows.count :], values)
        trials, count = state.trials.evaluated(of_trials, rows, self._problem)
        state = state.replace(trials=trials, nfev=state.nfev + count)
        both = proposal.request, values
        request, values = jax.tree.map(lambda column: column[: rows.count], both)
        return Proposal(state, rows, request), values

    def _with_violation(
        self, proposal: Proposal[S], cost: jax.Array, values: Values
    ) -> tuple[S, jax.Array]:
        """The state with these costs and violations, and the one cost that ranks by both."""
        state, rows, old = proposal.state, proposal.rows, proposal.state.feasibility
        assert old is not None and values.violation is not None
        is_known = proposal.request.wanted & ~jnp.isnan(values.violation)
        violation = jnp.where(is_known, values.violation, jnp.inf)
        new = old.replace(
            cost=rows.put(old.cost, cost), violation=rows.put(old.violation, violation)
        )
        state = state.replace(feasibility=new)
        if state.constraint_values is not None:
            assert values.constraints is not None
            state = state.replace(
                constraint_values=rows.put(state.constraint_values, values.constraints)
            )
        tolerance = new.tolerance if self._problem.has_equality else 0
        return state, ranked(cost, violation, tolerance)

    def _with_best(self, state: S) -> tuple[S, jax.Array]:
        problem = self._problem
        if problem.noisy and state.feasibility is None:
            return with_average(state)
        state, improved = with_best(state, *self._dynamics.leader(state))
        if state.trials is not None:
            state, by_trial = with_best_trial(state)
            improved |= by_trial
        if state.feasibility is None or not problem.has_equality:
            return state, improved
        tightened = state.feasibility.tightened(problem.dim, state.horizon, state.wanted)
        cost = ranked(tightened.cost, tightened.violation, tightened.tolerance)
        state = state.replace(feasibility=tightened, cost=cost)
        return self._dynamics.rank_again(state, tightened), improved


def evaluate_start(algorithm: Steppable[S], state: S, problem: Problem) -> S:
    step = Step(algorithm, problem, state)
    proposal = step.propose_start(state)
    return step.end_start(step.accept(proposal, evaluate(problem, proposal.request)))


def advance(algorithm: Steppable[S], state: S, problem: Problem, random: Random | None = None) -> S:
    """A whole step. A caller that has `state.random` at hand may pass it."""
    step = Step(algorithm, problem, state)
    draws = random or materialize(state.random)

    def move(state: S, rows: Rows | None, may_be_first: bool = True) -> S:
        proposal = step.propose(state, draws, rows, may_be_first)
        return step.accept(proposal, evaluate(problem, proposal.request))

    if algorithm.moves_at_once:
        return step.end(move(state, None))
    moved = 0
    if state.trials is not None:  # outside the loop, or each particle would pay for them
        state, moved = move(state, Rows(0, 1)), 1

    def move_next(state: S, at: jax.Array) -> tuple[S, None]:
        return move(state, Rows(at + moved if moved else at, 1), may_be_first=False), None

    state, _ = loops.scan(move_next, state, algorithm.particles - moved)
    return step.end(state)


def advance_together(
    algorithms: Sequence[Steppable[S]],
    states: Sequence[S],
    problem: Problem,
    randoms: Sequence[Random],
) -> list[S]:
    """A step of each. Those that move all particles at once share one call of the objective."""
    sharing = [at for at, algorithm in enumerate(algorithms) if algorithm.moves_at_once]
    after = {}
    if len(sharing) > 1 and not problem.noisy:  # with noise, their keys differ
        steps = [Step(algorithms[at], problem, states[at]) for at in sharing]
        proposals = [
            step.propose(states[at], randoms[at]) for at, step in zip(sharing, steps, strict=True)
        ]
        answers = evaluate_together(problem, [proposal.request.points for proposal in proposals])
        for at, step, proposal, values in zip(sharing, steps, proposals, answers, strict=True):
            after[at] = step.end(step.accept(proposal, values))
    return [
        after[at] if at in after else advance(algorithm, states[at], problem, randoms[at])
        for at, algorithm in enumerate(algorithms)
    ]


def propose_next(algorithm: Steppable[S], state: S, problem: Problem) -> Proposal[S]:
    """For a loop outside JAX: the next group's starting positions, or its move."""
    step = Step(algorithm, problem, state)
    rows = Rows(state.cursor, algorithm.group_size)
    moved = lax.cond(
        state.nfev < algorithm.particles,
        lambda: state,
        lambda: step.propose(state, materialize(state.random), rows).state,
    )
    return pending(algorithm, moved, problem)


def pending(algorithm: Steppable[S], state: S, problem: Problem) -> Proposal[S]:
    """The proposal of `propose_next` again, from the state that it held."""
    step = Step(algorithm, problem, state)
    rows = Rows(state.cursor, algorithm.group_size)
    proposal = step.proposed(state, state.random, rows)
    first_keys = step.propose_start(state, rows).request.keys
    if first_keys is None or proposal.request.keys is None:
        return proposal
    first_keys = proposal.request.keys.at[: rows.count].set(first_keys)  # trials have more rows
    keys = jnp.where(state.nfev < algorithm.particles, first_keys, proposal.request.keys)
    return proposal._replace(request=proposal.request._replace(keys=keys))


def accept_next(algorithm: Steppable[S], state: S, problem: Problem, values: Values) -> S:
    """Accept the values for `propose_next`, and end the step if its group was the last."""
    step = Step(algorithm, problem, state)
    proposal = pending(algorithm, state, problem)
    is_start = state.nfev < algorithm.particles
    cursor = (state.cursor + algorithm.group_size) % algorithm.particles
    state = step.accept(proposal, values).replace(cursor=cursor)

    def ended() -> S:
        return lax.cond(is_start, step.end_start, step.end, state)

    return lax.cond(cursor == 0, ended, lambda: state)
