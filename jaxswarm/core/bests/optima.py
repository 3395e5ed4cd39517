"""The optima that a run holds beside its best point."""

import inspect
import warnings
from collections.abc import Sequence

import jax.numpy as jnp

from jaxswarm.base.checks import InputError
from jaxswarm.core.feasibility import is_feasible
from jaxswarm.core.state import HeldPoints, Memory, State, SwarmState


def handed_in(holders: Sequence[tuple[object, Memory]], state: State) -> HeldPoints | None:
    """What the hooks `optima` of these algorithms or parts return, given their memories."""
    returned = [
        _checked(holder, holder.optima(memory, state), state)  # type: ignore[attr-defined]
        for holder, memory in holders
        if _has_hook(holder)
    ]
    given = [optima for optima in returned if optima is not None]
    if not given:
        return None
    x, cost = (jnp.concatenate(rows) for rows in zip(*given, strict=True))
    if state.feasibility is not None:
        # While equalities have a tolerance, a cost proves nothing. Inequalities leave it unset.
        tolerance = state.feasibility.tolerance
        is_strict = (tolerance == 0) | jnp.isinf(tolerance)
        cost = jnp.where(is_strict & is_feasible(cost), cost, jnp.inf)
    return HeldPoints(x, cost)


def held_optima(state: State) -> HeldPoints:
    """What the hooks hand in, or else a swarm's personal bests. With neither, the best point."""
    if state.optima is not None:
        return state.optima
    if isinstance(state, SwarmState):
        return HeldPoints(state.pbest_x, state.pbest_cost)
    return HeldPoints(state.best_x[None], state.best_cost[None])


def _has_hook(holder: object) -> bool:
    """A class from before this hook may have a parameter or a helper of its name."""
    hook = getattr(holder, "optima", None)
    if not inspect.ismethod(hook):
        return False
    names = list(inspect.signature(hook).parameters)
    if len(names) == 2 and names[1] != "state":
        message = f"{type(holder).__name__}.optima is not called: a hook takes (memory, state)."
        warnings.warn(message, UserWarning, stacklevel=2)
    return names[1:] == ["state"]


def _checked(holder: object, returned: object, state: State) -> HeldPoints | None:
    if returned is None:
        return None
    dim = state.x.shape[1]
    if isinstance(returned, tuple) and len(returned) == 2:
        x, cost = (jnp.asarray(rows, state.x.dtype) for rows in returned)
        if cost.ndim == 1 and x.shape == (len(cost), dim):
            return HeldPoints(x, jnp.where(jnp.isnan(cost), jnp.inf, cost))
    raise InputError(
        f"{type(holder).__name__}.optima must return points of shape (k, {dim}), and their k costs."
    )
