"""One call of `minimize`: plan the runs, watch them, and start over if a check fails."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxswarm.algorithms import as_algorithm
from jaxswarm.core.checks import MAX_COUNT
from jaxswarm.core.info import recorded_names
from jaxswarm.core.jax_settings import precision, reaching_callbacks
from jaxswarm.core.problem import Problem
from jaxswarm.core.traced import trace_schedules
from jaxswarm.solve.check import FlawError
from jaxswarm.solve.definition import Definition
from jaxswarm.solve.flight import Task
from jaxswarm.solve.history import regular_marks, thinned_marks
from jaxswarm.solve.launch import launch
from jaxswarm.solve.limits import Rules
from jaxswarm.solve.objective import Evaluation, Objective, prepare, require_concrete
from jaxswarm.solve.polish import reserve
from jaxswarm.solve.progress import Progress
from jaxswarm.solve.result import Result
from jaxswarm.solve.runs import Runs, seed_words
from jaxswarm.solve.watch import Watch


@dataclasses.dataclass(frozen=True)
class Request:
    """All that a call of `minimize` asks for, but for the problem."""

    algorithm: Any
    rules: Rules
    runs: int = 1
    seed: int = 0
    polish: bool = False
    record: tuple[str, ...] = recorded_names(())
    every: int | None = None
    deadline: float = math.inf
    callback: Callable[[Result], Any] | None = None
    progress: bool | None = None

    def solve(self, definition: Definition, evaluation: Evaluation) -> tuple[Result, Objective]:
        """If the work shows a flaw in the compiled objective, it is done again in a safer way."""
        while True:
            objective = prepare(definition, evaluation, self._batch_rows)
            try:
                return self._attempt(objective), objective
            except FlawError as flaw:
                safer = objective.evaluation.avoiding(flaw, objective.check)
                assert safer is not None
                evaluation = safer

    def _attempt(self, objective: Objective) -> Result:
        problem = objective.problem
        with precision(problem.dtype), reaching_callbacks(problem.calls_back):
            runs, budget = self._plan(objective)
            if objective.evaluation.warning and not objective.host:  # which warns when called
                warnings.warn(objective.evaluation.warning, UserWarning, stacklevel=4)
            has_end = self.rules.steps is not None or budget < MAX_COUNT
            with Progress("minimize", self.progress) as shown:
                watch = Watch(launch(runs), objective, self.deadline, self.callback, shown, has_end)
                return watch.until_done(polish_within=budget if self.polish else None)

    def _plan(self, objective: Objective) -> tuple[Runs, int]:
        """The runs, and the evaluations that each may use, polishing included."""
        task = self._task(objective.problem)
        task = task.replace(algorithm=trace_schedules(task.algorithm), host=objective.host)
        budget = int(task.limits.max_evals)
        if self.polish and budget < MAX_COUNT:
            rules = dataclasses.replace(self.rules, max_evals=budget - reserve(task))
            task = task.replace(limits=rules.limits(task.algorithm, task.problem))
        runs = Runs.of([task], self.record, self._marks(task)).pick(0, np.arange(self.runs))
        return dataclasses.replace(runs, tuned=objective.evaluation.tuned), budget

    def _task(self, problem: Problem) -> Task:
        algorithm = as_algorithm(self.algorithm, 1 if problem.x0 is None else len(problem.x0))
        require_concrete(algorithm)
        algorithm.check(problem)
        limits = self.rules.limits(algorithm, problem)
        return Task(algorithm, problem, limits, seed_words(self.seed), 0)

    def _marks(self, task: Task) -> np.ndarray:
        if self.every is None:
            return thinned_marks(task.limits)
        return regular_marks(task.limits, self.every, task.ends_unevenly or self.rules.timed)

    def _batch_rows(self, problem: Problem) -> list[int]:
        self._marks(task := self._task(problem))  # bad input is refused before the first trace
        return [task.algorithm.group_size, task.algorithm.particles]
