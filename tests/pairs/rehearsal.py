"""The combinations on the CPU as a GPU would run them: its loop, four devices, and TF32.

Usage: JAX_NUM_CPU_DEVICES=4 python rehearsal.py minimize|study FOLDER SEED
"""

import dataclasses
import gc
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from combinations import FEATURES, IN_STUDIES, covering
from jax import lax
from jax._src.interpreters import mlir  # only it has the rule that is wrapped here
from solving import by_minimize, in_a_study

from jaxswarm.base import machine
from jaxswarm.engine.compiled_batch import CompiledBatch


def cut_products_to_tf32():
    """As XLA does on a GPU, for a product of two matrices in float32 at the default precision."""
    exact = mlir._platform_specific_lowerings["cpu"][lax.dot_general_p].rule
    coarse = mlir.lower_fun(
        lambda left, right, **params: lax.dot_general_p.bind(
            lax.reduce_precision(left, 8, 10),
            lax.reduce_precision(right, 8, 10),
            **params | {"precision": (lax.Precision.HIGHEST,) * 2},
        ),
        multiple_results=False,
    )

    def rule(context, *operands, **params):
        is_coarse = params["precision"] in (None, (lax.Precision.DEFAULT,) * 2) and all(
            aval.dtype == np.float32 and aval.ndim > 1 for aval in context.avals_in
        )
        return (coarse if is_coarse else exact)(context, *operands, **params)

    mlir.register_lowering(lax.dot_general_p, rule, platform="cpu")
    above_one = jnp.eye(2) * (1 + 2**-12)
    assert (above_one @ above_one)[0, 0] == 1 < (above_one @ above_one[0])[0]


def take_the_cpu_for_an_accelerator():
    """Gives the layouts of the programs that run from now on."""
    layouts, advance = [], CompiledBatch._advance
    machine.is_accelerator = lambda: jax.default_device.value is None
    machine.by_platform = lambda *given, cpu, default: default(*given)
    CompiledBatch._advance = lambda b, *a: layouts.append(b.team.program.layout) or advance(b, *a)
    return layouts


def main(entry, folder, seed):
    warnings.simplefilter("error")
    gc.set_threshold(50_000, 20, 100)  # as in conftest.py
    cut_products_to_tf32()
    layouts = take_the_cpu_for_an_accelerator()
    features, solve = (FEATURES, by_minimize) if entry == "minimize" else (IN_STUDIES, in_a_study)
    for number, combination in enumerate(covering(features, seed)):
        print(combination, flush=True)
        (folder / str(number)).mkdir()
        solve(dataclasses.replace(combination, runs=4), folder / str(number))
    assert any(layout.in_stretches and len(layout.devices) == 4 for layout in layouts)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
