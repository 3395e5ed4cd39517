"""The default of `minimize`."""

from typing import Unpack

from jaxswarm.algorithms.auto.coordinate_moves import CoordinateMoves
from jaxswarm.algorithms.auto.local_search import LocalSearch
from jaxswarm.algorithms.preset import STABLE_PULL, SwarmOptions, assemble, preset
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia
from jaxswarm.parts.restarts import Restarts


@preset(topology="ring")
def auto(particles: int = 16, **options: Unpack[SwarmOptions]) -> Swarm:
    """The default: short flights of a swarm, a covariance-learning search, and coordinate moves.

    They take turns, and then the swarm restarts. The search gets most of the budget. The mix
    comes from experiments/quality/sweep.py, and may improve between releases.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.rosenbrock, (-5, 5), dim=5, max_evals=5000).fun < 1e-8
    True
    """
    parts = [Restarts(d_low=0.1, idle_steps=10, flight=0.01), LocalSearch(), CoordinateMoves()]
    return assemble(particles, Inertia(0.5, STABLE_PULL, STABLE_PULL), parts, options)
