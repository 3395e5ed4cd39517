"""A call of `minimize` or `pareto`: plan the runs, drive them, and start over if a check fails."""

import contextlib
import dataclasses
import warnings

import numpy as np

from jaxswarm.algorithms import as_algorithm, preset_name
from jaxswarm.algorithms.auto.editions import FITTED_SCALES, edition_of
from jaxswarm.algorithms.auto.preset import FRONT_PARTICLES
from jaxswarm.base import machine
from jaxswarm.base.checks import MAX_COUNT, InputError
from jaxswarm.base.jax_settings import as_process_is_now, precision, reaching_callbacks
from jaxswarm.base.progress import Progress
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.info import Recording
from jaxswarm.core.schedule import trace_schedules
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.batch_spec import BatchSpec, seed_words
from jaxswarm.engine.driver import drive
from jaxswarm.engine.finish.polish import reserve
from jaxswarm.engine.launch import launch
from jaxswarm.engine.limits import Status, StoppingRules
from jaxswarm.engine.loop import RunSpec
from jaxswarm.engine.records.history import regular_record_steps, thinned_record_steps
from jaxswarm.engine.records.results import RunResults
from jaxswarm.engine.samples import ProgramCheck, leading_points
from jaxswarm.identity.algorithm import behaviour_of
from jaxswarm.identity.behaviour import as_it_behaves, derivative_of
from jaxswarm.problem.objective.check import FlawError, PrecisionError
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.prepare import (
    EvaluationOptions,
    Objective,
    prepare,
    require_concrete,
)
from jaxswarm.problem.problem import Problem
from jaxswarm.solve.monitor import Callback, Monitor, TimeLimit
from jaxswarm.solve.result import Outcome, ResultMaker
from jaxswarm.solve.resume import Behaviours, CallCheckpoint

MOST_RECORDED_COORDINATES = 100


