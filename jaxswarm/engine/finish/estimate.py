"""The end of a noisy run: a contest among its last points, and an honest value for the winner.

Half of the evaluations choose the point by successive halving, and the other half measure it
afresh. The first candidate is the search's best. It stays in every round, and wins a close end.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jaxswarm.core.info import Info
from jaxswarm.core.state import State, SwarmState
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.finish.draws import Draws, Places
from jaxswarm.engine.finish.finisher import Finisher, Spending, fresh_keys
from jaxswarm.engine.limits import LEAST_RESERVE, NOISE_PARTS, planned_evaluations
from jaxswarm.engine.records.results import RunResults
from jaxswarm.evaluation.evaluator import Answers, Evaluator

MOST_CANDIDATES = 16
FIRST_REPEATS = 4  # the least that each candidate gets
CONFIDENCE = 2.0  # standard errors by which a rival must beat the search's best
BLOCK = 64  # evaluations of each run in one request


class Contest(Spending):
    """In a round, each of the first `count` candidates is evaluated `repeats` times in a row."""

    candidates: np.ndarray  # their variables
    count: np.ndarray
    repeats: np.ndarray
    rounds_left: np.ndarray  # this one included; 0 while the winner is measured
    made: np.ndarray  # evaluations in this round
    costs: np.ndarray  # of those; NaN for one that failed
    violations: np.ndarray
    constraints: Draws | None  # of each candidate, in this round
    requests: np.ndarray
    winning_cost: np.ndarray  # the winner's mean in the last round

    @property
    def left(self) -> np.ndarray:
        """The evaluations that this round still needs."""
        return self.count * self.repeats - self.made

    def chosen(self, wanted: np.ndarray) -> np.ndarray:
        """For each point of the next request, which candidate it is."""
        places = self.made[:, None] + np.arange(wanted.shape[1])
        return np.where(wanted, places // np.maximum(self.repeats, 1)[:, None], 0)


class Means(NamedTuple):
    """Of the evaluations that did not fail."""

    cost: np.ndarray
    error: np.ndarray
    violation: np.ndarray


class Estimate(Finisher[Contest]):
    """No run depends on the others in its batch, so their numbers of rounds may differ."""

    def __init__(
        self, spec: BatchSpec, evaluator: Evaluator, searched: RunResults, state: State
    ) -> None:
        self._candidates = spec.variables(_candidates(state))
        planned = planned_evaluations(spec.algorithm, spec.limits)
        used = np.where(searched.status == "budget", planned, searched.nfev)
        self._half = np.maximum((used - 1) // (NOISE_PARTS - 1), LEAST_RESERVE) // 2
        self._half[searched.nfev == 0] = 0
        count = np.full(len(spec), self._candidates.shape[1])
        while (is_crowded := FIRST_REPEATS * count * np.ceil(np.log2(count)) > self._half).any():
            count = np.where(is_crowded, count // 2, count)
        self._first_count = count
        self._rounds = np.maximum(np.ceil(np.log2(count)), 1).astype(int)
        super().__init__(spec, evaluator, searched)

    def _first_state(self) -> Contest:
        zeros, limits = np.zeros(len(self.spec), np.int64), self.evaluator.limits
        costs, violations = np.full((2, len(self.spec), self._half.max()), np.nan)
        return Contest(
            nfev=zeros,
            failures=zeros.astype(np.int32),
            candidates=self._candidates,
            count=self._first_count,
            repeats=self._half // self._rounds // self._first_count,
            rounds_left=self._rounds,
            made=zeros,
            costs=costs,
            violations=violations,
            constraints=None if limits is None else Draws.none(self._candidates.shape[:2], limits),
            requests=zeros,
            winning_cost=self.sign * self.searched.fun.astype(float),
        )

    def _is_done(self, state: Contest) -> bool:
        return not state.left.any()

    def _request(self, state: Contest) -> Answers:
        columns = np.arange(min(BLOCK, state.left.max()))
        wanted = columns < state.left[:, None]
        points = np.take_along_axis(state.candidates, state.chosen(wanted)[:, :, None], axis=1)
        keys = fresh_keys(self.spec, state.requests + 1, BLOCK)[:, columns]
        return Answers.blank(points, keys, wanted)

    def _accepted(self, state: Contest, answers: Answers) -> Contest:
        state = self._with_answers(state, answers)
        ends = answers.wanted.any(axis=1) & (state.left == 0) & (state.rounds_left > 0)
        if not ends.any():
            return state
        state = jax.tree.map(np.array, state)  # a copy, which is then changed in place
        for half in np.unique(self._half[ends]):  # runs with the same budget go in step
            self._end_round(state, np.flatnonzero(ends & (self._half == half)))
        return state

    def _with_answers(self, state: Contest, answers: Answers) -> Contest:
        """The costs are written in place, beyond those that the old state counts."""
        runs, columns = answers.wanted.nonzero()
        places = runs, state.made[runs] + columns
        state.costs[places] = self.sign * answers.objective[runs, columns]
        state.violations[places] = answers.violation[runs, columns]
        if state.constraints is not None and answers.constraints is not None:
            candidates = state.chosen(answers.wanted)[runs, columns]
            draws = state.constraints.with_more(
                (runs, candidates), answers.constraints[runs, columns]
            )
            state = state.replace(constraints=draws)
        made = answers.wanted.sum(axis=1)
        return state.replace(made=state.made + made, requests=state.requests + (made > 0))

    def _end_round(self, state: Contest, runs: np.ndarray) -> None:
        """Keep the better half of the rivals or, after the last round, only the winner."""
        first = runs[0]
        count, repeats = state.count[first], state.repeats[first]
        shape = len(runs), count, repeats
        means = _means(
            state.costs[runs, : count * repeats].reshape(shape),
            state.violations[runs, : count * repeats].reshape(shape),
        )
        # In doubt, the search's best counts as feasible, and a rival does not.
        doubt = np.where(np.arange(count) == 0, -CONFIDENCE, CONFIDENCE)
        means = self._with_mean_constraints(means, state, (runs, slice(count)), doubt[:, None])
        rivals = 1 + np.lexsort((means.cost[:, 1:], means.violation[:, 1:]))
        better_half = rivals[:, : max((count - 1) // 2, 1)]
        kept = np.hstack([np.zeros((len(runs), 1), int), better_half])
        evaluations = self._half[first] // self._rounds[first]
        if state.rounds_left[first] == 1:
            kept = _winners(means, rivals=kept[:, -1:])
            state.winning_cost[runs] = np.take_along_axis(means.cost, kept, axis=1)[:, 0]
            evaluations = self._half[first]
        count = kept.shape[1]
        state.candidates[runs, :count] = state.candidates[runs[:, None], kept]
        state.count[runs] = count
        state.repeats[runs] = evaluations // count
        state.rounds_left[runs] -= 1
        state.made[runs] = 0
        if state.constraints is not None:
            state.constraints.forget(runs)

    def _with_mean_constraints(
        self, means: Means, state: Contest, places: Places, doubt: np.ndarray | float
    ) -> Means:
        """A noisy constraint has to hold in the mean, and not in every draw."""
        if state.constraints is None or self.evaluator.limits is None:
            return means
        is_noisy, violation = state.constraints.violation(places, self.evaluator.limits, doubt)
        return means._replace(violation=np.where(is_noisy, violation, means.violation))

    def _results(self, state: Contest, answers: Answers | None) -> RunResults:
        """A run that has yet to be measured twice keeps the search's value, of unknown error."""
        if answers is not None:
            state = self._with_answers(state, answers)
        runs = self.searched
        fun, violation = runs.fun.copy(), runs.violation.copy()
        error = np.full(len(fun), np.inf)
        measured = np.where(state.rounds_left == 0, state.made, 0)
        for made in np.unique(measured[measured > 1]):
            rows = np.flatnonzero(measured == made)
            means = _means(state.costs[rows, :made], state.violations[rows, :made])
            means = self._with_mean_constraints(means, state, (rows, 0), -CONFIDENCE)
            is_known = (means.error < np.inf) | self._is_done(state)
            fun[rows] = np.where(is_known, self.sign * means.cost, fun[rows])
            violation[rows] = np.where(is_known, means.violation, violation[rows])
            error[rows] = means.error
        info = Info(runs.info, fun_error=error, selection_fun=self.sign * state.winning_cost)
        x = state.candidates[:, 0].copy()
        measured_runs = dataclasses.replace(runs, x=x, fun=fun, violation=violation, info=info)
        return dataclasses.replace(measured_runs, status=self._status(measured_runs))

    def _status(self, runs: RunResults) -> np.ndarray:
        """What single draws suggested to the search is judged again, by the fresh ones."""
        status, target = runs.status, self.spec.limits.target_cost
        cost, is_feasible = self.sign * runs.fun, runs.violation == 0
        status = np.where((status == "infeasible") & is_feasible, "budget", status)
        if target is not None:
            with np.errstate(invalid="ignore"):
                is_reached = is_feasible & (cost + CONFIDENCE * runs.info["fun_error"] <= target)
            status = np.where(status == "target", "unconfirmed", status)
            status = np.where(is_reached, "target", status)
        is_judged = runs.nfev > 0
        status = np.where(is_judged & (cost == np.inf), "no_finite_value", status)
        is_infeasible = ~is_feasible & np.isfinite(runs.violation)
        return np.where(is_judged & is_infeasible, "infeasible", status)


