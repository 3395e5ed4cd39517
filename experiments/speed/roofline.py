"""An estimate, not a measurement, of a step on an accelerator; writes roofline.md.

Usage: python experiments/speed/roofline.py
"""

from pathlib import Path

import jax

import jaxswarm as js
from jaxswarm.engine.layout import choose_layout

RUNS, PARTICLES, DIM = 1000, 20, 50
BYTES_PER_SECOND, OPERATIONS_PER_SECOND, LAUNCH_SECONDS = 1e12, 1e13, 5e-6


def row(name: str, dtype: str) -> str:
    algorithm = getattr(js, name)(PARTICLES)
    problem = js.Problem(js.benchmarks.rastrigin, (-5.12, 5.12), DIM, dtype=dtype)
    keys = jax.random.split(jax.random.key(0), RUNS)
    states = jax.eval_shape(jax.vmap(algorithm.init, (0, None)), keys, problem)
    step = jax.vmap(type(algorithm).advance, (None, 0, None))
    lowered = jax.jit(step, donate_argnums=1).lower(algorithm, states, problem)
    compiled = lowered.compile(choose_layout(RUNS, PARTICLES * DIM).compiler_options(lowered))
    cost, kernels = compiled.cost_analysis(), compiled.as_text().count(" fusion(")
    operations, moved = (
        cost[key] / (RUNS * PARTICLES * DIM) for key in ("flops", "bytes accessed")
    )
    seconds = max(operations / OPERATIONS_PER_SECOND, moved / BYTES_PER_SECOND)
    cells = f"{operations:.0f} | {moved:.0f} | {kernels} | {seconds * 1e9:.2f}"
    return f"| {name} | {dtype} | {cells} | {kernels * LAUNCH_SECONDS / seconds / 1e6:.1f} |"


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    rows = [
        row(n, d) for n in ("pso", "arpso", "rdpso_cdc", "auto") for d in ("float32", "float64")
    ]
    Path(__file__).with_name("roofline.md").write_text(
        f"""# An estimate for accelerators

Written by `experiments/speed/roofline.py`. **No GPU was measured.** The counts are XLA's, per
coordinate update, for one step compiled for {jax.default_backend()}: {RUNS:,} runs of {PARTICLES}
particles on {DIM}-D Rastrigin. The last two columns assume a device with 1 TB/s, 10 TFLOP/s and
5 µs per kernel launch.

| | | operations | bytes | kernels | estimated ns | launch-bound below (million coordinates) |
|---|---|--:|--:|--:|--:|--:|
"""
        + "\n".join(rows)
        + "\n",
        "utf-8",
    )
