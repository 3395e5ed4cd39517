"""A user's project, and what a process does with it. Each fact in it can be edited."""

import contextlib
import dataclasses
import importlib
import os
import sys
import types
import warnings
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import jaxswarm as js
from jaxswarm.learn.walk import Walk
from jaxswarm.parts.motion import Inertia
from jaxswarm.study.store.folder import Store

# A notebook's cells, by the fact that each holds. That is a number, 0 at first.
CELLS = {
    "imports": "import os, jax, jax.numpy as jnp, numpy as np, jaxswarm as js, bought",
    "constant": "CENTRE = 1 + {} / 2",
    "helper": "def weigh(z): return (1 + {}) * z",
    "class": "class Tilt:\n    def __call__(self, x): return {} / 4 * x[1]",
    "inner constant": "SKEW = {} / 4",
    "rule": """
@jax.custom_jvp
def square(z): return z * z
square.defjvp(lambda z, dz: (z[0] * z[0], (2 - 3 * {}) * z[0] * dz[0]))""",
    "part's constant": "BRAKE = 0.9 - {} / 5",
    "part's helper": "def damp(v): return (BRAKE - {} / 7) * v",
    "part's class": """
class Brake(js.Control):
    def adjust(self, move, memory, state, problem):
        from_outside = np.loadtxt("brake.txt") + float(os.environ["BRAKE"])
        return move.replace(v=(1 - {} / 9 - float(from_outside)) * damp(move.v)), memory""",
    "objective": """
def skew(x): return SKEW * x[0]
jitted_skew = jax.jit(skew)
def loss(x, shift):
    is_plain = isinstance(x, np.ndarray)
    outside = float(np.loadtxt("data.txt")) + float(os.environ["OFFSET"]) + bought.offset()
    z = x - CENTRE - shift - outside
    inner = skew(x) if is_plain else jitted_skew(x)
    return weigh((z * z if is_plain else square(z)).sum()) + Tilt()(x) + inner
def two_losses(x, shift): return loss(x, shift), ((x + 2) ** 2).sum()
def mine(): return js.pso(6, controls=[Brake()])""",
}
IN_HELPER_FILE = ("imports", "constant", "helper", "inner constant")
OF_OBJECTIVES = ["constant", "argument", "helper", "class", "inner constant", "rule", "data file"]
OF_OBJECTIVES += ["package", "variable"]
OF_PARTS = ["part's constant", "part's helper", "part's class", "part's file", "part's variable"]
OF_THE_PROCESS = ["setting", "patch"]
VELOCITY = Inertia.velocity

notebook = types.ModuleType("notebook")  # no import finds it, as none finds a notebook


@dataclasses.dataclass(frozen=True)
class Job:
    entry: str  # minimize, pareto, study, study file or tune
    is_plain: bool
    has_own_part: bool

    def __str__(self):
        return f"{self.entry}, {'plain' if self.is_plain else 'compiled'}" + (
            ", own part" * self.has_own_part
        )


def start(folder, facts, cache):
    """In a new process."""
    os.chdir(folder)
    os.environ["JAXSWARM_CACHE"] = cache
    sys.dont_write_bytecode = True
    sys.path.append(str(Path("site-packages").resolve()))
    warnings.simplefilter("error")
    edit(facts, list(CELLS))


def edit(facts, cells):
    """Bring all but the notebook up to date, and run only these of its cells again."""
    Path("site-packages").mkdir(exist_ok=True)
    package = f"SIZE = {facts['package'] / 3}\ndef offset(): return SIZE\n"
    Path("site-packages/bought.py").write_text(package)
    importlib.invalidate_caches()
    importlib.reload(importlib.import_module("bought"))
    Path("data.txt").write_text(str(facts["data file"] / 5))
    Path("brake.txt").write_text(str(facts["part's file"] / 11))
    os.environ["OFFSET"] = str(facts["variable"] / 7)
    os.environ["BRAKE"] = str(facts["part's variable"] / 13)
    jax.config.update("jax_enable_x64", bool(facts["setting"] % 2))
    Inertia.velocity = slowed(facts["patch"]) if facts["patch"] else VELOCITY

    sources = {name: cell.format(facts[name]) for name, cell in CELLS.items()}
    helpers = [sources[name] for name in IN_HELPER_FILE]
    others = [source for name, source in sources.items() if name not in IN_HELPER_FILE]
    Path("shared_code.py").write_text("\n".join(helpers))
    Path("model.py").write_text("\n".join(["from shared_code import *", *others]))
    for name in filter(CELLS.__contains__, cells):
        exec(sources[name], vars(notebook))


def slowed(times):
    return lambda *given: VELOCITY(*given) / (1 + times)


def call(job, facts, place=None, runs=2, is_interrupted=False, redo=False):
    """The result's numbers; "interrupted"; or "refused", with the reason."""
    try:
        with contextlib.ExitStack() as stack:
            if is_interrupted:
                stack.enter_context(interrupting(Store, "save_checkpoint"))
                stack.enter_context(interrupting(Walk, "advance"))
            return _solve(job, (facts["argument"] / 3,), place, runs, is_interrupted, redo)
    except KeyboardInterrupt:
        return "interrupted"
    except ValueError as error:
        if not any(words in str(error) for words in ("Nothing was changed", "another call")):
            raise
        return f"refused: {error}"


def interrupting(owner, name):
    original = getattr(owner, name)

    def and_interrupt(*arguments):
        original(*arguments)
        raise KeyboardInterrupt

    return mock.patch.object(owner, name, and_interrupt)


def _solve(job, args, place, runs, is_interrupted, redo):
    def callback(result):
        if is_interrupted and result.nit >= 4:
            raise KeyboardInterrupt

    algorithm = notebook.mine() if job.has_own_part else js.pso(6)
    file = place and f"{place}/checkpoint.npz"
    space = {"bounds": (-5, 5), "dim": 2, "args": args}
    options = {"host": job.is_plain, "checkpoint": file, "callback": callback, "max_evals": 90}
    if job.entry == "minimize":
        result = js.minimize(notebook.loss, algorithm=algorithm, polish=True, **space | options)
        return np.r_[result.x, result.fun]
    if job.entry == "pareto":
        algorithm = js.smpso(6, controls=[notebook.Brake()]) if job.has_own_part else js.auto(6)
        return js.pareto(notebook.two_losses, algorithm=algorithm, **space | options).fun.ravel()
    if job.entry == "tune":
        problem = js.Problem(notebook.loss, **space)
        sizes = {"steps": 8, "runs": 4, "iterations": 3, "validation_runs": 4}
        path = js.tune(algorithm, problem, checkpoint=file, **sizes).path
        return np.array([[parameters["inertia"], parameters["c1"]] for parameters in path])
    is_file = job.entry == "study file"
    problem = {"function": "model.py:loss" if is_file else notebook.loss, "host": job.is_plain}
    algorithm = "model.py:mine" if is_file and job.has_own_part else algorithm
    study = js.Study([problem | space], [algorithm], runs=runs, steps=12)
    every = 1e-9 if is_interrupted else 60
    return study.run(place, checkpoint_every=every, redo=["loss"] * redo)["fun"].to_numpy()
