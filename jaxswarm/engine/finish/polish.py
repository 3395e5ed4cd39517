"""L-BFGS from each run's best point, all runs at once."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from jaxswarm.engine.finish.finisher import Finisher, Spending
from jaxswarm.engine.finish.lbfgs import Direction
from jaxswarm.engine.loop import RunSpec
from jaxswarm.engine.records.results import RunResults
from jaxswarm.evaluation.compiled import CompiledEvaluator
from jaxswarm.evaluation.evaluator import Answers

MOST_TRIALS = 1000


def reserve(spec: RunSpec) -> int:
    """The evaluations that the swarm leaves for polishing: up to a tenth of the budget."""
    useful = MOST_TRIALS * (2 if spec.host is None else spec.problem.dim + 1)
    budget = int(spec.limits.max_evals)
    return min(budget // 10, useful, budget - spec.algorithm.particles)


class Polishing(Spending):
    x: np.ndarray  # in the swarm's coordinates
    cost: np.ndarray
    is_active: np.ndarray
    lacks_gradient: np.ndarray  # at x; while any run does, the request is for differences
    trials: np.ndarray
    direction: Direction


class Polish(Finisher[Polishing]):
    """A trial is clipped to the box, and accepted only if it is feasible and better.

    A gradient by automatic differentiation counts as one evaluation.
    """

    @functools.cached_property
    def _is_free(self) -> np.ndarray:
        """For each coordinate, whether it has a gradient."""
        box, scales = self.spec.problem.box, self.spec.problem.scales
        has_room = np.asarray(np.atleast_2d(box.lower < box.upper).all(axis=0))
        return has_room & (True if scales is None else ~scales.integer)

    @functools.cached_property
    def _automatic_gradient(self) -> Callable[[np.ndarray], np.ndarray] | None:
        evaluator = self.evaluator
        if isinstance(evaluator, CompiledEvaluator) and evaluator.has_gradient(len(self.spec)):
            return evaluator.gradient
        return None

    def _first_state(self) -> Polishing:
        runs, scales = self.searched, self.spec.problem.scales
        x = np.array(runs.x if scales is None else scales.coordinates(runs.x))
        is_active = np.isin(runs.status, ("budget", "stagnated")) & np.isfinite(runs.fun)
        is_active &= self._is_free.any()
        state = Polishing(
            nfev=np.zeros(len(x), np.int64),
            failures=np.zeros(len(x), np.int32),
            x=x,
            cost=self.sign * runs.fun,
            is_active=is_active,
            lacks_gradient=is_active,
            trials=np.zeros(len(x), np.int32),
            direction=Direction.unknown(x),
        )
        return self._for_next_trial(state)

    def _is_done(self, state: Polishing) -> bool:
        return not state.is_active.any()

    def _request(self, state: Polishing) -> Answers:
        if state.lacks_gradient.any():
            along = np.flatnonzero(self._is_free)[:, None] == np.arange(state.x.shape[1])
            x = np.where(along, self._nudged(state.x)[:, None], state.x[:, None])
            wanted = state.lacks_gradient
        else:
            x = state.direction.trial(state.x, self.spec.problem.box)[:, None]
            wanted = state.is_active
        return Answers.blank(self.spec.variables(x), None, np.tile(wanted[:, None], x.shape[1]))

    def _accepted(self, state: Polishing, answers: Answers) -> Polishing:
        costs = self.sign * answers.objective
        if state.lacks_gradient.any():
            gradient, lengths = np.zeros_like(state.x), self._nudged(state.x) - state.x
            with np.errstate(all="ignore"):
                rises = costs - state.cost[:, None]
                gradient[:, self._is_free] = rises / lengths[:, self._is_free]
            return self._aimed(self._with_gradient(state, gradient))
        trial = state.direction.trial(state.x, self.spec.problem.box)
        moves = state.is_active & (costs[:, 0] < state.cost) & (answers.violation[:, 0] == 0)
        state = state.replace(
            x=np.where(moves[:, None], trial, state.x),
            cost=np.where(moves, costs[:, 0], state.cost).astype(state.cost.dtype),
            lacks_gradient=moves,
            trials=state.trials + 1,
            direction=state.direction.shortened(~moves),
        )
        return self._for_next_trial(state)

    def _results(self, state: Polishing, answers: Answers | None) -> RunResults:
        runs, target = self.searched, self.spec.limits.target_cost
        is_better = state.cost < self.sign * runs.fun
        has_reached = is_better & (state.cost <= (-np.inf if target is None else target))
        return dataclasses.replace(
            runs,
            x=np.where(is_better[:, None], self.spec.variables(state.x), runs.x),
            fun=self.sign * state.cost,
            status=np.where(has_reached, "target", runs.status),
        )

    def _for_next_trial(self, state: Polishing) -> Polishing:
        """End the runs that cannot pay for it. The others need their gradient first."""
        assert self.spec.polish_within is not None
        price = self._is_free.sum() if self._automatic_gradient is None else 1
        spent = self.searched.nfev + state.nfev + price * state.lacks_gradient
        is_active = state.is_active & (spent < self.spec.polish_within)
        is_active &= state.trials < MOST_TRIALS
        if self.spec.limits.target_cost is not None:
            is_active &= state.cost > self.spec.limits.target_cost
        state = state.replace(is_active=is_active, lacks_gradient=state.lacks_gradient & is_active)
        if not state.lacks_gradient.any():
            return self._aimed(state) if is_active.any() else state
        if self._automatic_gradient is None:
            return state
        state = state.replace(nfev=state.nfev + state.lacks_gradient)
        return self._aimed(self._with_gradient(state, self._automatic_gradient(state.x)))

    def _with_gradient(self, state: Polishing, gradient: np.ndarray) -> Polishing:
        gradient = np.where(self._is_free & np.isfinite(gradient), gradient, 0)
        rows, box = state.lacks_gradient, self.spec.problem.box
        direction = state.direction.with_gradient(state.x, gradient, rows, box)
        return state.replace(direction=direction, lacks_gradient=np.zeros_like(rows))

    def _aimed(self, state: Polishing) -> Polishing:
        """A run ends when not even the steepest descent moves it."""
        box = self.spec.problem.box
        direction = state.direction.steepest_where_stuck(state.x, box)
        is_active = state.is_active & ~direction.is_stuck(state.x, box)
        return state.replace(direction=direction, is_active=is_active)

    def _nudged(self, x: np.ndarray) -> np.ndarray:
        """Each coordinate moved for a one-sided difference, towards its farther wall."""
        lower, upper = self.spec.problem.box.lower, self.spec.problem.box.upper
        size = np.sqrt(np.finfo(x.dtype).eps) * np.maximum(np.abs(x), (upper - lower) / 10)
        return np.clip(x + np.where(upper - x > x - lower, size, -size), lower, upper)
