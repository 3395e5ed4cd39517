"""The interface of every algorithm, and the hooks of one that is no swarm."""

import math
from typing import Any, ClassVar, Generic, Self, TypeAlias

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.networks import Parametrised
from jaxswarm.base.pytree import PyTree, is_number, is_traced, static
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.base.tracing.barrier import materialize
from jaxswarm.core.bests.best import S, lowest, row_at
from jaxswarm.core.bests.optima import handed_in
from jaxswarm.core.feasibility import Feasibility
from jaxswarm.core.info import Info
from jaxswarm.core.measures import diversity
from jaxswarm.core.population import Population
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import resolve
from jaxswarm.core.soft import checked_temperature
from jaxswarm.core.state import Memory, State
from jaxswarm.core.step import Skipping, accept_next, advance, evaluate_start, pending, propose_next
from jaxswarm.evaluation.pure import with_constraints
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.uncounted import in_hooks

DEFAULT_HORIZON = 1000


class Algorithm(Parametrised, Generic[S]):
    """A population method: `init`, then `step` or `ask` and `tell`. All are pure and jitted.

    A preset such as `js.pso()` returns one. Its attribute `particles` is the population's size,
    or `None` if that depends on the problem. For a method that is no swarm, subclass it, declare
    the parameters as annotated attributes, and override `sample` and the other hooks you need.

    In the hooks, `state.population` holds the last points as `x`, with their `cost`. It has the
    methods `take(indices)`, `sorted()` and `where(flags, others)`. Remember costs in this form:
    under equality constraints they change as the tolerance shrinks, and a population follows that.
    """

    particles: int = static(default=None, kw_only=True)  # None until a problem decides it
    rng: str = static(default="hash", kw_only=True)
    can_relax: ClassVar[bool] = False
    tells_optima_apart: ClassVar[bool] = False  # whether those of `optima` differ, however near
    finds_front: ClassVar[bool] = False  # whether it is for several objectives
    keeps_equalities: ClassVar[bool] = False  # whether it can spread a front along one
    most_objectives: ClassVar[float] = math.inf  # beyond which its fronts are known to be poor

    def init(
        self,
        key: jax.Array,
        problem: Problem,
        horizon: int | jax.Array = DEFAULT_HORIZON,
        temperature: ArrayLike | None = None,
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
        state = advance(self._sized_as(state), state, problem)
        return state, self.info(state, problem)

    @jax.jit
    def ask(self, state: S, problem: Problem) -> tuple[PyTree, S]:
        """The next points to evaluate, one per row: all, or one if updating is asynchronous.

        The points that controls try come after them.
        """
        proposal = propose_next(self._sized_as(state), state, problem)
        return problem.decode(proposal.request.points), proposal.state

    def tell(
        self, state: S, problem: Problem, values: ArrayLike, violation: ArrayLike | None = None
    ) -> tuple[S, Info]:
        """Take the objective's values at the points of the last `ask`.

        If the problem has `constraints=True`, also give each point's `violation`: 0 if feasible.
        """
        if violation is not None and not problem.constrained:
            raise InputError("tell takes a violation only if the problem has constraints=True.")
        if violation is None and problem.constrained and not problem.hidden_constraints:
            raise InputError("With constraints=True, tell needs the violation of each point.")
        sized = self._sized_as(state)

        def checked(given: ArrayLike, *row: int) -> jax.Array:
            array = jnp.asarray(given, problem.dtype)
            if array.shape != (sized._points_asked, *row):
                each = f"{row[0]} values" if row else "one value"
                raise InputError(
                    f"tell needs {each} for each of the {sized._points_asked} points asked, "
                    f"not shape {array.shape}."
                )
            return array

        told_violation = None if violation is None else checked(violation)
        row = () if state.objectives is None else state.objectives.shape[1:]
        return sized._tell(state, problem, checked(values, *row), told_violation)

    def evaluates(self, state: S) -> jax.Array | bool:
        """Whether the values of the last `ask` count: one flag for all points, or one for each.

        `tell` ignores those that do not, and `nfev` leaves them out. Pass the state that `ask`
        returned. `lshade` and `arpso(skip_evaluation=True)`, for example, do not need every value.
        """
        sized = self._sized_as(state)
        rows = Rows(state.cursor, sized.group_size)
        wanted = sized._wanted(state, rows)
        return wanted if state.trials is None else state.trials.wanted_beside(wanted, rows)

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

    def start(self, state: State, problem: Problem) -> Memory:
        """Hook: the first memory, once the uniform first points are evaluated."""
        return None

    def sample(
        self, memory: Memory, state: State, problem: Problem, random: Random
    ) -> tuple[jax.Array, Memory]:
        """Hook: the next points, one for each particle and inside the box, and the memory."""
        raise InputError(
            f"{type(self).__name__} needs a method sample(memory, state, problem, random)."
        )

    def learn(self, memory: Memory, state: State, problem: Problem) -> Memory:
        """Hook: the memory once those points are `state.x`, and their costs `state.cost`."""
        return memory

    def report(self, memory: Memory) -> dict[str, jax.Array]:
        """Hook: fields to add to `Info`."""
        return {}

    def optima(self, memory: Memory, state: State) -> tuple[jax.Array, jax.Array] | None:
        """Hook: the optima that it holds, as k points and their costs. A cost of +inf is none.

        It is called after each step, and k never changes. `result.optima()` merges the last ones,
        and a measure reads them as `state.optima.x` and `state.optima.cost`. If `report` has a true
        `archive_full`, the result says that optima may be missing.

        If the optima are distinct, however near, and include the best point, declare
        `tells_optima_apart = True` in the class, without an annotation.
        """
        return None

    def evaluations(self, memory: Memory) -> ArrayLike:
        """Hook: how many of the coming points are needed, from the first on. The rest cost +inf."""
        return self.particles

    def mean_evaluations(self) -> float:
        """Hook: the average of `evaluations`, which turns a budget into steps for schedules."""
        return self.particles

    def default_particles(self, dim: int) -> int:
        """Hook: the population's size if none is given."""
        return 20

    def check(self, problem: Problem) -> None:
        """Hook: raise `ValueError` for a problem that this algorithm cannot start on."""

    def for_problem(self, problem: Problem) -> Self:
        """The algorithm with its size decided, if it can start on this problem."""
        if problem.objectives is not None and (other := self._for_front()) is not self:
            return other.for_problem(problem)
        _require_kind(self, problem)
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
    def group_size(self) -> int:
        """How many particles move before the next evaluation."""
        return self.particles

    @property
    def moves_at_once(self) -> bool:
        return self.group_size == self.particles

    @property
    def skipping(self) -> Skipping:
        has_hook = type(self).evaluations is not Algorithm.evaluations
        return Skipping.ROWS if has_hook else Skipping.NOTHING

    @property
    def _trial_count(self) -> int:
        return 0

    @property
    def _points_asked(self) -> int:
        return self.group_size + self._trial_count

    @property
    def _request_sizes(self) -> list[int]:
        """The numbers of rows with which the objective is called."""
        return [self.group_size, self._points_asked, self.particles]

    @property
    def _has_own_init(self) -> bool:
        return type(self).init is not Algorithm.init

    def without_spare_points(self) -> Self:
        """For a budget in evaluations: the algorithm that asks for no more than it needs."""
        return self

    def reads_constraints(self, problem: Problem) -> bool:
        """Whether it takes each constraint's own value, beside the violation."""
        return False

    def most_evaluations(self, state: S) -> ArrayLike:
        """The most that the next evaluated step takes."""
        if Skipping.STEPS in self.skipping:
            return self.particles + self._trial_count
        return resolve(self, state)._evaluations(state) + self._trial_count

    def age_after(self, steps: ArrayLike) -> jax.Array:
        """About how old a run is after so many steps."""
        share = self.mean_evaluations() / self.particles
        if is_traced(share) or share != 1:
            steps = jnp.round(jnp.asarray(steps).astype(float) * share)
        return jnp.asarray(steps).astype(jnp.int32)

    def _for_budget(self, evaluations: int, problem: Problem) -> Self:
        """With the parts that pay only in a long run, if this is one."""
        return self

    def _sized(self, particles: int) -> Self:
        return self.replace(particles=particles) if self.particles is None else self

    def _sized_as(self, state: S) -> Self:
        return (self if state.objectives is None else self._for_front())._sized(len(state.cost))

    def _for_front(self) -> Self:
        """The algorithm that it is if there are several objectives."""
        return self

    @jax.jit
    def _init(
        self, key: jax.Array, problem: Problem, horizon: ArrayLike, temperature: ArrayLike | None
    ) -> S:
        with jax.threefry_partitionable(True):  # its default, on which our seeded results rest
            words = jax.random.bits(key, (2,), jnp.uint32)
        return self._start_from(words, problem, horizon, temperature)

    @jax.jit
    def _start_from(
        self, words: jax.Array, problem: Problem, horizon: ArrayLike, temperature: ArrayLike | None
    ) -> S:
        """The first state, which has these two words as its key."""
        random = Random(words, self.rng, problem.dtype).fork(0)
        x = problem.init_box.at(random.uniform("position", (self.particles, problem.dim)))
        if problem.x0 is not None:
            x = x.at[: len(problem.x0)].set(problem.x0)
        x = materialize(problem.box.clip(x))
        zero = jnp.zeros((), jnp.int32)
        cost = jnp.full(self.particles, jnp.inf, problem.dtype)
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
            maximize=problem.maximize,
            generator=self.rng,
            wanted=jnp.ones(self.particles, bool) if Skipping.ROWS in self.skipping else None,
        )
        if problem.objectives is not None:
            shape = self.particles, problem.objectives.count
            common = common.replace(objectives=jnp.zeros(shape, problem.dtype))
        if self.reads_constraints(problem):
            limits = problem.constraint_limits()
            assert limits is not None
            values = jnp.zeros((self.particles, limits.shape[1]), problem.dtype)
            common = common.replace(constraint_values=values)
        with in_hooks():
            state = resolve(self, common)._first_state(common, problem, random)
        return state if problem.fun is None else evaluate_start(self, state, problem)

    @jax.jit
    def _tell(
        self, state: S, problem: Problem, objective: jax.Array, violation: jax.Array | None
    ) -> tuple[S, Info]:
        values = with_constraints(problem, pending(self, state, problem).request, objective)
        if violation is not None:
            values = values._replace(violation=jnp.maximum(violation, 0))
        state = accept_next(self, state, problem, values)
        return state, self.info(state, problem)

    # What `Step` calls, in its order. These call the hooks above, and a swarm has its own.

    def _first_state(self, state: State, problem: Problem, random: Random) -> S:
        """Add the algorithm's own fields to a state that is not yet evaluated."""
        return self._with_memories(state, problem)  # type: ignore[arg-type]

    def _with_memories(self, state: S, problem: Problem) -> S:
        """With the first memory, from the starting positions' costs."""
        return self._remembering(state, strongly_typed(self.start(state, problem)))

    def _evaluations(self, state: S) -> ArrayLike:
        """No point of the coming step is wanted after so many."""
        return self.evaluations(state.memory)

    def _with_trials(self, state: S, problem: Problem, rows: Rows) -> S:
        """With the points that its controls try in the step, if these rows begin one."""
        return state

    def _move(self, state: S, problem: Problem, rows: Rows, random: Random) -> tuple[jax.Array, S]:
        """New positions for these rows, and the state that holds them."""
        if state.wanted is not None:
            state = state.replace(wanted=rows.indices < self._evaluations(state))
        sampled = self.sample(state.memory, state, problem, random)
        source = f"{type(self).__name__}.sample"
        if not isinstance(sampled, tuple) or len(sampled) != 2:
            raise InputError(f"{source} must return the points and the memory.")
        x = materialize(shaped_like(state.x, sampled[0], source))
        return x, state.replace(x=x, memory=sampled[1])

    def _points(self, x: jax.Array, problem: Problem) -> jax.Array:
        """Where the objective is computed for these positions."""
        return x

    def _wanted(self, state: S, rows: Rows) -> jax.Array | bool:
        """For rows that have moved: whether all their values count, or whether each does."""
        if state.wanted is not None:
            return rows.take(state.wanted)
        if Skipping.STEPS in self.skipping:
            return jnp.asarray(self._evaluations(state)) > 0
        return True

    def _remember(
        self, state: S, rows: Rows, x: jax.Array, cost: jax.Array, wanted: jax.Array | bool
    ) -> S:
        """Learn from the costs of these rows."""
        return state

    def _leader(self, state: S) -> tuple[jax.Array, jax.Array]:
        """The point that might be a new best, with its cost."""
        cost = state.strict_cost
        at = lowest(cost)
        return row_at(state.x, at), cost[at]

    def _rank_again(self, state: S, feasibility: Feasibility) -> S:
        """Apply a tolerance that has shrunk to the costs that the algorithm remembers."""

        def is_population(node: Memory) -> bool:
            return isinstance(node, Population)

        def ranked(node: Memory) -> Memory:
            return node.within(feasibility.tolerance) if is_population(node) else node

        return state.replace(memory=jax.tree.map(ranked, state.memory, is_leaf=is_population))

    def _remembered(self, state: S) -> Population:
        """For each particle, the point that it builds on: its parent, or else the last one."""
        nodes = jax.tree.leaves(state.memory, lambda node: isinstance(node, Population))
        held = (node for node in nodes if isinstance(node, Population) and node.x is not None)
        whole = (population for population in held if population.x.shape == state.x.shape)
        return next(whole, state.population)

    def _without_values(self, state: S) -> S:
        """As before the first evaluation, but for the memories."""
        cost, trials = jnp.full_like(state.cost, jnp.inf), state.trials
        if trials is not None:
            unknown = jnp.full_like(trials.cost, jnp.inf)
            trials = trials.replace(wanted=jnp.zeros_like(trials.wanted), cost=unknown)
        return state.replace(
            cost=cost,
            best_cost=cost[0],
            feasibility=state.feasibility and Feasibility.unknown(cost),
            wanted=None if state.wanted is None else jnp.ones_like(state.wanted),
            trials=trials,
        )

    def _observe(self, state: S, problem: Problem) -> S:
        """React to a finished step."""
        return self._remembering(state, self.learn(state.memory, state, problem))

    def _remembering(self, state: S, memory: Memory) -> S:
        state = state.replace(memory=memory)
        return state.replace(optima=handed_in([(self, memory)], state))