def _candidates(state: State) -> np.ndarray:
    """For each run, its best point followed by the best that its particles remember."""
    rivals, costs = state.x, state.cost
    if isinstance(state, SwarmState):
        rivals, costs = state.pbest_x, state.pbest_cost
    order = np.argsort(costs, axis=1, kind="stable")[:, : MOST_CANDIDATES - 1]
    best_rivals = np.take_along_axis(np.asarray(rivals), order[:, :, None], axis=1)
    return np.hstack([state.best_x[:, None], best_rivals])


def _means(costs: np.ndarray, violations: np.ndarray) -> Means:
    """Along the last axis."""
    counts = ~np.isnan(costs)
    size = counts.sum(axis=-1)
    with np.errstate(all="ignore"):
        mean = np.where(counts, costs, 0).sum(axis=-1) / size
        squares = (np.where(counts, costs - mean[..., None], 0) ** 2).sum(axis=-1)
        error = np.sqrt(squares / (size - 1)) / np.sqrt(size)
    worst = np.where(counts, np.nan_to_num(violations, nan=np.inf, posinf=np.inf), 0).max(axis=-1)
    return Means(
        cost=np.where(np.isnan(mean), np.inf, mean),
        error=np.where(np.isnan(error), np.inf, error),
        violation=worst,
    )


def _winners(means: Means, rivals: np.ndarray) -> np.ndarray:
    """A column with the index of each run's last rival if it wins, and else 0."""
    first = Means(*(column[:, :1] for column in means))
    rival = Means(*(np.take_along_axis(column, rivals, axis=1) for column in means))
    margin = np.nan_to_num(CONFIDENCE * np.hypot(first.error, rival.error), posinf=0)
    is_cheaper = rival.cost + margin < first.cost
    violates_less = rival.violation < first.violation
    wins = np.where(rival.violation == first.violation, is_cheaper, violates_less)
    return np.where(wins, rivals, 0)
