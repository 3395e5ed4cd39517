"""Calls and studies with each feature, which test_resuming.py runs in one process after another.

Usage: python interrupted.py FOLDER ROUND
Round 0 runs each undisturbed. It and round 1 then stop each at a seeded point. Round 2 finishes.
"""

import json
import logging
import shutil
import sys
import traceback
import warnings
import zlib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.engine import driver
from jaxswarm.engine.batch import Batch
from jaxswarm.solve import monitor

SCENARIOS = [
    "noise",
    "choices own",
    "per_run",
    "constraints auto",
    "polish",
    "callback noise asynchronous",
    "failures own",
    "noise per_run constraints failures",
    "choices polish constraints callback failures asynchronous",
    "study noise failures",
    "study choices constraints own",
]
NAMES = [f"{scenario} {way}" for scenario in SCENARIOS for way in ("compiled", "host")]


class Climbers(js.Algorithm):
    particles: int = 4

    def start(self, state, problem):
        return state.population

    def sample(self, parents, state, problem, random):
        steps = problem.box.absolute(0.1 * random.normal("step", parents.x.shape))
        return problem.box.clip(parents.x + steps), parents

    def learn(self, parents, state, problem):
        return state.population.where(state.cost <= parents.cost, parents)


class Work:
    """Logs the objective's calls on the host, or else the chunks, and stops at one of them."""

    log, seen, stop_at, before_stop = [], [], None, None

    @classmethod
    def note(cls, entry):
        if any(frame.f_code.co_name == "is_confirmed" for frame, _ in traceback.walk_stack(None)):
            return  # a call that confirms the objective is none of the search's
        if len(cls.log) == cls.stop_at:
            cls.before_stop()
            raise KeyboardInterrupt
        cls.log.append(entry)


def functions(features):
    is_host = "host" in features

    def fun(x, centre, *key):
        xp = np if is_host else jnp
        if is_host:
            keys = [jax.random.key_data(each).tolist() for each in key]
            logging.getLogger("calls").warning([x.tolist(), float(centre), keys])
        value = xp.sum((x - centre) ** 2) + xp.sin(3 * x[1])
        value += sum(0.1 * jax.random.normal(each, dtype=x.dtype) for each in key)
        if "failures" in features and is_host and x[1] < -2:
            raise ArithmeticError("diverged")
        return xp.where(x[1] < -2, np.nan, value) if "failures" in features else value

    return fun, [lambda x: 1.5 - x[0] - x[1]] if "constraints" in features else []


def callback(result):
    Work.seen.append(result.nit)
    return result.nit >= 22


def solve(name, path):
    features = name.split()
    fun, constraints = functions(features)
    algorithm = js.pso(4, update="asynchronous" if "asynchronous" in features else "synchronous")
    algorithm = Climbers() if "own" in features else js.auto(4) if "auto" in features else algorithm
    centre = js.per_run([0.5, 1.0]) if "per_run" in features else 0.5
    problem = {
        "bounds": [js.Choice([-1.0, 0.5, 2.0]) if "choices" in features else (-4, 4), (-4, 4)],
        "args": (centre, js.fresh_key) if "noise" in features else (centre,),
        "constraints": constraints,
        "host": "host" in features,
    }
    if "failures" in features and "host" in features:
        problem["on_error"] = "worst"
    budget = {"runs": 2, "max_evals": 100 if "polish" in features else 160}
    if "study" in features:
        study = js.Study([{"function": fun, **problem}], [algorithm], **budget)
        table = study.run(path / "out", checkpoint_every=1e-9)
        return {column: [np.asarray(cell).tolist() for cell in table[column]] for column in table}
    result = js.minimize(
        fun,
        algorithm=algorithm,
        polish="polish" in features,
        callback=callback if "callback" in features else None,
        checkpoint=path / "fit.npz",
        **problem | budget,
    )
    runs = result.runs
    arrays = {"x": runs.x, "fun": runs.fun, "nfev": runs.nfev, "status": runs.status}
    arrays |= {"failures": result.failures, "error": result.fun_error, **result.history}
    return {field: np.asarray(array).tolist() for field, array in arrays.items()}


def attempt(name, path, stop_at=None, is_killed=False):
    """A kill leaves the files as they are at that moment, with no last save."""
    path.mkdir(exist_ok=True)
    copy = path.with_name("at the kill")
    Work.log, Work.seen, Work.stop_at = [], [], stop_at
    Work.before_stop = lambda: is_killed and shutil.copytree(path, copy)
    try:
        result = solve(name, path)
    except KeyboardInterrupt:
        result = None
        if is_killed:
            shutil.rmtree(path)
            copy.rename(path)
    return {"result": result, "log": Work.log, "seen": Work.seen}


def main(folder, round_):
    warnings.simplefilter("error")
    # By way of a logger, or the place of each stop would be part of the objective.
    logging.getLogger("calls").addFilter(lambda record: Work.note(record.msg))
    monitor.CHUNK_SECONDS, driver.WORK_PER_SAVE = 1e-9, 0  # as for a slow objective
    advance, search = Batch.advance, Batch.search

    def noted(method):
        def call(batch, *arguments):
            is_finishing = batch.ending is not None and batch.finisher is not None
            if batch.spec.host is None and batch.step > 0 and (method is search or is_finishing):
                Work.note(batch.step)
            method(batch, *arguments)

        return call

    Batch.advance, Batch.search = noted(advance), noted(search)
    for name in NAMES:
        record = folder / f"{name}.json"
        if round_ == 0:
            attempts = [attempt(name, folder / f"whole {name}")]
        else:
            attempts = json.loads(record.read_text())
        random = np.random.default_rng([zlib.crc32(name.encode()), round_])
        left = len(attempts[0]["log"]) - sum(len(earlier["log"]) for earlier in attempts[1:])
        # The second stop is near the end, where polishing and the estimate are.
        stop_at = [
            random.integers(2, left * 2 // 3 + 3),
            max(left - random.integers(2, 5), 0),
            None,
        ]
        stop_at = None if round_ == 2 else int(stop_at[round_])
        attempts.append(attempt(name, folder / name, stop_at, is_killed=random.random() < 0.5))
        record.write_text(json.dumps(attempts))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
