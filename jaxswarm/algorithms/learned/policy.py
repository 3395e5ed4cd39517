"""The network of `neural_pso`: what it sees, and what it decides."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.base.tracing.hints import materialize


class Observations(NamedTuple):
    """Each is about -1 to 1. None depends on the box's scale or the objective's scale or offset."""

    progress: jax.Array
    ending: jax.Array  # near 0 until the last fifth of the budget
    restarts: jax.Array
    is_first: jax.Array  # no restart yet
    population: jax.Array
    size: jax.Array  # of the cloud, in box widths
    drift: jax.Array  # how steadily its centre moves one way
    bowl: jax.Array  # how much better the points near its centre are than those far out
    success: jax.Array  # how often a step beats the best of this flight
    stall: jax.Array
    gap: jax.Array  # from the sample's costs to the best known, by their spread
    leads: jax.Array  # this flight has the best known point
    is_unpolished: jax.Array  # a jump found that point, and no flight has gone there yet
    jump_wins: jax.Array
    jump_stall: jax.Array


class Actions(NamedTuple):
    """Logarithms of sizes and rates, or log odds of chances and shares."""

    population: jax.Array | float  # the swarms that count as one generation, beyond the first
    stride: jax.Array | float  # of the cloud's centre
    adaptation: jax.Array | float  # how fast its size and frame change
    growth: jax.Array | float  # added to the change of its size
    restart: jax.Array | float
    restart_size: jax.Array | float
    restart_pull: jax.Array | float  # from a random point to the best one
    polish_size: jax.Array | float  # of a restart at an unpolished point
    jump: jax.Array | float  # the chance that the next step is one of jumps
    coordinates: jax.Array | float  # the share that a jump changes, beyond the first
    recall: jax.Array | float  # the chance that it takes them from the personal best
    difference: jax.Array | float  # or else the weight of a difference of personal bests
    scatter: jax.Array | float  # and the size of a random step, in box widths


# With all constants and weights 0, it is much like CMA-ES with restarts.
UNTRAINED = Actions(
    *(-1.0, 0.0, 0.0, 0.0),
    *(-7.0, math.log(0.2), -1.0, math.log(0.003)),
    *(-3.0, -3.0, -1.0, -0.7, math.log(0.05)),
)
# What an output of 1 adds to each action, so that all have about the same effect.
GAINS = Actions(
    *(2.5, 0.5, 0.5, 0.04),
    *(4.0, 1.0, 2.0, 2.0),
    *(4.0, 2.0, 2.0, 1.5, 1.5),
)

INPUTS, HIDDEN, OUTPUTS = len(Observations._fields), 8, len(Actions._fields)
WEIGHTS = INPUTS * HIDDEN + (INPUTS + HIDDEN) * OUTPUTS


def decide(constants: jax.Array, weights: jax.Array, seen: Observations) -> jax.Array:
    """The `Actions` as a vector, from one hidden layer and a direct path beside it."""
    inputs = materialize(jnp.nan_to_num(jnp.stack(seen, dtype=weights.dtype)))
    first, second = jnp.split(weights, [INPUTS * HIDDEN])
    hidden = jnp.sum(first.reshape(HIDDEN, INPUTS) * inputs[None], axis=1)
    both = materialize(jnp.concatenate([inputs, hidden / (1 + jnp.abs(hidden))]))
    outputs = constants + 0.5 * jnp.sum(second.reshape(OUTPUTS, -1) * both[None], axis=1)
    untrained, gains = (np.array(actions, inputs.dtype) for actions in (UNTRAINED, GAINS))
    return materialize(untrained + gains * outputs)


def first_weights(seed: int) -> np.ndarray:
    """For training from scratch: a random hidden layer, which has no effect yet."""
    hidden = np.random.default_rng(seed).normal(0, 0.7, INPUTS * HIDDEN)
    return np.pad(hidden, (0, WEIGHTS - len(hidden)))
