"""Compiled programs as bytes, which another process can load."""

from collections.abc import Sequence

import jax
import jax.extend.backend
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from jaxswarm.base import machine
from jaxswarm.base.internals.known import ROWS, require, usual_settings


def saved(program: Compiled) -> tuple[bytes, list[machine.Device]]:
    """With the devices that it runs on."""
    devices = program.runtime_executable().local_devices()  # type: ignore[union-attr]
    return serialize_executable.serialize(program)[0], devices


def loaded(
    content: bytes, arguments: PyTreeDef, results: PyTreeDef, devices: Sequence[machine.Device]
) -> Compiled:
    backend = devices[0].platform
    return serialize_executable.deserialize_and_load(content, arguments, results, backend, devices)


def compiler(devices: Sequence[machine.Device]) -> list[object]:
    """Its versions and flags. XLA reads its flags only once, so it is asked which it has."""
    flags = jax.extend.backend.get_compile_options(1, 1).SerializeAsString()
    return [jaxlib.version.__version__, flags, devices[0].client.platform_version]


def trial() -> None:
    def _probe(x: jax.Array) -> jax.Array:
        return x

    with usual_settings():
        program = jax.jit(_probe).lower(ROWS).compile()
        content, devices = saved(program)
        require(compiler(devices) == compiler(devices), "the compiler has a lasting description")
        again = loaded(content, program.in_tree, program.out_tree, devices)
        require(np.array_equal(again(ROWS), ROWS), "a loaded program gives its known result")
