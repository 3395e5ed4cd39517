"""What could be different on a real device."""

import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.base.jax_settings import precision
from jaxswarm.cli.bench import reference
from jaxswarm.core.algorithm import AnyAlgorithm
from jaxswarm.core.state import State

FIRST_STEPS = 3
ROUNDINGS = 1000  # that may part two devices within the first steps
STANDARD_ERRORS = 5  # that may part their mean results
CENTRE = np.linspace(-2, 3, 5)


class Check(NamedTuple):
    name: str
    dtype: str
    difference: float
    allowed: float

    @property
    def passed(self) -> bool:
        return self.difference <= self.allowed


def checks(dtype: str) -> Iterator[Check]:
    if machine.cpu_device() is not None:
        yield from _first_steps(dtype)
        yield _mean_result(dtype)
    yield _shifted_sphere(dtype)
    yield _fit(dtype)
    yield _constrained(dtype)
    yield from _repetitions(dtype)


def _first_steps(dtype: str) -> Iterator[Check]:
    """Only they can agree closely with the CPU's: after them, a swarm magnifies any rounding."""
    # Normal numbers, which `auto` draws, are made in float32 whatever the precision.
    for preset in (js.pso, js.apso, js.auto) if dtype == "float32" else (js.pso,):
        algorithm = preset(reference.PARTICLES)
        found = reference.solve(algorithm, dtype, steps=FIRST_STEPS).runs.x
        expected = _on_the_cpu(algorithm, dtype, FIRST_STEPS).best_x
        # The median, since a near tie may send a few runs another way.
        difference = np.median(np.abs(found - expected).max(axis=1)) / reference.BOUNDS[1]
        name = f"first steps of {preset.__name__}"
        yield Check(name, dtype, float(difference), ROUNDINGS * _eps(dtype))


def _mean_result(dtype: str) -> Check:
    pso = js.pso(reference.PARTICLES)
    found = reference.solve(pso, dtype).runs.fun
    expected = np.asarray(_on_the_cpu(pso, dtype, reference.STEPS).best_cost)
    return _same_mean("mean of the reference work", dtype, found, expected)


def _same_mean(name: str, dtype: str, found: np.ndarray, expected: np.ndarray) -> Check:
    error = math.sqrt((found.var(ddof=1) + expected.var(ddof=1)) / reference.RUNS)
    return Check(name, dtype, float(abs(found.mean() - expected.mean())), STANDARD_ERRORS * error)


def _shifted_sphere(dtype: str) -> Check:
    best = _small_problem(_sphere, dtype)
    difference = np.abs(best.x - CENTRE).max()
    return Check("minimum of a shifted sphere", dtype, float(difference), math.sqrt(_eps(dtype)))


def _fit(dtype: str) -> Check:
    """With products in TF32, the residual is thousands of times what is allowed."""
    matrix = np.random.default_rng(0).normal(size=(40, len(CENTRE))).astype(dtype)
    data = (matrix @ CENTRE).astype(dtype)
    best = _small_problem(lambda x: jnp.sum((matrix @ x - data) ** 2), dtype)
    residual = np.sum((matrix @ best.x.astype(float) - data) ** 2) / np.sum(data**2)
    allowed = (30 * _eps(dtype)) ** 2
    return Check("residual of a fit with a matrix product", dtype, float(residual), allowed)


def _constrained(dtype: str) -> Check:
    """The nearest point to the centre whose last coordinate is at most 1."""
    best = _small_problem(_sphere, dtype, constraints=[lambda x: x[-1] - 1])
    difference = np.abs(best.x - [*CENTRE[:-1], 1]).max() if best.success else math.inf
    allowed = 20 * math.sqrt(_eps(dtype))
    return Check("minimum under a constraint", dtype, float(difference), allowed)


def _repetitions(dtype: str) -> Iterator[Check]:
    """A resumed call may use another program, and only a CPU's programs all round alike."""
    pso = js.pso(reference.PARTICLES)
    first = reference.solve(pso, dtype).runs

    def share(name: str, is_wrong: np.ndarray) -> Check:
        return Check(name, dtype, float(is_wrong.mean()), 0.0)

    yield share(
        "the same result twice", (reference.solve(pso, dtype).runs.x != first.x).any(axis=1)
    )
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder) / "bench.npz"
        before = reference.solve(pso, dtype, checkpoint=checkpoint, callback=_is_halfway)
        resumed = reference.solve(pso, dtype, checkpoint=checkpoint)
    kept = before.history.best_fun
    has_lost = (resumed.history.best_fun[:, : kept.shape[1]] != kept).any(axis=1)
    yield share("a resume keeps history and budget", has_lost | (resumed.runs.nfev != first.nfev))
    if machine.is_accelerator():
        yield _same_mean("mean after a resume", dtype, resumed.runs.fun, first.fun)
    else:
        yield share("the same result after a resume", (resumed.runs.x != first.x).any(axis=1))


def _is_halfway(result: js.Result) -> bool:
    return 2 * result.nit >= reference.STEPS


def _sphere(x: jax.Array) -> jax.Array:
    return jnp.sum((x - CENTRE) ** 2)


def _small_problem(fun: Callable[..., jax.Array], dtype: str, **options: object) -> js.Result:
    algorithm = js.pso(reference.PARTICLES)
    return reference.unchecked(
        fun, len(CENTRE), algorithm=algorithm, runs=5, steps=1000, dtype=dtype, **options
    )


def _eps(dtype: str) -> float:
    return float(np.finfo(dtype).eps)


def _on_the_cpu(algorithm: AnyAlgorithm, dtype: str, steps: int) -> State:
    """The same runs by `js.run`, and so without the engine's loop and compiler options."""
    with precision(dtype), jax.default_device(machine.cpu_device()):
        problem = js.Problem(js.benchmarks.rastrigin, reference.BOUNDS, reference.DIM, dtype=dtype)

        def one_run(index: jax.Array) -> State:
            key = jax.random.fold_in(jax.random.key(0, impl="threefry2x32"), index)
            return js.run(key, algorithm, problem, steps, every=steps)[0]

        indices = np.arange(reference.RUNS, dtype=np.uint32)
        return jax.device_get(jax.jit(jax.vmap(one_run))(indices))
