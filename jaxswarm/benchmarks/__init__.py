"""Test functions."""

from jaxswarm.benchmarks.bbob_suite import bbob
from jaxswarm.benchmarks.cec.suite2013 import cec2013
from jaxswarm.benchmarks.cec.suite2017 import cec2017, cec2022
from jaxswarm.benchmarks.classic import (
    ackley,
    axis_valley,
    different_powers,
    ellipsoid,
    griewank,
    noncontinuous_rastrigin,
    rastrigin,
    rosenbrock,
    schwefel,
    schwefel_1_2,
    schwefel_2_21,
    schwefel_2_22,
    slope,
    sphere,
    valley,
    weierstrass,
    weighted_slope,
)
from jaxswarm.benchmarks.designs import engineering
from jaxswarm.benchmarks.instances import instance
from jaxswarm.benchmarks.landscapes import landscape
from jaxswarm.benchmarks.niching.functions import cec2013_niching
from jaxswarm.benchmarks.niching.measures import f1, peak_ratio
from jaxswarm.benchmarks.several import dtlz, zdt

__all__ = [
    "ackley",
    "axis_valley",
    "bbob",
    "cec2013",
    "cec2013_niching",
    "cec2017",
    "cec2022",
    "different_powers",
    "dtlz",
    "ellipsoid",
    "engineering",
    "f1",
    "griewank",
    "instance",
    "landscape",
    "noncontinuous_rastrigin",
    "peak_ratio",
    "rastrigin",
    "rosenbrock",
    "schwefel",
    "schwefel_1_2",
    "schwefel_2_21",
    "schwefel_2_22",
    "slope",
    "sphere",
    "valley",
    "weierstrass",
    "weighted_slope",
    "zdt",
]
