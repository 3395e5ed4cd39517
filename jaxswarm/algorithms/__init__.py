"""The presets, and finding one by its name."""

# Importing a preset registers it.
from jaxswarm.algorithms import baselines, papers  # noqa: F401
from jaxswarm.algorithms.auto.preset import auto as _auto  # noqa: F401
from jaxswarm.algorithms.fronts import nsga2, nsga3, smpso  # noqa: F401
from jaxswarm.algorithms.learned.neural import neural_pso as _neural  # noqa: F401
from jaxswarm.algorithms.learned.preset import learned_pso as _learned  # noqa: F401
from jaxswarm.algorithms.niching.preset import niching as _niching  # noqa: F401
from jaxswarm.algorithms.preset import (
    FRONT_PRESETS,
    PRESETS,
    complete_presets,
    defaults,
    registered,
)
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.core.algorithm import Algorithm, AnyAlgorithm
from jaxswarm.core.interfaces import Motion


def preset_name(name: object) -> str:
    """The preset that a user's name stands for."""
    return checks.choice("algorithm", name, [*complete_presets(), *FRONT_PRESETS])


def as_algorithm(algorithm: object, least_particles: int = 1) -> AnyAlgorithm:
    """An algorithm as given, or the named preset with at least so many particles."""
    if isinstance(algorithm, Algorithm):
        return algorithm
    if isinstance(algorithm, type):
        raise InputError(
            f"algorithm must be an instance such as js.pso(), not the class {algorithm.__name__}."
        )
    if isinstance(algorithm, Motion):
        raise InputError(f"A motion is only a part: write js.swarm({type(algorithm).__name__}()).")
    is_preset = registered(algorithm) in PRESETS.values()
    name = preset_name(getattr(algorithm, "__name__", None) if is_preset else algorithm)
    usual = defaults(name)["particles"]  # None if it depends on the problem
    return PRESETS[name](particles=usual and max(usual, least_particles))
