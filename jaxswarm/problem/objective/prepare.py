"""The one decision on how an objective is evaluated: traced or on the host, and how precisely."""

import dataclasses
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import numpy as np
from jax.typing import DTypeLike

from jaxswarm.base import checks, machine
from jaxswarm.base.checks import InputError
from jaxswarm.base.jax_settings import precision
from jaxswarm.base.pytree import PyTree, is_traced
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
class EvaluationOptions:
    """How an objective is to be evaluated. `None` leaves a choice to us."""

    dtype: DTypeLike | None = None
    host: bool | None = None
    executor: Executor | None = None
    check: bool = True
    on_error: str = "raise"
    timeout: float | None = None
    tuned_compiler: bool = True  # whether our compiler options apply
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
        if self.executor is not None or self.timeout is not None or self.on_error != "raise":
            self._require_host()

    def _require_host(self) -> None:
        if self.host is False:
            raise InputError(
                "An executor, on_error and timeout run the objective outside JAX: drop host=False."
            )
        if self.executor is not None and not callable(getattr(self.executor, "submit", None)):
            raise InputError(
                f"executor must be one from concurrent.futures or Dask, not {self.executor!r}."
            )
        vars(self).update(host=True)

    def avoiding(self, flaw: FlawError, check: Check | None) -> "EvaluationOptions | None":
        """The safe way around a flaw. `None` if there is none, or the user has ruled it out."""
        if isinstance(flaw, LeakError):
            return None
        if isinstance(flaw, MiscompiledError):
            return dataclasses.replace(
                self, tuned_compiler=False, warning=DEFAULT_COMPILER.format(flaw)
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
    options: EvaluationOptions
    # By run, if others have data that the first run's check says too little about.
    other_checks: dict[int, Check] = dataclasses.field(default_factory=dict)


def prepare(
    definition: Definition,
    options: EvaluationOptions,
    batch_rows: Callable[[Problem], Sequence[int]] = lambda problem: [2],
) -> Objective:
    """Trace and check the functions, and take the safe way around whatever that shows.

    `batch_rows` gives the numbers of points that a vectorized objective will get at once.
    """
    if keeps_feasible(definition.constraints) and not options.warning:
        warnings.warn(
            "keep_feasible is not kept: the objective is evaluated at infeasible points too. Only "
            "the bounds are never crossed.",
            UserWarning,
            stacklevel=5,
        )
    if definition.needs_host:
        if options.host is False:
            raise InputError(
                "js.noisy, masked data and a Choice of anything but numbers need host=True."
            )
        options = dataclasses.replace(options, host=True)
    while True:
        default_dtype = "float64" if options.host else None
        dtype = float_dtype(options.dtype or default_dtype)
        with machine.on_cpu(bool(options.host)), precision(dtype):
            if options.host:
                return _on_host(definition, options, dtype)
            outcome = _traced(definition, options, dtype, batch_rows)
        if isinstance(outcome, Objective):
            return outcome
        options = outcome


def _on_host(definition: Definition, options: EvaluationOptions, dtype: np.dtype) -> Objective:
    problem, host = definition.on_host(dtype)
    require_concrete(problem)
    warning = options.warning
    if options.check and dtype == np.float32:
        try:
            require_resolved_box(problem)
        except PrecisionError as flaw:
            warning = f"{warning} {flaw.warning}".strip()
    host = dataclasses.replace(
        host,
        executor=options.executor,
        survives_errors=options.on_error == "worst",
        timeout=options.timeout,
        needs_jax_arrays=options.needs_jax_arrays,
        pending_warnings=[warning] if warning else [],
    )
    return Objective(problem, host, host.tree, None, options)


def _traced(
    definition: Definition,
    options: EvaluationOptions,
    dtype: np.dtype,
    batch_rows: Callable[[Problem], Sequence[int]],
) -> Objective | EvaluationOptions:
    """The objective, or the way to try next."""
    problem = definition.problem(dtype)
    require_concrete(problem)
    rows = batch_rows(problem)
    try:
        traced = trace_problem(problem, rows, looks_inside=options.check)
    except Exception as error:  # libraries refuse a tracer in every way; a real fault will recur
        if isinstance(error, InputError) and not isinstance(error, UnderTransformationError):
            raise
        return _without_trace(options, error, dtype)
    require_concrete(traced)
    if not options.check:
        return Objective(traced, None, problem.tree, None, options)
    _, plain = definition.on_host(dtype)
    checks_by_run = {}
    for run in definition.runs_to_check:
        of_run = definition.problem(dtype, run) if run else problem
        checks_by_run[run] = Check(of_run, traced.with_numbers_of(of_run), plain.for_worker(run))
    for check in checks_by_run.values():
        try:
            check.before()
        except FlawError as flaw:
            if safer := options.avoiding(flaw, check):
                return safer
            for each in checks_by_run.values():
                each.judges_precision = False  # once is enough
            options = dataclasses.replace(options, warning=flaw.warning)
            break
    first_check = checks_by_run.pop(0)
    return Objective(traced, None, problem.tree, first_check, options, checks_by_run)


def _without_trace(
    options: EvaluationOptions, error: Exception, dtype: np.dtype
) -> EvaluationOptions:
    cause = type(error).__name__
    if isinstance(error, OverflowError):
        flaw = PrecisionError("An integer is too large for the 32 bits that come with float32")
        if dtype == np.float32 and (wider := options.avoiding(flaw, None)):
            return wider
        or_float64 = 'dtype="float64" in place of float32, or ' if dtype == np.float32 else ""
        cause = f"an integer is too large: use {or_float64}a float such as 1e20"
        error.add_note(cause)
    if options.host is False:
        raise error
    warning = (
        f"The objective or a constraint cannot be traced by JAX ({cause}), so it is called as "
        "plain Python, which is slower. Pass host=True to ask for that, or host=False to see the "
        "error."
    )
    warning = warning if options.warns_if_untraceable else ""
    return dataclasses.replace(options, host=True, warning=warning, tracing_error=error)


class UnderTransformationError(InputError):
    """An objective that itself calls `minimize` raises this when it is traced."""


def require_concrete(tree: PyTree) -> None:
    if is_traced(tree):
        raise UnderTransformationError(
            "minimize cannot run under jit, vmap or grad: use js.run there."
        )
