"""A function with its minimum moved and its axes turned, so that no bias can find it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Pytree, is_key, is_traced
from jaxswarm.base.random import split
from jaxswarm.benchmarks.classic import CLASSIC, MINIMA
from jaxswarm.problem.bounds import as_box, as_numbers
from jaxswarm.problem.box import Box
from jaxswarm.problem.problem import Problem

MARGIN = 0.1  # of each width, between a shifted minimum and the walls
MOST_ROTATED = 5000  # dimensions


class Instance(Pytree):
    """`fun(rotation @ (x - minimizer) + original)`, for one point or for rows of points."""

    minimizer: Any
    rotation: Any  # None if it is not rotated
    original: Any  # where `fun` itself has its minimum
    fun: Any

    def __call__(self, x: Any, *args: Any) -> Any:
        xp: Any = jnp if isinstance(x, jax.Array) else np  # a host objective gets NumPy's arrays
        x = xp.asarray(x, None if xp.asarray(x).dtype.kind == "f" else float)
        minimizer, original = (
            xp.broadcast_to(xp.asarray(point, x.dtype), x.shape)
            for point in (self.minimizer, self.original)
        )
        offset = x - minimizer
        if self.rotation is not None:
            with jax.default_matmul_precision("highest"):
                offset = offset @ xp.asarray(self.rotation, x.dtype).T
        return self.fun(offset + original, *args)


def instance(
    function: str | Callable[..., Any],
    dim: int,
    seed: int | jax.Array = 1,
    *,
    shift: bool = True,
    rotate: bool = True,
    bounds: Any = None,
    minimizer: Any = None,
    args: Any = (),
) -> Problem:
    """A shifted and rotated function. Its lowest value is unchanged, and lies at `fun.minimizer`.

    Args:
        function: one of `js.benchmarks`, its name, or your own.
        seed: a number, or a JAX key. Under `vmap`, keys give each run an instance of its own.
        shift: move the minimum to a uniform point in the middle 80% of each coordinate's range.
        rotate: turn the function about its minimum, uniformly at random.
        bounds, minimizer: the box, and where the function has its minimum. Those of ours are
            known. Yours needs bounds, and is taken to have its minimum at the origin.
        args: passed on to the function.

    >>> import jaxswarm as js
    >>> problem = js.benchmarks.instance("rosenbrock", dim=5, seed=3)
    >>> float(problem.fun(problem.fun.minimizer))
    0.0
    """
    if isinstance(function, str):
        function = CLASSIC[checks.choice("function", function, CLASSIC)].fun
    if not callable(function):
        raise InputError(f"function must be a function or the name of one, not {function!r}.")
    usual = next((own.bounds for own in CLASSIC.values() if own.fun is function), None)
    if (bounds := usual if bounds is None else bounds) is None:
        raise InputError("Your own function needs bounds, such as bounds=(-5, 5).")
    box = as_box("bounds", bounds, checks.count("dim", dim), np.dtype(float))
    return Problem(make_instance(function, box, seed, shift, rotate, minimizer), box, dim, args)


def make_instance(
    fun: Any, box: Box, seed: Any, shift: Any, rotate: Any, original: Any
) -> Instance:
    dim, shift, rotate = len(box.lower), checks.flag("shift", shift), checks.flag("rotate", rotate)
    if original is None:
        original = next((at for name, at in MINIMA.items() if CLASSIC[name].fun is fun), 0.0)
    original = as_numbers("minimizer", original, "a number, or one for each coordinate")
    if original.shape not in ((), (dim,)) or not (
        is_traced(original) or np.isfinite(original).all()
    ):
        raise InputError(f"minimizer must be one finite number, or {dim} of them.")
    if rotate and dim > MOST_ROTATED:
        raise InputError(f"A function can be rotated in at most {MOST_ROTATED:,} dimensions.")
    fractions, rotation = random_place(seed, dim, rotate)
    shifted = box.lower + (MARGIN + (1 - 2 * MARGIN) * fractions) * (box.upper - box.lower)
    original = original + np.zeros(dim)
    return Instance(shifted if shift else original + 0, rotation, original, fun)


def random_place(seed: Any, dim: int, rotate: bool) -> tuple[Any, Any]:
    if is_key(seed) or getattr(seed, "shape", ()) == (2,):
        first, second = split(seed, 2)
        rotation = jax.random.orthogonal(second, dim) if rotate else None
        return jax.random.uniform(first, (dim,)), rotation
    # NumPy promises that this generator's numbers never change, which stored studies need.
    random = np.random.RandomState([checks.count("instance", seed, 0), dim])
    fractions = random.uniform(size=dim)
    if not rotate:
        return fractions, None
    basis, triangle = np.linalg.qr(random.normal(size=(dim, dim)))
    return fractions, basis * np.sign(np.diag(triangle))
