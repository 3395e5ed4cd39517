"""Classic functions in 10 dimensions, with their optimum moved."""

import jax
import numpy as np

import jaxswarm as js

DIM = 10
FUNCTIONS = {"sphere": 100.0, "rastrigin": 5.12, "ackley": 30.0}


def moved(x: jax.Array, name: str, shift: jax.Array) -> jax.Array:
    return getattr(js.benchmarks, name)(x - shift)


def shifted(name: str, seed: int) -> js.Problem:
    reach = FUNCTIONS[name]
    shift = np.random.default_rng(seed).uniform(-0.5, 0.5, DIM) * reach
    return js.Problem(moved, (-reach, reach), DIM, args=(name, shift))
