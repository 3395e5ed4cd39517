"""One file per paper, with its control and its preset, and the default."""

from typing import Any

# Importing a preset registers it.
from jaxswarm.algorithms import apso, arpso, auto, forced_pso, fuzzy_pso, ga, pso, rdpso, sepso
from jaxswarm.algorithms.preset import PRESETS, defaults
from jaxswarm.core import checks
from jaxswarm.core.algorithm import Algorithm

__all__ = ["apso", "arpso", "auto", "forced_pso", "fuzzy_pso", "ga", "pso", "rdpso", "sepso"]


def preset_name(name: object) -> str:
    """The preset that a user's name stands for."""
    return checks.choice("algorithm", name, PRESETS)


def as_algorithm(algorithm: Any, least_particles: int = 1) -> Algorithm[Any]:
    """An algorithm as given, or the named preset with at least so many particles."""
    if isinstance(algorithm, Algorithm):
        return algorithm
    name = preset_name(algorithm.__name__ if algorithm in PRESETS.values() else algorithm)
    return PRESETS[name](particles=max(defaults(name)["particles"], least_particles))
