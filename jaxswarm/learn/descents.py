"""The two estimators by which `tune` finds a way down."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import code_version, new_code_version
from jaxswarm.base.random import split
from jaxswarm.core.run import near_divisor, run
from jaxswarm.core.swarm import Swarm
from jaxswarm.learn.leaves import SIGMA, within_range
from jaxswarm.learn.parameters import ParameterVector
from jaxswarm.learn.runs import ProblemRuns, errors_of
from jaxswarm.problem.problem import Problem

TRAINING, CHOOSING, VALIDATING = range(3)
RECORDS, JUDGED = 15, 5  # the pathwise loss is the mean log error over the last third of a run


class Descent:
    def __init__(
        self, tunable: ParameterVector, trials: Sequence[ProblemRuns], runs: int, seed: int
    ) -> None:
        self.tunable, self.trials, self.runs, self._seed = tunable, trials, runs, seed
        self.units = np.ones(len(tunable.names), np.float32)  # of the optimiser's changes
        self._algorithms = jax.jit(jax.vmap(lambda vector: within_range(tunable.algorithm(vector))))

    def gradient(self, vector: np.ndarray, iteration: int) -> tuple[np.ndarray, np.ndarray]:
        """A way up, and the errors of this vector's runs as problems × runs."""
        raise NotImplementedError

    def best(self, path: np.ndarray, errors: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def errors(self, vector: np.ndarray, purpose: int, runs: int) -> np.ndarray:
        """Of the exact algorithm, as problems × runs."""
        algorithms = self._built(np.tile(vector, (runs, 1)))
        specs = [
            trials.spec(algorithms, self._words(purpose, at), np.arange(runs))
            for at, trials in enumerate(self.trials)
        ]
        return errors_of(self.trials, specs, self.runs)

    def _built(self, vectors: np.ndarray) -> Any:
        return self._algorithms(vectors.astype(jnp.result_type(float)))

    def _words(self, *place: int) -> np.ndarray:
        """A seed of its own for each purpose, problem and iteration."""
        return np.random.SeedSequence(self._seed, spawn_key=place).generate_state(2)


class Smoothed(Descent):
    """Pairs of runs with opposite nudges. Errors count by rank, so all problems weigh alike."""

    def __init__(self, tunable: ParameterVector, *arguments: Any) -> None:
        super().__init__(tunable, *arguments)
        self.units, self.runs = tunable.axes.units.astype(np.float32), max(self.runs // 2, 1) * 2

    def gradient(self, vector: np.ndarray, iteration: int) -> tuple[np.ndarray, np.ndarray]:
        from scipy.stats import rankdata  # slow to import

        pairs, all_signs, specs = self.runs // 2, [], []
        for at, trials in enumerate(self.trials):
            seed = self._words(TRAINING, at, iteration)
            signs = np.random.default_rng(seed).choice([-1.0, 1.0], (pairs, len(vector)))
            vectors = vector + SIGMA * self.units * np.concatenate([signs, -signs])
            all_signs.append(signs)
            specs.append(trials.spec(self._built(vectors), seed, np.tile(np.arange(pairs), 2)))
        errors, slopes = errors_of(self.trials, specs), []
        for signs, of_problem in zip(all_signs, errors, strict=True):
            up, down = rankdata(of_problem).reshape(2, pairs) / self.runs
            slopes.append((up - down) @ signs / (2 * SIGMA * pairs))
        return np.asarray(np.mean(slopes, axis=0), np.float32), errors

    def best(self, path: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return path[-1]


class Pathwise(Descent):
    """Each run's own gradient, scaled to length 1, since a few would outweigh all the rest."""

    def __init__(self, *arguments: Any, temperature: Any, truncate: Any) -> None:
        super().__init__(*arguments)
        self._options = {"temperature": temperature, "truncate": truncate}
        # Its program holds the user's builder, parts and derivative rules, so no other call has it.
        self._version = new_code_version()

    def gradient(self, vector: np.ndarray, iteration: int) -> tuple[np.ndarray, np.ndarray]:
        slopes, errors = [], self.errors(vector, CHOOSING, self.runs)
        for at, trials in enumerate(self.trials):
            seed = self._words(TRAINING, at, iteration)
            problem = trials.problems(seed, np.arange(self.runs, dtype=np.uint32))
            pairs = zip(jax.tree.leaves(problem), jax.tree.leaves(trials.problem), strict=True)
            sizes = self.runs, trials.steps, tuple(None if a is b else 0 for a, b in pairs)
            given = vector, problem, trials.optimum, trials.floor, seed, self._options
            with code_version(self._version):
                slopes.append(_slopes(self.tunable, *sizes, *given))
        rows = np.concatenate(slopes, dtype=float)
        rows[~np.isfinite(rows).all(axis=1)] = 0
        names = np.array(self.tunable.names)
        is_solved = any(e.min() <= t.floor for e, t in zip(errors, self.trials, strict=True))
        if iteration == 0 and not is_solved and (flat := set(names) - set(names[rows.any(axis=0)])):
            raise InputError(
                f"The gradient for {min(flat)} is zero in every run. If it is a threshold, give a "
                'temperature such as 0.1, or use method="smoothed".'
            )
        lengths = np.hypot.reduce(rows, axis=1, keepdims=True, initial=0)
        return (rows / np.where(lengths > 0, lengths, 1)).mean(axis=0, dtype=np.float32), errors

    def best(self, path: np.ndarray, errors: np.ndarray) -> np.ndarray:
        last = self.errors(path[-1], CHOOSING, self.runs)
        return path[best_variant(np.array([*errors, last]))]


def best_variant(errors: np.ndarray) -> int:
    """Of variants × problems × runs, the one whose runs most often beat those of the first.

    If several always do, the lowest mean rank among all runs decides.
    """
    from scipy.stats import mannwhitneyu, rankdata  # slow to import

    losses = mannwhitneyu(errors, errors[:1], axis=2, method="asymptotic").statistic.sum(axis=1)
    by_problem = errors.swapaxes(0, 1)
    ranks = rankdata(by_problem.reshape(len(by_problem), -1), axis=1).reshape(by_problem.shape)
    return int(np.lexsort((ranks.mean(axis=(0, 2)), losses))[0])


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _slopes(
    tunable: ParameterVector,
    runs: int,
    steps: int,
    axes: tuple[int | None, ...],
    vector: jax.Array,
    problem: Problem,
    optimum: float,
    floor: float,
    seed: jax.Array,
    options: dict[str, Any],
) -> jax.Array:
    def loss(vector: jax.Array, problem: Problem, key: jax.Array) -> jax.Array:
        every = near_divisor(steps, max(steps // RECORDS, 1))
        algorithm = tunable.algorithm(vector)
        field = "pbest_fun" if isinstance(algorithm, Swarm) else "best_fun"  # many are less noisy
        state, history = run(key, algorithm, problem, steps, record=field, every=every, **options)
        gaps = state.signed(history[field] - optimum)
        gaps = gaps[-max(len(gaps) * JUDGED // RECORDS, 1) :]
        return jnp.mean(jnp.log(jnp.maximum(gaps, floor)))

    # Forward mode: there are few parameters, and it needs no memory of the steps.
    keys = split(jax.random.wrap_key_data(seed, impl="threefry2x32"), runs)
    rows = None, jax.tree.unflatten(jax.tree.structure(problem), axes), 0
    return jax.vmap(jax.jacfwd(loss), rows)(vector.astype(problem.dtype), problem, keys)
