"""The 20 problems of the CEC-2013 suite for niching (Li, Engelbrecht and Epitropakis)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.elementary import cos_turns, sin_pi, sin_pi_squared
from jaxswarm.base.pytree import static
from jaxswarm.benchmarks.cec import formulas
from jaxswarm.benchmarks.cec.data import SOURCES, Folder, checked_instance
from jaxswarm.benchmarks.cec.function import CecFunction
from jaxswarm.benchmarks.classic import griewank, rastrigin, sphere
from jaxswarm.problem.problem import Problem

NAME = "cec2013_niching"
HEIGHT = 2000  # of a composition's components
CENTRES, CENTRE_LINE = 10, 100  # the shape of optima.dat

Formula = Callable[[jax.Array], jax.Array]


def _trap(x: jax.Array) -> jax.Array:
    places = np.array([0, 2.5, 5, 7.5, 12.5, 17.5, 22.5, 27.5, 30], x.dtype)
    heights = np.array([200, 0, 160, 0, 140, 0, 160, 0, 200], x.dtype)
    return jnp.interp(x[..., 0], places, heights)


def _equal_peaks(x: jax.Array) -> jax.Array:
    return sin_pi_squared(5 * x[..., 0]) ** 3


def _uneven_peaks(x: jax.Array) -> jax.Array:
    envelope = jnp.exp(-2 * math.log(2) * ((x[..., 0] - 0.08) / 0.854) ** 2)
    return envelope * _equal_peaks(x**0.75 - 0.05)


def _himmelblau(point: jax.Array) -> jax.Array:
    x, y = point[..., 0], point[..., 1]
    return 200 - (x**2 + y - 11) ** 2 - (x + y**2 - 7) ** 2


def _camel(point: jax.Array) -> jax.Array:
    x, y = point[..., 0], point[..., 1]
    return -((4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + (4 * y**2 - 4) * y**2)


def _shubert(x: jax.Array) -> jax.Array:
    sums = sum(j * cos_turns(((j + 1) * x + j) / (2 * math.pi)) for j in range(1, 6))
    return -jnp.prod(sums, axis=-1)


def _vincent(x: jax.Array) -> jax.Array:
    return jnp.mean(sin_pi(10 / math.pi * jnp.log(x)), axis=-1)


def _egg_box(x: jax.Array) -> jax.Array:
    return -(20 + 9 * cos_turns(3 * x[..., 0]) + 9 * cos_turns(4 * x[..., 1]))


class Composition(NamedTuple):
    name: str
    formulas: tuple[Formula, ...]  # each makes two components
    stretches: tuple[float, ...]
    reaches: tuple[float, ...]
    is_rotated: bool


_ripples, _valley = formulas.weierstrass, formulas.griewank_rosenbrock
CF1 = Composition("CF1", (griewank, _ripples, sphere), (1, 1, 8, 8, 0.2, 0.2), (1,) * 6, False)
CF2 = Composition(
    "CF2",
    (rastrigin, _ripples, griewank, sphere),
    stretches=(1, 1, 10, 10, 1 / 10, 1 / 10, 1 / 7, 1 / 7),
    reaches=(1,) * 8,
    is_rotated=False,
)
CF3 = Composition(
    "CF3",
    (_valley, _ripples, griewank),
    stretches=(1 / 4, 1 / 10, 2, 1, 2, 5),
    reaches=(1, 1, 2, 2, 2, 2),
    is_rotated=True,
)
CF4 = Composition(
    "CF4",
    (rastrigin, _valley, _ripples, griewank),
    stretches=(4, 1, 4, 1, 1 / 10, 1 / 5, 1 / 10, 1 / 40),
    reaches=(1, 1, 1, 1, 1, 2, 2, 2),
    is_rotated=True,
)


class Rules(NamedTuple):
    """Of one problem. An algorithm may know only the dimension, the bounds and the budget."""

    formula: Formula | Composition
    dim: int
    bounds: tuple[float, float] | tuple[tuple[float, float], ...]
    budget: int
    highest: float
    optima: int  # how many
    radius: float  # within which two points count as one


def _composed(composition: Composition, dim: int) -> Rules:
    budget = 200_000 if dim == 2 else 400_000
    return Rules(composition, dim, (-5, 5), budget, 0, len(composition.stretches), 0.01)


RULES = (
    Rules(_trap, 1, (0, 30), 50_000, 200, 2, 0.01),
    Rules(_equal_peaks, 1, (0, 1), 50_000, 1, 5, 0.01),
    Rules(_uneven_peaks, 1, (0, 1), 50_000, 1, 1, 0.01),
    Rules(_himmelblau, 2, (-6, 6), 50_000, 200, 4, 0.01),
    Rules(_camel, 2, ((-1.9, 1.9), (-1.1, 1.1)), 50_000, 1.031628453489877, 2, 0.5),
    Rules(_shubert, 2, (-10, 10), 200_000, 186.7309088310239, 18, 0.5),
    Rules(_vincent, 2, (0.25, 10), 200_000, 1, 36, 0.2),
    Rules(_shubert, 3, (-10, 10), 400_000, 2709.093505572820, 81, 0.5),
    Rules(_vincent, 3, (0.25, 10), 400_000, 1, 216, 0.2),
    Rules(_egg_box, 2, (0, 1), 200_000, -2, 12, 0.01),
    *(_composed(composition, 2) for composition in (CF1, CF2, CF3)),
    *(_composed(composition, dim) for dim in (3, 5, 10) for composition in (CF3, CF4)),
    _composed(CF4, 20),
)


class NichingFunction(CecFunction):
    """A composition has a centre in `shifts` for each component, and a matrix.

    The other functions have one of each, which in an unofficial instance mirror the box and
    exchange its axes.
    """

    gives_error: bool = static(default=False)  # the distance below the highest value

    @property
    def rules(self) -> Rules:
        return RULES[self.number - 1]

    def _error(self, x: jax.Array) -> jax.Array:
        formula = self.rules.formula
        if isinstance(formula, Composition):
            value = self._blended(formula, x)
        else:
            turned = formulas.rotate(self.matrices[0], x)
            value = formula(turned + jnp.broadcast_to(self.shifts[0], x.shape))
        return self.rules.highest - value if self.gives_error else value

    def _blended(self, composition: Composition, x: jax.Array) -> jax.Array:
        shape = (*x.shape[:-1], *self.shifts.shape)
        offsets = x[..., None, :] - jnp.broadcast_to(self.shifts, shape)
        values = self._components(composition, offsets)
        units = self._components(composition, jnp.full_like(self.shifts, 5))
        widths = formulas.each(2 * x.shape[-1] * np.square(composition.reaches), values)
        weights = jnp.exp(-jnp.sum(offsets**2, axis=-1) / widths)
        largest = jnp.max(weights, axis=-1, keepdims=True)
        weights = jnp.where(weights == largest, weights, weights * (1 - largest**10))
        weights = jnp.where(largest > 0, weights, 1)
        scaled = values / jnp.broadcast_to(units, values.shape)
        return -HEIGHT * jnp.sum(weights * scaled, axis=-1) / jnp.sum(weights, axis=-1)

    def _components(self, composition: Composition, offsets: jax.Array) -> jax.Array:
        """Each one's value, from a row of offsets for each."""
        z = offsets / formulas.each(np.array(composition.stretches)[:, None], offsets)
        if composition.is_rotated:
            z = jnp.einsum("...ij,ijk->...ik", z, self.matrices, precision="highest")
        pairs = enumerate(composition.formulas)
        return jnp.concatenate([g(z[..., 2 * at : 2 * at + 2, :]) for at, g in pairs], axis=-1)


