"""Train the weights of `learned_pso` from scratch. The same command resumes after a stop.

Usage: python experiments/learned/train.py [--seed N]
Seed 0 replaces the weights in the package. Others are kept beside this file, for evaluate.py.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import optax
from families import BUDGETS, TRAINING, family

import jaxswarm as js
from jaxswarm.algorithms.learned import preset

HERE = Path(__file__).resolve().parent
ITERATIONS, RUNS, RATE = 300, 16, 0.04


def weights_file(seed: int) -> Path:
    return HERE / f"weights-{seed}.txt" if seed else Path(preset.__file__).with_name("weights.txt")


def trained(seed: int, checkpoint: Path) -> np.ndarray:
    first_layer = np.random.default_rng(seed).normal(0, 0.7, len(preset.MEASURES) * preset.HIDDEN)
    start = js.learned_pso(weights=np.pad(first_layer, (0, preset.SIZE - len(first_layer))))
    cases = [(family(own, dim), steps) for own in TRAINING.values() for dim, steps in BUDGETS]
    families, steps = zip(*cases, strict=True)
    adam = optax.adam(optax.cosine_decay_schedule(RATE, ITERATIONS, 0.05))
    options = {"runs": RUNS, "iterations": ITERATIONS, "validation_runs": RUNS, "seed": seed}
    tuned = js.tune(
        start,
        families,
        steps=steps,
        optimizer=adam,
        checkpoint=checkpoint,
        progress=True,
        **options,
    )
    print(tuned)
    return tuned.parameters["weights"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    jax.config.update("jax_enable_x64", True)
    (folder := HERE.parents[1] / "results").mkdir(exist_ok=True)
    np.savetxt(weights_file(seed), trained(seed, folder / f"learned-{seed}.npz"), "%.6g")
