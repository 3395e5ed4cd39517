"""The parameters that `tune` learns, as one vector."""

import dataclasses
import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms import preset_name
from jaxswarm.algorithms.preset import PRESETS, RECIPES, registered
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.engine.limits import ENTRY_KEYS
from jaxswarm.parts.schedules import Linear

MOTION = ("inertia", "c1", "c2", "alpha", "beta")
COUNTS = ("particles", "idle_steps")


@dataclasses.dataclass(frozen=True, eq=False)
class ParameterVector:
    """The vector is the change from the start, so 0 is the algorithm as given.

    It is added to the motion's coefficients. Other positive numbers are sizes, and it scales them.
    """

    build: Callable[..., Algorithm[Any]]
    fixed: dict[str, Any]
    start: dict[str, Any]

    @classmethod
    def of(cls, algorithm: Any, learn: str | Iterable[str] | None) -> "ParameterVector":
        build, given = _recipe(algorithm)
        listed = inspect.signature(build).parameters.values()
        values = {parameter.name: parameter.default for parameter in listed} | given
        numbers = [name for name, value in values.items() if _is_learnable(name, value)]
        if learn is None:
            learn = [name for name in numbers if name in MOTION] or numbers
        names = [learn] if isinstance(learn, str) else learn
        names = [checks.choice("parameter to learn", name, numbers) for name in names]
        if not names:
            raise InputError("There is nothing to learn: name a number or a js.linear schedule.")
        start = {name: jax.tree.map(float, values[name]) for name in names}
        if not isinstance(build(**given), Algorithm):
            raise InputError("algorithm must return one such as js.pso().")
        return cls(build, {name: given[name] for name in given if name not in start}, start)

    @property
    def names(self) -> list[str]:
        """The parameter behind each entry of the vector."""
        return [name for name, value in self.start.items() for _ in jax.tree.leaves(value)]

    def parameters(self, vector: Any) -> dict[str, Any]:
        """Keywords for `build`; to six digits if they are known, so that they can be typed."""
        known, changes = isinstance(vector, np.ndarray), iter(vector)

        def turned(name: str, start: float) -> Any:
            change, exp = next(changes), np.exp if known else jnp.exp
            value = start + change if name in MOTION or start <= 0 else start * exp(change)
            return float(f"{value:.6g}") if known else value

        return self.fixed | {
            name: jax.tree.map(lambda leaf, name=name: turned(name, leaf), start)
            for name, start in self.start.items()
        }

    def algorithm(self, vector: Any) -> Algorithm[Any]:
        return self.build(**self.parameters(vector))

    def allows(self, vector: np.ndarray) -> bool:
        try:
            self.algorithm(vector)
        except InputError:
            return False
        return True


def as_entry(name: str, parameters: Mapping[str, Any]) -> str:
    """An [[algorithm]] table for a study file."""
    label = f"{name.rpartition(':')[2]}, tuned"
    own = {f"parameters.{k}" if k in ENTRY_KEYS else k: value for k, value in parameters.items()}
    entry = {"name": name, "label": label, **own}
    return "[[algorithm]]\n" + "".join(f"{k} = {_toml(k, value)}\n" for k, value in entry.items())


def _toml(name: str, value: Any) -> str:
    if isinstance(value, Linear):
        return f"{{ start = {value.start!r}, end = {value.end!r} }}"
    value = "none" if value is None else value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float):
        raise InputError(f"A study file cannot hold {name}: tune a function that sets it itself.")
    return json.dumps(value, ensure_ascii=False)


def _recipe(algorithm: Any) -> tuple[Callable[..., Any], dict[str, Any]]:
    if not isinstance(algorithm, Algorithm):
        return registered(algorithm) if callable(algorithm) else PRESETS[preset_name(algorithm)], {}
    if algorithm not in RECIPES:
        raise InputError(
            "tune needs an algorithm as a preset returns it, or a function that builds one."
        )
    build, args, kwargs = RECIPES[algorithm]
    return build, dict(inspect.signature(build).bind(*args, **kwargs).arguments)


def _is_learnable(name: str, value: Any) -> bool:
    is_number = isinstance(value, int | float | Linear) and not isinstance(value, bool)
    return is_number and name not in COUNTS
