"""The programs that are counted: each does the reference work, or a variation of it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any
from unittest import mock

import a100
import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.base.cache.programs import KeptProgram
from jaxswarm.base.jax_settings import JaxSettings
from jaxswarm.engine.batch_spec import BatchSpec
from jaxswarm.engine.limits import StoppingRules
from jaxswarm.engine.program import Program
from jaxswarm.problem.objective.definition import Definition
from jaxswarm.problem.objective.prepare import EvaluationOptions, prepare
from jaxswarm.solve.call import MinimizeCall

RUNS, PARTICLES, DIM, STEPS, BOUNDS = 50, 20, 50, 1000, (-5.12, 5.12)
KEYS = np.zeros((RUNS, 2), np.uint32)


def rastrigin(x: jax.Array) -> jax.Array:
    """As a user would write it, and the same for evosax."""
    return jnp.sum(x * x + 10 - 10 * jnp.cos(2 * jnp.pi * x), axis=-1)


REFERENCE = Definition(rastrigin, BOUNDS, DIM)


def planned(
    algorithm: Any, dtype: str, definition: Definition = REFERENCE, runs: int = RUNS, **rules: Any
) -> BatchSpec:
    """The batch that `js.minimize` makes."""
    call = MinimizeCall(algorithm, StoppingRules(**{"steps": STEPS} | rules), runs)
    with jax.enable_x64(dtype == "float64"):
        return call.plan(prepare(definition, EvaluationOptions(dtype, check=False)))


def in_a_study(algorithm: Any, dtype: str) -> BatchSpec:
    problem = {"function": rastrigin, "bounds": BOUNDS, "dim": DIM, "check": False}
    (group,) = js.Study([problem], [algorithm], runs=RUNS, steps=STEPS, dtype=dtype)._groups
    return group.spec.traced.pick(0, np.arange(RUNS))


def engine(*specs: BatchSpec, devices: int = 1) -> Any:
    with specs[0].settings.applied():
        keys = tuple(spec.program_key for spec in specs)
        with a100.attached(devices):
            layouts = tuple(spec.layout(len(spec)) for spec in specs)
        return Program(keys, layouts).compiled()


def loops_around_a_step(compiled: Any) -> list[a100.Loop]:
    """From the engine's outermost loop down to that of a stretch, whose length is known."""
    loops = [next(own for own in a100.loops(compiled.as_text()).inner if own.passes is None)]
    while loops[-1].passes is None:
        loops.append(max(loops[-1].inner, key=lambda own: (not own.passes, own.total("launches"))))
    return loops


def engine_step(compiled: Any) -> a100.Loop:
    return loops_around_a_step(compiled)[-1]


def of_a_call(fun: Any, dim: int, **options: Any) -> list[Callable[[], Any]]:
    """For each new program that `js.minimize` makes on an accelerator, a call that compiles it.

    To find them, the CPU stands in for the accelerator.
    """
    made, make = [], KeptProgram.__init__

    def noting(program: KeptProgram, jitted: Any, shapes: Any, *others: Any) -> None:
        settings = JaxSettings.current()
        made.append(functools.partial(_compiled_under, settings, jitted, shapes))
        make(program, jitted, shapes, *others)

    with (
        mock.patch.object(KeptProgram, "__init__", noting),
        mock.patch.object(machine, "is_accelerator", return_value=True),
    ):
        js.minimize(fun, BOUNDS, dim, **options)
    return made


def _compiled_under(settings: JaxSettings, jitted: Any, shapes: Any) -> Any:
    with settings.applied():
        return a100.compiled(jitted, *shapes)


def innermost_steps(compiled: Any) -> list[a100.Loop]:
    """The loops over steps of a program that has no loop within a step, the largest first."""
    found = [loop for loop in a100.loops(compiled.as_text()).descendants() if not loop.inner]
    return sorted(found, key=lambda loop: -loop.bytes)


def needed_bytes(compiled: Any) -> int:
    memory = compiled.memory_analysis()
    own = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
    return own - memory.alias_size_in_bytes


def pure(algorithm: Any, dtype: str) -> Any:
    def one_run(key: jax.Array) -> Any:
        problem = js.Problem(rastrigin, BOUNDS, DIM)
        return js.run(jax.random.wrap_key_data(key), algorithm, problem, STEPS, every=STEPS)[0]

    with jax.enable_x64(dtype == "float64"):
        return a100.compiled(jax.vmap(one_run), KEYS)


def gradient() -> Any:
    def loss(inertia: jax.Array, keys: jax.Array) -> jax.Array:
        algorithm, problem = js.pso(PARTICLES, inertia=inertia), js.Problem(rastrigin, BOUNDS, DIM)
        keys = jax.random.wrap_key_data(keys)
        return jax.vmap(lambda key: js.run(key, algorithm, problem, STEPS)[0].best_fun)(keys).mean()

    return a100.compiled(jax.grad(loss), np.float32(0.7), KEYS)


def constrained() -> Definition:
    return dataclasses.replace(
        REFERENCE, constraints={"type": "ineq", "fun": lambda x: x.sum() - 1}
    )


def evosax(dtype: str) -> Any:
    from evosax.algorithms import PSO

    def one_run(key: jax.Array) -> jax.Array:
        strategy = PSO(population_size=PARTICLES, solution=jnp.zeros(DIM))
        params, (start, key) = (
            strategy.default_params,
            jax.random.split(jax.random.wrap_key_data(key)),
        )

        def step(state: Any, key: jax.Array) -> tuple[Any, None]:
            x, state = strategy.ask(key, state, params)
            return strategy.tell(key, x, rastrigin(x), state, params)[0], None

        x = jax.random.uniform(start, (PARTICLES, DIM), minval=BOUNDS[0], maxval=BOUNDS[1])
        state = strategy.init(start, x, rastrigin(x), params)
        return jax.lax.scan(step, state, jax.random.split(key, STEPS))[0].best_fitness

    with jax.enable_x64(dtype == "float64"):
        return a100.compiled(jax.vmap(one_run), KEYS)
