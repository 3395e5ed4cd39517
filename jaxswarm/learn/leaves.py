"""The numbers of an algorithm or a problem, and how far each may be nudged."""

import dataclasses
import math
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.networks import Network
from jaxswarm.base.nudge import Nudge, declared_nudges
from jaxswarm.base.pytree import PyTree, Pytree, is_traced, static_fields
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.schedule import Schedule, declared_ranges
from jaxswarm.problem.problem import Problem

SIGMA = 0.07
PROBLEM_SIGMA = 0.25  # a problem's numbers have weaker effects, which short nudges lose in noise
TINY = 0.02  # a number below this is more likely a threshold than a coefficient near zero
OUR_OTHER_SIZES = ("v_max", "mutation_index")  # beside those that `coefficient` keeps above 0

Nudges: TypeAlias = Mapping[str, float | Nudge]  # by name; a number is a length


class Leaf(NamedTuple):
    """One array among the leaves, in their order."""

    name: str
    nudge: Nudge | None = None  # None if nobody has declared one
    sigma: float = SIGMA  # unless the caller gives one
    long_name: str = ""  # with its part's class, if its name leaves that out

    @property
    def low(self) -> float:
        if self.nudge is None:
            return -math.inf
        return max(self.nudge.low, 0) if self.nudge.log else self.nudge.low

    @property
    def high(self) -> float:
        return math.inf if self.nudge is None else self.nudge.high

    @property
    def is_size(self) -> bool:
        return self.nudge is not None and self.nudge.log

    def is_part_of(self, parameter: str) -> bool:
        """As "inertia.start" is of "inertia"."""
        starts = f"{parameter}.", f"{parameter}["
        names = [self.name, self.long_name] if "." in parameter else [self.name]
        return any(name == parameter or name.startswith(starts) for name in names)

    def nudged(
        self, value: ArrayLike, signs: jax.Array, sigma: ArrayLike | None
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The value a step up and a step down along these signs, and the span between the two.

        A size moves along its logarithm, and its span is measured there. A size of 0 has none.
        """
        value = jnp.asarray(value, signs.dtype)
        is_size = self.is_size & (value > 0)
        length: ArrayLike
        if self.nudge is not None and self.nudge.length is not None:
            length = self.nudge.length
        else:
            place = jnp.where(is_size, jnp.log(jnp.where(is_size, value, 1)), value)
            length = (self.sigma if sigma is None else sigma) * jnp.maximum(jnp.abs(place), 1)

        def end(step: jax.Array) -> jax.Array:
            moved = jnp.where(is_size, value * jnp.exp(step), value + step)
            return jnp.clip(moved, self.low, self.high)

        up, down = end(signs * length), end(-signs * length)
        return up, down, jnp.where(is_size, value * jnp.log(up / down), up - down)

    def check(self, value: ArrayLike) -> None:
        """Before it is nudged, if its value is known."""
        if is_traced(value):
            return
        value = np.asarray(value)
        if self.nudge is None and value.ndim == 0 and 0 < abs(value) < TINY:
            warnings.warn(
                f"{self.name or 'A number'} is {value:.2g}, so its nudges cross zero. If it is a "
                "size, declare js.Nudge(log=True) for it. If not, js.Nudge() ends this warning.",
                UserWarning,
                stacklevel=2,
            )
        if np.any(value < self.low) or np.any(value > self.high):
            raise InputError(f"{self.name} is outside its range, {self.low:g} to {self.high:g}.")


def checked_nudges(nudges: Nudges | None) -> dict[str, Nudge]:
    if not isinstance(nudges, Mapping | None):
        raise InputError(f'nudges must be a dict such as {{"inertia": 0.1}}, not {nudges!r}.')
    return {
        name: given
        if isinstance(given, Nudge)
        else Nudge(checks.number(f"nudges[{name!r}]", given, positive=True))
        for name, given in (nudges or {}).items()
    }


def require_known(kind: str, names: Collection[str], leaves: Sequence[Leaf]) -> None:
    for name in names:
        if not any(leaf.is_part_of(name) for leaf in leaves):
            raise checks.unknown_name(kind, name, dict.fromkeys(leaf.name for leaf in leaves))


def with_nudges(leaves: Sequence[Leaf], nudges: Mapping[str, Nudge]) -> list[Leaf]:
    """The caller's nudges replace the declared ones, but do not widen their ranges."""

    def replaced(leaf: Leaf) -> Leaf:
        names = sorted(filter(leaf.is_part_of, nudges), key=len)
        return leaf._replace(nudge=narrowed(nudges[names[-1]], leaf)) if names else leaf

    return list(map(replaced, leaves))


def narrowed(nudge: Nudge, leaf: Leaf) -> Nudge:
    """A size stays above 0. It also keeps its scale, unless it gets a length on another."""
    low, high = max(nudge.low, leaf.low), min(nudge.high, leaf.high)
    return Nudge(nudge.length, low, high, nudge.log or (leaf.is_size and nudge.length is None))


def algorithm_leaves(algorithm: AnyAlgorithm) -> list[Leaf]:
    """Named as a study's columns are: "inertia.start", or "Collisions.radius" for a control's."""
    leaves = list(_of_part(algorithm))
    short = [leaf.name.partition(".")[2] for leaf in leaves]
    return [
        leaf._replace(name=name, long_name=leaf.name) if short.count(name) == 1 else leaf
        for leaf, name in zip(leaves, short, strict=True)
    ]


def _of_part(part: Pytree) -> Iterator[Leaf]:
    nudges, fixed, values = nudges_of(part), static_fields(type(part)), part.stored_fields()
    for field in dataclasses.fields(part):  # type: ignore[arg-type]
        if field.name in fixed:
            continue
        for path, node in jax.tree.leaves_with_path(values[field.name], _is_part):
            name = f"{type(part).__name__}.{field.name}{jax.tree_util.keystr(path)}"
            if isinstance(node, Network):
                nudge = nudges.get(field.name, Nudge())
                yield from (Leaf(name + weight, nudge) for weight in node.skeleton.names)
            elif _is_part(node):
                yield from _of_part(node)
            else:
                yield Leaf(name, nudges.get(field.name))


def nudges_of(part: Pytree) -> dict[str, Nudge]:
    """For the fields that declare one. All those of our own parts do."""
    if not type(part).__module__.startswith("jaxswarm."):
        return declared_nudges(type(part))
    nudges = {name: Nudge(log=name in OUR_OTHER_SIZES) for name in vars(part)}
    for name, (low, high) in declared_ranges(part).items():
        nudges[name] = Nudge(None, low, high, log=low >= 0)
    return nudges


def _is_part(node: PyTree) -> bool:
    return isinstance(node, Pytree) and not isinstance(node, Schedule)


def problem_leaves(problem: Problem) -> list[Leaf]:
    """Such as "args[0]". A number for which the function declares a nudge has its plain name."""
    declared, leaves = declared_nudges(type(problem.hidden_fun)), []
    for path, _ in jax.tree.leaves_with_path(problem):
        name = jax.tree_util.keystr(path)[1:].removeprefix("hidden_")
        field = name.removeprefix("fun.")
        is_declared = field != name and field in declared
        leaves.append(Leaf(field, declared[field]) if is_declared else Leaf(name))
    return [leaf._replace(sigma=PROBLEM_SIGMA) for leaf in leaves]


def within_range(algorithm: AnyAlgorithm) -> AnyAlgorithm:
    values, structure = jax.tree.flatten(algorithm)
    pairs = zip(values, algorithm_leaves(algorithm), strict=True)
    return jax.tree.unflatten(
        structure, [jnp.clip(value, leaf.low, leaf.high) for value, leaf in pairs]
    )
