"""The test problems with several objectives: ZDT (Zitzler et al. 2000) and DTLZ (Deb et al. 2002).

The first variables say where along the front a point is. The others say how far from it.
"""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.elementary import sin_pi, sin_pi_squared
from jaxswarm.base.pytree import PyTree, Pytree, static
from jaxswarm.benchmarks.instances import MARGIN
from jaxswarm.problem.problem import Problem

# The usual number of the variables of distance, and the value at which each is best.
DISTANCES = {
    **dict.fromkeys(["zdt1", "zdt2", "zdt3"], (29, 0.0)),
    **dict.fromkeys(["zdt4", "zdt6"], (9, 0.0)),
    "dtlz1": (5, 0.5),
    **dict.fromkeys(["dtlz2", "dtlz3", "dtlz4", "dtlz5"], (10, 0.5)),
    "dtlz6": (10, 0.0),
    "dtlz7": (20, 0.0),
}
FRONT_POINTS = 10_000  # about so many are tried for a true front


class SeveralObjectives(Pytree):
    """One such function. It takes one point, or points along the last axis."""

    name: str = static()
    count: int = static()
    best: PyTree  # the values of the variables of distance on the front

    @property
    def bounds(self) -> list[tuple[float, float]]:
        distance = (-5.0, 5.0) if self.name == "zdt4" else (0.0, 1.0)
        return [(0.0, 1.0)] * (self.count - 1) + [distance] * len(self.best)

    def __call__(self, x: ArrayLike) -> jax.Array:
        x = jnp.asarray(x)
        return self._values(x if jnp.issubdtype(x.dtype, jnp.floating) else x.astype(float))

    def front(self) -> np.ndarray:
        """The values of many points of the true front, one in each row."""
        if self.name in ("dtlz5", "dtlz6") and self.count > 3:
            raise InputError(
                f"Beyond three objectives, the true front of {self.name} is not known: it is more "
                "than the curve that was meant. Score it by its hypervolume."
            )
        return self.front_for_scale()

    def front_for_scale(self, on_a_grid: bool = False) -> np.ndarray:
        """The true front or, where that is not known, the curve that is part of it.

        Up to jaxswarm 0.3, that of DTLZ7 was always found `on_a_grid`.
        """
        return _true_front(self.name, self.count, on_a_grid).copy()

    @jax.jit
    def _values(self, x: jax.Array) -> jax.Array:
        place, rest = x[..., : self.count - 1], x[..., self.count - 1 :]
        gap = jnp.abs(rest - jnp.broadcast_to(jnp.asarray(self.best, x.dtype), rest.shape))
        formula = _zdt if self.name.startswith("zdt") else _dtlz
        return formula(int(self.name[-1]), place, gap)


def _zdt(number: int, place: jax.Array, gap: jax.Array) -> jax.Array:
    first = place[..., 0]
    g = 1 + 9 * jnp.mean(gap, axis=-1)
    if number == 4:
        g = 1 + jnp.sum(gap**2 + 20 * sin_pi_squared(2 * gap), axis=-1)
    if number == 6:
        first = 1 - jnp.exp(-4 * first) * sin_pi_squared(6 * first) ** 3
        g = 1 + 9 * jnp.mean(gap, axis=-1) ** 0.25
    shape = 1 - ((first / g) ** 2 if number in (2, 6) else jnp.sqrt(first / g))
    if number == 3:
        shape -= first / g * sin_pi(10 * first)
    return jnp.stack([first, g * shape], axis=-1)


def _dtlz(number: int, place: jax.Array, gap: jax.Array) -> jax.Array:
    if number == 7:
        height = 2 + 9 * jnp.mean(gap, axis=-1, keepdims=True)
        waves = jnp.sum(place * (1 + sin_pi(3 * place)), axis=-1, keepdims=True)
        return jnp.concatenate([place, height * (place.shape[-1] + 1) - waves], axis=-1)
    terms = gap**0.1 if number == 6 else gap**2
    if number in (1, 3):
        terms = 100 * (terms + 2 * sin_pi_squared(10 * gap))
    g = jnp.sum(terms, axis=-1, keepdims=True)
    if number == 1:
        return (1 + g) / 2 * _products(place, 1 - place)
    if number == 4:
        place = place**100
    if number in (5, 6):
        narrowed = (1 + 2 * g * place[..., 1:]) / (2 + 2 * g)
        place = jnp.concatenate([place[..., :1], narrowed], axis=-1)
    return (1 + g) * _products(sin_pi((1 - place) / 2), sin_pi(place / 2))


