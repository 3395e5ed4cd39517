"""The table of computing times that the CEC contests ask for, as "algorithm complexity"."""

import functools
import statistics
import time
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from jaxswarm.base import machine
from jaxswarm.base.checks import InputError
from jaxswarm.problem.problem import Problem
from jaxswarm.report.verdict import Finding
from jaxswarm.solve.minimize import minimize
from jaxswarm.study.describe.cases import Case
from jaxswarm.study.describe.settings import Setting

PASSES, PASSES_OF_2022, REPEATS = 1_000_000, 200_000, 5
ROWS = 100  # points at a time, when the function is timed alone
TIMED_FUNCTIONS = ("cec2013_f14", "cec2017_f18", "cec2022_f1")
MOST_VARIANTS = 20


def computing_times(settings: Sequence[Setting], evaluations: int) -> pd.DataFrame:
    """In seconds, for each dimension and variant, on the contest's function or else the first."""
    cases: dict[int, Case] = {}
    for setting in sorted(settings, key=lambda s: s.case.function_name not in TIMED_FUNCTIONS):
        cases.setdefault(setting.case.problem.dim, setting.case)
    timed = [setting for setting in settings if setting.case in cases.values()]
    if len(timed) > MOST_VARIANTS * len(cases):
        raise InputError(f"Times are measured for at most {MOST_VARIANTS} variants.")
    for case in cases.values():
        if case.objective.host is not None:
            raise InputError(f"{case.title} is plain Python, and only a traced function is timed.")
    passes = {dim: _passes(case) for dim, case in cases.items()}
    with machine.on_cpu(), jax.enable_x64():
        loops = {
            n: _seconds(functools.partial(_arithmetic, 0.55, n, 1.0)) for n in set(passes.values())
        }
    alone = {case: _function_alone(case.problem, evaluations) for case in cases.values()}
    rows = []
    for setting in timed:
        whole, function = _whole_run(setting, evaluations), alone[setting.case]
        loop = loops[passes[setting.case.problem.dim]]
        rows.append(
            {"variant": setting.variant, "dim": setting.case.problem.dim}
            | {"T0": loop, "T1": function, "T2": whole, "(T2 − T1) / T0": (whole - function) / loop}
        )
    return pd.DataFrame(rows)


def in_words(times: pd.DataFrame, evaluations: int) -> Finding:
    method = (
        f"T0 is the contest's fixed arithmetic on the CPU, T1 is {evaluations:,} evaluations of "
        f"the function alone, and T2 is a run of as many. Each is the mean of {REPEATS}, without "
        "compilation."
    )
    shown = times.map(lambda value: f"{value:.3g}" if isinstance(value, float) else value)
    return Finding("Computing times", "They are in seconds.", shown, method=method)


def _seconds(work: Callable[[], object]) -> float:
    """The mean of several, after one that compiles."""
    times = []
    for _ in range(1 + REPEATS):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return statistics.mean(times[1:])


def _passes(case: Case) -> int:
    return PASSES_OF_2022 if case.function_name.startswith("cec2022") else PASSES


@jax.jit
def _arithmetic(start: float, passes: int, one: float) -> jax.Array:
    """A fixed amount of work, by which times on different machines are compared.

    The compiler cannot know `one`, so it cannot cancel a square and its root, or the like.
    """

    def one_pass(_: jax.Array, x: jax.Array) -> jax.Array:
        x = (x + x) / 2
        x = jnp.exp(one * jnp.log(one * jnp.sqrt(one * x * x)))
        return x / (x + 2)

    return lax.fori_loop(0, passes, one_pass, start)  # type: ignore[no-any-return]


def _function_alone(problem: Problem, evaluations: int) -> float:
    fractions = np.random.default_rng(0).random((ROWS, problem.dim)).astype(problem.dtype)

    @jax.jit
    def evaluate_all(problem: Problem, x: jax.Array) -> jax.Array:
        def one_pass(at: jax.Array, total: jax.Array) -> jax.Array:
            moved = x * (1 - 1e-6 * at.astype(x.dtype))  # or the compiler would evaluate x once
            return total + jnp.sum(problem.evaluate(moved))

        return lax.fori_loop(0, evaluations // ROWS, one_pass, jnp.zeros((), x.dtype))

    x = problem.init_box.at(jnp.asarray(fractions))
    return _seconds(lambda: evaluate_all(problem, x))


def _whole_run(setting: Setting, evaluations: int) -> float:
    problem, algorithm = setting.case.problem, setting.run_spec.algorithm
    options = {"max_evals": evaluations, "check": False, "progress": False}
    return _seconds(lambda: minimize(problem, algorithm=algorithm, **options))  # type: ignore[arg-type]
