"""The reference work, as each library does it best.

Every function prepares one library and returns a call that does all runs and gives their results.
"""

import contextlib
import dataclasses
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js

REACH = 5.12
INERTIA, PULL = 0.7298, 1.49618

Contender = Callable[[], np.ndarray]


@dataclasses.dataclass(frozen=True)
class Work:
    runs: int = 50
    particles: int = 20
    dim: int = 50
    steps: int = 1000
    dtype: str = "float64"

    @property
    def updates(self) -> int:
        return self.runs * self.particles * self.dim * self.steps


def cosine_rastrigin(x: jax.Array) -> jax.Array:
    return jnp.sum(x * x + 10 - 10 * jnp.cos(2 * jnp.pi * x))


def rosenbrock(x: jax.Array) -> jax.Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def numpy_rastrigin(x: np.ndarray) -> np.ndarray:
    return np.sum(x * x + 10 - 10 * np.cos(2 * np.pi * x), axis=1)


def jaxswarm(
    work: Work, fun: Callable = js.benchmarks.rastrigin, name: str = "pso", **options: object
) -> Contender:
    def call() -> np.ndarray:
        algorithm = getattr(js, name)(particles=work.particles, **options)
        return js.minimize(
            fun,
            (-REACH, REACH),
            work.dim,
            algorithm,
            runs=work.runs,
            steps=work.steps,
            dtype=work.dtype,
        ).runs.fun

    return call


def pure_functions(work: Work, fun: Callable) -> Contender:
    def one_run(key: jax.Array) -> jax.Array:
        problem = js.Problem(fun, (-REACH, REACH), work.dim)
        return js.run(key, js.pso(work.particles), problem, work.steps)[0].best_fun

    return _over_runs(one_run, work)


def _over_runs(one_run: Callable, work: Work) -> Contender:
    all_runs = jax.jit(jax.vmap(one_run))

    def call() -> np.ndarray:
        with jax.enable_x64(work.dtype == "float64"):
            return np.asarray(all_runs(jax.random.split(jax.random.key(0), work.runs)))

    return call


def evosax(work: Work, fun: Callable = cosine_rastrigin) -> Contender:
    from evosax.algorithms import PSO

    with jax.enable_x64(work.dtype == "float64"):
        strategy = PSO(population_size=work.particles, solution=jnp.zeros(work.dim))
    params = strategy.default_params.replace(
        inertia_coeff=INERTIA, cognitive_coeff=PULL, social_coeff=PULL
    )

    def one_run(key: jax.Array) -> jax.Array:
        def step(state: object, key: jax.Array) -> tuple[object, None]:
            x, state = strategy.ask(key, state, params)
            return strategy.tell(key, x, jax.vmap(fun)(x), state, params)[0], None

        start, key = jax.random.split(key)
        x = jax.random.uniform(start, (work.particles, work.dim), minval=-REACH, maxval=REACH)
        state = strategy.init(start, x, jax.vmap(fun)(x), params)
        return jax.lax.scan(step, state, jax.random.split(key, work.steps))[0].best_fitness

    return _over_runs(one_run, work)


def pygmo(work: Work) -> Contender:
    import pygmo as pg

    def one_run(seed: int) -> float:
        # Variant 1 is the inertia rule and neighb_type 1 the star.
        pso = pg.pso(work.steps, INERTIA, PULL, PULL, 0.5, variant=1, neighb_type=1, seed=seed)
        swarm = pg.population(pg.rastrigin(work.dim), work.particles, seed=seed)
        return pg.algorithm(pso).evolve(swarm).champion_f[0]

    return lambda: np.array([one_run(seed) for seed in range(work.runs)])


def turboswarm(work: Work) -> Contender:
    from turboswarm import minimize

    def one_run(seed: int) -> float:
        return minimize(
            "rastrigin",  # its own, in Rust
            bounds=[(-REACH, REACH)] * work.dim,
            n_particles=work.particles,
            max_iter=work.steps,
            w=INERTIA,
            c1=PULL,
            c2=PULL,
            v_max=REACH,
            seed=seed,
            record_history=False,
        ).best_value

    return lambda: np.array([one_run(seed) for seed in range(work.runs)])


def pyswarms(work: Work) -> Contender:
    def call() -> np.ndarray:
        # pyswarms writes report.log into the working folder.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            from pyswarms.single import GlobalBestPSO

            np.random.seed(0)
            box = np.full(work.dim, -REACH), np.full(work.dim, REACH)
            options = {"w": INERTIA, "c1": PULL, "c2": PULL}
            swarms = (
                GlobalBestPSO(work.particles, work.dim, options, box) for _ in range(work.runs)
            )
            return np.array(
                [s.optimize(numpy_rastrigin, work.steps, verbose=False)[0] for s in swarms]
            )

    return call


def cma(work: Work) -> Contender:
    """Bare ask and tell, with no stopping rules or logging, on a NumPy objective for all points."""
    from cma import CMAEvolutionStrategy

    def one_run(seed: int) -> float:
        options = {"popsize": work.particles, "seed": seed + 1, "verbose": -9, "verb_log": 0}
        strategy = CMAEvolutionStrategy(np.full(work.dim, REACH / 2), REACH / 2, options)
        for _ in range(work.steps):
            points = strategy.ask()
            strategy.tell(points, numpy_rastrigin(np.array(points)))
        return strategy.result.fbest

    return lambda: np.array([one_run(seed) for seed in range(work.runs)])


def fused_c(source: Path) -> Contender:
    """A C program that does the reference work, and prints its mean result last."""
    folder = tempfile.TemporaryDirectory()
    build = ["gcc", "-O3", "-march=native", "-ffast-math", source, "-lm", "-o"]
    subprocess.run([*build, Path(folder.name, "fused")], check=True)
    return lambda: np.array(subprocess.check_output(Path(folder.name, "fused")).split()[-1], float)
