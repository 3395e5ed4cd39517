"""What each constant of `niching` does to the peak ratio on unofficial instances.

Usage: python experiments/niching/tuning.py [INSTANCES]

Each run has constants of its own, from half to twice the defaults. Its twin on the same instance
has the opposite ones. So one regression on their differences gives all effects at once.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

import jaxswarm as js
from jaxswarm.algorithms.niching.habits import Habits
from jaxswarm.base.machine import cores

NUMBERS = (14, 15, 16, 17, 19, 20)  # the problems on which runs differ most
FIRST_INSTANCE = 1000  # run.py reports on those below


def peak_ratio(number: int, instance: int, doublings: np.ndarray) -> float:
    problem = js.benchmarks.cec2013_niching(number, instance=instance)
    habits = Habits(*(np.array(Habits()) * 2**doublings).tolist())
    algorithm = js.niching().replace(habits=habits).for_problem(problem)
    steps = problem.fun.rules.budget // algorithm.particles - 1
    key, record = jax.random.key(instance), js.benchmarks.peak_ratio
    _, history = js.run(key, algorithm, problem, steps, record=record, every=steps)
    return float(history["peak_ratio"][-1])


def twins(case: tuple[int, int]) -> np.ndarray:
    doublings = np.random.default_rng(case).uniform(-1, 1, len(Habits()))
    return np.r_[[peak_ratio(*case, sign * doublings) for sign in (1, -1)], doublings]


def main(instances: int) -> None:
    jax.config.update("jax_enable_x64", True)
    cases = [(n, FIRST_INSTANCE + at) for at in range(instances) for n in NUMBERS]
    if len(cases) < 2 * len(Habits()):  # with fewer, the standard errors are mere chance
        sys.exit(f"{len(cases)} pairs of runs are too few for {len(Habits())} constants.")
    with ThreadPoolExecutor(cores()) as pool:
        ratios, doublings = np.split(np.array(list(pool.map(twins, cases))), [2], axis=1)
    effects, (squares,), *_ = np.linalg.lstsq(doublings, (ratios[:, 0] - ratios[:, 1]) / 2)
    variance = squares / (len(cases) - len(effects))
    errors = np.sqrt(variance * np.diag(np.linalg.inv(doublings.T @ doublings)))
    rows = zip(Habits._fields, Habits(), effects, errors, strict=True)
    print(
        f"{ratios.size} runs on unofficial instances of the problems {str(NUMBERS)[1:-1]}. Their "
        f"mean peak ratio is {ratios.mean():.3f}.\n\n"
        "| Constant | Default | Effect of doubling it | Standard error |\n|---|--:|--:|--:|\n"
        + "".join("| `{}` | {:g} | {:+.3f} | {:.3f} |\n".format(*row) for row in rows)
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
