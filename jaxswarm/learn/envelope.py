"""The optimum's value as a differentiable function of `args`."""

from typing import Any, NamedTuple

import jax
from jax import lax

from jaxswarm.base.checks import InputError
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.run import run
from jaxswarm.problem.problem import Problem


class Optimum(NamedTuple):
    fun: jax.Array
    x: Any


def optimum(
    key: jax.Array, algorithm: AnyAlgorithm, problem: Problem, steps: int = 1000
) -> Optimum:
    """A run's best value and point. The value has the derivative of the true optimum's.

    By the envelope theorem that is the objective's derivative at the best point, so the run is not
    unrolled. The bounds and constraints must not depend on what is differentiated. `x` has no
    derivative, and neither are second derivatives of `fun` those of the optimum. The derivative is
    only as accurate as the point that the run found.

    >>> import jax, jaxswarm as js
    >>> def lowest(a):  # of x**2 - 2 a x, which is -a**2
    ...     problem = js.Problem(lambda x, a: x[0] ** 2 - 2 * a * x[0], (-5, 5), 1, args=(a,))
    ...     return js.optimum(jax.random.key(0), js.pso(), problem, steps=100).fun
    >>> round(float(jax.grad(lowest)(1.5)), 2)
    -3.0
    """
    if problem.args and any(constraint.args is None for constraint in problem.constraints):
        raise InputError("optimum cannot follow constraints that take args: use a penalty there.")
    state, _ = run(*lax.stop_gradient((key, algorithm, problem)), steps, every=max(steps, 1))
    x = lax.stop_gradient(state.best_x)
    return Optimum(problem.evaluate(x[None])[0], problem.decode(x))