@dataclasses.dataclass(frozen=True)
class MinimizeCall:
    """All that a call of `minimize` asks for, but for the problem."""

    algorithm: str | AnyAlgorithm
    rules: StoppingRules
    runs: int = 1
    seed: int = 0
    polish: bool = False
    record: Recording = dataclasses.field(default_factory=Recording)
    every: int | None = None
    time_limit: TimeLimit = dataclasses.field(default_factory=TimeLimit)
    callback: Callback | None = None
    progress: bool | None = None
    checkpoint: CallCheckpoint | None = None

    def __post_init__(self) -> None:
        if not (self.callback is None or callable(self.callback)):
            raise InputError("callback must be a function.")

    @as_process_is_now()
    def solve(
        self, definition: Definition, options: EvaluationOptions, make_result: ResultMaker[Outcome]
    ) -> tuple[Outcome, Objective]:
        """If the work shows a flaw in the compiled objective, it is done again in a safer way."""
        if self.checkpoint is not None:
            options = self.checkpoint.options_as_before(options)
            fits_scales = self.checkpoint.edition >= FITTED_SCALES
            definition = dataclasses.replace(definition, fits_scales=fits_scales)
        while True:
            objective = prepare(definition, options, self._batch_rows)
            problem = objective.problem
            try:
                with (
                    machine.on_cpu(objective.host is not None),
                    precision(problem.dtype),
                    reaching_callbacks(problem.calls_back),
                ):
                    behaviours = Behaviours(
                        behaviour_of(self._run_spec(problem).algorithm, problem),
                        derivative_of(problem) if self.polish else None,
                    )
                    with as_it_behaves(*behaviours):
                        outcome = self._attempt(objective, definition, behaviours, make_result)
                return outcome, objective
            except FlawError as flaw:
                safer = objective.options.avoiding(flaw, objective.check)
                assert safer is not None
                options = safer
                if self.checkpoint is not None:
                    self.checkpoint.forget()

    def plan(
        self, objective: Objective, source: Problem | None = None, has_per_run: bool = False
    ) -> BatchSpec:
        """`source` is the problem with the user's functions, if a measure is to see those."""
        spec = self._run_spec(objective.problem)
        spec = spec.replace(algorithm=trace_schedules(spec.algorithm), host=objective.host)
        budget = int(spec.limits.max_evals)
        if self.polish and budget < MAX_COUNT:
            rules = dataclasses.replace(self.rules, max_evals=budget - reserve(spec))
            spec = spec.replace(limits=rules.limits(spec.algorithm, spec.problem))
        one_run = BatchSpec.of([spec], self._record_steps(spec))
        one_run = one_run.recorded(self._recording(spec, has_per_run), source or spec.problem)
        self._require_room(spec.algorithm, spec.problem, one_run.run_bytes)
        return dataclasses.replace(
            one_run.pick(0, np.arange(self.runs)),
            tuned_compiler=objective.options.tuned_compiler,
            is_watched=self.callback is not None,
            counts_calls=True,
            polish_within=budget if self.polish else None,
        )

    def _attempt(
        self,
        objective: Objective,
        definition: Definition,
        behaviours: Behaviours,
        make_result: ResultMaker[Outcome],
    ) -> Outcome:
        shows_functions = self.record.functions and objective.host is None
        source = definition.problem(objective.problem.dtype) if shows_functions else None
        spec = self.plan(objective, source, bool(definition.per_run))
        checked_runs = slice(None)
        if definition.per_run and objective.host is None:
            spec = spec.with_data_of(definition.problem(spec.problem.dtype, run=slice(None)))
            checked_runs = slice(1)  # the check has the first run's data
        spec = spec.with_spaces_of(definition.spaces(spec.problem.dtype))
        check = objective.check
        program_check = None if check is None else ProgramCheck(check.reference, checked_runs)
        batch = launch(spec, check=program_check)
        if self.checkpoint is not None:
            algorithm = self._run_spec(objective.problem).algorithm
            self.checkpoint.attach(batch, objective, algorithm, behaviours)
        # A host objective gives the warning itself, once it has been called.
        if objective.options.warning and objective.host is None:
            warnings.warn(objective.options.warning, UserWarning, stacklevel=5)
        self._drive(batch, objective, make_result)
        runs = batch.results()
        _check_results(objective, runs, checked_runs)
        return make_result(batch, runs, objective.tree, self.record.names)

    def _drive(self, batch: Batch, objective: Objective, make_result: ResultMaker[object]) -> None:
        """Whatever interrupts it carries the result so far."""
        has_budget = self.rules.steps is not None or bool(batch.spec.limits.max_evals < MAX_COUNT)
        with Progress("minimize", self.progress) as progress:
            monitor = Monitor(
                batch,
                objective.tree,
                self.record.names,
                time_limit=self.time_limit,
                callback=self.callback,
                progress=progress,
                has_budget=has_budget,
                checkpoint=self.checkpoint,
                make_result=make_result,
            )
            try:
                drive(batch, monitor.between_chunks, self.checkpoint)
            except BaseException as error:
                with contextlib.suppress(Exception):  # it must not hide the error itself
                    _attach_result(error, batch, monitor)
                raise
            finally:
                batch.evaluator.cancel()

    def _run_spec(self, problem: Problem) -> RunSpec:
        algorithm = self._algorithm_for(problem)
        if self.polish and problem.noisy:
            raise InputError("polish trusts single values, so it cannot be used with noise.")
        algorithm = self.rules.fitted(algorithm, problem)
        position_bytes = algorithm.particles * problem.dim * problem.dtype.itemsize
        self._require_room(algorithm, problem, position_bytes)  # before anything so large is traced
        limits = self.rules.limits(algorithm, problem)
        return RunSpec(algorithm, problem, limits, seed_words(self.seed), 0)

    def _algorithm_for(self, problem: Problem) -> AnyAlgorithm:
        """One that is given by name gets a particle for each starting point."""
        given = self.algorithm
        least_particles = 1 if problem.x0 is None else len(problem.x0)
        seeks_front = problem.objectives is not None
        if seeks_front and isinstance(given, str) and preset_name(given) == "auto":
            if self.checkpoint is not None and self.checkpoint.is_of_a_swarm:
                given = "smpso"
            per_start = 2 if problem.has_equality else 1
            least_particles = max(least_particles * per_start, FRONT_PARTICLES)
        algorithm = as_algorithm(given, least_particles)
        require_concrete(algorithm)
        if self.checkpoint is None:
            return algorithm
        return self.checkpoint.algorithm_as_before(algorithm)

    def _require_room(self, algorithm: AnyAlgorithm, problem: Problem, run_bytes: int) -> None:
        """A step has at least the old state and the new one."""
        sizes = f"runs={self.runs:,}, {algorithm.particles:,} particles and dim={problem.dim:,}"
        machine.require_room(f"A search with {sizes}", 2 * self.runs * run_bytes)

    def _recording(self, spec: RunSpec, has_per_run: bool) -> Recording:
        """`auto` goes on from one minimum to the next, so `optima` needs its earlier bests too."""
        problem = spec.problem
        is_cheap = self.every is None and problem.dim <= MOST_RECORDED_COORDINATES
        are_comparable = not (has_per_run or problem.noisy)
        if edition_of(spec.algorithm) < 3 or not is_cheap or not are_comparable:
            return self.record
        fields = ("best_x", "violation") if problem.constrained else ("best_x",)
        return self.record.with_fields(*fields)

    def _record_steps(self, spec: RunSpec) -> np.ndarray:
        if self.every is None:
            return thinned_record_steps(spec.limits)
        ends_unevenly = spec.ends_unevenly or self.rules.timed
        return regular_record_steps(spec.limits, self.every, ends_unevenly)

    def _batch_rows(self, problem: Problem) -> list[int]:
        spec = self._run_spec(problem)
        self._record_steps(spec)  # so that bad input is refused before the first trace
        return spec.algorithm._request_sizes


def _check_results(objective: Objective, runs: RunResults, rows: slice) -> None:
    if objective.check is None:
        return
    maximize = objective.problem.maximize
    points = leading_points(runs.x[rows], runs.fun[rows], runs.violation[rows], maximize)
    try:
        objective.check.at_results(points)
        for run, check in objective.other_checks.items():
            check.at_results(runs.x[run : run + 1])
    except PrecisionError as flaw:
        if objective.options.avoiding(flaw, objective.check):
            raise
        warnings.warn(flaw.warning, UserWarning, stacklevel=6)


def _attach_result(error: BaseException, batch: Batch, monitor: Monitor) -> None:
    if not batch.has_begun or hasattr(error, "result"):
        return
    result = monitor.result(Status.INTERRUPTED)
    error.result = result  # type: ignore[attr-defined]
    if isinstance(error, KeyboardInterrupt):
        error.add_note(
            "The best so far is this exception's `result`; at a prompt, "
            f"`sys.last_value.result`.\n{result}"
        )