AnyAlgorithm: TypeAlias = Algorithm[Any]  # whatever its kind of state


def _require_kind(algorithm: AnyAlgorithm, problem: Problem) -> None:
    if algorithm.finds_front and problem.objectives is None:
        raise InputError("This algorithm is for several objectives: use js.pareto.")
    if problem.objectives is not None and not algorithm.finds_front:
        raise InputError(
            "Several objectives need an algorithm that finds fronts: see js.pareto. Its default "
            "takes none of a swarm's options."
        )
    if algorithm.finds_front and problem.noisy:
        raise InputError("A front trusts single values, so it cannot be found under noise.")
    if algorithm.finds_front and problem.has_equality and not algorithm.keeps_equalities:
        raise InputError(
            "This algorithm cannot spread a front along an equality constraint. The default of "
            "js.pareto can."
        )


def shaped_like(x: jax.Array, returned: ArrayLike, source: str) -> jax.Array:
    """What a user's hook returned for these points, in their precision."""
    shape = getattr(returned, "shape", None)
    if shape != x.shape:
        found = type(returned).__name__ if shape is None else shape
        raise InputError(f"{source} must return shape {x.shape}, a row for each, not {found}.")
    return jnp.asarray(returned, x.dtype)


def strongly_typed(memory: Memory) -> Memory:
    """A Python number in a memory would change type after one step, and so recompile."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), memory)


def _is_parameter(leaf: object) -> bool:
    return is_number(leaf) or isinstance(leaf, bool | jax.core.Tracer | jax.ShapeDtypeStruct)
