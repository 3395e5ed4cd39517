"""The checkpoint of a `minimize` call, and whether a call may go on from it."""

import dataclasses
import os
from typing import NamedTuple

import numpy as np

from jaxswarm.algorithms.auto.editions import EDITION, in_edition
from jaxswarm.base.files import StorageError
from jaxswarm.base.tracing.trace import digest_of_numbers
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.engine.batch import Batch
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.driver import Checkpoint
from jaxswarm.engine.storage.archive import Archive, Header
from jaxswarm.evaluation.confirm import is_confirmed
from jaxswarm.evaluation.witnesses import FIRST, Witnesses
from jaxswarm.identity import older
from jaxswarm.identity.algorithm import (
    CodeIdentity,
    identity_of_measure,
    identity_of_parameters,
    users_code,
)
from jaxswarm.identity.behaviour import Behaviour
from jaxswarm.identity.identity import Difference, Identity
from jaxswarm.identity.objective import ObjectiveIdentity, PlainIdentity, TracedIdentity
from jaxswarm.identity.values import identity_of_values
from jaxswarm.problem.objective.prepare import EvaluationOptions, Objective
from jaxswarm.problem.objective.reference import Reference
from jaxswarm.problem.objective.traced import TracedProblem
from jaxswarm.problem.problem import float_dtype

SPACE = "bounds, variables or precision"
PARAMETERS = "algorithm's parameters"
CODE = "algorithm's code or its data"
BUDGET = "budget or stopping rules"
SEED = "seed, runs or records"
OBJECTIVE = "objective or its args"


class Behaviours(NamedTuple):
    """Of the code in a call that the objective's trace does not show."""

    algorithm: Behaviour | None
    derivative: Behaviour | None


class CallCheckpoint(Checkpoint):
    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__(path)
        self._asked: list[object] = []
        if self.stored is not None and "call" not in self.stored.header:
            raise self._refusal("it is no checkpoint of minimize")

    def options_as_before(self, options: EvaluationOptions) -> EvaluationOptions:
        """With the safer ways that the stored call had to take. Further ones remain open."""
        self._asked = [float_dtype(options.dtype).name, options.host]
        if self.stored is None:
            return options
        before = self.stored.header["evaluation"]
        if before.get("asked", self._asked) != self._asked:  # so its ways were not forced on it
            return options
        is_usual = before["dtype"] == float_dtype(None).name and not before["host"]
        return dataclasses.replace(
            options,
            dtype=options.dtype or (None if is_usual else before["dtype"]),
            host=True if options.host is None and before["host"] else options.host,
            tuned_compiler=before["our_options"],
            needs_jax_arrays=before["needs_jax_arrays"],
        )

    def algorithm_as_before(self, algorithm: AnyAlgorithm) -> AnyAlgorithm:
        return in_edition(algorithm, self.edition)

    def forget(self) -> None:
        """The work has shown a flaw, and starts over."""
        self.stored = None

    def attach(
        self, batch: Batch, objective: Objective, algorithm: AnyAlgorithm, behaviours: Behaviours
    ) -> None:
        """Restore the batch if there is something stored, and save it from now on.

        `algorithm` is the batch's, with its schedules as the user gave them.
        """
        spec, stored = batch.spec, self.stored
        sections = _sections(spec, objective, algorithm)
        code = CodeIdentity(users_code(algorithm), behaviours.algorithm)
        functions = _identity_of(spec, objective, behaviours.derivative)
        code_record, objective_record = code.record, functions.record
        measures = {
            each.name: identity_of_measure(
                each.name, spec.recording.functions[each.name], each.trace
            )
            for each in spec.run_spec.measures
        }
        if stored is not None:
            self._require_same_call(stored, spec, sections)
            stored_code = stored.header["call"].get(CODE, {})
            stored_objective = self._objective_record(stored, spec)
            if difference := code.difference(stored_code):
                raise self._refusal(f"its {CODE} differ", difference)
            if difference := functions.difference(stored_objective, lambda: _agrees(stored, spec)):
                raise self._refusal(f"its {OBJECTIVE} differ", difference)
            stored_measures = stored.header.get("measures", {})
            for name, measure in measures.items():
                if difference := measure.difference(stored_measures.get(name, {})):
                    raise self._refusal(f"its measure {name} differs", difference)
            batch.restore(stored)
            code_record = code.continuing(stored_code)
            objective_record = functions.continuing(stored_objective)
        common = {
            "auto": self.edition,
            "measures": {name: measure.record for name, measure in measures.items()},
            "evaluation": {
                "asked": self._asked,
                "dtype": spec.problem.dtype.name,
                "host": spec.host is not None,
                "our_options": spec.tuned_compiler,
                "needs_jax_arrays": objective.options.needs_jax_arrays,
            },
        }
        call = {name: identity.record for name, identity in sections.items()}

        def header(is_last: bool) -> Header:
            of_code = code.after_running(code_record) if is_last else code_record
            of_objective = (
                functions.after_running(objective_record) if is_last else objective_record
            )
            return common | {"call": call | {CODE: of_code}, "objective": of_objective}

        self.follow(batch, header)

    @property
    def is_of_a_swarm(self) -> bool:
        """Whether the stored state has velocities. A front of "auto" then goes on as `smpso`."""
        return self.stored is not None and "run.state.v" in self.stored.arrays

    @property
    def edition(self) -> int:
        """Of `auto`, and with it of the scales of open ranges, when the stored call began."""
        return EDITION if self.stored is None else self.stored.header.get("auto", 2)

    def _require_same_call(
        self, stored: Archive, spec: BatchSpec, sections: dict[str, Identity]
    ) -> None:
        for name, now in sections.items():
            record = stored.header["call"][name]
            if stored.header["format"] == 1:
                is_same = older.section_matches(record, *_first_format_section(name, spec))
            else:
                is_same = Identity.read(record).difference(now) is None
            if not is_same:
                raise self._refusal(f"its {name} differ")

    def _objective_record(self, stored: Archive, spec: BatchSpec) -> Header:
        record = stored.header["objective"]
        if stored.header["format"] > 1 or spec.host is not None:
            return record
        if record["args"] != digest_of_numbers((spec.problem.hidden_fun, spec.problem.hidden_args)):
            raise self._refusal(f"its {OBJECTIVE} differ")
        return older.traced_record(record, spec.problem.maximize)

    def _refusal(self, reason: str, difference: Difference | None = None) -> StorageError:
        detail = "" if difference is None else f" ({difference})"
        override = "" if difference is None else difference.override
        return StorageError(
            f"{self.path} is the checkpoint of a different call: {reason}{detail}. Nothing was "
            f"changed. Remove the file, or name another. {override}".rstrip()
        )


