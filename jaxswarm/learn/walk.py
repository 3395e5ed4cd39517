"""The iterations of `tune`, as work that the driver advances and saves."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from jaxswarm.base.files import StorageError
from jaxswarm.base.jax_settings import products_as_written
from jaxswarm.base.pytree import PyTree
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.engine.driver import Checkpoint
from jaxswarm.engine.storage.archive import Archive, Header, named
from jaxswarm.identity import older
from jaxswarm.identity.algorithm import CodeIdentity, identity_of_parameters, users_code
from jaxswarm.identity.behaviour import derivative_of
from jaxswarm.identity.identity import Difference, Identity
from jaxswarm.identity.objective import TracedIdentity
from jaxswarm.identity.values import identity_of_values
from jaxswarm.learn.descents import Descent, Pathwise
from jaxswarm.problem.objective.reference import Reference
from jaxswarm.problem.objective.traced import trace_problem

if TYPE_CHECKING:
    import optax

PROBED_UPDATES = 3


class Way(NamedTuple):
    """How far a descent has come. The arrays have room for all iterations."""

    done: np.int32
    path: np.ndarray
    errors: np.ndarray
    memory: PyTree  # the optimiser's


class Walk:
    def __init__(
        self, descent: Descent, optimizer: "optax.GradientTransformationExtraArgs", iterations: int
    ) -> None:
        self.descent, self._optimizer = descent, optimizer
        path = np.zeros((iterations + 1, len(descent.units)), np.float32)
        errors = np.ones((iterations, len(descent.trials), descent.runs))
        self.way = Way(np.int32(0), path, errors, jax.device_get(optimizer.init(path[0])))

    @property
    def done(self) -> bool:
        return bool(self.way.done == len(self.way.errors))

    def advance(self, seconds: float, until: int | None) -> None:
        """A chunk is one iteration."""
        done, path, errors, memory = self.way
        vector = path[done]
        gradient, errors[done] = self.descent.gradient(vector, int(done))
        change, memory = self._update(gradient, memory, vector, np.log(errors[done]).mean())
        path[done + 1] = self.descent.tunable.moved(vector, self.descent.units * change)
        self.way = Way(np.int32(done + 1), path, errors, memory)

    def state_in_words(self) -> str:
        if not self.way.done:
            return ""
        return f"mean log10 error {np.log10(self.way.errors[self.way.done - 1]).mean():.2f}"

    def saved(self) -> Archive | None:
        return Archive(named(self.way), {}) if self.way.done else None

    def restore(self, archive: Archive) -> None:
        self.way = archive.tree(self.way)

    def optimizer_response(self) -> list[float]:
        """The optimiser is known by what it makes of a few fixed gradients."""
        vector, lengths = self.way.path[0], []
        memory = self._optimizer.init(vector)
        for count in range(PROBED_UPDATES):
            change, memory = self._update(vector + 0.5**count, memory, vector + 1, 0.0)
            lengths.append(float(change.sum()))
        return lengths

    def _update(
        self, gradient: np.ndarray, memory: PyTree, vector: np.ndarray, loss: float
    ) -> tuple[np.ndarray, PyTree]:
        with jax.numpy_dtype_promotion("standard"):
            change, memory = self._optimizer.update(
                gradient, memory, vector, value=np.float32(loss)
            )
        return np.asarray(change, np.float32), memory


def attach(
    walk: Walk, checkpoint: Checkpoint, start: AnyAlgorithm, options: tuple[object, ...]
) -> None:
    """Restore the walk if the checkpoint is of the same call, and save it from now on."""
    call = _Call(walk, start, options)
    if checkpoint.stored is not None:
        difference = call.difference(checkpoint.stored.header.get("tune"))
        if difference is not None:
            override = f" {difference.override}" if difference.path else ""
            raise StorageError(
                f"{checkpoint.path} is from another call ({difference}): remove it, or name "
                f"another file.{override}"
            )
        walk.restore(checkpoint.stored)
    checkpoint.follow(walk, call.header)


class _Call:
    """The identity of a call of `tune`."""

    def __init__(self, walk: Walk, start: AnyAlgorithm, options: tuple[object, ...]) -> None:
        descent = self._descent = walk.descent
        self._start, self._options = start, options
        seed, first_runs = np.zeros(2, np.uint32), np.zeros(descent.runs, np.uint32)
        self._drawn = [runner.problems(seed, first_runs) for runner in descent.trials]
        spaces = [[p.box, p.init_box, p.velocity_box, p.x0, p.scales] for p in self._drawn]
        settings = {
            "options": [descent.tunable.names, descent.runs, options],
            "problems": [(r.steps, r.optimum, r.problem.maximize) for r in descent.trials],
            "bounds": spaces,
        }
        self._settings = [identity_of_values(settings), identity_of_parameters(start)]
        self._code = CodeIdentity(users_code(start), descent.trials[0].behaviour)
        self._code_record = self._code.record
        is_pathwise = isinstance(descent, Pathwise)
        self._objectives = [
            TracedIdentity(
                Reference(runner.problem),
                problem,
                derivative_of(runner.problem) if is_pathwise else None,
            )
            for runner, problem in zip(descent.trials, self._drawn, strict=True)
        ]
        self._optimizer = walk.optimizer_response()

    def header(self, is_last: bool) -> Header:
        code = self._code_record
        record = {
            "settings": [identity.record for identity in self._settings],
            "code": self._code.after_running(code) if is_last else code,
            "objectives": [objective.record for objective in self._objectives],
            "optimizer": self._optimizer,
        }
        tunable = self._descent.tunable
        return {"tune": record, "auto": tunable.edition, "guesses_sizes": tunable.guesses_sizes}

    def difference(self, stored: Header | str | None) -> Difference | None:
        if not isinstance(stored, dict):
            is_same = stored == self._first_format_digest()
            return None if is_same else Difference("", "its settings or problems differ")
        for record, now in zip(stored["settings"], self._settings, strict=True):
            if difference := Identity.read(record).difference(now):
                what = "steps or optima" if difference.path == "problems" else difference.path
                return Difference("", f"its {what} differ")
        if not np.allclose(stored["optimizer"], self._optimizer, rtol=1e-4, atol=0, equal_nan=True):
            return Difference("", "its optimizer differs")
        for record, objective in zip(stored["objectives"], self._objectives, strict=True):
            if difference := objective.difference(record, lambda: None):
                return difference
        self._code_record = self._code.continuing(stored["code"])
        return self._code.difference(stored["code"])

    def _first_format_digest(self) -> str:
        descent, start, facts = self._descent, self._start, []
        for runner in descent.trials:
            with products_as_written():
                traced = trace_problem(runner.example, runner.problem.objective)
            facts.append((traced.digest, runner.steps, runner.optimum))
        kinds = [type(part).__name__ for part in getattr(start, "parts", [start])], start.particles
        described = descent.tunable.names, descent.runs, kinds, facts, self._options
        return older.tune_digest(
            described, (start, list(map(older.without_new_leaves, self._drawn)))
        )
