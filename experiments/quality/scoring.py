"""BBOB through `ioh`, and the score: the share of 51 targets that a run has reached by its end."""

import ioh
import numpy as np
import pandas as pd

FUNCTIONS = range(1, 25)
GROUPS = {
    "Separable": range(1, 6),
    "Moderate": range(6, 10),
    "Ill-conditioned": range(10, 15),
    "Multimodal": range(15, 20),
    "Weak structure": range(20, 25),
}
TARGETS = np.logspace(2, -8, 51)
EVALS_PER_DIMENSION = 5000
REACH = 5.0


class FinishedError(Exception):
    """The budget is spent or the last target reached, so nothing more can change the score."""


class Scored:
    """One problem, which counts the best value within the budget whatever an optimiser reports."""

    def __init__(self, function: int, instance: int, dim: int, budget: int = 0) -> None:
        self._problem = ioh.get_problem(function, instance, dim)
        self._optimum = self._problem.optimum.y
        self.dim, self.budget = dim, budget or EVALS_PER_DIMENSION * dim
        self.used, self.error = 0, np.inf

    @property
    def finished(self) -> bool:
        return self.used >= self.budget or self.error <= TARGETS[-1]

    def __call__(self, points: np.ndarray) -> list[float]:
        if self.finished:
            raise FinishedError
        values = self._problem(points)
        self.error = min(self.error, min(values[: self.budget - self.used]) - self._optimum)
        self.used += len(values)
        return list(values)


def scores(errors: pd.DataFrame, by: str) -> pd.DataFrame:
    """For each value of the column `by`: the score, its standard error, and each group's score."""
    reached = (errors["error"].to_numpy()[:, None] <= TARGETS).mean(axis=1)
    per_function = errors.assign(reached=reached).groupby([by, "function"], sort=False)["reached"]
    means, se = per_function.mean().unstack(), per_function.sem().unstack()
    table = {"Score": means.mean(axis=1), "±": (se**2).sum(axis=1) ** 0.5 / se.shape[1]}
    groups = {name: means[list(members)].mean(axis=1) for name, members in GROUPS.items()}
    return pd.DataFrame(table | groups)


def markdown(table: pd.DataFrame, heading: str) -> str:
    lines = [f"| {heading} | {' | '.join(table)} |", "|---" + "|--:" * table.shape[1] + "|"]
    for name, row in table.iterrows():
        lines.append(f"| {name} | {' | '.join(f'{value:.3f}' for value in row)} |")
    return "\n".join(lines)
