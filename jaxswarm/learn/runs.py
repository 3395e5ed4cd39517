"""Runs on one problem or a family of them, each with an algorithm of its own, in the engine."""

import collections
import dataclasses
import functools
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxswarm.base import machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.base.pytree import leaf_kinds
from jaxswarm.base.random import usual_generator
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.info import Recording
from jaxswarm.core.schedule import trace_schedules
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.batch_spec import BatchSpec, canonical
from jaxswarm.engine.driver import drive
from jaxswarm.engine.launch import JointBatches, launch
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.engine.loop import RunSpec
from jaxswarm.engine.sharing.suite import Seat, Suite, suite_kind
from jaxswarm.identity.algorithm import behaviour_of
from jaxswarm.identity.behaviour import as_it_behaves
from jaxswarm.problem.bounds import BYTES_PER_COORDINATE
from jaxswarm.problem.objective.check import Check, FlawError, UnfaithfulError
from jaxswarm.problem.objective.traced import TracedProblem, trace_problem
from jaxswarm.problem.problem import Problem

Family = Callable[[jax.Array], Problem]

MOST_LOST = 0.25  # of the runs behind a slope, the share that may end without a finite value
BELOW_OPTIMUM = (
    "A problem has values better than its optimum: "
    "give its best possible value, or a bound on it, as the optimum."
)
LOST_RUNS = (
    "Many runs found no finite value. If a nudge takes a number out of its range, "
    "declare that range with js.Nudge(low=..., high=...) or js.Nudge(log=True)."
)


def is_below_optimum(error: Any, optimum: Any) -> Any:
    """By more than rounding."""
    return error < -1e-6 * (1 + abs(optimum))


def example_of(given: Any) -> Problem:
    """The problem, or one of the family."""
    first = given(_key(0)) if callable(given) else given
    if not isinstance(first, Problem) or first.fun is None:
        raise InputError(
            f"problems must be js.Problems with a fun, or make them from a key, not {first!r}."
        )
    if first.constrained:
        raise InputError("Runs are judged here by their values alone, so give no constraints.")
    if callable(given):
        forms = [(jax.tree.structure(own), leaf_kinds(own)) for own in (first, given(_key(1)))]
        if forms[0] != forms[1]:
            raise InputError(
                "A family must keep its function: define that outside the family, "
                "and put what changes into args."
            )
    return first


def require_room(problems: Iterable[Problem | Family], runs: int) -> None:
    """Each run has at least a few points."""
    dim = max(example_of(problem).dim for problem in problems)
    machine.require_room(f"runs={runs:,} with dim={dim:,}", runs * BYTES_PER_COORDINATE * dim)


def _key(seed: int) -> jax.Array:
    return jax.random.key(seed, impl="threefry2x32")


class ProblemRuns:
    """All that the runs on one problem or family have in common."""

    def __init__(
        self,
        given: Problem | Family,
        algorithm: AnyAlgorithm,
        rules: StoppingRules,
        optimum: float,
        floor: float,
        check: bool,
    ) -> None:
        example = example_of(given)
        algorithm = algorithm.for_problem(example)
        self.problem, self.optimum = _traced(example, algorithm, check), optimum
        self.floor = max(floor, float(np.finfo(example.dtype).tiny))
        self._limits = rules.limits(algorithm, example)
        self.steps, self._size = int(self._limits.steps), algorithm.particles
        self.example, self.behaviour = example, behaviour_of(algorithm, self.problem)
        self._draw = drawing(given) if callable(given) else None

    def problems(self, seed: np.ndarray, runs: np.ndarray) -> TracedProblem:
        """Of a family, its numbers have a row for each of these runs."""
        if self._draw is None:
            return self.problem
        drawn = self._draw(seed, runs.astype(np.uint32))
        return self.problem.with_numbers_of(jax.device_get(drawn))

    def spec(
        self,
        algorithms: AnyAlgorithm,
        seed: np.ndarray,
        runs: np.ndarray,
        problems: TracedProblem | None = None,
    ) -> BatchSpec:
        """Each number of `algorithms` has a row for each of the `runs`, which may repeat.

        So has each number of `problems` that is not the very one in `self.problem`.
        """
        algorithms = trace_schedules(jax.device_get(algorithms).replace(particles=self._size))
        problems = problems or self.problems(seed, runs)
        run_spec = RunSpec(algorithms, problems, self._limits, seed, runs.astype(np.uint32))
        fixed = {id(leaf) for leaf in jax.tree.leaves((self.problem, self._limits, seed))}
        varies = tuple(id(leaf) not in fixed for leaf in jax.tree.leaves(run_spec))
        steps, run_spec = np.array([0, self.steps], np.int32), jax.tree.map(canonical, run_spec)
        with as_it_behaves(self.behaviour):
            settings = JaxSettings.current()
        return BatchSpec(run_spec, varies, Recording(), steps, settings, is_all_work=False)

    def errors(self, best: np.ndarray) -> np.ndarray:
        """Of runs that found these best values."""
        errors = (-1 if self.problem.maximize else 1) * (best.astype(float) - self.optimum)
        if is_below_optimum(errors.min(), self.optimum):
            raise InputError(BELOW_OPTIMUM.replace("its optimum", f"{self.optimum:g}"))
        return np.clip(errors, self.floor, float(np.finfo(self.problem.dtype).max))


