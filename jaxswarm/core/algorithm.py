"""The interface of every algorithm, and the hooks of one that is no swarm."""

import math
from typing import Any, ClassVar, Generic, Self, TypeAlias

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.networks import Parametrised
from jaxswarm.base.pytree import PyTree, is_number, is_traced, is_tracer, static
from jaxswarm.base.random import GENERATORS, Random
from jaxswarm.core.dynamics.dynamics import Dynamics, Skipping, dynamics_of
from jaxswarm.core.dynamics.sampling import SamplingDynamics
from jaxswarm.core.info import Info
from jaxswarm.core.measures import diversity
from jaxswarm.core.rows import Rows
from jaxswarm.core.schedule import resolve
from jaxswarm.core.soft import checked_temperature
from jaxswarm.core.start import first_points, unevaluated_state
from jaxswarm.core.state import Memory, S, State
from jaxswarm.core.step import accept_next, advance, evaluate_start, pending, propose_next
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
        wanted = dynamics_of(sized).wanted(state, rows)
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
        info.add_report(self, self.report(state.memory))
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
        stand_in = self if problem.objectives is None else self._for_front()
        if stand_in is not self:
            return stand_in.for_problem(problem)
        _require_kind(self, problem)
        given = 1 if problem.x0 is None else len(problem.x0)
        sized = self._sized(max(self.default_particles(problem.dim), given))
        if given > checks.count("particles", sized.particles):
            raise InputError(
                f"x0 has {given} points, but there are {self.particles} particles. "
                f"Pass particles={given} to the algorithm."
            )
        checks.choice("rng", self.rng, GENERATORS)
        _require_numbers(self)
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

    def without_spare_points(self) -> Self:
        """For a budget in evaluations: the algorithm that asks for no more than it needs."""
        return self

    def reads_constraints(self, problem: Problem) -> bool:
        """Whether it takes the value of each constraint, beside their total violation."""
        return False

    def most_evaluations(self, state: S) -> ArrayLike:
        """The most that the next evaluated step takes."""
        if Skipping.STEPS in self.skipping:
            return self.particles + self._trial_count
        return dynamics_of(resolve(self, state)).evaluations(state) + self._trial_count

    def age_after(self, steps: ArrayLike) -> jax.Array:
        """About how old a run is after so many steps."""
        share = self.mean_evaluations() / self.particles
        if is_traced(share) or share != 1:
            steps = jnp.round(jnp.asarray(steps).astype(float) * share)
        return jnp.asarray(steps).astype(jnp.int32)

    # The rest is for jaxswarm itself. An underscore leaves the plain name to users' subclasses.

    @property
    def _trial_count(self) -> int:
        """The most points that its controls try in a step."""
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

    def _for_budget(self, evaluations: int, problem: Problem) -> Self:
        """With the parts that pay only in a long run, if this is one."""
        return self

    def _sized(self, particles: int) -> Self:
        return self.replace(particles=particles) if self.particles is None else self

    def _sized_as(self, state: S) -> Self:
        """The algorithm that `for_problem` gave when this state was begun."""
        algorithm = self if state.objectives is None else self._for_front()
        return algorithm._sized(len(state.cost))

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
        common = unevaluated_state(
            first_points(problem, self.particles, random),
            problem,
            key=words,
            generator=self.rng,
            horizon=self.age_after(horizon),
            temperature=temperature,
            skips_rows=Skipping.ROWS in self.skipping,
            reads_constraints=self.reads_constraints(problem),
        )
        with in_hooks():
            state = dynamics_of(resolve(self, common)).first_state(common, problem, random)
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

    def _as_dynamics(self) -> Dynamics[S]:
        return SamplingDynamics(self, self.skipping)


AnyAlgorithm: TypeAlias = Algorithm[Any]  # whatever its kind of state


def _require_numbers(algorithm: AnyAlgorithm) -> None:
    if all(map(_is_parameter, jax.tree.leaves(algorithm))):  # quicker than with their paths
        return
    for path, leaf in jax.tree.leaves_with_path(algorithm):
        if not _is_parameter(leaf):
            raise InputError(
                f"The parameter {jax.tree_util.keystr(path)[1:]} is {leaf!r}, and no number. "
                "Declare it with js.static(default=...)."
            )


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


def _is_parameter(leaf: object) -> bool:
    return is_number(leaf) or is_tracer(leaf) or isinstance(leaf, bool | jax.ShapeDtypeStruct)