def _sections(
    spec: BatchSpec, objective: Objective, algorithm: AnyAlgorithm
) -> dict[str, Identity]:
    problem, tree = spec.problem, objective.tree
    space: dict[str, object] = {
        "boxes": [problem.box, problem.init_box, problem.velocity_box],
        "x0": problem.x0,
        "scales": problem.scales,
        "kinds": _kinds(spec),
        "names": None if tree is None else [tree.names, tree.shapes],
    }
    if problem.objectives is not None:
        space["maximize"] = problem.objectives.maximize
    seeds = spec.run_spec.seed, spec.run_spec.index, spec.record_steps, spec.fields
    return {
        SPACE: identity_of_values({"space": space}),
        PARAMETERS: identity_of_parameters(algorithm),
        BUDGET: identity_of_values({"budget": [spec.limits, spec.polish_within]}),
        SEED: identity_of_values({"seed": seeds}),
    }


def _kinds(spec: BatchSpec) -> tuple[object, ...]:
    problem = spec.problem
    return problem.maximize, problem.constrained, problem.noisy, bool(spec.host), problem.dtype.name


def _first_format_section(name: str, spec: BatchSpec) -> tuple[object, ...]:
    problem, run_spec = older.without_new_leaves(spec.problem), spec.run_spec
    space = problem.box, problem.init_box, problem.velocity_box, problem.x0, problem.scales
    tree = None if spec.host is None else spec.host.tree
    return {
        SPACE: (space, _kinds(spec), None if tree is None else (tree.names, tree.choices)),
        PARAMETERS: (spec.algorithm, older.outline(spec.algorithm)),
        BUDGET: (spec.limits, older.outline(spec.limits)),
        SEED: ((run_spec.seed, run_spec.index, spec.record_steps), spec.fields),
    }[name]


def _identity_of(
    spec: BatchSpec, objective: Objective, derivative: Behaviour | None
) -> ObjectiveIdentity:
    if spec.host is not None:
        return PlainIdentity(spec.host, trusts_data=False)
    assert isinstance(objective.problem, TracedProblem) and isinstance(spec.problem, TracedProblem)
    reference = (
        Reference(objective.problem) if objective.check is None else objective.check.reference
    )
    return TracedIdentity(reference, spec.problem, derivative)


def _agrees(stored: Archive, spec: BatchSpec) -> bool | None:
    """Whether a plain Python objective still gives the values of the checkpoint's witnesses."""
    assert spec.host is not None
    if stored.header["format"] == 2 and spec.problem.objectives and stored.header["clock"] >= 0:
        state = stored.under("run.state")
        front = Witnesses.of_front(spec.variables(state["x"])[0], state["objectives"][0])
        return is_confirmed(front, spec.host, spec.problem, is_exact=False)
    if arrays := stored.under("evaluator.witness"):
        return is_confirmed(Witnesses(**arrays), spec.host, spec.problem)
    if spec.problem.noisy or stored.header["format"] > 1:
        return None
    return is_confirmed(_from_state(stored, spec), spec.host, spec.problem, is_exact=False)


def _from_state(stored: Archive, spec: BatchSpec) -> Witnesses:
    """Format 1 has no witnesses. The first run's best point and its worst particles stand in."""
    state = stored.tree(spec.program_key.blank(len(spec)).run, "run").state
    known = state.feasibility
    values = state.signed(state.cost if known is None else known.cost)[0]
    violations = np.zeros_like(values) if known is None else known.violation[0]
    worst = np.argsort(state.cost[0])[::-1]
    worst = worst[np.isfinite(values[worst])][: FIRST - 1]
    points = spec.variables(np.hstack([state.best_x[:, None], state.x[:, worst]]))[0]
    best = [state.best_fun[0], state.best_violation[0]]
    others = np.column_stack([values, violations])[worst]
    return Witnesses.of_results(points, np.vstack([best, others]))
