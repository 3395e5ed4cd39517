"""The search for the landscape on which one algorithm most beats another."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import optax
from scipy import stats

from jaxswarm.algorithms import as_algorithm
from jaxswarm.algorithms.preset import RECIPES
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import as_process_is_now, precision, reaching_callbacks
from jaxswarm.base.nudge import Nudge
from jaxswarm.base.progress import Progress
from jaxswarm.benchmarks.landscapes import landscape
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.engine.limits import SMALLEST_ERROR, StoppingRules
from jaxswarm.learn.runs import ProblemRuns, drawing, errors_of, example_of, repeated, require_room
from jaxswarm.problem.problem import Problem, float_dtype
from jaxswarm.verify.lead import Lead, Span

SPANS = {
    "conditioning": Span(1, 1e6, log=True),
    "rotation": Span(0, 1),
    "ripple_depth": Span(0.01, 100, log=True),
    "ripple_frequency": Span(0.2, 5, log=True),
    "funnels": Span(0, 1),
    "asymmetry": Span(0, 1),
    "wall_distance": Span(0, 1),
}
SURVEY_BATCHES = 8  # of runs, each on a landscape of its own
NUDGE, RATE = 0.1, 0.08  # as shares of each span
SURVEYING, CLIMBING, CONFIRMING = range(3)

Ranges = Mapping[str, float | tuple[float, float] | Nudge]


def best_landscape(
    winner: Any,
    loser: Any,
    dim: int | None = None,
    *,
    family: Callable[..., Problem] | None = None,
    ranges: Ranges | None = None,
    names: Sequence[str] | None = None,
    max_evals: int = 10_000,
    runs: int = 128,
    iterations: int = 25,
    validation_runs: int = 512,
    optimum: float = 0.0,
    floor: float = SMALLEST_ERROR,
    dtype: Any = "float64",
    seed: int = 0,
    progress: bool | None = None,
    check: bool = True,
) -> Lead:
    """Find the landscape on which `winner` most beats `loser`, and confirm it on new seeds.

    It surveys the family, starts from the best region, and climbs the smoothed gradient of the
    lead. The lead is the loser's mean log10 error less the winner's.

    Args:
        winner, loser: algorithms, or their names.
        dim: of `js.benchmarks.landscape`, which is the usual family; by default 10.
        family: your own `family(key, **parameters)`, which returns a `Problem`.
        ranges: for each parameter a pair (low, high), a `js.Nudge` with `low`, `high` and `log`,
            or one number that holds it fixed. The usual family has a range for all seven.
        names: of the two algorithms, for the text and the figure.
        max_evals: the budget of each run.
        runs, iterations: each algorithm takes so many runs in each step of the climb.
        validation_runs: those of each algorithm on the landscape that was found.
        dtype: the precision of the runs. The result's `family` has JAX's, like any problem.
        optimum, floor, seed, progress, check: as in `js.tune`.

    Returns:
        The landscape's `parameters`, the `lead` in decades with its 95% interval from `low` to
        `high`, whether that `is_confirmed`, the `family` of its instances, and a `figure()`.
    """
    algorithms = [as_algorithm(winner), as_algorithm(loser)]
    if family is not None and (dim is not None or not callable(family)):
        raise InputError("family must be a function (key, **parameters), which sets dim itself.")
    spans, fixed = _spans(SPANS if family is None else {}, ranges or {})
    if family is not None:
        _require_takes(family, [*spans, *fixed])
    family = functools.partial(
        family or functools.partial(landscape, 10 if dim is None else dim), **fixed
    )
    pairs = checks.count("runs", runs, minimum=8) // 2
    iterations = checks.count("iterations", iterations, minimum=0)
    validation_runs = checks.count("validation_runs", validation_runs, minimum=8)
    seed, check = checks.count("seed", seed, 0), checks.flag("check", check)
    limits = checks.number("optimum", optimum), checks.number("floor", floor, 0)
    rules, titles = StoppingRules(max_evals=max_evals), _titles(names, winner, loser)

    with as_process_is_now(), precision(float_dtype(dtype)):
        for end in 0, 1:  # which the family may refuse
            corner = functools.partial(family, **{n: span.at(end) for n, span in spans.items()})
            example = example_of(corner)
        require_room([corner], max(2 * pairs, validation_runs))
        algorithms = [rules.fitted(algorithm, example) for algorithm in algorithms]
        trials = [ProblemRuns(corner, each, rules, *limits, check) for each in algorithms]
        duel = _Duel(algorithms, trials, family, spans, 2 * pairs, seed)
        with (
            reaching_callbacks(trials[0].problem.calls_back),
            Progress("best_landscape", progress) as shown,
        ):
            place = _climbed(duel, _surveyed(duel), iterations, shown).round(2)
            places = np.tile(place, (validation_runs, 1))
            errors = duel.errors(places, np.arange(validation_runs), CONFIRMING)
    parameters = {n: float(s.at(share)) for (n, s), share in zip(spans.items(), place, strict=True)}
    family = functools.partial(family, **parameters)
    return Lead(titles, parameters | fixed, spans, errors, family)


def _spans(usual: Mapping[str, Span], ranges: Ranges) -> tuple[dict[str, Span], dict[str, float]]:
    """Those of the parameters that are searched, and the values of the others."""
    spans, fixed = dict(usual), {}
    for name, given in ranges.items():
        if usual and name not in usual:
            raise checks.unknown_name("name in ranges", name, usual)
        if isinstance(given, Nudge):
            low, high, log = given.low, given.high, given.log
        elif np.shape(given) == (2,):
            low, high = given  # type: ignore[misc]
            log = name in usual and usual[name].log and low > 0
        else:
            fixed[name] = checks.number(f"ranges[{name!r}]", given)
            spans.pop(name, None)
            continue
        low = checks.number(f"The low end of {name}", low, positive=log)
        spans[name] = Span(low, checks.number(f"The high end of {name}", high, low), log)
    if not spans:
        raise InputError('ranges must give some parameter a range, as in {"depth": (0, 5)}.')
    return spans, fixed


def _require_takes(family: Callable[..., Problem], names: Sequence[str]) -> None:
    try:
        inspect.signature(family).bind("key", **dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"The family does not fit the names in ranges: {error}.") from None


class _Duel:
    """Both algorithms on the same instances. A place is a share of each span, from 0 to 1."""

    def __init__(
        self,
        algorithms: list[AnyAlgorithm],
        trials: list[ProblemRuns],
        family: Callable[..., Problem],
        spans: Mapping[str, Span],
        runs: int,
        seed: int,
    ) -> None:
        self._algorithms, self._trials, self._spans = algorithms, trials, spans
        self.runs, self.size, self._seed = runs, len(spans), seed
        self._draw = drawing(family)

    def random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, *purpose])

    def errors(self, places: np.ndarray, runs: np.ndarray, *purpose: int) -> np.ndarray:
        """A row for the winner and one for the loser, with a run at each place."""
        words = np.random.SeedSequence(self._seed, spawn_key=purpose).generate_state(2)
        columns = zip(self._spans.items(), places.T, strict=True)
        parameters = {name: span.at(shares) for (name, span), shares in columns}
        drawn = jax.device_get(self._draw(words, runs.astype(np.uint32), **parameters))
        specs = [
            trials.spec(
                repeated(algorithm, len(runs)), words, runs, trials.problem.with_numbers_of(drawn)
            )
            for algorithm, trials in zip(self._algorithms, self._trials, strict=True)
        ]
        return errors_of(self._trials, specs, self.runs)

    def leads(self, places: np.ndarray, runs: np.ndarray, *purpose: int) -> np.ndarray:
        winners, losers = np.log10(self.errors(places, runs, *purpose))
        return losers - winners  # type: ignore[no-any-return]


def _surveyed(duel: _Duel) -> np.ndarray:
    """The most promising place. One run is noisy, so a forest smooths a wide sample first."""
    from sklearn.ensemble import ExtraTreesRegressor  # slow to import

    count, random = SURVEY_BATCHES * duel.runs, duel.random(SURVEYING)
    places = stats.qmc.LatinHypercube(duel.size, rng=random).random(count)
    leads = duel.leads(places, np.arange(count), SURVEYING)
    forest = ExtraTreesRegressor(min_samples_leaf=4, random_state=random.integers(2**31))
    promising = places[np.argsort(-forest.fit(places, leads).predict(places))[:8]]
    repeats = duel.runs // 4
    again = np.repeat(promising, repeats, axis=0)
    leads = duel.leads(again, np.tile(np.arange(repeats), len(promising)), SURVEYING, 1)
    return promising[np.argmax(leads.reshape(len(promising), -1).mean(axis=1))]  # type: ignore[no-any-return]


def _climbed(duel: _Duel, place: np.ndarray, iterations: int, shown: Progress) -> np.ndarray:
    """The nudges shrink with the steps, so that it can settle on a narrow ridge."""
    shrinking = optax.cosine_decay_schedule(1, max(iterations, 1), 0.2)
    adam, pairs = optax.adam(lambda count: RATE * shrinking(count), b1=0.6), duel.runs // 2
    memory = adam.init(place)
    for iteration in range(iterations):
        signs = duel.random(CLIMBING, iteration).choice([-1.0, 1.0], (pairs, duel.size))
        length = NUDGE * (1 - iteration / iterations / 2)
        places = np.clip(place + length * np.concatenate([signs, -signs]), 0, 1)
        leads = duel.leads(places, np.tile(np.arange(pairs), 2), CLIMBING, iteration)
        slope = np.linalg.lstsq(signs, np.subtract(*leads.reshape(2, pairs)))[0]
        with jax.numpy_dtype_promotion("standard"):
            change, memory = adam.update(-slope, memory)
        place = np.clip(place + np.asarray(change), 0, 1)
        shown.update((iteration + 1) / iterations, f"lead {leads.mean():.2f} decades")
    return place


def _titles(names: Sequence[str] | None, winner: object, loser: object) -> tuple[str, str]:
    if names is not None and np.shape(names) != (2,):
        raise InputError(f"names must be two, the winner's and the loser's, not {names!r}.")
    first, second = map(str, (_name(winner), _name(loser)) if names is None else names)
    return (first, second) if first != second else (f"the first {first}", f"the second {second}")


def _name(algorithm: object) -> str:
    if isinstance(algorithm, str):
        return algorithm
    build = RECIPES[algorithm][0] if algorithm in RECIPES else algorithm
    return getattr(build, "__name__", type(algorithm).__name__)
