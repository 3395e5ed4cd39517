"""The README's animation, docs/stall.gif: two swarms that differ only in repulsion.

Usage: python experiments/illustration.py
"""

from pathlib import Path

import jaxswarm as js

SWARM = {"particles": 10, "inertia": 0.4, "c1": 1.3, "c2": 1.3}
ALGORITHMS = {"basic PSO": js.pso(**SWARM), "ARPSO": js.arpso(d_low=1e-3, **SWARM)}
TASK = {"fun": js.benchmarks.rastrigin, "bounds": (-4, 4), "dim": 2, "init_bounds": (2, 4)}
STEPS, SEED = 120, 1

if __name__ == "__main__":
    for name, algorithm in ALGORITHMS.items():
        runs = js.minimize(**TASK, algorithm=algorithm, steps=STEPS, runs=200, dtype="float64").runs
        print(f"{name} finds the central basin in {(runs.fun < 0.9).mean():.0%} of 200 runs.")
    out = Path(__file__).resolve().parents[1] / "docs" / "stall.gif"
    js.animate(**TASK, algorithms=ALGORITHMS, out=out, steps=STEPS, seed=SEED, every=1, fps=12)
