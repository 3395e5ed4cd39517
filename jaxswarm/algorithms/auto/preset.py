"""The default of `minimize`, and the mix that it had in the first release."""

from typing import Unpack

import jax

from jaxswarm.algorithms.auto.coordinate_moves import CoordinateMoves
from jaxswarm.algorithms.auto.editions import EDITION, in_edition
from jaxswarm.algorithms.auto.evolution import Evolution
from jaxswarm.algorithms.auto.local_search import LocalSearch
from jaxswarm.algorithms.auto.opening import Opening
from jaxswarm.algorithms.auto.restarts import Restarts
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.algorithms.fronts.auto import FrontSearch
from jaxswarm.algorithms.preset import PRESETS, STABLE_PULL, SwarmOptions, assemble, preset
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia

PARTICLES, FRONT_PARTICLES = 16, 100


@preset(topology="ring")
def auto(particles: int = PARTICLES, **options: Unpack[SwarmOptions]) -> Swarm:
    """The default: quasi-Newton descents, a swarm, a covariance-learning search, coordinate moves.

    They take turns. The descents do well on a small budget, and the search gets most of a large
    one. The mix comes from experiments/quality/sweep.py, and may improve between releases.

    With several objectives it is another search, whose front has up to `particles` points. There
    the usual 16 become 100, and `rng` is its only other option.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.rosenbrock, (-5, 5), dim=5, max_evals=5000).fun < 1e-8
    True
    """
    return _mix(particles, options, Opening(), Evolution())


@preset(topology="ring")
def auto_v1(particles: int = 16, **options: Unpack[SwarmOptions]) -> Swarm:
    """The default of jaxswarm 0.1: `auto` without its quasi-Newton descents. It will not change."""
    return _mix(particles, options)


def for_front(swarm: Swarm) -> FrontSearch | None:
    """`None` unless it is `auto`, of any edition and without the options of a swarm."""
    plain = PRESETS["auto"](swarm.particles, rng=swarm.rng)
    assert isinstance(plain, Swarm)
    editions = (in_edition(plain, edition) for edition in range(EDITION, 0, -1))
    if jax.tree.structure(swarm) not in map(jax.tree.structure, editions):
        return None
    if isinstance(swarm.v_max, float) and swarm.v_max != plain.v_max:  # its only number
        return None
    particles = FRONT_PARTICLES if swarm.particles == PARTICLES else swarm.particles
    return FrontSearch(particles=particles, rng=swarm.rng)


def _mix(particles: int, options: SwarmOptions, *later: Search) -> Swarm:
    stages: list[Restarts | Search] = [
        Restarts(d_low=0.1, idle_steps=10, flight=0.01),  # the swarm moves until it stalls
        LocalSearch(),  # a Gaussian learns the shape around the swarm's best
        CoordinateMoves(),  # few coordinates of the run's best are changed
        *later,  # with a large budget a population evolves; descents open the run and end a cycle
    ]
    return assemble(particles, Inertia(0.5, STABLE_PULL, STABLE_PULL), stages, options)
