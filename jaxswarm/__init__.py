"""Batched particle swarm optimisation in JAX. The names listed here are the public interface."""

from jaxswarm import benchmarks
from jaxswarm.algorithms.apso import Renewal, apso
from jaxswarm.algorithms.arpso import Repulsion, arpso
from jaxswarm.algorithms.forced_pso import ForcedSteps, forced_pso
from jaxswarm.algorithms.fuzzy_pso import FuzzyInertia, fuzzy_pso
from jaxswarm.algorithms.ga import ga
from jaxswarm.algorithms.pso import pso
from jaxswarm.algorithms.rdpso import CollaborativeDiversity, rdpso, rdpso_cdc
from jaxswarm.algorithms.sepso import Collisions, sepso
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import Box
from jaxswarm.core.info import Info
from jaxswarm.core.interfaces import Control
from jaxswarm.core.problem import Problem
from jaxswarm.core.run import run
from jaxswarm.core.state import State
from jaxswarm.parts.schedules import linear
from jaxswarm.solve.minimize import minimize
from jaxswarm.solve.result import Result

__version__ = "0.1.0"

__all__ = [
    "Algorithm",
    "Box",
    "CollaborativeDiversity",
    "Collisions",
    "Control",
    "ForcedSteps",
    "FuzzyInertia",
    "Info",
    "Problem",
    "Renewal",
    "Repulsion",
    "Result",
    "State",
    "apso",
    "arpso",
    "benchmarks",
    "forced_pso",
    "fuzzy_pso",
    "ga",
    "linear",
    "minimize",
    "pso",
    "rdpso",
    "rdpso_cdc",
    "run",
    "sepso",
]
