"""One state of an algorithm on disk."""

import os
from pathlib import Path

import jax
import jax.numpy as jnp

from jaxswarm.algorithms.auto.editions import EDITION, edition_of_state, in_edition
from jaxswarm.base.files import StorageError, write_atomically
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.state import State
from jaxswarm.engine.storage.archive import Archive, named
from jaxswarm.engine.storage.older import edition_of_first_format
from jaxswarm.problem.problem import Problem


def save_state(path: str | os.PathLike[str], state: State) -> None:
    """Write a state, also a vmapped one or one between `ask` and `tell`, atomically."""
    header = {"maximize": state.maximize, "rng": state.generator, "auto": edition_of_state(state)}
    write_atomically(Path(path), Archive(named(state), header).to_bytes())


def load_state(path: str | os.PathLike[str], algorithm: AnyAlgorithm, problem: Problem) -> State:
    """Read a state that `save_state` wrote for this algorithm and problem.

    The file holds only the state, so both must have the structure and precision that they had.

    One that an earlier release's `auto` saved goes on as that `auto` would.
    """
    archive = Archive.read(Path(path))
    edition = archive.header.get("auto") or edition_of_first_format(archive)
    if edition > EDITION:
        raise StorageError(f"{path} was saved by the auto of a newer jaxswarm: upgrade it.")
    temperature = 1.0 if "temperature" in archive.arrays else None

    def first_state(key: jax.Array) -> State:
        return in_edition(algorithm, edition).init(key, problem, temperature=temperature)

    like = jax.eval_shape(first_state, jax.random.key(0))
    state = archive.tree(like)
    for name, given in ("maximize", like.maximize), ("rng", like.generator):
        saved = archive.header.get(name)
        if saved != given:
            raise StorageError(f"{path} was saved with {name}={saved}, not {given}.")
    return jax.tree.map(jnp.asarray, state)
