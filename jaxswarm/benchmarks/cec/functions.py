"""The 28 functions of CEC-2013, from their base functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Pytree, is_traced, static
from jaxswarm.benchmarks.cec import bases as g
from jaxswarm.benchmarks.cec.data import Folder, official_data, seeded_data
from jaxswarm.problem.problem import Problem

BOUNDS = (-100.0, 100.0)


class Recipe(NamedTuple):
    """One base function, or a composition of several with their reaches and scales."""

    bases: tuple[Callable[..., jax.Array], ...]
    rotated: bool = True
    sigmas: tuple[float, ...] = ()
    scales: tuple[float, ...] = ()


_SINGLE = (
    *(g.sphere, g.elliptic, g.bent_cigar, g.discus, g.different_powers),
    *(g.rosenbrock, g.schaffer_f7, g.ackley, g.weierstrass, g.griewank),
    *(g.rastrigin, g.rastrigin, g.step_rastrigin, g.schwefel, g.schwefel),
    *(g.katsuura, g.lunacek, g.lunacek, g.griewank_rosenbrock, g.schaffer_f6),
)
_UNROTATED = (1, 5, 11, 14, 17, 19)
_RISING, _MIXED = (10, 20, 30, 40, 50), (g.schwefel, g.rastrigin, g.weierstrass)

RECIPES = {
    number: Recipe((base,), number not in _UNROTATED) for number, base in enumerate(_SINGLE, 1)
} | {
    21: Recipe(
        (g.rosenbrock, g.different_powers, g.bent_cigar, g.discus, g.sphere),
        sigmas=_RISING,
        scales=(1, 1e-6, 1e-26, 1e-6, 0.1),
    ),
    22: Recipe((g.schwefel,) * 3, rotated=False, sigmas=(20,) * 3, scales=(1,) * 3),
    23: Recipe((g.schwefel,) * 3, sigmas=(20,) * 3, scales=(1,) * 3),
    24: Recipe(_MIXED, sigmas=(20,) * 3, scales=(0.25, 1, 2.5)),
    25: Recipe(_MIXED, sigmas=(10, 30, 50), scales=(0.25, 1, 2.5)),
    26: Recipe(
        (g.schwefel, g.rastrigin, g.elliptic, g.weierstrass, g.griewank),
        sigmas=(10,) * 5,
        scales=(0.25, 1, 1e-7, 2.5, 10),
    ),
    27: Recipe(
        (g.griewank, g.rastrigin, g.schwefel, g.weierstrass, g.sphere),
        sigmas=(10, 10, 10, 20, 20),
        scales=(100, 10, 2.5, 25, 0.1),
    ),
    28: Recipe(
        (g.griewank_rosenbrock, g.schaffer_f7, g.schwefel, g.schaffer_f6, g.sphere),
        sigmas=_RISING,
        scales=(2.5, 2.5e-3, 2.5, 5e-4, 0.1),
    ),
}


class Cec2013(Pytree):
    """One function with its data. It takes one point, or points along the last axis."""

    number: int = static()
    shifts: Any
    matrices: Any
    optimum: Any  # added to the error

    def __call__(self, x: Any) -> Any:
        if np.shape(x)[-1:] != self.shifts.shape[1:]:
            raise InputError(f"x must have {self.shifts.shape[1]} coordinates, not {np.shape(x)}.")
        if is_traced((x, self)) or jax.config.read("jax_enable_x64"):
            return self._value(jnp.asarray(x))
        with jax.enable_x64():  # single precision cannot resolve errors beside the optimum's value
            return np.asarray(self._value(np.asarray(x, float)))[()]

    @jax.jit
    def _value(self, x: jax.Array) -> jax.Array:
        x = x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float)
        data = jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(x.dtype), self)
        recipe = RECIPES[self.number]
        offsets, errors = [], []
        for k, base in enumerate(recipe.bases):
            shift = jnp.broadcast_to(data.shifts[k], x.shape)
            d = jnp.where(shift < 0, shift - x, x - shift) if base is g.lunacek else x - shift
            rotations = data.matrices[k : k + 2] if recipe.rotated else (None, None)
            offsets.append(d)
            errors.append(base(d, *rotations))
        return data.optimum + (_blend(recipe, offsets, errors) if recipe.sigmas else errors[0])


def _blend(recipe: Recipe, offsets: list[jax.Array], errors: list[jax.Array]) -> jax.Array:
    """A weighted mean in which each component prevails near its own optimum."""
    weights, values = [], []
    for k, (d, error) in enumerate(zip(offsets, errors, strict=True)):
        squared = jnp.sum(d * d, axis=-1)
        away = jnp.where(squared > 0, squared, 1)
        weight = jnp.exp(-away / (2 * d.shape[-1] * recipe.sigmas[k] ** 2)) / jnp.sqrt(away)
        weights.append(jnp.where(squared > 0, weight, 1e30))
        values.append(recipe.scales[k] * error + 100 * k)
    stacked = jnp.stack(weights)
    stacked = jnp.where(jnp.all(stacked == 0, axis=0, keepdims=True), 1, stacked)
    return jnp.sum(stacked / jnp.sum(stacked, axis=0, keepdims=True) * jnp.stack(values), axis=0)


def cec2013(
    number: int, dim: int = 30, data: Folder | None = None, instance: int | None = None
) -> Problem:
    """CEC-2013's function `number`, 1 to 28, on [-100, 100]. Its `fun` includes the optimum F*.

    Run it in float64: F3 overflows single precision, which also cannot resolve small errors.

    Args:
        data: the organisers' folder or zip. By default the variable JAXSWARM_CEC2013, or else
            what `jaxswarm data cec2013` has downloaded.
        instance: a seed for shifts and rotations of our own, in place of the organisers'. These
            need no data and have any dimension, but are unofficial: do not compare their results
            with published ones.

    >>> import jaxswarm as js
    >>> fun = js.benchmarks.cec2013(11, dim=5, instance=1).fun
    >>> float(fun(fun.shifts[0]))
    -400.0
    """
    return Problem(make_function(number, dim, data, instance), BOUNDS, dim)


def make_function(number: int, dim: int, data: Folder | None, instance: int | None) -> Cec2013:
    number, dim = checks.count("number", number, 1, 28), checks.count("dim", dim, 2, 2000)
    if instance is None:
        shifts, matrices = official_data(dim, data)
    elif data is None:
        shifts, matrices = seeded_data(dim, checks.count("instance", instance, 0))
    else:
        raise InputError("Give data= for the official functions or instance= for ours, not both.")
    used = len(RECIPES[number].bases)
    optimum = 100.0 * (number - 15 if number < 15 else number - 14)
    return Cec2013(number, shifts[:used], matrices[: used + 1], optimum)
