"""The checkpoint of a `minimize` call."""

import dataclasses
import math
import os
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxswarm.base.files import StorageError, output_file, read_bytes, write_atomically
from jaxswarm.base.tracing.trace import digest_of_numbers
from jaxswarm.core.info import Info
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.checkpoint import pack, read_archive, unpacked
from jaxswarm.engine.host.batch import HostBatch
from jaxswarm.engine.launch import launch
from jaxswarm.problem.objective.contents import Contents
from jaxswarm.problem.objective.evaluation import Evaluation, Objective
from jaxswarm.problem.objective.reference import Reference, as_costs
from jaxswarm.problem.objective.traced import TracedProblem

WORK_PER_SAVE = 4  # times as long as the last save took
LONGEST_UNSAVED = 5.0  # seconds, of a compiled objective
_CHOICES = ("dtype", "host", "our_options", "needs_jax_arrays")


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        output_file(path := Path(path), [".npz"])
        self._path, self._identity, self._seconds = path, {}, 0.0  # type: ignore[var-annotated]
        self._saved_at = -math.inf
        self._stored = read_archive(path, read_bytes(path)) if path.exists() else None
        if self._stored and "call" not in self._stored[1]:
            raise self._refusal("it is no checkpoint of minimize")

    def as_before(self, evaluation: Evaluation) -> Evaluation:
        """With the choices that the stored call made, where the user leaves them to us."""
        choices = dict(self._stored[1]["evaluation"]) if self._stored else {}
        given = [name for name in ("dtype", "host") if getattr(evaluation, name) is not None]
        return dataclasses.replace(
            evaluation, **{k: v for k, v in choices.items() if k not in given}
        )

    def forget(self) -> None:
        """The work has shown a flaw, and starts over."""
        self._stored = None

    def launch(self, spec: BatchSpec, objective: Objective) -> Batch:
        evaluation = dataclasses.replace(objective.evaluation, dtype=spec.problem.dtype.name)
        choices = {name: getattr(evaluation, name) for name in _CHOICES} | {"host": bool(spec.host)}
        self._identity = {"call": _call(spec), "objective": _objective(spec), "evaluation": choices}
        if self._stored is None:
            return launch(spec)
        arrays, header = dict(self._stored[0]), self._stored[1]
        for name, digest in self._identity["call"].items():
            if header["call"].get(name) != digest:
                raise self._refusal(f"its {name} differ")
        extras = {name: arrays.pop(name) for name in list(arrays) if name.startswith("extra.")}
        state = unpacked(self._path, arrays, spec.program_key.blank(len(spec)))
        if not _is_same_objective(header["objective"], self._identity["objective"], spec, state):
            raise self._refusal("its objective or its args differ")
        batch = launch(spec, resume=(state, header["clock"]))
        _restore(batch, {name.removeprefix("extra."): array for name, array in extras.items()})
        return batch

    @property
    def chunk_seconds(self) -> float:
        """For a plain Python objective: so short that a slow one is saved after every step."""
        return WORK_PER_SAVE * self._seconds

    def follow_closing(self, batch: Batch) -> None:
        def save() -> None:
            if time.monotonic() >= self._saved_at + self.chunk_seconds:
                self.save(batch, is_last=True)

        if isinstance(batch, HostBatch):
            batch.closing.on_progress = save

    def save(self, batch: Batch, is_last: bool) -> None:
        started = time.monotonic()
        wait = 0 if batch.spec.host else min(WORK_PER_SAVE * 5 * self._seconds, LONGEST_UNSAVED)
        if batch.step < 0 or (started < self._saved_at + wait and not is_last):
            return
        extras = {f"extra.{name}": array for name, array in _extras(batch).items()}
        write_atomically(
            self._path, pack(batch.snapshot(), extras, clock=batch.step, **self._identity)
        )
        self._saved_at = time.monotonic()
        self._seconds = min(self._saved_at - started, 2 * self._seconds or 0.002)

    def _refusal(self, reason: str) -> StorageError:
        return StorageError(
            f"{self._path} is the checkpoint of a different call: {reason}. Nothing was changed. "
            "Remove the file, or name another."
        )


