"""The interface by which a batch of runs gets values, wherever they are computed."""

import dataclasses
from typing import Literal, Protocol, Self

import numpy as np

from jaxswarm.base.pytree import Arrays
from jaxswarm.problem.objective.host import Measured


@dataclasses.dataclass(eq=False)
class Answers:
    """A request of many runs, with as much of its answer as is known. An error loses none of it.

    Each array has a row for each run, and a column for each of its points.
    """

    points: np.ndarray  # the flat variables, as the objective gets them
    keys: np.ndarray | None
    wanted: np.ndarray
    missing: np.ndarray  # wanted, but not yet known
    objective: np.ndarray  # NaN where it is not known, or the evaluation failed
    violation: np.ndarray
    is_repeat: np.ndarray  # it was known already, and cost no call
    has_failed: np.ndarray
    constraints: np.ndarray | None = None  # their single values, once their number is known
    limits: np.ndarray | None = None  # a row of their lower limits, and one of the upper
    objectives: np.ndarray | None = None  # if there are several, once their number is known

    @classmethod
    def blank(cls, points: np.ndarray, keys: np.ndarray | None, wanted: np.ndarray) -> Self:
        objective, violation = np.full((2, *wanted.shape), np.nan)
        is_repeat, has_failed = np.zeros((2, *wanted.shape), bool)
        missing = wanted.copy()
        return cls(points, keys, wanted, missing, objective, violation, is_repeat, has_failed)

    @property
    def is_complete(self) -> bool:
        return not np.count_nonzero(self.missing)

    @property
    def calls(self) -> np.ndarray:
        """For each run, the evaluations that have been made."""
        return (self.wanted & ~self.missing & ~self.is_repeat).sum(axis=1)

    def set(self, places: int | np.ndarray, measured: Measured) -> None:
        """Answer at a place in the flattened arrays, or at several."""
        self.objective.flat[places] = measured.objective
        self.violation.flat[places] = measured.violation
        self._set_columns("objectives", places, measured.objectives)
        self._set_columns("constraints", places, measured.constraints)
        if measured.limits is not None:
            self.limits = measured.limits
        self.missing.flat[places] = False

    def set_failed(self, places: int | np.ndarray) -> None:
        self.has_failed.flat[places] = True
        self.missing.flat[places] = False

    def row(self, place: int) -> np.ndarray:
        """As files keep it: the objective, the violation, any objectives, and any constraints."""
        index = np.unravel_index(place, self.wanted.shape)
        arrays = self.objective, self.violation, self.objectives, self.constraints
        return np.hstack([array[index] for array in arrays if array is not None])

    def set_row(self, place: int, row: np.ndarray, objective_count: int) -> None:
        """The reverse of `row`. The count is 0 unless there are several objectives."""
        objectives, constraints = np.split(row[2:], [objective_count])
        measured = Measured(
            objective=row[0],
            violation=row[1],
            constraints=constraints if len(constraints) else None,
            objectives=objectives if len(objectives) else None,
        )
        self.set(place, measured)

    def _set_columns(
        self,
        name: Literal["objectives", "constraints"],
        places: int | np.ndarray,
        values: np.ndarray | None,
    ) -> None:
        if values is None:
            return
        if getattr(self, name) is None:
            setattr(self, name, np.full((*self.wanted.shape, values.shape[-1]), np.nan))
        columns = getattr(self, name)
        if columns.shape[2] == values.shape[-1]:  # a plain Python constraint may vary in length
            columns[np.unravel_index(places, self.wanted.shape)] = values

    def saved(self) -> Arrays:
        return {name: array for name, array in vars(self).items() if array is not None}

    def restore(self, arrays: Arrays) -> None:
        """Take over saved answers, unless other hardware has rounded the request differently."""
        request = [name for name in ("points", "keys", "wanted") if name in arrays]
        if request and all(np.array_equal(vars(self)[name], arrays[name]) for name in request):
            vars(self).update(arrays)


class Evaluator(Protocol):
    """Gives each run its data and keys, and knows the cache, failures and time limits."""

    first_error: Exception | None

    @property
    def limits(self) -> np.ndarray | None:
        """Of the constraints' single values, once their number is known: lower ones, and upper."""

    def fill(self, answers: Answers, seconds: float) -> None:
        """Evaluate what is missing. If that takes longer than `seconds`, some may be left."""

    def cancel(self) -> None:
        """Withdraw the evaluations that `fill` has left waiting."""

    def saved(self) -> Arrays: ...

    def restore(self, arrays: Arrays) -> None: ...
