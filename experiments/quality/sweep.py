"""`auto` against other mixes of its parts, on instances that run.py does not report.

Usage: python experiments/quality/sweep.py     (needs the extra `bench`; writes sweep.md)
"""

import itertools
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scoring import FUNCTIONS, REACH, Scored, markdown, scores

import jaxswarm as js

DIM, INSTANCES, SEED = 10, range(101, 107), 1
FLIGHTS = js.Restarts(d_low=0.1, idle_steps=10, flight=0.01)
LOCAL, MOVES = js.LocalSearch(), js.CoordinateMoves()


def mix(*controls: object) -> js.Algorithm:
    return js.pso(16, inertia=0.5, topology="ring", controls=controls)


MIXES = {
    "`auto`": js.auto(),
    "8 particles": js.auto(8),
    "no wide turns": mix(FLIGHTS, js.LocalSearch(wide_share=0), MOVES),
    "only wide turns": mix(FLIGHTS, js.LocalSearch(wide_share=1), MOVES),
    "`growth=2`": mix(FLIGHTS, js.LocalSearch(growth=2), MOVES),
    "`sigma=0.3`": mix(FLIGHTS, js.LocalSearch(sigma=0.3), MOVES),
    "no flights": mix(js.Restarts(flight=0), LOCAL, MOVES),
    "long flights": mix(js.Restarts(d_low=1e-3, flight=0.1), LOCAL, MOVES),
    "no `CoordinateMoves`": mix(FLIGHTS, LOCAL),
    "with `LearnedFrame`": js.auto(controls=[js.LearnedFrame()]),
    "`pso`, 40 particles, `Restarts`": js.pso(40, controls=[js.Restarts()]),
    "the same with `LearnedFrame`": js.pso(40, controls=[js.Restarts(), js.LearnedFrame()]),
}


@jax.jit
def exchange(
    algorithm: js.Algorithm, box: js.Problem, states: js.State, values: jax.Array
) -> tuple:
    return jax.vmap(lambda s, v: algorithm.ask(algorithm.tell(s, box, v)[0], box))(states, values)


def errors(algorithm: js.Algorithm) -> list[tuple[int, float]]:
    """All problems at once, as one batch of ask and tell."""
    cases = list(itertools.product(FUNCTIONS, INSTANCES))
    problems = [Scored(*case, DIM) for case in cases]
    algorithm, box = jax.device_put((algorithm, js.Problem(None, (-REACH, REACH), DIM)))
    horizon = problems[0].budget // algorithm.particles - 1
    keys = jax.random.split(jax.random.key(SEED), len(cases))
    states = jax.vmap(lambda key: algorithm.init(key, box, horizon))(keys)
    points, values = np.asarray(states.x), np.zeros(states.cost.shape)
    while going := [at for at, problem in enumerate(problems) if not problem.finished]:
        values[going] = [problems[at](points[at]) for at in going]
        asked, states = exchange(algorithm, box, states, values)
        points = np.asarray(asked)
    return [(case[0], problem.error) for case, problem in zip(cases, problems, strict=True)]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    rows = [(name, *row) for name, algorithm in MIXES.items() for row in errors(algorithm)]
    table = scores(pd.DataFrame(rows, columns=["mix", "function", "error"]), "mix")
    Path(__file__).with_name("sweep.md").write_text(
        "# Mixes for `auto`\n\nWritten by `experiments/quality/sweep.py`: "
        f"{DIM}-D, instances {INSTANCES[0]} to {INSTANCES[-1]}.\n\n{markdown(table, 'Mix')}\n",
        "utf-8",
    )
