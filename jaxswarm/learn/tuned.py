"""What `tune` returns."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm.base.networks import is_network
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.learn.descents import VALIDATING, Descent
from jaxswarm.learn.entry import Builder, as_entry, reference, save_entry
from jaxswarm.learn.parameters import is_part

LEVEL = 0.025  # for each direction


@dataclasses.dataclass(frozen=True, repr=False)
class Tuned:
    """The learnt algorithm, and for each problem its validation against the one given."""

    algorithm: AnyAlgorithm
    parameters: dict[str, Any]
    before: np.ndarray  # median errors
    after: np.ndarray
    p: np.ndarray  # of a one-sided rank-sum test that the errors fell
    path: list[dict[str, Any]]  # the parameters at each iteration
    verdicts: list[str]  # the figures in words
    _name: str
    _build: Builder

    @classmethod
    def of(cls, descent: Descent, path: np.ndarray, best: np.ndarray, runs: int) -> "Tuned":
        """Validated by so many runs, if any."""
        from scipy.stats import mannwhitneyu  # slow to import

        tunable, count = descent.tunable, len(descent.trials)
        figures, verdicts = np.full((3, count), np.nan), ["not validated"] * count
        if runs:
            before, after = (descent.errors(own, VALIDATING, runs) for own in (path[0], best))
            p = mannwhitneyu(after, before, alternative="less", axis=1).pvalue
            figures = np.array([np.median(before, axis=1), np.median(after, axis=1), p])
            floors = (trials.floor for trials in descent.trials)
            verdicts = list(map(verdict, before, after, floors))
        name = reference(tunable.build) if hasattr(tunable.build, "__name__") else "algorithm"
        way = [tunable.parameters(vector) for vector in path]
        old, new, p = figures
        learnt = tunable.algorithm(best), tunable.parameters(best)
        return cls(*learnt, old, new, p, way, verdicts, name, tunable.build)

    def toml(self) -> str:
        """The algorithm as an entry of a study file."""
        return as_entry(self._name, self._build, self.parameters)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write that entry to a .toml file, and each network in it to an .npz file beside it."""
        save_entry(Path(path), self._name, self._build, self.parameters)

    def __repr__(self) -> str:
        with np.printoptions(threshold=8):
            values = ((name, _shown(value)) for name, value in self.parameters.items())
            shown = ", ".join(f"{name}={value}" for name, value in values)
        lines = (f"problem {at}: {verdict}" for at, verdict in enumerate(self.verdicts))
        return "\n".join([f"{self._name}({shown})", *lines])


def _shown(value: object) -> str:
    """A network's own text may fill pages."""
    if isinstance(value, list | tuple) and any(map(is_part, value)):
        return f"[{', '.join(map(_shown, value))}]"
    inside = [getattr(value, name) for name in vars(value)] if is_part(value) else [value]
    is_long = any(isinstance(item, dict) or is_network(item) for item in inside)
    return f"{type(value).__name__}(...)" if is_long else repr(value)


def verdict(before: np.ndarray, after: np.ndarray, floor: float = 0.0) -> str:
    """Whether the errors fell. The test compares all pairs of runs, so the medians may disagree."""
    from scipy.stats import mannwhitneyu  # slow to import

    if max(before.max(), after.max()) <= floor:
        return f"solved before and after. All errors are below the floor, {floor:.3g}"
    fell, rose = (mannwhitneyu(after, before, alternative=way) for way in ("less", "greater"))
    old, new = np.median(before), np.median(after)
    word = "no significant change"
    if fell.pvalue < LEVEL:
        word = "better" if new <= old else "mixed"
    elif rose.pvalue < LEVEL:
        word = "worse" if new >= old else "mixed"
    wins = 1 - fell.statistic / (len(before) * len(after))
    return (
        f"{word}. A tuned run beats one of the start in {wins:.0%} of pairs "
        f"(p = {min(fell.pvalue, rose.pvalue):.2g}); median error {old:.3g} -> {new:.3g}"
    )
