"""Batched particle swarm optimisation in JAX. The names listed here are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxswarm import benchmarks
from jaxswarm.algorithms.apso import Renewal, apso
from jaxswarm.algorithms.arpso import Repulsion, arpso
from jaxswarm.algorithms.auto import auto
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
from jaxswarm.parts.coordinate_moves import CoordinateMoves
from jaxswarm.parts.frame import LearnedFrame
from jaxswarm.parts.local_search import LocalSearch
from jaxswarm.parts.restarts import Restarts
from jaxswarm.parts.schedules import linear
from jaxswarm.solve.checkpoint import load_state, save_state
from jaxswarm.solve.envelope import optimum
from jaxswarm.solve.minimize import minimize
from jaxswarm.solve.result import Result
from jaxswarm.solve.scipy_method import scipy_method
from jaxswarm.solve.tune import tune

if TYPE_CHECKING:
    from jaxswarm import plots
    from jaxswarm.report.animation import animate
    from jaxswarm.study.load import load
    from jaxswarm.study.study import Study

__version__ = "0.2.0"

__all__ = [
    "Algorithm",
    "Box",
    "CollaborativeDiversity",
    "Collisions",
    "Control",
    "CoordinateMoves",
    "ForcedSteps",
    "FuzzyInertia",
    "Info",
    "LearnedFrame",
    "LocalSearch",
    "Problem",
    "Renewal",
    "Repulsion",
    "Restarts",
    "Result",
    "State",
    "Study",
    "animate",
    "apso",
    "arpso",
    "auto",
    "benchmarks",
    "forced_pso",
    "fuzzy_pso",
    "ga",
    "linear",
    "load",
    "load_state",
    "minimize",
    "optimum",
    "plots",
    "pso",
    "rdpso",
    "rdpso_cdc",
    "run",
    "save_state",
    "scipy_method",
    "sepso",
    "tune",
]


def __getattr__(name: str) -> Any:
    """Import the names that need pandas or matplotlib on first use."""
    if name == "plots":
        return importlib.import_module("jaxswarm.plots")
    if name == "animate":
        return importlib.import_module("jaxswarm.report.animation").animate
    if name in ("Study", "load"):
        return getattr(importlib.import_module(f"jaxswarm.study.{name.lower()}"), name)
    raise AttributeError(f"module 'jaxswarm' has no attribute {name!r}")
