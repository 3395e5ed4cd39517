"""The interface of every algorithm, and the hooks of one that is no swarm."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import lax

from jaxswarm.base import checks, machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import is_number, is_traced
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.barrier import materialize
from jaxswarm.base.tracing.guard import BLOCK, guarded, guarded_head
from jaxswarm.core.feasibility import Feasibility
from jaxswarm.core.info import Info
from jaxswarm.core.measures import diversity
from jaxswarm.core.population import Population
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import resolve
from jaxswarm.core.soft import checked_temperature
from jaxswarm.core.state import State
from jaxswarm.core.step import Proposal, S, Stepper, with_noise
from jaxswarm.problem.problem import Problem

DEFAULT_HORIZON = 1000


class Algorithm(Stepper[S]):
    """A population method: `init`, then `step` or `ask` and `tell`. All are pure and jitted.

    A preset such as `js.pso()` returns one. Its attribute `particles` is the population's size,
    or `None` if that depends on the problem. For a method that is no swarm, subclass it, declare
    the parameters as annotated attributes, and override `sample` and the other hooks you need.
    """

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
        sized = self.for_problem(problem)
        if not is_traced(horizon):
            horizon = checks.count("horizon", horizon, minimum=0)
        temperature = checked_temperature(temperature)
        if temperature is not None and (problem.constrained or not self.can_relax):
            raise InputError("A temperature relaxes only a swarm, and without constraints.")
        return sized._init(key, problem, horizon, temperature)

    @jax.jit
    def step(self, state: S, problem: Problem) -> tuple[S, Info]:
        """Move and evaluate every particle once."""
        state = self._sized(len(state.cost)).advance(state, problem)
        return state, self.info(state, problem)

    @jax.jit
    def ask(self, state: S, problem: Problem) -> tuple[Any, S]:
        """The next points to evaluate, one per row: all, or one if updating is asynchronous."""
        now = resolve(self._sized(len(state.cost)), state)
        rows = Rows(state.cursor, now.group_size)
        x, state = lax.cond(
            state.nfev < now.particles,
            lambda: (rows.take(state.x), state),
            lambda: now._proposal(state, problem, rows, materialize(state.random))[:2],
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
        sized = self._sized(len(state.cost))
        for given in told:
            if given is not None and given.shape != (sized.group_size,):
                raise InputError(
                    f"tell needs one value for each of the {sized.group_size} points asked, "
                    f"not shape {given.shape}."
                )
        return sized._tell(state, problem, *told)

    def evaluates(self, state: S) -> Any:
        """Whether the values of the last `ask` count: one flag for all points, or one for each.

        `tell` ignores those that do not, and `nfev` leaves them out.
        """
        return self._wanted(state, Rows(state.cursor, self._sized(len(state.cost)).group_size))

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
        info.add_report(self, state.memory)
        return info

    def start(self, state: State, problem: Problem) -> Any:
        """Hook: the first memory, once the uniform first points are evaluated."""
        return None

    def sample(
        self, memory: Any, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Any]:
        """Hook: the next points, one for each particle and inside the box, and the memory."""
        raise InputError(
            f"{type(self).__name__} needs a method sample(memory, state, problem, random)."
        )

    def learn(self, memory: Any, state: State, problem: Problem) -> Any:
        """Hook: the memory once those points are `state.x`, and their costs `state.cost`."""
        return memory

    def report(self, memory: Any) -> dict[str, jax.Array]:
        """Hook: fields to add to `Info`."""
        return {}

    def evaluations(self, memory: Any) -> Any:
        """Hook: how many of the coming points are needed, from the first on. The rest cost +inf."""
        return self.particles

    def mean_evaluations(self) -> float:
        """Hook: the mean of `evaluations` over a run, by which schedules are laid over steps."""
        return self.particles

    def default_particles(self, dim: int) -> int:
        """Hook: the population's size if none is given."""
        return 20

    def check(self, problem: Problem) -> None:
        """Hook: raise `ValueError` for a problem that this algorithm cannot start on."""

    def for_problem(self, problem: Problem) -> Self:
        """The algorithm with its size decided, if it can start on this problem."""
        given = 1 if problem.x0 is None else len(problem.x0)
        sized = self._sized(max(self.default_particles(problem.dim), given))
        if given > checks.count("particles", sized.particles):
            raise InputError(
                f"x0 has {given} points, but there are {self.particles} particles. "
                f"Pass particles={given} to the algorithm."
            )
        checks.choice("rng", self.rng, GENERATORS)
        if not all(map(_is_parameter, jax.tree.leaves(self))):
            path, leaf = next(p for p in jax.tree.leaves_with_path(self) if not _is_parameter(p[1]))
            raise InputError(
                f"The parameter {jax.tree_util.keystr(path)[1:]} is {leaf!r}, and no number. "
                "Declare it with js.static(default=...)."
            )
        sized.check(problem)
        return sized

    @property
    def picks_rows(self) -> bool:
        return type(self).evaluations is not Algorithm.evaluations

    def sparing(self) -> Self:
        """For a budget in evaluations: the algorithm that asks for no more than it needs."""
        return self

    def coming_evaluations(self, state: S) -> Any:
        """The most that the next step takes."""
        return resolve(self, state).evaluations(state.memory)

    @property
    def share_evaluated(self) -> float:
        return self.mean_evaluations() / self.particles

    def age_after(self, steps: Any) -> jax.Array:
        """About how old a run is after so many steps."""
        if self.share_evaluated != 1:
            steps = jnp.round(jnp.asarray(steps).astype(float) * self.share_evaluated)
        return jnp.asarray(steps).astype(jnp.int32)

    def _sized(self, particles: int) -> Self:
        return self.replace(particles=particles) if self.particles is None else self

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
            horizon=self.age_after(horizon),
            cursor=zero,
            x=x,
            cost=cost,
            best_x=x[0],
            best_cost=jnp.full((), jnp.inf, problem.dtype),
            improved=jnp.zeros((), bool),
            improvements=zero,
            feasibility=Feasibility.unknown(cost) if problem.constrained else None,
            temperature=None if temperature is None else jnp.asarray(temperature, problem.dtype),
            wanted=jnp.ones(self.particles, bool) if self.picks_rows else None,
            memory=None,
            maximize=problem.maximize,
            generator=self.rng,
        )
        now = resolve(self, common)
        state = now._start(common, problem, random)
        if problem.fun is None:
            return state
        everyone, values = Rows(0, self.particles), guarded(with_noise(problem, random.noise(0)), x)
        state = now._receive(state, problem, everyone, x, values, None, True)
        return now._close_start(state, problem)

    @jax.jit
    def _tell(self, state: S, problem: Problem, values: Any, violation: Any) -> tuple[S, Info]:
        now = resolve(self, state)
        rows = Rows(state.cursor, self.group_size)
        started = state.nfev >= self.particles
        x, wanted = rows.take(state.x), now._wanted(state, rows)
        state = now._receive(state, problem, rows, x, values, violation, wanted)
        state = state.replace(cursor=(state.cursor + rows.count) % self.particles)
        state = lax.cond(
            state.cursor == 0,
            lambda: lax.cond(started, now._close_step, now._close_start, state, problem),
            lambda: state,
        )
        return state, self.info(state, problem)

    def _start(self, state: State, problem: Problem, random: Random) -> S:
        return self._begin(state, problem)  # type: ignore[arg-type]

    def _begin(self, state: S, problem: Problem) -> S:
        return state.replace(memory=strongly_typed(self.start(state, problem)))

    def _propose(
        self, state: S, problem: Problem, rows: Rows, random: Random
    ) -> tuple[jax.Array, S]:
        if self.picks_rows:
            state = state.replace(wanted=rows.indices < self.evaluations(state.memory))
        sampled = self.sample(state.memory, state, problem, random)
        source = f"{type(self).__name__}.sample"
        if not isinstance(sampled, tuple) or len(sampled) != 2:
            raise InputError(f"{source} must return the points and the memory.")
        x = materialize(shaped_like(state.x, sampled[0], source))
        return x, state.replace(x=x, memory=sampled[1])

    def _values(self, problem: Problem, proposal: Proposal, noise: jax.Array) -> jax.Array:
        """A CPU leaves out the rows that are not needed. A GPU would wait to learn their number."""
        x, state, wanted = proposal
        if type(self).evaluations is Algorithm.evaluations or problem.vectorized or problem.noisy:
            return super()._values(problem, proposal, noise)
        if isinstance(count := resolve(self, state).evaluations(state.memory), int):
            return jnp.pad(guarded(problem.evaluate, x[:count]), (0, len(x) - count))
        if len(x) <= 2 * BLOCK:
            return guarded(problem.evaluate, x)
        return machine.by_platform(
            cpu=lambda: guarded_head(problem.evaluate, x, jnp.sum(wanted, dtype=jnp.int32)),
            default=lambda: guarded(problem.evaluate, x),
        )

    def _rank_again(self, state: S, feasibility: Feasibility) -> S:
        def is_population(node: Any) -> bool:
            return isinstance(node, Population)

        def ranked(node: Any) -> Any:
            return node.within(feasibility.tolerance) if is_population(node) else node

        return state.replace(memory=jax.tree.map(ranked, state.memory, is_leaf=is_population))

    def _observe(self, state: S, problem: Problem) -> S:
        return state.replace(memory=self.learn(state.memory, state, problem))


def shaped_like(x: jax.Array, returned: Any, source: str) -> jax.Array:
    """What a user's hook returned for these points, in their precision."""
    if (shape := getattr(returned, "shape", None)) != x.shape:
        found = type(returned).__name__ if shape is None else shape
        raise InputError(f"{source} must return shape {x.shape}, a row for each, not {found}.")
    return jnp.asarray(returned, x.dtype)


def strongly_typed(memory: Any) -> Any:
    """A Python number in a memory would change type after one step, and so recompile."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), memory)


def _is_parameter(leaf: Any) -> bool:
    return is_number(leaf) or isinstance(leaf, bool | jax.core.Tracer | jax.ShapeDtypeStruct)
