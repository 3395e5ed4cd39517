"""Coefficients that change with time."""

import contextlib
import contextvars
import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self, TypeAlias, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.pytree import PyTree, Pytree, Tree, static
from jaxswarm.base.tracing.trace import Graph, Trace, trace
from jaxswarm.core.state import State

# A number, a traced scalar, a Schedule or an optax schedule; always a scalar once resolved.
# No union would do, since the hooks compute with it and so must see only the scalar.
Coefficient: TypeAlias = Any

OfStep: TypeAlias = Callable[[jax.Array], ArrayLike]  # such as an optax schedule
Ranges: TypeAlias = dict[str, tuple[float, float]]  # the limits of coefficients, by name

# Where `coefficient` notes its limits while `declared_ranges` runs.
_declared = contextvars.ContextVar[Ranges | None]("declared", default=None)


class Schedule(Pytree):
    """A coefficient as a function of the state."""

    def value(self, state: State) -> ArrayLike:
        raise NotImplementedError

    def known_values(self) -> tuple[ArrayLike, ...]:
        """The extremes that can be checked before the run."""
        return ()


class StepFunction(Schedule):
    """A function of the step count, such as an optax schedule."""

    function: OfStep = static()

    def value(self, state: State) -> ArrayLike:
        return self.function(state.age)


def coefficient(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, positive: bool = False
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


def declared_ranges(part: Pytree) -> Ranges:
    """The limits within which one of our parts holds its coefficients, by building it again."""
    ranges: Ranges = {}
    if not type(part).__module__.startswith("jaxswarm."):
        return ranges
    before = _declared.set(ranges)
    try:
        with contextlib.suppress(checks.InputError):  # a limit comes before its check
            dataclasses.replace(part)  # type: ignore[type-var]
    finally:
        _declared.reset(before)
    return ranges


def resolve(tree: Tree, state: State) -> Tree:
    """Replace every schedule by its present value, and give every number the state's dtype."""

    def typed(leaf: ArrayLike) -> jax.Array:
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
    def of(cls, schedule: OfStep, step_type: type[np.integer] = np.int32) -> Self:
        with jax.numpy_dtype_promotion("standard"):  # which optax's schedules need
            function = trace(lambda step: jnp.asarray(schedule(step)), step_type(0))
        return cls(function.graph, function.digest, function)

    def __call__(self, step: jax.Array) -> jax.Array:
        return self.function(step)


def trace_schedules(algorithm: Tree) -> Tree:
    """The algorithm with each function of the step as it computes now."""

    def traced(node: object) -> object:
        return StepFunction(TracedSchedule.of(node.function)) if _is_function(node) else node

    return jax.tree.map(traced, algorithm, is_leaf=_is_function)


def step_functions(algorithm: PyTree) -> list[OfStep]:
    nodes = jax.tree.leaves(algorithm, _is_function)
    return [node.function for node in nodes if _is_function(node)]


def _is_function(node: object) -> TypeGuard[StepFunction]:
    return isinstance(node, StepFunction)