def cec2013_niching(
    number: int, data: Folder | None = None, instance: int | None = None
) -> Problem:
    """Problem `number`, 1 to 20, of the CEC-2013 suite for niching. It is maximised.

    `fun.rules` has its `budget`, its `highest` value and its number of `optima`. The problems from
    11 on need the organisers' `data`, or else an unofficial `instance`. That has new centres and
    rotations, or for the first ten problems a mirrored box.

    >>> import jaxswarm as js
    >>> problem = js.benchmarks.cec2013_niching(4)
    >>> float(problem.fun([3, 2])), problem.fun.rules.optima
    (200.0, 4)
    """
    fun = make_function(number, None, data, instance)
    return Problem(fun, fun.rules.bounds, fun.rules.dim, maximize=True)


def make_function(
    number: int, dim: int | None, data: Folder | None, instance: int | None
) -> NichingFunction:
    rules = RULES[checks.count("number", number, 1, len(RULES)) - 1]
    if dim not in (None, rules.dim):
        raise InputError(f"{NAME}_f{number} has dim {rules.dim}, not {dim}.")
    if (instance := checked_instance(instance, data)) is None:
        return NichingFunction(int(number), *_official(rules, data), optimum=0.0)
    # NumPy promises that this generator's numbers never change, which stored studies need.
    return NichingFunction(
        int(number), *_seeded(rules, np.random.RandomState([instance, number])), 0.0
    )


def _official(rules: Rules, data: Folder | None) -> tuple[np.ndarray, np.ndarray]:
    composition, dim, count = rules.formula, rules.dim, rules.optima
    if not isinstance(composition, Composition):
        return np.zeros((1, dim)), np.eye(dim)[None]
    files = SOURCES[NAME].files(dim, data)
    centres = files.numbers("optima.dat", CENTRES * CENTRE_LINE).reshape(CENTRES, -1)[:count, :dim]
    if not composition.is_rotated:
        return centres, np.zeros((count, 0, 0))
    matrices = files.numbers(f"{composition.name}_M_D{dim}.dat", CENTRES * dim * dim)
    return centres, matrices.reshape(CENTRES, dim, dim)[:count]


def _seeded(rules: Rules, random: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
    """Centres that are uniform in the box and orthogonal matrices, as the organisers' are."""
    composition, dim, count = rules.formula, rules.dim, rules.optima
    if not isinstance(composition, Composition):
        axes = random.permutation(dim) if np.ndim(rules.bounds) == 1 else np.arange(dim)
        mirror = np.eye(dim)[axes] * random.choice([-1, 1], dim)
        middle = np.broadcast_to(np.mean(rules.bounds, axis=-1), dim)
        return (middle - mirror @ middle)[None], mirror[None]
    centres = random.uniform(-5, 5, (count, dim))
    if not composition.is_rotated:
        return centres, np.zeros((count, 0, 0))
    return centres, np.linalg.qr(random.normal(size=(count, dim, dim)))[0]
