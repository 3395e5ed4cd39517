"""Settings in words and as JSON, from which their keys and titles are made."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.digests import name_of, plain
from jaxswarm.base.networks import Network, is_network
from jaxswarm.base.pytree import Pytree
from jaxswarm.core.schedule import Schedule
from jaxswarm.identity.algorithm import schedule_digest
from jaxswarm.parts.boundaries import is_boundary
from jaxswarm.problem.arguments import Choice
from jaxswarm.study.describe.parts import PartTable, tables_in
from jaxswarm.study.describe.weights import WeightsFile


def describe(value: Any) -> Any:
    """A value as JSON that is the same in every process, and for 2 as for 2.0."""
    return plain(value, _describe_object)


def _describe_object(value: Any) -> Any:
    if isinstance(value, Choice):
        return {"choice": describe(value.values), "ordered": value.ordered}
    if isinstance(value, PartTable | WeightsFile):
        return str(value)
    if isinstance(value, Pytree):
        return {type(value).__name__: describe(value.stored_fields())}
    if hasattr(value, "lb") and hasattr(value, "ub"):
        return describe([value.lb, value.ub])
    return name_of(value)


def describe_parameter(value: Any) -> Any:
    """As `describe`, but a function of the step, such as optax's, is known by a few values."""
    if is_network(value):
        return describe(Network.of(value))
    if callable(value) and not isinstance(value, Schedule) and not _is_rule(value):
        return {"schedule": [float(f"{float(value(4**power)):.6g}") for power in range(12)]}
    return describe(value)


def _is_rule(function: Any) -> bool:
    """A boundary rule, or the mark of a parameter without a default."""
    return isinstance(function, type) or is_boundary(function)


def column_value(value: Any) -> Any:
    """A swept value as a table shows it: a number, a flag or text."""
    if tables_in(value):
        return " + ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    if isinstance(value, list | tuple) and len(value) == 1:
        return column_value(value[0])
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool | int | str) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if value is None or (isinstance(value, tuple) and not value):
        return "none"
    if isinstance(value, Schedule):
        return repr(value)
    if callable(value) and _is_schedule(value):
        return f"schedule {schedule_digest(value)}"
    return str(describe(value))


def _is_schedule(function: Callable[[jax.Array], object]) -> bool:
    """Whether it gives one number for a traced step. A function among the args need not."""
    with jax.enable_x64(), jax.numpy_dtype_promotion("standard"):
        steps = np.arange(2)
        try:
            values = jax.eval_shape(jax.vmap(lambda step: jnp.asarray(function(step))), steps)
        except Exception:  # whatever the user's function makes of such an argument
            return False
    return values.shape == steps.shape


def titled(label: str, values: dict[str, Any], swept: list[str]) -> str:
    shown = ", ".join(f"{name}={column_value(values[name])}" for name in swept)
    return f"{label} ({shown})" if shown else label
