"""Seeded sequences of what users do. After each call, a new process says what is right."""

import collections
import multiprocessing
import random
import shutil
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import project
from helpers import files
from project import Job

JOBS = [
    Job(entry, is_plain, has_own_part)
    for entry in ("minimize", "study", "study file", "pareto", "tune")
    for is_plain in ([False] if entry == "tune" else [True, False])
    for has_own_part in (True, False)
]

# Each process is a copy of one that has imported jaxswarm and done nothing else.
_forking = multiprocessing.get_context("forkserver")
_forking.set_forkserver_preload(["jaxswarm.study.study", "optax", "scipy.stats"])


def history(job, seed, edits):
    """So many edits, each followed by some calls. Consecutive seeds go through all the facts."""
    choices = random.Random(f"{job} {seed}")
    facts = project.OF_OBJECTIVES + project.OF_THE_PROCESS + project.OF_PARTS * job.has_own_part
    random.Random(str(job)).shuffle(facts)
    steps = [choices.choice(["interrupt", "resume"])]
    for count in range(edits):
        fact = facts[(seed * edits + count) % len(facts)]
        steps += ["new process"] * (choices.random() < 0.15) + [f"edit {fact}"]
        steps += ["new process"] * (choices.random() < 0.25)
        steps += choices.sample(["call", "resume"], 2)
        steps += choices.choice([["redo"], ["redo", "resume"], [f"undo {fact}", "resume"]])
        steps += ["start over", "interrupt"] * (choices.random() < 0.4)
    return [*steps, "new process", "resume"]


class User:
    """Takes the steps of a history, and checks each call."""

    def __init__(self, job, folder):
        self._job, self._folder = job, folder
        self._facts = collections.Counter()
        self._stored_under = None  # the facts with which the stored work was begun
        self._runs = 1
        self._truths = {}
        self._stored = folder / "user" / "stored"
        self._stored.mkdir(parents=True)
        self._process = self._started("user", cache=str(folder / "cache"))

    def close(self):
        self._process.shutdown()

    def take(self, step):
        verb, _, fact = step.partition(" ")
        if verb in ("edit", "undo"):
            self._facts[fact] += 1 if verb == "edit" else -1
            self._process.submit(project.edit, self._facts, [fact]).result()
        elif step == "new process":
            self.close()
            self._process = self._started("user", cache=str(self._folder / "cache"))
        elif step == "call":
            self._require_truth(self._call())
        elif step == "start over":
            shutil.rmtree(self._stored)
            self._stored.mkdir()
            self._stored_under = None
        elif step == "redo" and "study" not in self._job.entry:
            self.take("start over")
            self.take("resume")
        else:
            self._go_on(is_interrupted=step == "interrupt", redo=step == "redo")

    def _go_on(self, is_interrupted, redo):
        """A study grows each time, up to three runs."""
        self._runs = min(self._runs + 1, 3) if "study" in self._job.entry else 1
        before = files(self._stored)
        found = self._call(place="stored", is_interrupted=is_interrupted, redo=redo)
        if isinstance(found, str) and found.startswith("refused"):
            assert not redo and self._stored_under not in (None, self._facts), found
            assert files(self._stored) == before
            return
        if redo or self._stored_under is None:
            self._stored_under = self._facts.copy()
        if not isinstance(found, str):
            self._require_truth(found)
            self._stored_under = self._facts.copy()

    def _call(self, **options):
        given = self._job, self._facts
        return self._process.submit(project.call, *given, runs=self._runs, **options).result()

    def _require_truth(self, found):
        key = frozenset((+self._facts).items())
        if key not in self._truths:
            with self._started("oracle", cache="") as oracle:
                truth = oracle.submit(project.call, self._job, self._facts, runs=3).result()
            self._truths[key] = truth
        truth = self._truths[key][: self._runs if "study" in self._job.entry else None]
        np.testing.assert_allclose(found, truth, rtol=1e-9, atol=1e-15)

    def _started(self, name, cache):
        (self._folder / name).mkdir(exist_ok=True)
        process = ProcessPoolExecutor(1, _forking)
        process.submit(project.start, self._folder / name, self._facts, cache).result()
        return process
