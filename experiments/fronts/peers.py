"""`auto` and `nsga3` beside pymoo, on problems that had no part in their design; writes peers.md.

Usage: python experiments/fronts/peers.py [pymoo]     (needs the extra `bench`)
With `pymoo`, only its runs are made. They are kept in results/, so the same command resumes.
"""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pymoo
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import jaxswarm as js
from jaxswarm.algorithms.fronts.nsga3 import directions
from jaxswarm.fronts.scores import HYPERVOLUME, Score

HERE = Path(__file__).resolve().parent
KEPT = HERE.parents[1] / "results" / "peers"
RUNS, EVALS, POINTS = 5, 15_000, 100
MOST_FOR_SMS = 4  # objectives; with five, one of its runs takes many minutes
PEERS, OURS = ("NSGA-II", "NSGA-III", "SMS-EMOA"), ("auto", "nsga3")


class Mapped(Problem):  # type: ignore[misc]
    """A problem whose variables are shifted or turned, and then mirrored back into their box."""

    def __init__(self, inner: Problem, is_turned: bool) -> None:
        super().__init__(n_var=inner.n_var, n_obj=inner.n_obj, xl=0.0, xu=1.0)
        random, size = np.random.RandomState(inner.n_var), inner.n_var
        self.turn = np.linalg.qr(random.normal(size=(size, size)))[0] if is_turned else np.eye(size)
        self.inner, self.shift = inner, random.uniform(-0.2, 0.2, size)

    def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], **unused: object) -> None:
        folded = np.abs((1.4 * (x - 0.5) @ self.turn + self.shift + 1.5) % 2 - 1)
        out["F"] = self.inner.evaluate(self.inner.xl + folded * (self.inner.xu - self.inner.xl))


def wfg(number: int, objectives: int) -> Problem:
    places = max(4, 2 * (objectives - 1))
    return get_problem(f"wfg{number}", n_var=places + 10, n_obj=objectives, k=places)


PROBLEMS: dict[str, Callable[[], Problem]] = {
    "WFG2, in pieces": lambda: wfg(2, 2),
    "WFG4, shifted": lambda: Mapped(wfg(4, 2), is_turned=False),
    "WFG7, rotated": lambda: Mapped(wfg(7, 2), is_turned=True),
    "welded beam, constrained": lambda: get_problem("welded_beam"),
    "OSY, constrained": lambda: get_problem("osy"),
    "MW3, constrained": lambda: get_problem("mw3"),
    "car side, constrained": lambda: get_problem("carside"),
    "WFG5, deceptive": lambda: wfg(5, 3),
    "WFG9, rotated": lambda: Mapped(wfg(9, 3), is_turned=True),
    "WFG3, degenerate": lambda: wfg(3, 5),
    "WFG6": lambda: wfg(6, 5),
    "WFG4": lambda: wfg(4, 8),
    "WFG2, shifted, in pieces": lambda: Mapped(wfg(2, 8), is_turned=False),
}


def of_pymoo(problem: Problem, name: str, seed: int) -> np.ndarray:
    """With its defaults. NSGA-III has the directions of ours, and the population of all."""
    rays = directions(POINTS, problem.n_obj)
    algorithm = {
        "NSGA-II": lambda: NSGA2(POINTS),
        "NSGA-III": lambda: NSGA3(rays / rays.sum(axis=1, keepdims=True), POINTS),
        "SMS-EMOA": lambda: SMSEMOA(POINTS),
    }[name]()
    values, violation = minimize(problem, algorithm, ("n_eval", EVALS), seed=seed).pop.get(
        "F", "CV"
    )
    return values[violation[:, 0] <= 0]  # the whole population, which is more than it returns


def of_ours(problem: Problem, name: str) -> list[np.ndarray]:
    """The very same function, as plain Python."""
    violations: dict[bytes, np.ndarray] = {}

    def values(rows: np.ndarray) -> np.ndarray:
        found, limits = problem.evaluate(rows, return_values_of=["F", "G"])
        violations.clear()
        violations.update(zip(map(bytes, rows), limits, strict=True))
        return np.asarray(found)

    limits = [lambda x: violations[bytes(x)]] * bool(problem.n_ieq_constr)
    bounds = list(zip(problem.xl, problem.xu, strict=True))
    options = {"vectorized": True, "host": True, "runs": RUNS, "max_evals": EVALS}
    flags = [False] * problem.n_obj
    front = js.pareto(values, bounds, None, name, constraints=limits, maximize=flags, **options)
    return [run.fun for run in front.runs]


def peers_fronts(title: str, problem: Problem) -> dict[str, list[np.ndarray]]:
    KEPT.mkdir(parents=True, exist_ok=True)
    fronts = {}
    for name in PEERS if problem.n_obj <= MOST_FOR_SMS else PEERS[:2]:
        if not (file := KEPT / f"{title} {name}.npz").exists():
            np.savez(file, *(of_pymoo(problem, name, seed) for seed in range(RUNS)))
        fronts[name] = list(np.load(file).values())
    return fronts


def medians(fronts: dict[str, list[np.ndarray]]) -> dict[str, float]:
    """The scale is that of pymoo's non-dominated points, with the reference point at 1.1."""
    import moocore

    known = np.vstack([front for name in PEERS for front in fronts.get(name, ())])
    known = known[moocore.is_nondominated(known)]
    low, unit = known.min(axis=0), 1.1 * np.ptp(known, axis=0)
    score = Score(HYPERVOLUME, low + unit, low, unit)
    return {name: float(np.median([score(run) for run in runs])) for name, runs in fronts.items()}


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)  # pymoo's functions divide by 0 on walls
    rows, ratios = [], []
    for title, make in PROBLEMS.items():
        fronts = peers_fronts(title, problem := make())
        if sys.argv[1:]:
            continue
        found = medians(fronts | {name: of_ours(problem, name) for name in OURS})
        best = max(found.get(name, 0) for name in PEERS)
        ratios.append((found["auto"] / best, found["nsga3"] / found["NSGA-III"]))
        cells = [f"{found[name]:.4f}" if name in found else "" for name in (*PEERS, *OURS)]
        cells += map("{:.3f}".format, ratios[-1])
        rows.append(f"| {title} | {problem.n_obj} | {' | '.join(cells)} |")
        print(rows[-1], flush=True)
    if not rows:
        return
    for word, figures in ("mean", np.mean(ratios, axis=0)), ("least", np.min(ratios, axis=0)):
        rows.append(f"| **{word}** |{' |' * 6} **{figures[0]:.3f}** | **{figures[1]:.3f}** |")
    (HERE / "peers.md").write_text(
        f"# Fronts: beside pymoo {pymoo.__version__}\n\n"
        f"Written by `experiments/fronts/peers.py`. Each figure is the median hypervolume of "
        f"{RUNS} runs of {EVALS:,} evaluations, with at most {POINTS} points. pymoo has its "
        "defaults, and its whole last population counts. The objectives are scaled to the "
        "range of its non-dominated points, and the reference point is at 1.1. SMS-EMOA is too "
        "slow for five objectives or more. With eight, the hypervolumes are estimates.\n\n"
        f"| Problem | Objectives | {' | '.join(PEERS)} | `auto` | `nsga3` | `auto` / pymoo's best "
        f"| `nsga3` / NSGA-III |\n|---|{'--:|' * 8}\n" + "\n".join(rows) + "\n",
        "utf-8",
    )


if __name__ == "__main__":
    main()
