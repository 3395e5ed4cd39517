"""The suites that a study can name, with their rules."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence

from jaxswarm.benchmarks.bbob_suite import BBOB_BOUNDS, make_bbob
from jaxswarm.benchmarks.cec import recipes2017, suite2013, suite2017
from jaxswarm.benchmarks.cec.data import Folder
from jaxswarm.benchmarks.cec.function import BOUNDS, CecFunction
from jaxswarm.benchmarks.niching import functions as niching

# (number, dim, data, instance) -> the function
Maker = Callable[[int, int, Folder | None, int | None], Callable[..., object]]


@dataclasses.dataclass(frozen=True)
class Suite:
    name: str
    count: int  # of its functions, which are numbered from 1
    make: Maker  # without F*, so that the value is the error and keeps its digits
    bounds: tuple[float, float]
    dims: tuple[int, ...]
    runs: int
    budgets: Mapping[int, int] = dataclasses.field(default_factory=dict)  # else 10,000 × dim
    withdrawn: tuple[int, ...] = ()
    optima: Sequence[float] = ()  # each function's F*
    # For a dimension, the shares of the budget at which a contest's files note the error.
    recorded_shares: Callable[[int], list[float]] | None = None
    own_rules: Sequence[niching.Rules] = ()  # if each function has its dimension, box and budget

    def rules_of(self, number: int) -> niching.Rules | None:
        return self.own_rules[number - 1] if self.own_rules else None

    @property
    def numbers(self) -> list[int]:
        return [number for number in range(1, self.count + 1) if number not in self.withdrawn]

    def function_name(self, number: int) -> str:
        return f"{self.name}_f{number}"

    def budget(self, dim: int) -> int:
        return self.budgets.get(dim, 10_000 * dim)

    def recording_points(self, dim: int, budget: int) -> list[int]:
        """In evaluations."""
        shares = [] if self.recorded_shares is None else self.recorded_shares(dim)
        return [math.floor(round(share * budget, 6)) for share in shares]


def _error_of(make: Callable[..., CecFunction]) -> Maker:
    return lambda *arguments: make(*arguments).replace(optimum=0.0)


def _bbob(
    number: int, dim: int, data: Folder | None, instance: int | None
) -> Callable[..., object]:
    return make_bbob(number, dim, 1 if instance is None else instance)


_TENTHS = [tenth / 10 for tenth in range(1, 11)]

SUITES = {
    suite.name: suite
    for suite in [
        Suite(
            "cec2013",
            count=28,
            optima=suite2013.OPTIMA,
            make=_error_of(suite2013.make_function),
            bounds=BOUNDS,
            dims=(10, 30, 50),
            runs=51,
            recorded_shares=lambda dim: [0.01, *_TENTHS],
        ),
        Suite(
            "cec2017",
            count=30,
            optima=recipes2017.OPTIMA[2017],
            make=_error_of(functools.partial(suite2017.make_function, 2017)),
            bounds=BOUNDS,
            dims=(10, 30, 50, 100),
            runs=51,
            withdrawn=(2,),
            recorded_shares=lambda dim: [0.01, 0.02, 0.03, 0.05, *_TENTHS],
        ),
        Suite(
            "cec2022",
            count=12,
            optima=recipes2017.OPTIMA[2022],
            make=_error_of(functools.partial(suite2017.make_function, 2022)),
            bounds=BOUNDS,
            dims=(10, 20),
            runs=30,
            budgets={10: 200_000, 20: 1_000_000},
            recorded_shares=lambda dim: [dim ** (q / 5 - 3) for q in range(16)],
        ),
        Suite(
            "bbob", count=24, make=_bbob, bounds=BBOB_BOUNDS, dims=(2, 3, 5, 10, 20, 40), runs=15
        ),
        Suite(
            niching.NAME,
            count=len(niching.RULES),
            make=lambda *arguments: niching.make_function(*arguments).replace(gives_error=True),
            bounds=(-5, 5),
            dims=(),
            runs=50,
            own_rules=niching.RULES,
        ),
    ]
}

# The suite and the number behind a name such as "cec2017_f5".
MEMBERS = {
    suite.function_name(number): (suite, number)
    for suite in SUITES.values()
    for number in range(1, suite.count + 1)
}
