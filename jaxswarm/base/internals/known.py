"""What the trials share. They keep to the CPU, since a first use of a GPU takes its memory."""

import contextlib
from collections.abc import Callable, Iterator

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxswarm.base import machine
from jaxswarm.base.pytree import PyTree

ROWS = np.array([[1, 2, 3], [4, 5, 6]], np.float32)


@contextlib.contextmanager
def usual_settings() -> Iterator[None]:
    """A switch that the user has set for the whole process must not fail a trial."""
    with (
        jax.default_device(machine.cpu_device()),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


def require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"a trial shows that it is not true that {what}")


def require_results(
    function: Callable[..., PyTree], argument: PyTree, *expected: ArrayLike, tolerance: float = 0
) -> None:
    """Compile the function, and compare each leaf of its result."""

    def _probe(argument: PyTree) -> PyTree:  # by this name, JAX's logs tell it from real work
        return function(argument)

    with usual_settings():
        results = jax.tree.leaves(jax.device_get(jax.jit(_probe)(argument)))
    for result, known in zip(results, expected, strict=True):
        is_right = np.shape(result) == np.shape(known) and np.allclose(result, known, 0, tolerance)
        require(is_right, "a known function gives its known result")
