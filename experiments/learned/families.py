"""The functions of `learned_pso`. Those for testing were fixed before any training."""

import functools

import jax
import jax.numpy as jnp

import jaxswarm as js


def narrow_ellipsoid(x: jax.Array) -> jax.Array:
    return jnp.sum(jnp.logspace(0, 4, len(x)) * x * x)


SHIFTED, ROTATED = {"rotate": False}, {"rotate": True}
TRAINING = {
    "sphere": ("sphere", SHIFTED),
    "rotated narrow ellipsoid": (narrow_ellipsoid, ROTATED | {"bounds": (-5, 5)}),
    "rosenbrock": ("rosenbrock", SHIFTED | {"bounds": (-10, 10)}),
    "rastrigin": ("rastrigin", SHIFTED),
    "rotated rastrigin": ("rastrigin", ROTATED),
    "rotated ackley": ("ackley", ROTATED),
}
TESTING = {
    **{name: (name, SHIFTED) for name in ("schwefel", "schwefel_2_22", "noncontinuous_rastrigin")},
    **{
        f"rotated {name}": (name, ROTATED)
        for name in ("griewank", "weierstrass", "schwefel_1_2", "schwefel_2_21", "different_powers")
    },
}
BUDGETS = [(10, 200), (10, 800), (30, 200), (30, 700)]  # dimensions and steps, for training


def family(description: tuple, dim: int) -> functools.partial:
    function, options = description
    return functools.partial(js.benchmarks.instance, function, dim, **options)