def errors_of(
    trials: Sequence[ProblemRuns], specs: Sequence[BatchSpec], capacity: int | None = None
) -> np.ndarray:
    """As problems × runs. Batches of one `capacity` share their programs."""
    count, found = len(specs[0]), []
    for first in range(0, count, capacity := capacity or count):
        rows = np.minimum(first + np.arange(capacity), count - 1)
        parts = [dataclasses.replace(spec, run_spec=spec.rows(rows)) for spec in specs]
        found.append(_best_values(parts))
    pairs = zip(trials, np.concatenate(found, axis=1)[:, :count], strict=True)
    return np.array([runs.errors(best) for runs, best in pairs])


def _best_values(specs: Sequence[BatchSpec]) -> np.ndarray:
    """On an accelerator, the problems of one size and budget lie side by side in one batch."""
    places: dict[Hashable, list[int]] = collections.defaultdict(list)
    for at, spec in enumerate(specs):
        can_join = machine.is_accelerator() and spec.can_share_algorithm
        places[suite_kind(spec, side_by_side=True) if can_join else at].append(at)
    best = np.empty((len(specs), len(specs[0])))
    for alike in places.values():
        with specs[alike[0]].settings.applied():
            batches = [launch(specs[at]) for at in alike]
            drive(batches[0] if len(batches) == 1 else _joint(batches))
            best[alike] = [batch.summary().best_fun for batch in batches]
    return best


def _joint(batches: Sequence[Batch]) -> JointBatches:
    seats = [Seat(batch.spec, batch.spec.layout(len(batch.spec))) for batch in batches]
    return JointBatches([Suite(seats)], [dict(enumerate(batches))])


def repeated(algorithm: AnyAlgorithm, runs: int) -> AnyAlgorithm:
    """With the same numbers in each of so many rows."""
    return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (runs, *np.shape(leaf))), algorithm)


def drawing(family: Callable[..., Problem]) -> Callable[..., Problem]:
    """A function of a seed, runs and keywords. The last two and its result have a row a run."""

    @jax.jit
    def draw(seed: jax.Array, runs: jax.Array, **parameters: jax.Array) -> Problem:
        def one(row: tuple[jax.Array, dict[str, jax.Array]]) -> Problem:
            key = jax.random.wrap_key_data(~seed)  # not the key of the runs themselves
            return family(jax.random.fold_in(key, row[0]), **row[1])

        # A CPU's threads can wait for each other for ever in two wide batches of factorisations.
        in_turn = functools.partial(jax.lax.map, one)
        with usual_generator():
            return machine.by_platform((runs, parameters), cpu=in_turn, default=jax.vmap(one))

    return draw


def _traced(problem: Problem, algorithm: Any, check: bool) -> TracedProblem:
    """These runs need a trace, so one that is unfaithful is refused."""
    try:
        traced = trace_problem(problem, algorithm._request_sizes, looks_inside=check)
    except OverflowError:
        raise InputError(
            'An integer is too large: write it as a float, or replace float32 by dtype="float64".'
        ) from None
    try:
        if check:
            (checker := Check(problem, traced)).before()
            checker.require_relief()
    except UnfaithfulError as flaw:
        raise InputError(f"{flaw}. This needs an objective that JAX can trace as it is.") from None
    except FlawError as flaw:
        warnings.warn(flaw.warning, UserWarning, stacklevel=5)
    return traced


def per_problem(name: str, given: Any, count: int) -> list[Any]:
    """One value for all problems, or one for each."""
    values = list(given) if np.ndim(given) else [given] * count
    if len(values) != count:
        raise InputError(f"{name} has {len(values)} values for {count} problems.")
    return values
