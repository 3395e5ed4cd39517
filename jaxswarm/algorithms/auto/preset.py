"""The default of `minimize`, and the mix that it had in the first release."""

from typing import Any, Unpack

from jaxswarm.algorithms.auto.averaging import Averaging
from jaxswarm.algorithms.auto.coordinate_moves import CoordinateMoves
from jaxswarm.algorithms.auto.local_search import LocalSearch
from jaxswarm.algorithms.auto.quasi_newton import QuasiNewton
from jaxswarm.algorithms.preset import STABLE_PULL, SwarmOptions, assemble, preset
from jaxswarm.core.interfaces import Search
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia
from jaxswarm.parts.restarts import Restarts
from jaxswarm.problem.problem import Problem


class Opening(QuasiNewton):
    """All that `auto` has beyond `auto_v1`."""

    def for_problem(self, problem: Problem) -> Search | None:
        return Averaging() if problem.noisy else super().for_problem(problem)


@preset(topology="ring")
def auto(particles: int = 16, **options: Unpack[SwarmOptions]) -> Swarm:
    """The default: quasi-Newton descents, a swarm, a covariance-learning search, coordinate moves.

    They take turns. The descents do well on a small budget, and the search gets most of a large
    one. The mix comes from experiments/quality/sweep.py, and may improve between releases.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.rosenbrock, (-5, 5), dim=5, max_evals=5000).fun < 1e-8
    True
    """
    return _mix(particles, options, Opening())


@preset(topology="ring")
def auto_v1(particles: int = 16, **options: Unpack[SwarmOptions]) -> Swarm:
    """The default of jaxswarm 0.1: `auto` without its quasi-Newton descents. It will not change."""
    return _mix(particles, options)


def _mix(particles: int, options: SwarmOptions, *more: Search) -> Swarm:
    parts = [Restarts(d_low=0.1, idle_steps=10, flight=0.01), LocalSearch(), CoordinateMoves()]
    return assemble(particles, Inertia(0.5, STABLE_PULL, STABLE_PULL), [*parts, *more], options)


def first_mix(algorithm: Any) -> Any:
    """`auto` as `auto_v1` with the same options, and anything else as it is."""

    def is_new(control: Any) -> bool:
        return any(isinstance(search, Opening) for search in getattr(control, "searches", ()))

    def without(control: Any) -> Any:
        return control.replace(
            searches=tuple(s for s in control.searches if type(s) is not Opening)
        )

    if not isinstance(algorithm, Swarm) or not any(map(is_new, algorithm.controls)):
        return algorithm
    return algorithm.replace(
        controls=tuple(without(c) if is_new(c) else c for c in algorithm.controls)
    )
