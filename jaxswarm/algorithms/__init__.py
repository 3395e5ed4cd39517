"""The presets, and finding one by its name."""

from typing import Any

# Importing a preset registers it.
from jaxswarm.algorithms import papers  # noqa: F401
from jaxswarm.algorithms.auto.preset import auto as _auto  # noqa: F401
from jaxswarm.algorithms.preset import PRESETS, defaults, registered
from jaxswarm.base import checks
from jaxswarm.core.algorithm import Algorithm


def preset_name(name: object) -> str:
    """The preset that a user's name stands for."""
    return checks.choice("algorithm", name, sorted(PRESETS))


def as_algorithm(algorithm: Any, least_particles: int = 1) -> Algorithm[Any]:
    """An algorithm as given, or the named preset with at least so many particles."""
    if isinstance(algorithm, Algorithm):
        return algorithm
    is_preset = registered(algorithm) in PRESETS.values()
    name = preset_name(algorithm.__name__ if is_preset else algorithm)
    return PRESETS[name](particles=max(defaults(name)["particles"], least_particles))
