"""Any gradient of runs, with its standard error."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.base import checks, machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.networks import Network
from jaxswarm.base.pytree import PyTree, is_traced
from jaxswarm.base.random import split

LEVEL = 0.05


class Gradient(NamedTuple):
    """All but `loss` have the shape of the parameters, with None for what is no float."""

    slope: PyTree
    se: PyTree  # its standard error
    low: PyTree  # the ends of its 95% interval
    high: PyTree
    loss: jax.Array


def gradient(
    loss: Callable[[PyTree, jax.Array], jax.Array],
    parameters: PyTree,
    key: jax.Array,
    repeats: int = 32,
) -> Gradient:
    """The mean gradient of `loss(parameters, key)` over `repeats` keys, and how sure it is.

    `loss` may be any function of `js.expected_loss` or `js.run`. `parameters` may be any pytree or
    module. It works under `jit`. Outside it, it warns if all slopes are lost in their noise.

    >>> import jax, jaxswarm as js
    >>> problem = js.Problem(js.benchmarks.sphere, (-3, 7), dim=5)
    >>> def loss(inertia, key):
    ...     return js.expected_loss(key, js.pso(inertia=inertia), problem, steps=50, runs=8)
    >>> bool(js.gradient(loss, 0.8, jax.random.key(0)).low > 0)
    True
    """
    from scipy import stats  # slow to import

    repeats, parted = checks.count("repeats", repeats, minimum=2), Network.of(parameters)
    if not parted.weights:
        raise InputError(f"parameters must hold floats, such as 1.0, not {parameters!r}.")

    def one(key: jax.Array) -> tuple[jax.Array, Network]:
        return jax.value_and_grad(lambda network: loss(network.module, key))(parted)

    losses, slopes = machine.by_platform(
        split(key, repeats), cpu=lambda keys: lax.map(one, keys), default=jax.vmap(one)
    )
    means = [jnp.mean(rows, axis=0) for rows in slopes.weights]
    errors = [jnp.std(rows, axis=0, ddof=1) / repeats**0.5 for rows in slopes.weights]
    if not is_traced(means):
        _warn_of_noise(means, errors, repeats)

    def shaped(arrays: list[jax.Array]) -> PyTree:
        values = iter(arrays)
        leaves = [None if fixed else next(values) for fixed in parted.skeleton.fixed]
        return jax.tree.unflatten(parted.skeleton.structure, leaves)

    reach = float(stats.t.isf(LEVEL / 2, repeats - 1))
    low, high = (
        shaped([mean + side * error for mean, error in zip(means, errors, strict=True)])
        for side in (-reach, reach)
    )
    return Gradient(shaped(means), shaped(errors), low, high, jnp.mean(losses))


def _warn_of_noise(means: list[jax.Array], errors: list[jax.Array], repeats: int) -> None:
    """If neither the clearest slope nor all of them together differ from 0."""
    from scipy import stats  # slow to import

    mean, error = (np.concatenate([np.ravel(a) for a in arrays]) for arrays in (means, errors))
    is_random = error > 0
    if not is_random.any() or np.any(mean[~is_random] != 0):
        return
    chances = 2 * stats.t.sf(np.abs(mean[is_random]) / error[is_random], repeats - 1)
    together = stats.combine_pvalues(np.maximum(chances, 1e-300)).pvalue
    if min(chances.min() * len(chances), together) > LEVEL:
        warnings.warn(
            "This gradient cannot be told from noise. If you are not at an optimum, give the loss "
            "longer nudges or more runs.",
            UserWarning,
            stacklevel=3,
        )
