"""One call of `minimize`: plan the runs, watch them, and start over if a check fails."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxswarm.algorithms import as_algorithm
from jaxswarm.base.checks import MAX_COUNT, InputError
from jaxswarm.base.jax_settings import precision, reaching_callbacks
from jaxswarm.base.progress import Progress
from jaxswarm.base.pytree import hide_non_numbers
from jaxswarm.core.info import recorded_names
from jaxswarm.core.schedule import trace_schedules
from jaxswarm.engine.batch_spec import BatchSpec, seed_words
from jaxswarm.engine.history import regular_record_steps, thinned_record_steps
from jaxswarm.engine.launch import launch
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.engine.loop import RunSpec
from jaxswarm.problem.objective.check import FlawError
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.evaluation import Evaluation, Objective, prepare, require_concrete
from jaxswarm.problem.problem import Problem, as_args
from jaxswarm.solve.monitor import Monitor
from jaxswarm.solve.polish import reserve
from jaxswarm.solve.result import Result
from jaxswarm.solve.resume import Checkpoint


@dataclasses.dataclass(frozen=True)
class MinimizeCall:
    """All that a call of `minimize` asks for, but for the problem."""

    algorithm: Any
    rules: StoppingRules
    runs: int = 1
    seed: int = 0
    polish: bool = False
    record: tuple[str, ...] = recorded_names(())
    every: int | None = None
    deadline: float = math.inf
    callback: Callable[[Result], Any] | None = None
    progress: bool | None = None
    checkpoint: Checkpoint | None = None

    def solve(self, definition: Definition, evaluation: Evaluation) -> tuple[Result, Objective]:
        """If the work shows a flaw in the compiled objective, it is done again in a safer way."""
        evaluation = self.checkpoint.as_before(evaluation) if self.checkpoint else evaluation
        while True:
            objective = prepare(definition, evaluation, self._batch_rows)
            try:
                return self._attempt(objective, definition), objective
            except FlawError as flaw:
                safer = objective.evaluation.avoiding(flaw, objective.check)
                assert safer is not None
                evaluation = safer
                if self.checkpoint:
                    self.checkpoint.forget()

    def _attempt(self, objective: Objective, definition: Definition) -> Result:
        problem = objective.problem
        with precision(problem.dtype), reaching_callbacks(problem.calls_back):
            runs, budget = self.plan(objective)
            runs = runs if objective.host else _with_data(runs, definition)
            batch = self.checkpoint.launch(runs, objective) if self.checkpoint else launch(runs)
            if objective.evaluation.warning and not objective.host:  # which warns when called
                warnings.warn(objective.evaluation.warning, UserWarning, stacklevel=4)
            has_end = self.rules.steps is not None or budget < MAX_COUNT
            with Progress("minimize", self.progress) as shown:
                compared = slice(1 if definition.per_run else None)
                watchers = self.deadline, self.callback, shown, has_end, self.checkpoint
                monitor = Monitor(batch, objective, *watchers, compared)
                return monitor.until_done(polish_within=budget if self.polish else None)

    def plan(self, objective: Objective) -> tuple[BatchSpec, int]:
        """The runs, and the evaluations that each may use, polishing included."""
        spec = self._run_spec(objective.problem)
        spec = spec.replace(algorithm=trace_schedules(spec.algorithm), host=objective.host)
        budget = int(spec.limits.max_evals)
        if self.polish and budget < MAX_COUNT:
            rules = dataclasses.replace(self.rules, max_evals=budget - reserve(spec))
            spec = spec.replace(limits=rules.limits(spec.algorithm, spec.problem))
        runs = BatchSpec.of([spec], self.record, self._record_steps(spec)).pick(
            0, np.arange(self.runs)
        )
        our_options, is_watched = objective.evaluation.our_options, self.callback is not None
        return dataclasses.replace(
            runs, our_options=our_options, is_watched=is_watched, counts_calls=True
        ), budget

    def _run_spec(self, problem: Problem) -> RunSpec:
        algorithm = as_algorithm(self.algorithm, 1 if problem.x0 is None else len(problem.x0))
        require_concrete(algorithm)
        if self.polish and problem.noisy:
            raise InputError("polish trusts single values, so it cannot be used with noise.")
        algorithm = self.rules.fitted(algorithm, problem)
        limits = self.rules.limits(algorithm, problem)
        return RunSpec(algorithm, problem, limits, seed_words(self.seed), 0)

    def _record_steps(self, spec: RunSpec) -> np.ndarray:
        if self.every is None:
            return thinned_record_steps(spec.limits)
        return regular_record_steps(spec.limits, self.every, spec.ends_unevenly or self.rules.timed)

    def _batch_rows(self, problem: Problem) -> list[int]:
        self._record_steps(
            spec := self._run_spec(problem)
        )  # bad input is refused before the first trace
        return [spec.algorithm.group_size, spec.algorithm.particles]


def _with_data(runs: BatchSpec, definition: Definition) -> BatchSpec:
    """Each run with its own row of the arguments that are given per run."""
    for at, given in definition.per_run.items():
        before = hide_non_numbers((definition.fun, as_args(definition.args)[:at]))
        leaves = jax.tree.leaves(before) + jax.tree.leaves(
            [own.data for k, own in definition.per_run.items() if k < at]
        )
        runs = runs.with_rows(jax.tree.leaves(given.data), len(leaves))
    return runs
