"""Each optimiser on one scored problem, as its own documentation recommends.

One that stops before the budget is spent is started again with another seed (see run.py).
"""

import contextlib
import functools
import tempfile

import numpy as np
from scoring import REACH, Scored


def jaxswarm(problem: Scored, seed: int, algorithm: str = "auto") -> None:
    import jaxswarm as js

    js.minimize(
        problem,
        (-REACH, REACH),
        problem.dim,
        algorithm,
        seed=seed,
        max_evals=problem.budget,
        vectorized=True,
        host=True,
    )
    problem.used = problem.budget  # what is left is less than one step


def ipop_cma_es(problem: Scored, seed: int) -> None:
    import cma

    random = np.random.default_rng(seed)
    options = {"bounds": [-REACH, REACH], "seed": seed, "verbose": -9, "verb_log": 0}
    cma.fmin2(
        None,
        lambda: random.uniform(-4, 4, problem.dim),
        2,
        options,
        restarts=20,
        parallel_objective=lambda points: problem(np.array(points)),
    )


def _minion(name: str, problem: Scored, seed: int, options: dict | None = None) -> None:
    import minionpy

    def values(points: list[list[float]]) -> list[float]:
        # An exception would have to cross C++, so a finished problem turns flat.
        return [0.0] * len(points) if problem.finished else problem(points)

    bounds = [(-REACH, REACH)] * problem.dim
    left = problem.budget - problem.used
    minimizer = minionpy.Minimizer(
        values, bounds, algo=name, maxevals=left, seed=seed, options=options
    )
    minimizer.optimize()


def l_shade(problem: Scored, seed: int) -> None:
    _minion("LSHADE", problem, seed)


def spso_2011(problem: Scored, seed: int) -> None:
    # The standard's constants. minionpy's defaults are those of the constricted swarm.
    pulls = ("cognitive_coefficient", "social_coefficient", "phi_personal", "phi_social")
    standard = {"population_size": 40, "inertia_weight": 1 / (2 * np.log(2))}
    _minion("SPSO2011", problem, seed, standard | dict.fromkeys(pulls, 0.5 + np.log(2)))


def scipy(problem: Scored, seed: int) -> None:
    from scipy.optimize import differential_evolution

    # With its default tolerance it would stop at 1% of the objective's arbitrary offset.
    differential_evolution(
        lambda x: problem(x[None])[0],
        [(-REACH, REACH)] * problem.dim,
        maxiter=problem.budget,
        tol=1e-12,
        polish=False,
        rng=seed,
    )


def slsqp(problem: Scored, seed: int) -> None:
    from scipy.optimize import minimize

    start = np.random.default_rng(seed).uniform(-4, 4, problem.dim)
    options = {"bounds": [(-REACH, REACH)] * problem.dim, "options": {"maxiter": 100 * problem.dim}}
    minimize(lambda x: problem(x[None])[0], start, method="SLSQP", tol=1e-11, **options)


def bobyqa(problem: Scored, seed: int) -> None:
    import nlopt

    solver = nlopt.opt(nlopt.LN_BOBYQA, problem.dim)
    solver.set_lower_bounds(-REACH)
    solver.set_upper_bounds(REACH)
    solver.set_xtol_abs(1e-10)
    solver.set_maxeval(problem.budget - problem.used)
    # An exception would have to cross C++, so a finished problem turns flat.
    solver.set_min_objective(lambda x, _: 0.0 if problem.finished else problem(x[None])[0])
    with contextlib.suppress(nlopt.RoundoffLimited):
        solver.optimize(np.random.default_rng(seed).uniform(-4, 4, problem.dim))


def pygmo(problem: Scored, seed: int) -> None:
    import pygmo as pg

    class Wrapped:
        def fitness(self, x: np.ndarray) -> list[float]:
            return problem(x[None])

        def get_bounds(self) -> tuple[list[float], list[float]]:
            return [-REACH] * problem.dim, [REACH] * problem.dim

    pso = pg.algorithm(pg.pso(problem.budget // 40, seed=seed))
    pso.evolve(pg.population(Wrapped(), 40, seed=seed))


def pyswarms(problem: Scored, seed: int) -> None:
    # pyswarms writes report.log into the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from pyswarms.single import GlobalBestPSO

        np.random.seed(seed)
        box = np.full(problem.dim, -REACH), np.full(problem.dim, REACH)
        swarm = GlobalBestPSO(40, problem.dim, {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}, box)
        swarm.optimize(lambda x: np.array(problem(x)), problem.budget // 40, verbose=False)


OPTIMISERS = {
    "jaxswarm `auto`": jaxswarm,
    "jaxswarm `auto_v1`": functools.partial(jaxswarm, algorithm="auto_v1"),
    "jaxswarm `cmaes`": functools.partial(jaxswarm, algorithm="cmaes"),
    "jaxswarm `lshade`": functools.partial(jaxswarm, algorithm="lshade"),
    "IPOP-CMA-ES (`cma`)": ipop_cma_es,
    "L-SHADE (minionpy)": l_shade,
    "SciPy `differential_evolution`": scipy,
    "SLSQP with differences (SciPy)": slsqp,
    "BOBYQA (nlopt)": bobyqa,
    "SPSO-2011 (minionpy)": spso_2011,
    "pygmo `pso`": pygmo,
    "pyswarms, global best": pyswarms,
}
ONLY_IN_10_D = ("jaxswarm `cmaes`", "jaxswarm `lshade`", "SLSQP", "BOBYQA")