def _products(kept: jax.Array, left: jax.Array) -> jax.Array:
    """The first objective has all of `kept`. Each next one has one less, and one of `left`."""
    one = jnp.ones_like(kept[..., :1])
    heads = jnp.concatenate([one, jnp.cumprod(kept, axis=-1)], axis=-1)
    return (heads * jnp.concatenate([left, one], axis=-1))[..., ::-1]


@functools.cache
def _true_front(name: str, count: int, on_a_grid: bool) -> np.ndarray:
    import moocore

    if name in ("dtlz1", "dtlz2", "dtlz3", "dtlz4"):
        plane = _simplex(count)
        return plane / 2 if name == "dtlz1" else plane / np.linalg.norm(plane, axis=1)[:, None]
    free = count - 1 if name == "dtlz7" else 1  # the other fronts are curves
    axis = np.linspace(0, 1, max(round(FRONT_POINTS ** (1 / free)), 2))
    places = (
        np.array(list(itertools.product(axis, repeat=free)))
        if free < 3 or on_a_grid
        else _patches(free)
    )
    x = np.pad(places, ((0, 0), (0, count - free)))
    with jax.enable_x64(), jax.ensure_compile_time_eval():
        values = np.asarray(SeveralObjectives(name, count, np.zeros(1))(x))
    return values[moocore.is_nondominated(values)]


def _patches(free: int) -> np.ndarray:
    """Places on the front of DTLZ7, for which a grid would be too coarse, and its two ends."""
    axis = np.linspace(0, 1, 10 * FRONT_POINTS + 1)
    waves = axis * (1 + np.sin(3 * np.pi * axis))
    best = axis[waves == np.maximum.accumulate(waves)]  # no lower place has a higher wave
    drawn = np.random.RandomState(0).choice(best, (FRONT_POINTS, free))
    return np.vstack([drawn, np.full(free, best[0]), np.full(free, best[-1])])


def _simplex(count: int) -> np.ndarray:
    """An even lattice of points whose coordinates sum to 1."""
    parts = 1
    while math.comb(parts + count, count - 1) <= FRONT_POINTS:
        parts += 1
    bars = np.array(list(itertools.combinations(range(parts + count - 1), count - 1)))
    return (np.diff(bars, prepend=-1, append=parts + count - 1) - 1) / parts


def make_function(
    name: str, dim: int | None, objectives: int | None, instance: int | None
) -> SeveralObjectives:
    if name not in DISTANCES:
        raise InputError(f"There is no {name}. ZDT has 1 to 4 and 6, and DTLZ has 1 to 7.")
    if name.startswith("zdt") and objectives not in (None, 2):
        raise InputError(f"{name} has 2 objectives, not {objectives}.")
    usual_count = 2 if name.startswith("zdt") else 3
    count = checks.count("objectives", usual_count if objectives is None else objectives, 2, 15)
    distances, best = DISTANCES[name]
    if dim is not None:
        distances = checks.count("dim", dim, count) - (count - 1)
    function = SeveralObjectives(name, count, np.full(distances, best))
    if instance is None:
        return function
    # NumPy promises that this generator's numbers never change, which stored studies need.
    random = np.random.RandomState([checks.count("instance", instance, 0), distances])
    low, high = function.bounds[-1]
    shares = random.uniform(MARGIN, 1 - MARGIN, distances)
    return function.replace(best=low + shares * (high - low))


def zdt(number: int, dim: int | None = None, instance: int | None = None) -> Problem:
    """ZDT 1, 2, 3, 4 or 6, with two objectives. `fun.front()` gives points of the true front.

    With an `instance`, the best values of all variables but the first are shifted, from the wall or
    the centre to random places. The front stays the same. In a study, `shift = true` does that.

    `dim` is 30 by default, or 10 for ZDT4 and ZDT6.

    >>> import jaxswarm as js
    >>> js.benchmarks.zdt(1, dim=3).fun([0.25, 0, 0]).tolist()
    [0.25, 0.5]
    """
    function = make_function(f"zdt{number}", dim, 2, instance)
    return Problem(function, function.bounds, objectives=2)


def dtlz(
    number: int, objectives: int = 3, dim: int | None = None, instance: int | None = None
) -> Problem:
    """DTLZ 1 to 7, with up to 15 objectives. It is used as `zdt` is.

    By default `dim` is the number of objectives plus 9, but plus 4 for DTLZ1 and 19 for DTLZ7.

    Beyond three objectives, the true fronts of DTLZ5 and DTLZ6 are not known. `fun.front()` is then
    refused, and a study scales their hypervolume by the curve that is part of the front.
    """
    function = make_function(f"dtlz{number}", dim, objectives, instance)
    return Problem(function, function.bounds, objectives=objectives)
