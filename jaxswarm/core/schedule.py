"""Coefficients that change with time."""

import contextlib
import contextvars
import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.pytree import Pytree, static
from jaxswarm.base.tracing.trace import Graph, Trace, trace
from jaxswarm.core.state import State

Tree = TypeVar("Tree")

# A number, a traced scalar, a Schedule or an optax schedule; always a scalar once resolved.
Coefficient: TypeAlias = Any

_declared: contextvars.ContextVar[Any] = contextvars.ContextVar("declared", default=None)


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
    if (declared := _declared.get()) is not None:
        declared[name] = low, high
    if isinstance(value, Schedule):
        for known in value.known_values():
            checks.number(name, known, low, high)
        return value
    if callable(value):
        return StepFunction(value)
    return checks.number(name, value, low, high, positive)


def declared_ranges(part: Any) -> dict[str, tuple[float, float]]:
    """The limits within which one of our parts holds its coefficients, by building it again."""
    before = _declared.set(ranges := {})  # type: ignore[var-annotated]
    try:
        if type(part).__module__.startswith("jaxswarm."):
            with contextlib.suppress(checks.InputError):  # a limit comes before its check
                dataclasses.replace(part)
    finally:
        _declared.reset(before)
    return ranges


def resolve(tree: Tree, state: State) -> Tree:
    """Replace every schedule by its present value, and give every number the state's dtype."""

    def typed(leaf: Any) -> jax.Array:
        return jnp.asarray(leaf).astype(state.x.dtype)

    return jax.tree.map(
        lambda node: typed(node.value(state)) if isinstance(node, Schedule) else node,
        jax.tree.map(typed, tree),
        is_leaf=lambda node: isinstance(node, Schedule),
    )


@dataclasses.dataclass(frozen=True)
class TracedSchedule:
    """A trace as structure, since every leaf of an algorithm is a coefficient."""

    graph: Graph
    digest: str
    function: Trace = dataclasses.field(compare=False)

    @classmethod
    def of(cls, schedule: Callable[[Any], Any], step_type: Any = np.int32) -> Self:
        with jax.numpy_dtype_promotion("standard"):  # which optax's schedules need
            function = trace(lambda step: jnp.asarray(schedule(step)), step_type(0))
        return cls(function.graph, function.digest, function)

    def __call__(self, step: jax.Array) -> Any:
        return self.function(step)


def trace_schedules(algorithm: Tree) -> Tree:
    """The algorithm with each function of the step as it computes now."""
    return jax.tree.map(
        lambda node: StepFunction(TracedSchedule.of(node.function)) if _is_function(node) else node,
        algorithm,
        is_leaf=_is_function,
    )


def step_functions(algorithm: Any) -> list[Callable[[Any], Any]]:
    return [n.function for n in jax.tree.leaves(algorithm, _is_function) if _is_function(n)]


def _is_function(node: Any) -> bool:
    return isinstance(node, StepFunction)
