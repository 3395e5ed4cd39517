"""The first points of a run, and the fields that every state has before they are evaluated."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base.random import Random
from jaxswarm.base.tracing.hints import materialize
from jaxswarm.core.feasibility import Feasibility
from jaxswarm.core.state import State
from jaxswarm.problem.problem import Problem


def first_points(problem: Problem, particles: int, random: Random) -> jax.Array:
    """The problem's `x0`, followed by uniform points."""
    x = problem.init_box.at(random.uniform("position", (particles, problem.dim)))
    if problem.x0 is not None:
        x = x.at[: len(problem.x0)].set(problem.x0)
    return materialize(problem.box.clip(x))


def unevaluated_state(
    x: jax.Array,
    problem: Problem,
    *,
    key: jax.Array,
    generator: str,
    horizon: jax.Array,
    temperature: ArrayLike | None,
    skips_rows: bool,
    reads_constraints: bool,
) -> State:
    """A field that the run does not need is `None`, so that no step carries it."""
    particles, dtype = len(x), problem.dtype
    zero = jnp.zeros((), jnp.int32)
    cost = jnp.full(particles, jnp.inf, dtype)
    state = State(
        key=key,
        step=zero,
        nfev=zero,
        horizon=horizon,
        cursor=zero,
        x=x,
        cost=cost,
        best_x=x[0],
        best_cost=jnp.full((), jnp.inf, dtype),
        improved=jnp.zeros((), bool),
        improvements=zero,
        feasibility=Feasibility.unknown(cost) if problem.constrained else None,
        temperature=None if temperature is None else jnp.asarray(temperature, dtype),
        maximize=problem.maximize,
        generator=generator,
        wanted=jnp.ones(particles, bool) if skips_rows else None,
    )
    if problem.objectives is not None:
        state = state.replace(objectives=jnp.zeros((particles, problem.objectives.count), dtype))
    if reads_constraints:
        limits = problem.constraint_limits()
        assert limits is not None
        state = state.replace(constraint_values=jnp.zeros((particles, limits.shape[1]), dtype))
    return state
