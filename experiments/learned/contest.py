"""What the comparisons share: runs on a family, a Sobol sweep, and the chance of a win."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.stats import mannwhitneyu, qmc, rankdata

import jaxswarm as js
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.learn.runs import ProblemRuns, errors_of, repeated

RANGES = {"inertia": (0, 1), "c1": (0, 3), "c2": (0, 3)}
SWEEPING, TESTING = 1, 2


@functools.cache
def _trials(family: Any, steps: int, particles: int) -> ProblemRuns:
    return ProblemRuns(family, js.pso(particles), StoppingRules(steps), 0.0, 0.0, check=False)


def errors(algorithm: Any, family: Any, steps: int, runs: int, seed: tuple[int, int]) -> np.ndarray:
    """Run k has the same instance and the same key, whatever the algorithm."""
    trials = _trials(family, steps, algorithm.particles)
    spec = trials.spec(repeated(algorithm, runs), np.array(seed, np.uint32), np.arange(runs))
    return errors_of([trials], [spec])[0]


def swept(
    build: Callable[..., Any], ranges: list, cases: list, settings: int, runs: int, seed: int
) -> np.ndarray:
    """The Sobol point of the lowest mean rank, which is also what `js.tune` descends."""
    unit = qmc.Sobol(len(ranges), rng=seed).random_base2(int(np.ceil(np.log2(settings))))
    points, places = qmc.scale(unit[:settings], *np.array(ranges).T), []
    rows = jax.vmap(build)(np.repeat(points, runs, axis=0))
    for at, (family, steps) in enumerate(cases):
        words, numbers = np.array([SWEEPING, 100 * seed + at], np.uint32), np.arange(runs)
        trials = _trials(family, steps, 20)
        found = errors_of([trials], [trials.spec(rows, words, np.tile(numbers, settings))], 400)
        places.append(rankdata(found).reshape(settings, runs).mean(axis=1))
    return points[np.argmin(np.mean(places, axis=0))]


def chance(ours: np.ndarray, theirs: np.ndarray) -> float:
    """That a run of ours ends lower than one of theirs. A tie counts half."""
    return 1 - mannwhitneyu(ours, theirs).statistic / (len(ours) * len(theirs))


def markdown(rows: dict[str, list[str]], title: str, columns: list[str]) -> str:
    lines = [[title, *columns], ["---", *["--:"] * len(columns)]]
    lines += [[name, *cells] for name, cells in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
