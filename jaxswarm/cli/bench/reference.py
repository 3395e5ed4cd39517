"""The reference work of docs/explanations/speed.md."""

from collections.abc import Callable
from typing import Any

import jaxswarm as js
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.prepare import EvaluationOptions, prepare
from jaxswarm.solve.call import MinimizeCall

RUNS, PARTICLES, DIM, STEPS, BOUNDS = 50, 20, 50, 1000, (-5.12, 5.12)


def unchecked(fun: Callable[..., Any], dim: int, **options: Any) -> js.Result:
    """`minimize`'s own checks could move the work to the host, and so hide a device's fault."""
    return js.minimize(fun, BOUNDS, dim, check=False, progress=False, **options)


def solve(algorithm: AnyAlgorithm, dtype: str, **options: Any) -> js.Result:
    options = {"runs": RUNS, "steps": STEPS} | options
    return unchecked(js.benchmarks.rastrigin, DIM, algorithm=algorithm, dtype=dtype, **options)


def planned(algorithm: AnyAlgorithm, dtype: str, runs: int) -> BatchSpec:
    """The batch that `solve` computes."""
    definition = Definition(js.benchmarks.rastrigin, BOUNDS, DIM)
    objective = prepare(definition, EvaluationOptions(dtype, check=False))
    return MinimizeCall(algorithm, StoppingRules(steps=STEPS), runs).plan(objective)
