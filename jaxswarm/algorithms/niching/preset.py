"""`js.niching`."""

import math

from jaxswarm.algorithms.niching.habits import Habits
from jaxswarm.algorithms.niching.search import Niching
from jaxswarm.algorithms.preset import preset
from jaxswarm.base import checks
from jaxswarm.base.random import GENERATORS


@preset()
def niching(
    particles: int | None = None, *, tolerance: float = 0.0, capacity: int = 400, rng: str = "hash"
) -> Niching:
    """Finds all global optima in one run. `result.optima()` lists them.

    One flock after another flies into a basin, and an archive keeps where each has ended. It
    needs no radius and no count of the optima. It takes no noise and no equality constraints.

    Optima are equally good if their values differ by no more than about a hundred roundings. If
    your objective is less exact, give its error as the `tolerance`. Points that differ in an
    integer or a choice are different optima. In each run, a plateau or a straight valley counts as
    one optimum, while a curve of optima gives many samples of it.

    Args:
        particles: the size of a flock; by default 6 + 3 ln(dim).
        tolerance: also keep the local optima whose value is within this of the best one.
            With `math.inf` it keeps all that it finds.
        capacity: the most optima that a run can hold. A step's work grows with it. If the archive
            is full, the result's message says so, and `optima()` warns.

    >>> import jaxswarm as js
    >>> result = js.minimize(lambda x: (x[0] ** 3 - x[0]) ** 2, [(-2, 2)], algorithm="niching")
    >>> sorted(round(optimum.x[0]) for optimum in result.optima())
    [-1, 0, 1]
    """
    is_infinite = isinstance(tolerance, float) and tolerance == math.inf
    return Niching(
        tolerance=math.inf if is_infinite else checks.number("tolerance", tolerance, low=0),
        habits=Habits(),
        capacity=checks.count("capacity", capacity, maximum=100_000),
        particles=None if particles is None else checks.count("particles", particles, minimum=6),  # type: ignore[arg-type]
        rng=checks.choice("rng", rng, GENERATORS),
    )
