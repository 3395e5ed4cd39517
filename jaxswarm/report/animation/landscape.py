"""The objective on a plane, as shades behind a swarm."""

import numpy as np
from scipy.stats import rankdata

from jaxswarm.base.jax_settings import reaching_callbacks
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.problem import Problem

LEVELS = 10
POINTS, POINTS_ON_HOST = 200, 60  # along each side


class Landscape:
    def __init__(self, problem: Problem, host: HostObjective | None, axes: list[int]) -> None:
        self._problem, self._host, self.axes = problem, host, axes
        self.is_slice = problem.dim > 2
        lower, upper = problem.box.lower[axes], problem.box.upper[axes]
        room = np.where(lower < upper, 0, 0.5)  # a fixed coordinate still needs a width
        self.window = np.array([lower - room, upper + room])

    def shades(self, window: np.ndarray, through: np.ndarray) -> np.ndarray:
        """Contour bands of equal area, from 0 for the best; NaN where the objective is."""
        count = POINTS if self._host is None else POINTS_ON_HOST
        first, second = (
            window[0] + (np.arange(count)[:, None] + 0.5) / count * np.ptp(window, 0)
        ).T
        line = np.tile(through, (count, 1))
        line[:, self.axes[0]] = first
        values = np.empty((count, count))
        for row, height in enumerate(second):
            line[:, self.axes[1]] = height
            values[row] = self._values(line.clip(self._problem.box.lower, self._problem.box.upper))
        places = rankdata(-values if self._problem.maximize else values, nan_policy="omit")
        return np.floor(LEVELS * (places - 1) / max(np.sum(places > 0), 1)).reshape(count, count)

    def _values(self, x: np.ndarray) -> np.ndarray:
        if self._host is not None:
            return self._host.measure(x)[:, 0]
        with reaching_callbacks(self._problem.calls_back):
            return np.asarray(self._problem.evaluate(x))
