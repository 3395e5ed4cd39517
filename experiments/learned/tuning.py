"""`js.tune` against a Sobol sweep of equal cost, on 3 and on 20 parameters; writes tuning.md.

Usage: python experiments/learned/tuning.py
"""

from pathlib import Path
from typing import Any

import contest
import families
import jax
import numpy as np
from scipy.stats import ttest_1samp

import jaxswarm as js

DIM, STEPS, RUNS, ITERATIONS, TEST_RUNS, SEEDS = 10, 200, 64, 50, 200, range(11, 17)
SWEEP_RUNS = 16
KNOTS = {3: (1, 1, 1), 20: (8, 6, 6)}  # of the inertia and the two pulls
TEXTBOOK = 0.7298, 1.49618, 1.49618
TRAINING = [families.family(own, DIM) for own in families.TRAINING.values()]
UNSEEN = [families.family(own, DIM) for own in families.TESTING.values()]
HEAD = f"""# Tuning `pso` by gradient

Written by `experiments/learned/tuning.py`. Both methods take {RUNS * ITERATIONS:,} runs of {STEPS}
steps on each of the {len(TRAINING)} training families of families.py, in {DIM}-D. `js.tune` has its
defaults, and starts at the textbook setting. The sweep has {RUNS * ITERATIONS // SWEEP_RUNS}
settings. The 20 parameters are the knots of three schedules.

A cell is the chance that a run of the tuned swarm beats a run of its rival, so 0.5 is level. It is
the mean over {len(SEEDS)} seeds of the tuning and the sweep, with a 95% interval. The test has
{TEST_RUNS} runs on each family, each with a new instance and seed.
"""


def swarm(knots: tuple[int, ...], values: Any) -> Any:
    parts = [values[sum(knots[:at]) :][:count] for at, count in enumerate(knots)]
    parts = [js.linear(*own) if len(own) > 1 else own[0] for own in parts]
    return js.pso(**dict(zip(contest.RANGES, parts, strict=True)))


def tested(algorithm: Any) -> list[np.ndarray]:
    cases = enumerate([*TRAINING, *UNSEEN])
    return [
        contest.errors(algorithm, f, STEPS, TEST_RUNS, (contest.TESTING, at)) for at, f in cases
    ]


def chances(knots: tuple[int, ...], seed: int) -> np.ndarray:
    """Against the start and against the sweep, as rivals × families."""
    start = swarm(knots, np.repeat(TEXTBOOK, knots).tolist())
    tuned = js.tune(start, TRAINING, steps=STEPS, seed=seed, validation_runs=RUNS, check=False)
    ranges, cases = np.repeat([*contest.RANGES.values()], knots, 0), [(f, STEPS) for f in TRAINING]
    sizes = RUNS * ITERATIONS // SWEEP_RUNS, SWEEP_RUNS, seed
    point = contest.swept(lambda values: swarm(knots, values), ranges, cases, *sizes)
    ours, *rivals = map(tested, (tuned.algorithm, start, swarm(knots, point.tolist())))
    return np.array([[*map(contest.chance, ours, rival)] for rival in rivals])


def cell(means: np.ndarray) -> str:
    low, high = ttest_1samp(means, 0.5).confidence_interval()
    return f"{means.mean():.2f} ({low:.2f} to {high:.2f})"


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    rows = {}
    for count, knots in KNOTS.items():
        found = np.array([chances(knots, seed) for seed in SEEDS])
        for at, rival in enumerate(("the textbook setting", "the sweep")):
            groups = np.split(found[:, at], [len(TRAINING)], axis=1)
            rows[f"{count} parameters, against {rival}"] = [cell(g.mean(axis=1)) for g in groups]
    table = contest.markdown(rows, "", ["training families", f"{len(UNSEEN)} unseen families"])
    Path(__file__).with_suffix(".md").write_text(f"{HEAD}\n{table}\n", "utf-8")
