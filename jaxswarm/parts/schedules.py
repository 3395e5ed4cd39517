"""Ready-made schedules."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.core.schedule import Schedule
from jaxswarm.core.state import State


class Linear(Schedule):
    start: jax.Array | float
    end: jax.Array | float

    def value(self, state: State) -> jax.Array:
        return self.start + (self.end - self.start) * state.progress

    def known_values(self) -> tuple[ArrayLike, ...]:
        return self.start, self.end

    def __repr__(self) -> str:
        return f"linear({self.start}, {self.end})"


class Knots(Schedule):
    knots: tuple[jax.Array | float, ...]

    def value(self, state: State) -> jax.Array:
        places = jnp.linspace(0, 1, len(self.knots), dtype=state.x.dtype)
        weights = jnp.maximum(1 - jnp.abs(state.progress - places) * (len(places) - 1), 0)
        return jnp.sum(weights * jnp.stack(self.knots))

    def known_values(self) -> tuple[ArrayLike, ...]:
        return self.knots

    def __repr__(self) -> str:
        return f"linear({', '.join(map(str, self.knots))})"


def linear(start: ArrayLike, end: ArrayLike, *more: ArrayLike) -> Schedule:
    """A coefficient that goes from `start` to `end` over the run's horizon, then stays there.

    With more values, it passes through all of them at even intervals. They are leaves, so they
    can be vmapped and differentiated.
    """
    if more:
        return Knots(tuple(checks.number("linear knot", knot) for knot in (start, end, *more)))
    return Linear(checks.number("linear start", start), checks.number("linear end", end))
