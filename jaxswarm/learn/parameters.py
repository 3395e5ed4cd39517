"""The parameters that `tune` learns, as one vector."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.algorithms import preset_name
from jaxswarm.algorithms.auto.editions import EDITION, in_edition
from jaxswarm.algorithms.auto.search import Search
from jaxswarm.algorithms.preset import PRESETS, RECIPES, registered
from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.networks import as_modules, as_networks, has_network, is_network
from jaxswarm.base.nudge import Nudge, declared_nudges
from jaxswarm.base.pytree import PyTree, is_number, static_fields
from jaxswarm.core.algorithm import Algorithm, AnyAlgorithm
from jaxswarm.core.interfaces import Motion, Part
from jaxswarm.core.schedule import Schedule
from jaxswarm.learn.leaves import SIGMA, Leaf, algorithm_leaves, narrowed

MOTION = ("inertia", "c1", "c2", "alpha", "beta", "c", "phi", "weights")
SIZES = ("particles", "slots", "archive", "doublings")  # of arrays
PROBED_FACTORS = 0.5, 2, 0.999  # the first that the algorithm allows shows what a keyword sets
MOST_TRIED = 64  # entries of a refused parameter that are tried one by one


class Axes(NamedTuple):
    """How each entry of the vector moves its number."""

    is_log: np.ndarray  # whether it scales the number, or else is added to it
    gain: np.ndarray  # the change in the number or its logarithm, for a change of 1
    low: np.ndarray  # of the number
    high: np.ndarray
    units: np.ndarray  # the change that counts as 1: more for a size that is far from 1

    @classmethod
    def along(cls, start: np.ndarray, nudge: Nudge) -> Self:
        is_log, ones = nudge.log & (start > 0), np.ones_like(start)
        low, high = ones * (max(nudge.low, 0) if nudge.log else nudge.low), ones * nudge.high
        if nudge.length is not None:
            return cls(is_log, ones * nudge.length / SIGMA, low, high, ones)
        gain = np.where(is_log, 1, np.maximum(np.abs(start), 1))
        units = np.maximum(np.abs(np.log(np.where(is_log, start, 1))), 1)
        return cls(is_log, gain, low, high, units)


@dataclasses.dataclass(frozen=True, eq=False)
class ParameterVector:
    """The vector is the change from the start, so 0 is the algorithm as given."""

    build: Callable[..., AnyAlgorithm]
    given: dict[str, Any]
    start: dict[str, PyTree]  # a part's parameters are named as in "Collisions.radius"
    nudges: dict[str, Nudge]  # for each of those
    edition: int = EDITION  # of `auto`
    guesses_sizes: bool = False  # as releases up to 0.3 did, whose checkpoints go on in that way

    @classmethod
    def of(
        cls, algorithm: Any, learn: str | Iterable[str] | None, nudges: Mapping[str, Nudge]
    ) -> "ParameterVector":
        build, given = _recipe(algorithm)
        listed = inspect.signature(build).parameters.values()
        values = {parameter.name: parameter.default for parameter in listed} | given
        usual, given = list(MOTION), given | {k: v for k, v in values.items() if parts_in(v)}
        declared = declared_nudges(build) if isinstance(build, type) else {}
        variables: list[str] = []
        for part in [part for value in given.values() for part in parts_in(value)]:
            prefix, structure = f"{type(part).__name__}.", static_fields(type(part))
            fields = {prefix + k: v for k, v in vars(part).items() if k not in structure}
            values |= fields
            declared |= {prefix + k: nudge for k, nudge in declared_nudges(type(part)).items()}
            usual += fields if isinstance(part, Motion) else []
            if has_network(dict(part.stored_fields())):  # a Linen module's variables lie beside it
                variables += [name for name, value in fields.items() if isinstance(value, dict)]
        fixed = static_fields(build) if isinstance(build, type) else SIZES
        values = {
            k: as_networks(as_networks(v, is_network)) for k, v in values.items() if k not in fixed
        }
        numbers = [name for name, value in values.items() if _is_learnable(value)]
        if learn is None:
            learn = (
                [name for name in numbers if has_network(values[name]) or name in variables]
                or [name for name in numbers if name in usual]
                or [name for name in numbers if not name.endswith("idle_steps")]
            )
        asked = [learn] if isinstance(learn, str) else learn
        names = [_spelt("parameter to learn", name, numbers) for name in asked]
        if not names:
            raise InputError("There is nothing to learn: name a number or a js.linear schedule.")
        if not isinstance(build(**given), Algorithm):
            raise InputError("algorithm must return one such as js.pso().")
        changed = {_spelt("name in nudges", name, names): nudge for name, nudge in nudges.items()}
        start = {name: _as_floats(values[name]) for name in names}
        plain = cls(build, given, start, dict.fromkeys(names, Nudge()))
        return plain._with_nudges(declared, changed)

    def _with_nudges(
        self, declared: Mapping[str, Nudge], asked: Mapping[str, Nudge]
    ) -> "ParameterVector":
        """Those of the parts' classes, as the caller changes them."""
        nudges = {}
        for name, start in self.start.items():
            nudge = declared.get(name) or (Nudge(SIGMA) if name in MOTION else self._probed(name))
            nudge = narrowed(asked[name], Leaf(name, nudge)) if name in asked else nudge
            Leaf(name, nudge).check(start if is_number(start) else _flat(start))
            nudges[name] = nudge or Nudge()
        return dataclasses.replace(self, nudges=nudges)

    def _probed(self, name: str) -> Nudge | None:
        """From the numbers of the algorithm that change with it. A size scales sizes alone."""
        if np.min(_flat(self.start[name])) <= 0:
            return None
        is_changed, gain = np.array(self.names) == name, self.axes.gain
        vectors = {f: is_changed * (f - 1) * self._numbers / gain for f in PROBED_FACTORS}
        factor = next((f for f, vector in vectors.items() if self._allows(vector)), None)
        if factor is None:
            return None
        before, after = self.algorithm(0 * gain), self.algorithm(vectors[factor])
        numbers = zip(
            algorithm_leaves(before), *map(jax.tree.leaves, (before, after)), strict=False
        )
        changes = [(leaf, old, new) for leaf, old, new in numbers if not np.array_equal(old, new)]
        if not changes or any(leaf.nudge is None for leaf, _, _ in changes):
            return None
        are_scaled = (
            leaf.is_size and np.allclose(new, factor * np.asarray(old), rtol=1e-4, atol=0)
            for leaf, old, new in changes
        )
        return Nudge(log=all(are_scaled))

    @functools.cached_property
    def names(self) -> list[str]:
        """The parameter behind each entry of the vector."""
        return [name for name, start in self.start.items() for _ in _flat(start)]

    @functools.cached_property
    def _numbers(self) -> np.ndarray:
        return _flat(list(self.start.values()))

    @functools.cached_property
    def axes(self) -> Axes:
        each = [
            Axes.along(_flat(leaf), _guessed(name, leaf) if self.guesses_sizes else nudge)
            for name, nudge in self.nudges.items()
            for leaf in jax.tree.leaves(self.start[name])
        ]
        return Axes(*map(np.concatenate, zip(*each, strict=True)))

    def parameters(self, vector: Any) -> dict[str, Any]:
        """Keywords for `build`. Known numbers have six digits, so that they can be typed."""
        is_known, axes, used = isinstance(vector, np.ndarray), self.axes, 0
        xp: Any = np if is_known else jnp
        dtype = float if is_known else vector.dtype
        start, change = self._numbers.astype(dtype), axes.gain.astype(dtype) * vector
        scaled = start * xp.exp(xp.where(axes.is_log, change, 0))
        numbers = xp.where(axes.is_log, scaled, start + change)
        numbers = xp.clip(numbers, axes.low.astype(dtype), axes.high.astype(dtype))

        def next_leaf(like: Any, is_weight: bool) -> Any:
            nonlocal used
            leaf = numbers[used : (used := used + np.size(like))].reshape(np.shape(like))
            if not is_known:
                return leaf
            return leaf.astype(like.dtype) if is_weight else _as_floats(np.char.mod("%.6g", leaf))

        learnt = {
            name: as_modules(
                jax.tree.map(functools.partial(next_leaf, is_weight=has_network(tree)), tree)
            )
            for name, tree in self.start.items()
        }

        def with_learnt(part: Any) -> Any:
            prefix = f"{type(part).__name__}."
            fields = {k.removeprefix(prefix): v for k, v in learnt.items() if k.startswith(prefix)}
            return dataclasses.replace(part, **fields) if fields else part

        given = {
            name: jax.tree.map(with_learnt, value, is_leaf=is_part) if parts_in(value) else value
            for name, value in self.given.items()
            if name not in learnt
        }
        return given | {name: value for name, value in learnt.items() if "." not in name}

    def algorithm(self, vector: Any) -> AnyAlgorithm:
        return in_edition(self.build(**self.parameters(vector)), self.edition)

    def moved(self, vector: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The changed vector within its ranges, but for the entries that the algorithm refuses."""
        wanted = np.clip(vector + change, *self._limits).astype(vector.dtype)
        if self._allows(wanted):
            return wanted
        for name in self.start:
            entries = np.flatnonzero(np.array(self.names) == name)
            for tried in [entries] if len(entries) > MOST_TRIED else entries:
                candidate = vector.copy()
                candidate[tried] = wanted[tried]
                vector = candidate if self._allows(candidate) else vector
        return vector

    @functools.cached_property
    def _limits(self) -> list[np.ndarray]:
        """Of the vector."""
        axes, start = self.axes, self._numbers
        with np.errstate(divide="ignore", invalid="ignore"):
            return [
                np.where(axes.is_log, np.log(end / start), end - start) / axes.gain
                for end in (axes.low, axes.high)
            ]

    def _allows(self, vector: np.ndarray) -> bool:
        try:
            self.algorithm(vector)
        except InputError:
            return False
        return True


def _guessed(name: str, start: np.ndarray) -> Nudge:
    is_added = name in MOTION or np.min(start) <= 0
    return Nudge(SIGMA) if is_added else Nudge(log=True)


def is_part(value: object) -> bool:
    return isinstance(value, Part | Search)


def parts_in(value: object) -> list[Any]:
    return list(filter(is_part, value if isinstance(value, list | tuple) else [value]))


def _flat(tree: PyTree) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)], dtype=float)


def _as_floats(tree: PyTree) -> PyTree:
    """A network keeps its precision."""
    if has_network(tree):
        return jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda a: np.asarray(a, float) if np.ndim(a) else float(a), tree)


def _spelt(kind: str, name: str, known: list[str]) -> str:
    """A part's parameter may be named without the part, if no other has that name."""
    short = [full.rpartition(".")[2] for full in known]
    pairs = zip(short, known, strict=True)
    spelling = {brief.lower(): full for brief, full in pairs if short.count(brief) == 1}
    spelling |= {full.lower(): full for full in known}
    return spelling[checks.choice(kind, name, spelling)]


def _recipe(algorithm: Any) -> tuple[Callable[..., Any], dict[str, Any]]:
    if not isinstance(algorithm, Algorithm):
        return registered(algorithm) if callable(algorithm) else PRESETS[preset_name(algorithm)], {}
    if not type(algorithm).__module__.startswith("jaxswarm."):
        return type(algorithm), {name: getattr(algorithm, name) for name in vars(algorithm)}
    if algorithm not in RECIPES:
        raise InputError(
            "tune needs an algorithm as a preset returns it, or a function that builds one."
        )
    build, args, kwargs = RECIPES[algorithm]
    return build, dict(inspect.signature(build).bind(*args, **kwargs).arguments)


def _is_learnable(value: object) -> bool:
    """A number, an array, a schedule, a network, or a pytree of arrays."""
    if isinstance(value, int | float):
        return not isinstance(value, bool)
    leaves = jax.tree.leaves(value)
    has_array = isinstance(value, Schedule) or any(map(np.ndim, filter(is_number, leaves)))
    is_numbers = bool(leaves) and all(map(is_number, leaves)) and not parts_in(value)
    return is_numbers and (has_array or has_network(value))
