"""Train `neural_pso` from scratch, on MetaBox's eight functions. The same command resumes.

Usage: python experiments/neural/train.py [--seed N] [--constants] [--iterations N]
Seed 0 replaces the weights in the package. Others are kept beside this file, for evaluate.py.
With --constants, the network stays silent and only the 13 constants are tuned, for half as long.
"""

import argparse
import functools
from pathlib import Path

import jax
import numpy as np
import optax

import jaxswarm as js
from jaxswarm.algorithms.learned import policy

HERE = Path(__file__).resolve().parent
DIM, RUNS, ITERATIONS, RATE = 10, 64, 80, 0.04
# BBOB's numbers, with the steps of a run. 1,999 are the protocol's 20,000 evaluations. The smooth
# functions get about what CMA-ES needs for f2, or nothing would keep the swarm quick on such.
# Only f21 rewards many restarts, so it counts twice.
CASES = [(1, 450), (2, 450), (5, 450), *((number, 1999) for number in (3, 15, 16, 17, 21, 21))]


def weights_file(seed: int, constants_only: bool = False) -> Path:
    if constants_only or seed:
        return HERE / f"{'constants' if constants_only else 'seed'}-{seed}.txt"
    return Path(policy.__file__).with_name("neural.txt")


def trained(seed: int, constants_only: bool, iterations: int, checkpoint: Path) -> np.ndarray:
    weights = np.zeros(policy.WEIGHTS) if constants_only else policy.first_weights(seed)
    tuned = js.tune(
        js.neural_pso(constants=np.zeros(policy.OUTPUTS), weights=weights),
        [functools.partial(js.benchmarks.bbob, number, DIM) for number, _ in CASES],
        ["constants"] if constants_only else ["constants", "weights"],
        steps=[steps for _, steps in CASES],
        runs=RUNS,
        iterations=iterations,
        optimizer=optax.adam(optax.cosine_decay_schedule(RATE, iterations, 0.1)),
        seed=seed,
        validation_runs=RUNS,
        checkpoint=checkpoint,
        progress=True,
    )
    print(tuned)
    return np.concatenate([tuned.algorithm.constants, tuned.algorithm.weights])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--constants", action="store_true")
    parser.add_argument("--iterations", type=int)
    given = parser.parse_args()
    given.iterations = given.iterations or (ITERATIONS // 2 if given.constants else ITERATIONS)
    jax.config.update("jax_enable_x64", True)
    (folder := HERE.parents[1] / "results").mkdir(exist_ok=True)
    file = weights_file(given.seed, given.constants)
    checkpoint = folder / f"{file.stem}-{given.iterations}.npz"
    np.savetxt(file, trained(given.seed, given.constants, given.iterations, checkpoint), "%.6g")