def _call(spec: BatchSpec) -> dict[str, str]:
    problem, run_spec = spec.problem, spec.run_spec
    space = problem.box, problem.init_box, problem.velocity_box, problem.x0, problem.scales
    kinds = (
        problem.maximize,
        problem.constrained,
        problem.noisy,
        bool(spec.host),
        problem.dtype.name,
    )
    tree = spec.host and spec.host.tree
    parts = {
        "bounds, variables or precision": (space, kinds, tree and (tree.names, tree.choices)),
        "algorithm's parameters": (spec.algorithm, _outline(spec.algorithm)),
        "budget or stopping rules": (spec.limits, _outline(spec.limits)),
        "seed, runs or records": ((run_spec.seed, run_spec.index, spec.record_steps), spec.fields),
    }
    return {name: digest_of_numbers(own) + repr(rest) for name, (own, *rest) in parts.items()}


def _outline(tree: Any) -> Any:
    """Its classes and its structure, in words that are the same in every process."""
    if dataclasses.is_dataclass(tree) and not callable(tree):
        return type(tree).__name__, {name: _outline(own) for name, own in vars(tree).items()}
    if isinstance(tree, tuple):
        return list(map(_outline, tree))
    if callable(tree):
        return getattr(tree, "__name__", getattr(tree, "digest", ""))
    return tree if tree is None or type(tree) in (str, int, bool) else ""


def _objective(spec: BatchSpec) -> dict[str, Any]:
    if host := spec.host:
        functions = Contents(function=host.fun, constraints=[tuple(c) for c in host.constraints])
        args = Contents(
            args=[getattr(arg, "data", arg) if host.differs_by_run else arg for arg in host.args]
        )
        return {
            "code": functions.code,
            "data": [functions.data, functions.hints, args.hints],
            "args": args.data,
        }
    problem = spec.problem_of(0)
    assert isinstance(problem, TracedProblem)
    return {
        "args": digest_of_numbers((spec.problem.hidden_fun, spec.problem.hidden_args)),
        "trace": [jax.__version__, problem.digest],
        "values": list(map(repr, Reference(problem).at_probes.ravel().tolist())),
    }


def _is_same_objective(old: Any, new: Any, spec: BatchSpec, stored: Any) -> bool:
    if old == new:
        return True
    rtol = np.finfo(spec.problem.dtype).eps ** 0.5
    if spec.host is None:  # traces can be compared only under one version of JAX
        before, now = (np.array(own["values"], float) for own in (old, new))
        is_comparable = old["args"] == new["args"] and old["trace"][0] != new["trace"][0]
        return is_comparable and np.allclose(now, before, rtol, atol=0)
    if spec.problem.noisy:  # then a value would not tell
        return bool(old["args"] == new["args"] and old["code"] == new["code"])
    if spec.host.differs_by_run and old["args"] != new["args"]:
        return False
    # What differs may be a log or a count of calls, so the objective is asked once.
    state = jax.tree.map(lambda rows: rows[0], stored.run.state)
    now = spec.host.measure(np.asarray(spec.problem.variables(state.best_x))[None])
    before = np.array([[state.best_fun, state.best_violation]])
    now, before = (as_costs(own, spec.problem.maximize) for own in (now, before))
    return np.allclose(now, before, rtol, atol=0)


def _extras(batch: Batch) -> dict[str, Any]:
    extras = {"record_steps": batch.record_steps}
    for at, (steps, records) in enumerate(batch.pages):
        extras |= {f"page.{at}.{name}": own for name, own in ({"": steps} | records).items()}
    if isinstance(batch, HostBatch):
        extras |= batch.ledger.record() | batch.closing.record()
    return extras


def _restore(batch: Batch, extras: dict[str, Any]) -> None:
    batch.record_steps = extras["record_steps"]
    while (prefix := f"page.{len(batch.pages)}.") in extras:
        records = Info({name: extras[prefix + name] for name in batch.spec.fields})
        batch.pages.append((extras[prefix], records))
    if isinstance(batch, HostBatch):
        batch.ledger.restore(extras)
        batch.closing.restore(extras)
