"""The 28 functions of CEC-2013, from their base functions."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.benchmarks.cec import bases2013 as g
from jaxswarm.benchmarks.cec.data import SOURCES, Folder, checked_instance
from jaxswarm.benchmarks.cec.formulas import blend
from jaxswarm.benchmarks.cec.function import BOUNDS, CecFunction
from jaxswarm.problem.problem import Problem

SHIFTS, MATRICES = 5, 6  # the most that any function uses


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

OPTIMA = [100.0 * step for step in range(-14, 15) if step]


class Cec2013(CecFunction):
    def _error(self, x: jax.Array) -> jax.Array:
        recipe = RECIPES[self.number]
        offsets, errors = [], []
        for k, base in enumerate(recipe.bases):
            shift = jnp.broadcast_to(self.shifts[k], x.shape)
            d = jnp.where(shift < 0, shift - x, x - shift) if base is g.lunacek else x - shift
            rotations = self.matrices[k : k + 2] if recipe.rotated else (None, None)
            offsets.append(d)
            errors.append(base(d, *rotations))
        if not recipe.sigmas:
            return errors[0]
        values = [recipe.scales[k] * error + 100 * k for k, error in enumerate(errors)]
        return blend(offsets, recipe.sigmas, values)


def cec2013(
    number: int, dim: int = 30, data: Folder | None = None, instance: int | None = None
) -> Problem:
    """CEC-2013's function `number`, 1 to 28, on [-100, 100]. Its `fun` includes the optimum F*.

    Run it in float64: F3 overflows single precision, which also cannot resolve small errors.
    Called outside any JAX transformation, `fun` always computes in float64.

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
    instance = checked_instance(instance, data)
    shifts, matrices = _official(dim, data) if instance is None else _seeded(dim, instance)
    used = len(RECIPES[number].bases)
    return Cec2013(number, shifts[:used], matrices[: used + 1], OPTIMA[number - 1])


def _official(dim: int, data: Folder | None) -> tuple[np.ndarray, np.ndarray]:
    files, name = SOURCES["cec2013"].files(dim, data), f"M_D{dim}.txt"
    # Each file is one flat sequence: a shift is the next `dim` numbers, not the next line.
    shifts = files.numbers("shift_data.txt", 1000)[: SHIFTS * dim].reshape(SHIFTS, dim)
    matrices = files.numbers(name, 10 * dim * dim).reshape(10, dim, dim)[:MATRICES]
    if not np.allclose(matrices @ matrices.transpose(0, 2, 1), np.eye(dim), atol=1e-9):
        raise InputError(f"{name} in {files.path} is damaged: its matrices are no rotations.")
    return shifts, matrices


@functools.lru_cache(maxsize=16)
def _seeded(dim: int, instance: int) -> tuple[np.ndarray, np.ndarray]:
    """Shifts uniform on (-80, 80), and uniformly random orthogonal matrices."""
    random = np.random.RandomState([instance, dim])  # the one NumPy stream that never changes
    shifts = random.uniform(-80, 80, (SHIFTS, dim))
    q, r = np.linalg.qr(random.standard_normal((MATRICES, dim, dim)))
    return shifts, q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None, :]
