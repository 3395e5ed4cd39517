"""Batched particle swarm optimisation in JAX. The names listed here are the public interface."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxswarm import benchmarks
from jaxswarm.algorithms.auto.coordinate_moves import CoordinateMoves
from jaxswarm.algorithms.auto.descents.quasi_newton import QuasiNewton
from jaxswarm.algorithms.auto.local_search import LocalSearch
from jaxswarm.algorithms.auto.preset import auto, auto_v1
from jaxswarm.algorithms.auto.restarts import Restarts
from jaxswarm.algorithms.baselines.adaptive_pso import adaptive_pso
from jaxswarm.algorithms.baselines.clpso import clpso
from jaxswarm.algorithms.baselines.cmaes import cmaes
from jaxswarm.algorithms.baselines.cso import cso
from jaxswarm.algorithms.baselines.de import de
from jaxswarm.algorithms.baselines.fips import fips
from jaxswarm.algorithms.baselines.hclpso import hclpso
from jaxswarm.algorithms.baselines.jso import jso
from jaxswarm.algorithms.baselines.lshade import lshade
from jaxswarm.algorithms.baselines.lsrtde import lsrtde
from jaxswarm.algorithms.baselines.qpso import qpso
from jaxswarm.algorithms.baselines.spso2011 import spso2011
from jaxswarm.algorithms.fronts.nsga2 import nsga2
from jaxswarm.algorithms.fronts.nsga3 import nsga3
from jaxswarm.algorithms.fronts.smpso import smpso
from jaxswarm.algorithms.learned.neural import neural_pso
from jaxswarm.algorithms.learned.preset import learned_pso
from jaxswarm.algorithms.niching.preset import niching
from jaxswarm.algorithms.papers.apso import Renewal, apso
from jaxswarm.algorithms.papers.arpso import Repulsion, arpso
from jaxswarm.algorithms.papers.forced_pso import ForcedSteps, forced_pso
from jaxswarm.algorithms.papers.fuzzy_pso import FuzzyInertia, fuzzy_pso
from jaxswarm.algorithms.papers.ga import ga
from jaxswarm.algorithms.papers.pso import pso
from jaxswarm.algorithms.papers.rdpso import CollaborativeDiversity, rdpso, rdpso_cdc
from jaxswarm.algorithms.papers.sepso import Collisions, sepso
from jaxswarm.algorithms.preset import swarm
from jaxswarm.base.cache import patches as _patches
from jaxswarm.base.nudge import Nudge
from jaxswarm.base.pytree import static
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.info import Info
from jaxswarm.core.interfaces import Control, Motion, Topology
from jaxswarm.core.run import reevaluate, run
from jaxswarm.core.state import State
from jaxswarm.engine.storage.states import load_state, save_state
from jaxswarm.engine.storage.weights import load_weights, save_weights
from jaxswarm.fronts.front import Front
from jaxswarm.fronts.solve import pareto
from jaxswarm.learn.envelope import optimum
from jaxswarm.learn.expected import expected_loss
from jaxswarm.learn.gradient import gradient
from jaxswarm.learn.tune import tune
from jaxswarm.parts.frame import LearnedFrame
from jaxswarm.parts.schedules import linear
from jaxswarm.problem.arguments import Choice, fresh_key, noisy, per_run
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem
from jaxswarm.solve.minimize import minimize
from jaxswarm.solve.result import Result
from jaxswarm.solve.scipy_method import scipy_method

if TYPE_CHECKING:
    from jaxswarm import plots
    from jaxswarm.report.animation.animate import animate
    from jaxswarm.study.store.load import load
    from jaxswarm.study.study import Study
    from jaxswarm.verify.audit import audit
    from jaxswarm.verify.contract import check
    from jaxswarm.verify.contrast import best_landscape
    from jaxswarm.verify.sensitivity import sensitivity

__version__ = "0.4.0"

_patches.watch()

__all__ = [
    "Algorithm",
    "Box",
    "Choice",
    "CollaborativeDiversity",
    "Collisions",
    "Control",
    "CoordinateMoves",
    "ForcedSteps",
    "Front",
    "FuzzyInertia",
    "Info",
    "LearnedFrame",
    "LocalSearch",
    "Motion",
    "Nudge",
    "Problem",
    "QuasiNewton",
    "Renewal",
    "Repulsion",
    "Restarts",
    "Result",
    "State",
    "Study",
    "Topology",
    "adaptive_pso",
    "animate",
    "apso",
    "arpso",
    "audit",
    "auto",
    "auto_v1",
    "benchmarks",
    "best_landscape",
    "check",
    "clpso",
    "cmaes",
    "cso",
    "de",
    "expected_loss",
    "fips",
    "forced_pso",
    "fresh_key",
    "fuzzy_pso",
    "ga",
    "gradient",
    "hclpso",
    "jso",
    "learned_pso",
    "linear",
    "load",
    "load_state",
    "load_weights",
    "lshade",
    "lsrtde",
    "minimize",
    "neural_pso",
    "niching",
    "noisy",
    "nsga2",
    "nsga3",
    "optimum",
    "pareto",
    "per_run",
    "plots",
    "pso",
    "qpso",
    "rdpso",
    "rdpso_cdc",
    "reevaluate",
    "run",
    "save_state",
    "save_weights",
    "scipy_method",
    "sensitivity",
    "sepso",
    "smpso",
    "spso2011",
    "static",
    "swarm",
    "tune",
]

_LATE = {
    "animate": "report.animation.animate",
    "load": "study.store.load",
    "Study": "study.study",
    "audit": "verify.audit",
    "best_landscape": "verify.contrast",
    "check": "verify.contract",
    "sensitivity": "verify.sensitivity",
}


def __getattr__(name: str) -> Any:
    """Import the names that need pandas, matplotlib or chex on first use."""
    if name == "plots":
        return importlib.import_module("jaxswarm.plots")
    if name in _LATE:
        return getattr(importlib.import_module(f"jaxswarm.{_LATE[name]}"), name)
    raise AttributeError(f"module 'jaxswarm' has no attribute {name!r}")
