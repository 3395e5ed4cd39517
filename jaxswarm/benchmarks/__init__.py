"""Test functions."""

from jaxswarm.benchmarks.bbob_suite import bbob
from jaxswarm.benchmarks.cec.functions import cec2013
from jaxswarm.benchmarks.classic import (
    ackley,
    axis_valley,
    griewank,
    rastrigin,
    rosenbrock,
    slope,
    sphere,
    valley,
    weighted_slope,
)

__all__ = [
    "ackley",
    "axis_valley",
    "bbob",
    "cec2013",
    "griewank",
    "rastrigin",
    "rosenbrock",
    "slope",
    "sphere",
    "valley",
    "weighted_slope",
]
