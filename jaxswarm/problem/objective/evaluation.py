"""The one decision on how an objective is evaluated: traced or on the host, and how precisely."""

import dataclasses
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import precision
from jaxswarm.base.pytree import is_traced
from jaxswarm.problem.constraints import keeps_feasible
from jaxswarm.problem.objective.check import (
    Check,
    FlawError,
    LeakError,
    MiscompiledError,
    PrecisionError,
    require_resolved_box,
)
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.host import HostObjective
from jaxswarm.problem.objective.traced import trace_problem
from jaxswarm.problem.problem import Problem, float_dtype
from jaxswarm.problem.trees import TreeLayout

DEFAULT_COMPILER = "{}, so the default compiler is used, which is slower. Please report this to us."


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """How an objective is to be evaluated. `None` leaves a choice to us."""

    dtype: Any = None
    host: bool | None = None
    executor: Any = None
    check: bool = True
    on_error: str = "raise"
    timeout: float | None = None
    our_options: bool = True  # whether our compiler options apply
    needs_jax_arrays: bool = False
    warns_if_untraceable: bool = True
    warning: str = ""  # why it is not what the user asked for
    tracing_error: Exception | None = None

    def __post_init__(self) -> None:
        checks.flag("check", self.check)
        if self.dtype is not None:
            float_dtype(self.dtype)
        if self.host is not None:
            vars(self).update(host=checks.flag("host", self.host))
        vars(self).update(on_error=checks.choice("on_error", self.on_error, ["raise", "worst"]))
        if self.timeout is not None:
            checks.number("timeout", self.timeout, high=threading.TIMEOUT_MAX, positive=True)
        if self.executor is None and self.timeout is None and self.on_error == "raise":
            return
        if self.host is False:
            raise InputError(
                "An executor, on_error and timeout run the objective outside JAX: drop host=False."
            )
        if self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise InputError(
                f"executor must be one from concurrent.futures or Dask, not {self.executor!r}."
            )
        vars(self).update(host=True)

    def avoiding(self, flaw: FlawError, check: Check | None) -> "Evaluation | None":
        """The safe way around a flaw. `None` if there is none, or the user has ruled it out."""
        if isinstance(flaw, LeakError):
            return None
        if isinstance(flaw, MiscompiledError):
            return dataclasses.replace(
                self, our_options=False, warning=DEFAULT_COMPILER.format(flaw)
            )
        if isinstance(flaw, PrecisionError):
            warning = f'{flaw}, so float64 is used. Pass dtype="float64" to ask for that.'
            wider = dataclasses.replace(self, dtype="float64", warning=warning)
            return wider if self.dtype is None else None
        if self.host is False:
            raise InputError(f"{flaw}. Use host=True, or check=False to trace it all the same.")
        return dataclasses.replace(
            self,
            host=True,
            needs_jax_arrays=check is not None and check.plain.needs_jax_arrays,
            warning=f"{flaw}. So it is called as plain Python, which is slower. Pass host=True to "
            "ask for that.",
        )


@dataclasses.dataclass(frozen=True)
class Objective:
    """A problem that is ready to run: traced, or with its functions in `host`."""

    problem: Problem
    host: HostObjective | None
    tree: TreeLayout | None
    check: Check | None
    evaluation: Evaluation


def prepare(
    definition: Definition,
    evaluation: Evaluation,
    batch_rows: Callable[[Problem], Sequence[int]] = lambda problem: [2],
) -> Objective:
    """Trace and check the functions, and take the safe way around whatever that shows.

    `batch_rows` gives the numbers of points that a vectorized objective will get at once.
    """
    if keeps_feasible(definition.constraints) and not evaluation.warning:
        warnings.warn(
            "keep_feasible is not kept: the objective is evaluated at infeasible points too. Only "
            "the bounds are never crossed.",
            UserWarning,
            stacklevel=4,
        )
    if definition.needs_host:
        if evaluation.host is False:
            raise InputError("js.noisy, and a Choice of anything but numbers, need host=True.")
        evaluation = dataclasses.replace(evaluation, host=True)
    while True:
        dtype = float_dtype(evaluation.dtype or ("float64" if evaluation.host else None))
        with precision(dtype):
            if evaluation.host:
                return _on_host(definition, evaluation, dtype)
            outcome = _traced(definition, evaluation, dtype, batch_rows)
        if isinstance(outcome, Objective):
            return outcome
        evaluation = outcome


def _on_host(definition: Definition, evaluation: Evaluation, dtype: np.dtype) -> Objective:
    problem, host = definition.on_host(dtype)
    require_concrete(problem)
    warning = evaluation.warning
    if evaluation.check and dtype == np.float32:
        try:
            require_resolved_box(problem)
        except PrecisionError as flaw:
            warning = f"{warning} {flaw.warning}".strip()
    host = dataclasses.replace(
        host,
        executor=evaluation.executor,
        survives_errors=evaluation.on_error == "worst",
        timeout=evaluation.timeout,
        needs_jax_arrays=evaluation.needs_jax_arrays,
        pending_warnings=[warning] if warning else [],
    )
    return Objective(problem, host, host.tree, None, evaluation)


def _traced(
    definition: Definition,
    evaluation: Evaluation,
    dtype: np.dtype,
    batch_rows: Callable[[Problem], Sequence[int]],
) -> Objective | Evaluation:
    """The objective, or the way to try next."""
    problem = definition.problem(dtype)
    require_concrete(problem)
    rows = batch_rows(problem)
    try:
        traced = trace_problem(problem, rows)
    except Exception as error:  # libraries refuse a tracer in every way; a real fault will recur
        if isinstance(error, InputError) and not isinstance(error, UnderTransformationError):
            raise
        return _without_trace(evaluation, error, dtype)
    require_concrete(traced)
    check = Check(problem, traced, definition.on_host(dtype)[1]) if evaluation.check else None
    try:
        if check:
            check.before()
    except FlawError as flaw:
        if safer := evaluation.avoiding(flaw, check):
            return safer
        assert check is not None
        check.judges_precision = False  # once is enough
        evaluation = dataclasses.replace(evaluation, warning=flaw.warning)
    return Objective(traced, None, problem.tree, check, evaluation)


def _without_trace(evaluation: Evaluation, error: Exception, dtype: np.dtype) -> Evaluation:
    cause = type(error).__name__
    if isinstance(error, OverflowError):
        flaw = PrecisionError("An integer is too large for the 32 bits that come with float32")
        if dtype == np.float32 and (wider := evaluation.avoiding(flaw, None)):
            return wider
        remedy = (
            'dtype="float64" in place of float32, or a float' if dtype == np.float32 else "a float"
        )
        error.add_note(cause := f"an integer is too large: use {remedy} such as 1e20")
    if evaluation.host is False:
        raise error
    warning = (
        f"The objective or a constraint cannot be traced by JAX ({cause}), so it is called as "
        "plain Python, which is slower. Pass host=True to ask for that, or host=False to see the "
        "error."
    )
    warning = warning if evaluation.warns_if_untraceable else ""
    return dataclasses.replace(evaluation, host=True, warning=warning, tracing_error=error)


class UnderTransformationError(InputError):
    """An objective that itself calls `minimize` raises this when it is traced."""


def require_concrete(tree: Any) -> None:
    if is_traced(tree):
        raise UnderTransformationError(
            "minimize cannot run under jit, vmap or grad: use js.run there."
        )
