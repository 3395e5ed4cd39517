"""How many of a niching problem's optima a run holds, counted as the contests do."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.benchmarks.niching.functions import NichingFunction, Rules
from jaxswarm.core.bests.optima import held_optima
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem

ACCURACIES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)


def peak_ratio(state: State, problem: Problem) -> jax.Array:
    """A measure: the share of the optima that the run holds, averaged over five accuracies.

    It follows the organisers' protocol, with the accuracies 1e-1 to 1e-5, and is NaN unless the
    problem is one of `cec2013_niching`. It counts what the hook `optima` hands in. Without that
    hook it counts a swarm's personal bests, or another method's best point.

    >>> import jaxswarm as js
    >>> fun, record = js.benchmarks.cec2013_niching(4).fun, js.benchmarks.peak_ratio
    >>> result = js.minimize(fun, (-6, 6), 2, "niching", maximize=True, record=record)
    >>> float(result.history["peak_ratio"][0, -1])
    1.0
    """
    return _of_state(state, problem)[0]


def f1(state: State, problem: Problem) -> jax.Array:
    """A measure like `peak_ratio`, which also falls with each point that is held but no optimum."""
    return _of_state(state, problem)[1]


MEASURES = {"peak_ratio": peak_ratio, "f1": f1}  # of both, more is better


def _of_state(state: State, problem: Problem) -> jax.Array:
    fun = problem.fun
    if not isinstance(fun, NichingFunction):
        return jnp.full(2, jnp.nan, problem.dtype)
    x, cost = held_optima(state)
    errors = cost if fun.gives_error else cost + fun.rules.highest
    return scores(problem.variables(x), errors, fun.rules)


def scores(x: jax.Array, errors: jax.Array, rules: Rules) -> jax.Array:
    """The peak ratio and F1 of these points. A row whose error is infinite is none."""
    order = jnp.argsort(errors)
    x, errors = x[order], errors[order]

    def visit(is_covered: jax.Array, at: jax.Array) -> tuple[jax.Array, jax.Array]:
        is_near = jnp.sum((x - x[at][None]) ** 2, axis=1) <= rules.radius**2
        return is_covered | (is_near & ~is_covered[at]), ~is_covered[at]

    _, is_kept = lax.scan(visit, jnp.zeros(len(x), bool), jnp.arange(len(x)))
    is_found = is_kept[None] & (jnp.abs(errors)[None] <= np.array(ACCURACIES, x.dtype)[:, None])
    found = jnp.minimum(jnp.sum(is_found, axis=1, dtype=x.dtype), rules.optima).mean()
    held = jnp.sum(errors < jnp.inf, dtype=x.dtype)
    return jnp.stack([found / rules.optima, 2 * found / (rules.optima + held)])
