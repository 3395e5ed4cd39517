"""Which parameters of ARPSO and RDPSO-CDC matter; writes studies.md.

Usage: python experiments/gradients/studies.py
"""

import functools
from pathlib import Path

import jax

import jaxswarm as js

HERE = Path(__file__).resolve().parent
DIM, STEPS, RUNS = 10, 2000, 1000
FUNCTIONS = ("sphere", "rosenbrock", "rastrigin", "ackley")
HEAD = f"""# The parameters of ARPSO and RDPSO-CDC

Written by `experiments/gradients/studies.py`, in {DIM}-D and float64.

One call of `js.sensitivity` for each, with {RUNS:,} runs of {STEPS:,} steps on each function. Each
run has a shift of its own, and errors have no floor. A point left of the line means that raising
the parameter lowers the error.

![ARPSO](arpso.png)

![RDPSO-CDC](rdpso_cdc.png)
"""


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    shifted = {
        n: functools.partial(js.benchmarks.instance, n, DIM, rotate=False) for n in FUNCTIONS
    }
    for name in ("arpso", "rdpso_cdc"):
        found = js.sensitivity(name, shifted, steps=STEPS, runs=RUNS, floor=0)
        print(found)
        found.figure().savefig(HERE / f"{name}.png", dpi=90)
    (HERE / "studies.md").write_text(HEAD, "utf-8")
