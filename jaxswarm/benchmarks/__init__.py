"""Test functions."""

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
    "griewank",
    "rastrigin",
    "rosenbrock",
    "slope",
    "sphere",
    "valley",
    "weighted_slope",
]
