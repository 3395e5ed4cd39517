"""The interface of every algorithm, and the bookkeeping that all share."""

from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base import checks, machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Pytree, is_traced, select, static
from jaxswarm.base.random import Random
from jaxswarm.base.tracing import loops
from jaxswarm.base.tracing.barrier import materialize
from jaxswarm.base.tracing.guard import guarded
from jaxswarm.core.feasibility import Feasibility, ranked
from jaxswarm.core.info import Info
from jaxswarm.core.measures import diversity
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import resolve
from jaxswarm.core.soft import checked_temperature
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem

S = TypeVar("S", bound=State)

DEFAULT_HORIZON = 1000


class Proposal(NamedTuple):
    """A step that waits for its values."""

    x: jax.Array
    state: Any  # with the particles at x
    wanted: Any  # whether the values count


class Algorithm(Pytree, Generic[S]):
    """A population method: `init`, then `step` or `ask` and `tell`. All are pure and jitted.

    A preset such as `js.pso()` returns one. Its attribute `particles` is the population's size.
    """

    # A step proposes, evaluates and accepts each group of rows in turn, and then observes the
    # result. Subclasses fill in the methods that start with an underscore.

    particles: int = static()
    rng: str = static()
    can_relax: ClassVar[bool] = False

    def init(
        self,
        key: jax.Array,
        problem: Problem,
        horizon: Any = DEFAULT_HORIZON,
        temperature: Any = None,
    ) -> S:
        """The first state, evaluated unless the problem has no `fun`.

        Schedules run from start to end over `horizon` steps, and then hold their last value.
        A `temperature` relaxes the run, as in `js.run`.
        """
        self.check(problem)
        if not is_traced(horizon):
            horizon = checks.count("horizon", horizon, minimum=0)
        temperature = checked_temperature(temperature)
        if temperature is not None and (problem.constrained or not self.can_relax):
            raise InputError("A temperature relaxes only a swarm, and without constraints.")
        return self._init(key, problem, horizon, temperature)

    @jax.jit
    def step(self, state: S, problem: Problem) -> tuple[S, Info]:
        """Move and evaluate every particle once."""
        state = self.advance(state, problem)
        return state, self.info(state, problem)

    @jax.jit
    def ask(self, state: S, problem: Problem) -> tuple[Any, S]:
        """The next points to evaluate, one per row: all, or one if updating is asynchronous."""
        rows = Rows(state.cursor, self.group_size)
        x, state = lax.cond(
            state.nfev < self.particles,
            lambda: (rows.take(state.x), state),
            lambda: resolve(self, state)._propose(state, problem, rows, materialize(state.random)),
        )
        return problem.decode(x), state

    def tell(
        self, state: S, problem: Problem, values: Any, violation: Any = None
    ) -> tuple[S, Info]:
        """Take the objective's values at the points of the last `ask`.

        If the problem has `constraints=True`, also give each point's `violation`: 0 if feasible.
        """
        if violation is not None and not problem.constrained:
            raise InputError("tell takes a violation only if the problem has constraints=True.")
        told = [None if v is None else jnp.asarray(v, problem.dtype) for v in (values, violation)]
        for given in told:
            if given is not None and given.shape != (self.group_size,):
                raise InputError(
                    f"tell needs one value for each of the {self.group_size} points asked, "
                    f"not shape {given.shape}."
                )
        return self._tell(state, problem, *told)

    def evaluates(self, state: S) -> Any:
        """Whether this step's values count. If not, `tell` ignores them and `nfev` stays."""
        return True

    def info(self, state: S, problem: Problem) -> Info:
        """The measurements of a state, and of the step that led to it."""
        spread = diversity(state.x, problem.box)
        info = Info(
            step=state.step,
            nfev=state.nfev,
            best_fun=state.best_fun,
            best_x=problem.variables(state.best_x),
            improvements=state.improvements,
            x=problem.variables(state.x),
            fun=state.signed((state.feasibility or state).cost),
            diversity=spread,
            raw_diversity=spread * problem.box.diagonal,
        )
        if state.feasibility is not None:
            info["violation"] = state.best_violation
        return info

    def check(self, problem: Problem) -> None:
        """Refuse a problem that this algorithm cannot start on."""
        if problem.x0 is not None and len(problem.x0) > self.particles:
            raise InputError(
                f"x0 has {len(problem.x0)} points, but there are {self.particles} particles. "
                f"Pass particles={len(problem.x0)} to the algorithm."
            )

    @property
    def group_size(self) -> int:
        """How many particles move before the next evaluation."""
        return self.particles

    @property
    def moves_at_once(self) -> bool:
        return self.group_size == self.particles

    @property
    def may_skip(self) -> bool:
        """Whether `evaluates` can ever be false."""
        return False

    def advance(self, state: S, problem: Problem, random: Random | None = None) -> S:
        """`step` without the measurements. A caller that has `state.random` may pass it."""
        random = random or materialize(state.random)
        if self.moves_at_once:
            proposal = self.propose(state, problem, random)
            return self.finish(proposal, problem, self.values(problem, proposal.x, proposal.wanted))
        now = resolve(self, state)
        wanted = now.evaluates(state)

        def visit(state: S, index: jax.Array) -> tuple[S, None]:
            rows = Rows(index, self.group_size)
            x, state = now._propose(state, problem, rows, random)
            values = self.values(problem, x, wanted)
            return now._receive(state, problem, rows, x, values, None, wanted), None

        return now._close_step(loops.scan(visit, state, self.particles)[0], problem)

    def propose(self, state: S, problem: Problem, random: Random) -> Proposal:
        """The first half of `advance`, if all particles move at once."""
        now, everyone = resolve(self, state), Rows(0, self.particles)
        return Proposal(*now._propose(state, problem, everyone, random), now.evaluates(state))

    def finish(self, proposal: Proposal, problem: Problem, values: jax.Array) -> S:
        """The second half."""
        (x, state, wanted), everyone = proposal, Rows(0, self.particles)
        now = resolve(self, state)
        return now._close_step(
            now._receive(state, problem, everyone, x, values, None, wanted), problem
        )

    def values(self, problem: Problem, x: jax.Array, wanted: Any) -> jax.Array:
        if not self.may_skip:
            return guarded(problem.evaluate, x)
        unknown = jnp.full(len(x), jnp.nan, problem.dtype)
        return lax.cond(wanted, lambda: guarded(problem.evaluate, x), lambda: unknown)

    @jax.jit
    def _init(self, key: jax.Array, problem: Problem, horizon: Any, temperature: Any) -> S:
        with jax.threefry_partitionable(True):  # its default, on which our seeded results rest
            words = jax.random.bits(key, (2,), jnp.uint32)
        random = Random(words, self.rng, problem.dtype).fork(0)
        x = problem.init_box.at(random.uniform("position", (self.particles, problem.dim)))
        if problem.x0 is not None:
            x = x.at[: len(problem.x0)].set(problem.x0)
        x = materialize(problem.box.clip(x))
        zero, cost = jnp.zeros((), jnp.int32), jnp.full(self.particles, jnp.inf, problem.dtype)
        common = State(
            key=words,
            step=zero,
            nfev=zero,
            horizon=jnp.asarray(horizon).astype(jnp.int32),
            cursor=zero,
            x=x,
            cost=cost,
            best_x=x[0],
            best_cost=jnp.full((), jnp.inf, problem.dtype),
            improved=jnp.zeros((), bool),
            improvements=zero,
            feasibility=Feasibility.unknown(cost) if problem.constrained else None,
            temperature=None if temperature is None else jnp.asarray(temperature, problem.dtype),
            maximize=problem.maximize,
            generator=self.rng,
        )
        now = resolve(self, common)
        state = now._start(common, problem, random)
        if problem.fun is None:
            return state
        everyone, values = Rows(0, self.particles), guarded(problem.evaluate, x)
        state = now._receive(state, problem, everyone, x, values, None, True)
        return now._close_start(state, problem)

    @jax.jit
    def _tell(self, state: S, problem: Problem, values: Any, violation: Any) -> tuple[S, Info]:
        now = resolve(self, state)
        rows = Rows(state.cursor, self.group_size)
        started = state.nfev >= self.particles
        x, wanted = rows.take(state.x), now.evaluates(state)
        state = now._receive(state, problem, rows, x, values, violation, wanted)
        state = state.replace(cursor=(state.cursor + rows.count) % self.particles)
        state = lax.cond(
            state.cursor == 0,
            lambda: lax.cond(started, now._close_step, now._close_start, state, problem),
            lambda: state,
        )
        return state, self.info(state, problem)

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
        state = state.replace(
            cost=rows.put(state.cost, cost),
            nfev=state.nfev + jnp.where(wanted, rows.count, 0).astype(jnp.int32),
        )
        return self._accept(state, rows, x, cost, wanted)

    def _keep_best(self, state: S, problem: Problem) -> tuple[S, jax.Array]:
        known = state.feasibility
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
        known = known.tightened(problem.dim, state.horizon)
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
        return state

    def _propose(
        self, state: S, problem: Problem, rows: Rows, random: Random
    ) -> tuple[jax.Array, S]:
        """New positions for these rows, and the state that holds them."""
        raise NotImplementedError

    def _accept(self, state: S, rows: Rows, x: jax.Array, cost: jax.Array, wanted: Any) -> S:
        """Learn from the costs of these rows."""
        return state

    def _leader(self, state: S) -> tuple[jax.Array, jax.Array]:
        """The point that might be a new best, with its cost."""
        at = lowest(cost := state.strict_cost)
        return row_at(state.x, at), cost[at]

    def _rank_again(self, state: S, feasibility: Feasibility) -> S:
        """Apply a tolerance that has shrunk to the costs that the algorithm remembers."""
        return state

    def _observe(self, state: S, problem: Problem) -> S:
        """React to a finished step."""
        return state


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
