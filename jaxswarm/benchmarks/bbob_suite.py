"""The 24 noiseless BBOB functions, through the package bbobax."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.pytree import Pytree, is_key, static
from jaxswarm.base.random import usual_generator
from jaxswarm.problem.problem import Problem

BBOB_BOUNDS = (-5.0, 5.0)


class Bbob(Pytree):
    """One instance of one function, with the optimum 0 at `instance.x_opt`."""

    number: int = static()
    instance: Any

    @jax.jit
    def __call__(self, x: jax.Array) -> jax.Array:
        definition = _definition(self.number, len(self.instance.x_opt))
        with _usual_settings(), jax.default_matmul_precision("highest"):
            return definition.evaluate(self.instance.key, x, self.instance).fitness


def bbob(number: int, dim: int = 10, instance: int | jax.Array = 1) -> Problem:
    """BBOB's function `number`, 1 to 24, on [-5, 5], with the optimum 0. Needs the extra `bbob`.

    `instance` seeds the shifts and rotations, which are not those of COCO's instances. It is a
    number, or a JAX key: under `vmap`, keys give each run an instance of its own.
    """
    return Problem(make_bbob(number, dim, instance), BBOB_BOUNDS, dim)


def make_bbob(number: int, dim: int, instance: int | jax.Array) -> Bbob:
    number, dim = checks.count("number", number, 1, 24), checks.count("dim", dim, 2, 2000)
    if is_key(instance):
        with _usual_settings():
            drawn = _definition(number, dim).sample(instance)
        return Bbob(number, drawn.replace(key=jax.random.key_data(drawn.key)))
    seed = np.array([number, checks.count("instance", instance, 0)], np.uint32)
    # Drawn in one precision, so that an instance is the same in both.
    with jax.enable_x64(), _usual_settings():
        return Bbob(number, jax.device_get(_definition(number, dim).sample(seed)))


@contextlib.contextmanager
def _usual_settings() -> Iterator[None]:
    """Those that bbobax is written for."""
    with (
        usual_generator(),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


@functools.cache
def _definition(number: int, dim: int) -> Any:
    try:
        import bbobax
    except ImportError:
        raise InputError('BBOB needs bbobax: in a clone, run pip install ".[bbob]".') from None
    return list(bbobax.BBOB_PROBLEMS.values())[number - 1](num_dims=dim)
