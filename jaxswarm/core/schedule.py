"""Coefficients that change with time."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp

from jaxswarm.core import checks
from jaxswarm.core.pytree import Pytree, static
from jaxswarm.core.state import State

Tree = TypeVar("Tree")

# A number, a traced scalar, a Schedule or an optax schedule; always a scalar once resolved.
Coefficient: TypeAlias = Any


class Schedule(Pytree):
    """A coefficient as a function of the state."""

    def value(self, state: State) -> Any:
        raise NotImplementedError

    def known_values(self) -> tuple[Any, ...]:
        """The extremes that can be checked before the run."""
        return ()


class StepFunction(Schedule):
    """A function of the step count, such as an optax schedule."""

    function: Callable[[jax.Array], Any] = static()

    def value(self, state: State) -> Any:
        return self.function(state.age)


def coefficient(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, positive: bool = False
) -> Coefficient:
    """A user's number or schedule, checked and ready to be a leaf."""
    if isinstance(value, Schedule):
        for known in value.known_values():
            checks.number(name, known, low, high)
        return value
    if callable(value):
        return StepFunction(value)
    return checks.number(name, value, low, high, positive)


def resolve(tree: Tree, state: State) -> Tree:
    """Replace every schedule by its present value, and give every number the state's dtype."""

    def typed(leaf: Any) -> jax.Array:
        return jnp.asarray(leaf).astype(state.x.dtype)

    return jax.tree.map(
        lambda node: typed(node.value(state)) if isinstance(node, Schedule) else node,
        jax.tree.map(typed, tree),
        is_leaf=lambda node: isinstance(node, Schedule),
    )
