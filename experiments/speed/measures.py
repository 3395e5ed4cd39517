"""The throughput of a sweep that records a cheap measure, beside one that does not.

Usage: python experiments/speed/measures.py
"""

import time

import jax
import jax.numpy as jnp
from processor import processor

import jaxswarm as js
from jaxswarm.core.state import SwarmState

REPEATS = 3


def speed(state: SwarmState, problem: js.Problem) -> jax.Array:
    return jnp.abs(state.v).mean()


def seconds(study: js.Study) -> float:
    """Of all cores together, so that other work on the machine matters little."""
    start = time.process_time()
    study.run()
    return time.process_time() - start


if __name__ == "__main__":
    sweep = {"name": "pso", "samples": 128, "inertia": {"min": 0, "max": 1}}
    problem = {"function": "rastrigin", "dim": 10}
    studies = [js.Study([problem], [sweep], runs=20, steps=1000, record=r) for r in ([], [speed])]
    rounds = [list(map(seconds, studies)) for _ in range(1 + REPEATS)]
    plain, measured = map(min, zip(*rounds[1:], strict=True))  # the first round compiles
    print(f"JAX {jax.__version__}, {processor()}: {plain:.2f} s without and {measured:.2f} s with,")
    print(f"so the sweep keeps {plain / measured:.0%} of its throughput.")
