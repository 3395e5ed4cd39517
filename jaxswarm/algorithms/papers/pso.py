"""The basic particle swarm (Kennedy and Eberhart 1995), with inertia or constriction."""

from typing import Unpack

from jaxswarm.algorithms.preset import STABLE_INERTIA, STABLE_PULL, SwarmOptions, assemble, preset
from jaxswarm.core.schedule import Coefficient
from jaxswarm.core.swarm import Swarm
from jaxswarm.parts.motion import Inertia


@preset()
def pso(
    particles: int = 20,
    *,
    inertia: Coefficient = STABLE_INERTIA,
    c1: Coefficient = STABLE_PULL,
    c2: Coefficient = STABLE_PULL,
    constriction: Coefficient = 1.0,
    **options: Unpack[SwarmOptions],
) -> Swarm:
    """Basic PSO: each particle is drawn to its own best point and its neighbourhood's.

        v = constriction * (inertia * v + c1 * r1 * (pbest - x) + c2 * r2 * (attractor - x))

    r1 and r2 are uniform on (0, 1), per particle and coordinate. The defaults equal Clerc and
    Kennedy's `inertia=1, c1=2.05, c2=2.05, constriction=0.7298`.

    >>> import jaxswarm as js
    >>> js.minimize(js.benchmarks.sphere, (-5, 5), dim=3, algorithm=js.pso()).fun < 1e-9
    True
    """
    return assemble(particles, Inertia(inertia, c1, c2, constriction), (), options)
