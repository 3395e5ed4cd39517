"""The programs that are counted: each does the reference work, or a variation of it."""

import dataclasses
from typing import Any

import a100
import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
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


def engine(*specs: BatchSpec, devices: int = 1) -> Any:
    with specs[0].settings.applied():
        keys = tuple(spec.program_key for spec in specs)
        with a100.attached(devices):
            layouts = tuple(spec.layout(len(spec)) for spec in specs)
        return Program(keys, layouts).compiled()


def engine_step(compiled: Any) -> a100.Loop:
    """The loop of a stretch: the outermost one of known length in the engine's loop."""
    loop = next(own for own in a100.loops(compiled.as_text()).inner if own.passes is None)
    while loop.passes is None:
        loop = max(loop.inner, key=lambda inner: (inner.passes is None, inner.total("launches")))
    return loop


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
